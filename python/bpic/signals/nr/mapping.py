"""Where a user's symbols and its DM-RS lie in a slot's grid: TS 38.211 §6.3.1 and §6.4.1.1.

A layer's grid is [14, width], with the subcarriers padded to whole vectors. An *element* is an index into that.
"""

import functools
from typing import NamedTuple

import numpy as np

from ...coding.gold import WORD, next_word, registers_at
from ...qam import Qam
from ...simd import LANES, kernel, padded
from . import dmrs
from .carrier import Carrier
from .dmrs import SUBCARRIERS
from .pusch import Pusch

_SCRAMBLED_AT_ONCE = 4096  # symbols, so that allocations of about one size share a sequence


def width_of(carrier: Carrier) -> int:
    """With a vector to spare, which kernels may write past the end of an allocation.

    It is an odd number of vectors, or the antennas' rows would crowd into a few sets of the cache.
    """
    return padded(carrier.subcarriers + LANES // 2) | LANES


def symbol_mask(symbols: range | list[int]) -> int:
    return sum(1 << symbol for symbol in symbols)


def dmrs_patterns(user: Pusch, carrier: Carrier) -> list[dmrs.Pattern]:
    """Each layer's."""
    kind, symbols, patterns = user.dmrs_config_type, symbol_mask(user.dmrs_symbols), []
    period = dmrs.period(kind)
    pair_step, group_step = (2, 1) if kind == 1 else (1, 2)
    first_value = 2 * SUBCARRIERS // period * (carrier.first_crb + user.first_rb)
    for number in user.ports:
        port = dmrs.DmrsPort.of(kind, number)
        identity = dmrs.identity(user.dmrs_n_id, user.dmrs_n_scid, port.group, user.dmrs_release_16)
        place = user.subcarriers.start + port.group * group_step, pair_step, period, len(user.subcarriers) // period
        values = first_value, user.dmrs_n_id, identity, port.second_in_frequency, port.second_in_time
        patterns.append(dmrs.Pattern(symbols, user.dmrs_length, *place, *values, 10 ** (user.dmrs_power_db / 10)))
    return patterns


class DataPlaces(NamedTuple):
    elements: np.ndarray  #: in the order of the codeword, counted from the allocation's first subcarrier
    is_data: np.ndarray  #: [14, its subcarriers]
    symbols: int  #: that have any, a bit for each


def data_places(user: Pusch, width: int) -> DataPlaces:
    pattern = tuple(user.dmrs_symbols), user.dmrs_config_type, user.cdm_groups_without_data
    return _data_places(len(user.subcarriers), user.symbols, *pattern, width)


@functools.lru_cache(maxsize=256)
def _data_places(
    subcarriers: int, symbols: range, with_dmrs: tuple[int, ...], config_type: int, groups: int, width: int
) -> DataPlaces:
    is_data = np.zeros((dmrs.SYMBOLS, width), bool)
    is_data[symbols.start : symbols.stop, :subcarriers] = True
    is_data[with_dmrs, :subcarriers] = dmrs.group_of_subcarriers(config_type, np.arange(subcarriers)) >= groups
    used = symbol_mask(np.flatnonzero(is_data.any(axis=1)).tolist())
    return DataPlaces(np.flatnonzero(is_data).astype(np.uint32), is_data[:, :subcarriers].copy(), used)


@functools.lru_cache(maxsize=8)
def data_rows(users: tuple[Pusch, ...]) -> list[np.ndarray]:
    """Each user's places among the elements in which any of them has data, as a `Waveform` counts those."""
    width = max(user.subcarriers.stop for user in users)
    elements = [data_places(user, width).elements + user.subcarriers.start for user in users]
    every = np.unique(np.concatenate(elements))
    return [np.searchsorted(every, own) for own in elements]


@kernel
def _group_sequence(seed: int, bits_a_symbol: int, out: np.ndarray) -> None:
    (first, second), bits, held = registers_at(seed, 0), 0, 0
    for symbol in range(len(out)):
        if held < bits_a_symbol:
            word, first, second = next_word(first, second)
            bits, held = bits | word << held, held + WORD
        out[symbol] = bits & (1 << bits_a_symbol) - 1
        bits, held = bits >> bits_a_symbol, held - bits_a_symbol


def scrambling_labels(seed: int, bits_a_symbol: int, symbols: int) -> np.ndarray:
    """The bits that are added to each symbol's, with the first lowest. There are at least `LANES` more."""
    return _scrambling_labels(seed, bits_a_symbol, (symbols + LANES) // _SCRAMBLED_AT_ONCE + 1)


@functools.lru_cache(maxsize=256)
def _scrambling_labels(seed: int, bits_a_symbol: int, parts: int) -> np.ndarray:
    labels = np.empty(parts * _SCRAMBLED_AT_ONCE, np.uint8)
    _group_sequence(seed, bits_a_symbol, labels)
    return labels


constellation = functools.cache(Qam)


def symbols_of_block(user: Pusch, data: bytes) -> np.ndarray:
    """A transport block through §6.2 of TS 38.212, scrambling and QAM."""
    if 8 * len(data) != user.code.size:
        raise ValueError(f"RNTI {user.rnti} sends blocks of {user.code.size // 8} bytes, got {len(data)}")
    coded = user.code.encode(np.unpackbits(np.frombuffer(data, np.uint8)), user.rv)
    return constellation(user.qam).map(coded ^ user.scrambling(len(coded)))


def layers_of(user: Pusch, carrier: Carrier, slot_number: int, symbols: np.ndarray | None = None) -> np.ndarray:
    """[layers, 14, subcarriers]: its DM-RS, and any `symbols` in the order of the codeword."""
    width = width_of(carrier)
    grid = np.zeros((user.layers, dmrs.SYMBOLS, width), np.complex64)
    for layer, pattern in zip(grid, dmrs_patterns(user, carrier)):
        dmrs.lay(pattern, slot_number, layer)
    if symbols is not None:
        elements = data_places(user, width).elements + user.subcarriers.start
        grid.reshape(user.layers, -1)[:, elements] = symbols.reshape(-1, user.layers).T
    return grid[..., : carrier.subcarriers]
