"""Looking for the DM-RS of some users in spectra, whatever their channels are.

Each subcarrier is multiplied by the conjugate of one a few below. That keeps no trace of the channels' phases, and a
wrong timing only turns it. A wide allocation needs one such lag, the period of the pattern. A narrow one takes all lags
up to a resource block, which makes this a matched filter.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....simd import LANES, floats, kernel, lane_sum, load_first, pair_sums, per_thread, scratch, times_j, where
from ....simd.products import multiply, outer_sum, times_conjugate
from .. import mapping
from ..carrier import Carrier
from ..dmrs import SUBCARRIERS, SYMBOLS
from ..grant import Grant

DELAYS = np.linspace(-0.15, 0.15, 25)  #: in FFT lengths; those by which a window may miss a symbol
_NARROW = 6 * SUBCARRIERS
_PLAIN = 25.0  # the squared correlation over its variance
_ANTENNAS = 8  # the most directions that are listened to
_BAND = 4 * SUBCARRIERS  # over which an interferer's direction is taken as one
_DEPTH = 0.01  # of the strongest direction's power, down to which the others are raised to its level


class Hypothesis(NamedTuple):
    count: int  # type: ignore[assignment]  #: of the slot, as in `Schedule`
    users: Sequence[Grant]


class _Reference(NamedTuple):
    """For one lag and one symbol."""

    places: np.ndarray
    products: np.ndarray  # [place, hypothesis], conjugated


class Correlator:
    """Its metric is in standard deviations of what it would be without that DM-RS."""

    def __init__(self, hypotheses: Sequence[Hypothesis], carrier: Carrier) -> None:
        self.hypotheses, users = hypotheses, [user for each in hypotheses for user in each.users]
        self.band = range(min(user.subcarriers.start for user in users), max(user.subcarriers.stop for user in users))
        self._lags = sorted({user.dmrs_period for user in users})
        if min(max(len(user.hops[0].subcarriers) for user in each.users) for each in hypotheses) <= _NARROW:
            self._lags = list(range(1, SUBCARRIERS))
        self._first_symbols = np.array([min(user.dmrs_symbols[0] for user in each.users) for each in hypotheses])
        self._references = self._make_references(carrier)

    def _make_references(self, carrier: Carrier) -> dict[tuple[int, int], _Reference]:
        products: dict[tuple[int, int], np.ndarray] = {}
        for index, (count, users) in enumerate(self.hypotheses):
            known = np.concatenate([mapping.layers_of(user, carrier, count % carrier.slots_a_frame) for user in users])
            for t in {t for user in users for t in user.dmrs_symbols}:
                row = known[:, t, self.band.start : self.band.stop]
                for lag in self._lags:
                    own = products.setdefault(
                        (lag, t), np.zeros((len(self.band) - lag, len(self.hypotheses)), np.complex64)
                    )
                    own[:, index] = (row[:, lag:].conj() * row[:, :-lag]).sum(axis=0)
        places = {key: np.flatnonzero(np.abs(own).max(axis=1) > 1e-3) for key, own in products.items()}
        return {key: _Reference(places[key], own[places[key]]) for key, own in products.items() if len(places[key])}

    def metric(self, spectra: np.ndarray, step: int, shifts: Sequence[int]) -> np.ndarray:
        """[first window, shift, hypothesis, delay].

        Args:
            spectra: [window, N, the band and one more subcarrier on either side].
            step: windows from one symbol to the next.
            shifts: of the carrier, in subcarriers from -1 to 1.
        """
        views = _views(spectra)
        return np.max([self._metric_of(view, step, shifts) for view in views], axis=0)

    def _metric_of(self, spectra: np.ndarray, step: int, shifts: Sequence[int]) -> np.ndarray:
        """The better of all symbols with DM-RS, and the first alone; the others may lie elsewhere than is thought."""
        starts = len(spectra) - step * (SYMBOLS - 1)
        shape = 2, starts, len(shifts), len(self.hypotheses)
        sums, variances = np.zeros((*shape, len(self._lags)), np.complex64), np.zeros(shape, np.float32)
        for index, lag in enumerate(self._lags):
            symbols = [t for t in range(SYMBOLS) if (lag, t) in self._references]
            products = np.einsum("wnf,wnf->wf", spectra[..., lag:], spectra[..., :-lag].conj()) if symbols else spectra
            for t in symbols:
                places, reference = self._references[lag, t]
                own = products[step * t : step * t + starts].take(places + 1 + np.array(shifts)[:, None], axis=1)
                own = own.reshape(-1, len(places))
                total = multiply(own, reference).reshape(shape[1:])
                variance = multiply(np.abs(own) ** 2, np.abs(reference) ** 2).real.reshape(shape[1:])
                for kind, counts in enumerate((True, self._first_symbols == t)):
                    sums[kind, ..., index] += total * counts
                    variances[kind] += variance * counts
        turns = np.exp(2j * np.pi * np.outer(self._lags, DELAYS))
        aligned = multiply(sums.reshape(-1, len(self._lags)), turns).real.reshape(*shape, len(DELAYS))
        return (aligned * np.sqrt(2 / (variances + 1e-30))[..., None]).max(axis=0)


def _views(spectra: np.ndarray) -> list[np.ndarray]:
    """With the antennas at one level; and whitened, so that an interferer is no stronger than the users."""
    spectra = spectra / (np.abs(spectra.view(np.float32)).max() + np.float32(1e-30))
    spectra /= np.sqrt(np.mean(spectra.real**2 + spectra.imag**2, axis=(0, 2), keepdims=True)) + np.float32(1e-15)
    antennas, width = spectra.shape[1:]
    if antennas == 1:
        return [spectra]
    whitened = np.empty((len(spectra), min(antennas, _ANTENNAS), width), np.complex64)
    for band in np.array_split(np.arange(width), max(width // _BAND, 1)):
        part = spectra[..., band[0] : band[-1] + 1]
        values, vectors = np.linalg.eigh(outer_sum(part))
        weights = (values[-_ANTENNAS:].clip(0) + _DEPTH * values[-1] + 1e-20) ** -0.5 * np.sqrt(part[:, 0].size)
        whitened[..., band[0] : band[-1] + 1] = multiply((vectors[:, -_ANTENNAS:] * weights).conj().T, part)
    return [spectra[:, :: -(-antennas // _ANTENNAS)], whitened]


class Presence(NamedTuple):
    """Of the DM-RS where it is expected."""

    coherence: float  #: from 0 to 1, of the user who has the most
    products: int  #: that this is the mean of
    delay: float  #: in FFT lengths


@kernel
def _correlate(
    spectra: np.ndarray, known: np.ndarray, symbols: np.ndarray, first: int, stop: int, lag: int
) -> tuple[complex, float, int]:
    """Of the products at one lag with those of `known`: their sum, the sum of their squares, and their number."""
    re = im = energy = count = floats(0.0)
    size = 1e-30  # fourth powers must fit a float32
    for at in range(2 * first, 2 * stop, 4 * LANES):
        size = max(size, lane_sum(abs(load_first(2 * stop - at, spectra, 0, 0, at))))
    for row, t in enumerate(symbols):
        for at in range(2 * first, 2 * (stop - lag), LANES):
            left, product = 2 * (stop - lag) - at, floats(0.0)
            for n in range(spectra.shape[1]):
                product += times_conjugate(
                    load_first(left, spectra, row, n, at + 2 * lag), load_first(left, spectra, row, n, at)
                )
            product *= size**-2
            reference = times_conjugate(load_first(left, known, t, at + 2 * lag), load_first(left, known, t, at))
            re, im = re + product * reference, im + product * times_j(reference)
            power = pair_sums(reference * reference)
            energy, count = energy + product * product * power, count + where(power > 0.0, floats(0.5), 0.0)
    return complex(lane_sum(re), lane_sum(im)), lane_sum(energy), round(lane_sum(count))


_known = per_thread(lambda width: scratch(1, SYMBOLS, width, dtype=np.complex64))


def symbols_to_check(users: Sequence[Grant]) -> list[int]:
    """One for each wide user, and all of a narrow one's."""
    hops = [hop for user in users for hop in user.hops]
    return sorted({t for hop in hops for t in hop.dmrs_symbols[: 4 if len(hop.subcarriers) <= _NARROW else 1]})


def presence(
    spectra: np.ndarray, symbols: np.ndarray, users: Sequence[Grant], carrier: Carrier, slot_number: int
) -> Presence:
    """In the spectra of some `symbols`, as `cut` gives them. It looks no further once a user plainly shows."""
    known, best = _known(mapping.width_of(carrier)), Presence(0.0, 1, 0.0)
    for user in users:
        span, lag = user.subcarriers, user.dmrs_period
        known[0, :, span.start : span.stop] = 0
        mapping.lay_dmrs(user, carrier, slot_number, known)
        total, energy, products = _correlate(spectra, known[0].view(np.float32), symbols, span.start, span.stop, lag)
        coherence = abs(total) / math.sqrt(energy * products + 1e-60)
        found = Presence(coherence, products, -cmath.phase(total) / (2 * math.pi * lag))
        if found.coherence**2 * found.products > best.coherence**2 * best.products:
            best = found
        if best.coherence**2 * best.products > _PLAIN:
            break
    return best
