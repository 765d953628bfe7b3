"""Finding the identity of a user's DM-RS, or the place of the grid, where no slot shows with those that are given."""

from typing import Any

import numpy as np

from ...coding.gold import gold_bits
from ...ofdm.demodulate import demodulate
from ...signals.nr import dmrs, mapping
from ...signals.nr.carrier import Carrier
from ...signals.nr.grant import MOST_RESOURCE_BLOCKS, Grant
from ...signals.nr.pusch import Pusch
from ...simd.products import multiply

_PAIRS = 36  # of values that are compared; twelve resource blocks of type 1
_HOPS = 4  # windows in a symbol
_CELLS = 1024  # the identities of cells. A scramblingID above them is not found.
_CANDIDATES = 2


def _products(samples: np.ndarray, carrier: Carrier, pattern: dmrs.Pattern) -> np.ndarray:
    """[window, value]: each with the one a period before, in the slot's time in which those subcarriers are loudest."""
    size = carrier.fft_size
    places = pattern.first + (pattern.period * np.arange(pattern.pairs)[:, None] + [0, pattern.pair_step]).ravel()
    starts = np.arange(0, len(samples) - size + 1, size // _HOPS)
    bins = (carrier.carriers[places] % size).astype(np.uint32)
    spectra = demodulate(np.ascontiguousarray(samples[:, :8]), starts, 0.0, size, bins)[..., : len(bins)]
    count = min((dmrs.SYMBOLS + 2) * _HOPS, len(starts))
    first = int(np.convolve(np.sum(np.abs(spectra), axis=(1, 2)), np.ones(count), "valid").argmax())
    spectra = spectra[first : first + count] / (np.abs(spectra).max() + 1e-30)
    return (spectra[..., 2:] * spectra[..., :-2].conj()).sum(axis=1)


def _scores(products: np.ndarray, seeds: np.ndarray, first_values: np.ndarray) -> np.ndarray:
    """[seed, first value]: the squared correlation over its variance, in the best window."""
    count = products.shape[1] + 2
    length = 2 * (first_values.max() + count)
    of_zero = gold_bits(0, length)
    places = (2 * first_values[:, None] + np.arange(2 * count)).ravel()
    basis = np.array([(gold_bits(1 << bit, length) ^ of_zero)[places] for bit in range(31)], np.float32)
    unit = np.ascontiguousarray((products / (np.linalg.norm(products, axis=1, keepdims=True) + 1e-30)).T)
    scores = []
    for part in np.array_split(seeds, len(seeds) // 4096 + 1):
        bits = ((part[:, None] >> np.arange(31) & 1).astype(np.float32) @ basis).astype(np.uint8) & 1 ^ of_zero[places]
        values = (1 - 2 * bits.astype(np.float32)).view(np.complex64).reshape(-1, count)
        scores.append(np.abs(multiply(values[:, 2:].conj() * values[:, :-2], unit)).max(axis=1) ** 2 / 4)
    return np.concatenate(scores).reshape(len(seeds), len(first_values))


def other_identities(samples: np.ndarray, carrier: Carrier, user: Pusch) -> list[dict[str, Any]]:
    """Changes to the user's fields or to `first_crb`, the likeliest first. Each must still be tried."""
    pattern = mapping.dmrs_patterns(user, carrier)[0]
    pattern = pattern._replace(pairs=min(pattern.pairs, _PAIRS))
    if len(samples) < carrier.fft_size:
        return []
    products, times = (
        _products(samples, carrier, pattern),
        dmrs.SYMBOLS * np.arange(carrier.slots_a_frame) + user.dmrs_symbols[0] + 1,
    )
    n_id, n_scid = np.arange(_CELLS)[:, None, None], np.arange(2)[:, None]
    seeds = (2**17 * times * (2 * n_id + 1) + 2 * n_id + n_scid) % 2**31
    by_identity = _scores(products, seeds.ravel(), np.array([pattern.first_value])).reshape(2 * _CELLS, -1).max(axis=1)
    a_block = 2 * dmrs.SUBCARRIERS // pattern.period
    own_seeds = (2**17 * times * (2 * pattern.n_id + 1) + pattern.identity) % 2**31
    by_place = _scores(products, own_seeds, a_block * (user.first_rb + np.arange(MOST_RESOURCE_BLOCKS))).max(axis=0)
    changes: list[dict[str, Any]] = []
    for index in np.argsort(-np.r_[by_identity, by_place])[:_CANDIDATES].tolist():
        identity, scid = divmod(index, 2)
        if index >= len(by_identity):
            changes.append({"first_crb": index - len(by_identity)})
        elif "dmrs_n_id" in user.unsaid:
            changes += [{"n_id": identity, "dmrs_n_scid": scid}, {"dmrs_n_id": identity, "dmrs_n_scid": scid}]
        else:
            changes.append({"dmrs_n_id": identity, "dmrs_n_scid": scid})
    return changes


def identities_over_slots(samples: np.ndarray, carrier: Carrier, user: Grant) -> list[int]:
    """The likeliest values of any user's `dmrs_n_id`. A narrow DM-RS needs several slots to tell them apart."""
    lag = 3 if user.dmrs_period == 6 and not isinstance(user, Pusch) else user.dmrs_period  # format 2 has no cover code
    grid = np.zeros((user.layers, dmrs.SYMBOLS, mapping.width_of(carrier)), np.complex64)
    mapping.lay_dmrs(user, carrier, 0, grid)
    symbols, places = np.nonzero(grid[0, :, lag:] * grid[0, :, :-lag])
    symbols, places = symbols[: 2 * _PAIRS], places[: 2 * _PAIRS]
    expected = np.empty((_CELLS, carrier.slots_a_frame, len(places)), np.complex64)
    for identity in range(_CELLS):
        other = user.changed(dmrs_n_id=identity)
        for number in range(carrier.slots_a_frame):
            mapping.lay_dmrs(other, carrier, number, grid)
            expected[identity, number] = grid[0, symbols, places + lag].conj() * grid[0, symbols, places]
    size, windows = carrier.fft_size, dmrs.SYMBOLS * _HOPS
    starts = np.arange(0, len(samples) - size, carrier.mean_length / windows).astype(int)
    bins = (carrier.carriers % size).astype(np.uint32)
    spectra = demodulate(np.ascontiguousarray(samples[:, :8]), starts, 0.0, size, bins)
    scores = np.zeros((windows, _CELLS, carrier.slots_a_frame), np.float32)  # by the first slot's start and number
    for slot in range(len(starts) // windows - 1):
        rows = slot * windows + np.arange(windows)[:, None] + _HOPS * symbols
        products = np.sum(spectra[rows, :, places + lag] * spectra[rows, :, places].conj(), axis=2)
        products /= np.linalg.norm(products, axis=1, keepdims=True) + 1e-30
        fits = multiply(products, np.ascontiguousarray(expected.reshape(-1, len(places)).T))
        scores += np.roll(np.abs(fits.reshape(scores.shape)) ** 2, -slot, axis=2)
    return np.argsort(-scores.max(axis=(0, 2)), kind="stable")[:_CANDIDATES].tolist()
