"""Where a user's symbols and its DM-RS lie in a slot's grid: TS 38.211 §6.3.1 and §6.4.1.1.

A layer's grid is [14, width], with the subcarriers padded to whole vectors. An *element* is an index into that.
"""

import functools
from typing import NamedTuple

import numpy as np

from ...coding.gold import WORD, next_word, registers_at
from ...simd import LANES, kernel, padded
from . import dmrs, low_papr
from .carrier import Carrier
from .dmrs import SUBCARRIERS
from .grant import MOST_RESOURCE_BLOCKS, Grant
from .precoding import Precoding, precoding_of
from .pucch import Pucch
from .pusch import Pusch

_SCRAMBLED_AT_ONCE = 4096  # symbols, so that allocations of about one size share a sequence
_QPSK = dmrs.SIGNS * np.float32(0.5**0.5)


def width_of(carrier: Carrier) -> int:
    """With a vector to spare, which kernels may write past the end of an allocation.

    It is an odd number of vectors, or the antennas' rows would crowd into a few sets of the cache.
    """
    return padded(carrier.subcarriers + LANES // 2) | LANES


def symbol_mask(symbols: range | list[int]) -> int:
    return sum(1 << symbol for symbol in symbols)


def dmrs_patterns(user: Pusch, carrier: Carrier) -> list[dmrs.Pattern]:
    """Each layer's. With transform precoding, only their places and cover codes hold."""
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


def data_places(user: Grant, width: int) -> DataPlaces:
    if isinstance(user, Pusch):
        pattern = tuple(user.dmrs_symbols), user.dmrs_config_type, user.cdm_groups_without_data
        return _data_places(len(user.subcarriers), user.symbols, *pattern, width)
    is_data, first = np.zeros((dmrs.SYMBOLS, len(user.subcarriers)), bool), user.subcarriers.start
    for hop in user.hops:
        own = is_data[:, hop.subcarriers.start - first : hop.subcarriers.stop - first]
        if user.transform_precoding:
            own[[t for t in hop.symbols if t not in hop.dmrs_symbols], user.comb.start :: user.comb.step] = True
        else:
            own[hop.symbols] = np.arange(len(hop.subcarriers)) % 3 != 1
    return _places_of(is_data, width)


@kernel
def _list_elements(is_data: np.ndarray, width: int, elements: np.ndarray) -> tuple[int, int]:
    """Returns their number, and the symbols that have any."""
    count = symbols = 0
    for t in range(len(is_data)):
        before = count
        for f in range(is_data.shape[1]):
            elements[np.uint64(count)] = t * width + f
            count += is_data[t, f]
        symbols |= (count > before) << t
    return count, symbols


def _places_of(is_data: np.ndarray, width: int) -> DataPlaces:
    elements = np.empty(is_data.size, np.uint32)
    count, symbols = _list_elements(is_data, width, elements)
    return DataPlaces(elements[:count], is_data, symbols)


@functools.lru_cache(maxsize=256)
def _data_of_widest(symbols: range, with_dmrs: tuple[int, ...], config_type: int, groups: int) -> np.ndarray:
    subcarriers = np.arange(MOST_RESOURCE_BLOCKS * SUBCARRIERS)
    is_data = np.zeros((dmrs.SYMBOLS, len(subcarriers)), bool)
    is_data[symbols.start : symbols.stop] = True
    is_data[list(with_dmrs)] = dmrs.group_of_subcarriers(config_type, subcarriers) >= groups
    return is_data


@functools.lru_cache(maxsize=1024)
def _data_places(
    subcarriers: int, symbols: range, with_dmrs: tuple[int, ...], config_type: int, groups: int, width: int
) -> DataPlaces:
    return _places_of(_data_of_widest(symbols, with_dmrs, config_type, groups)[:, :subcarriers].copy(), width)


@functools.lru_cache(maxsize=8)
def data_rows(users: tuple[Grant, ...]) -> list[np.ndarray]:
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


@functools.lru_cache(maxsize=512)
def _scrambling_labels(seed: int, bits_a_symbol: int, parts: int) -> np.ndarray:
    labels = np.empty(parts * _SCRAMBLED_AT_ONCE, np.uint8)
    _group_sequence(seed, bits_a_symbol, labels)
    return labels


@functools.lru_cache(maxsize=64)
def precoding(user: Grant) -> Precoding:
    blocks = len(user.hops[0].subcarriers) // SUBCARRIERS
    return precoding_of(user.coded_bits // user.bits_a_symbol, blocks, user.comb, user.qam == 2)


def lay_dmrs(user: Grant, carrier: Carrier, slot_number: int, out: np.ndarray, symbols: int | None = None) -> None:
    """Into its layers' grids [layers, 14, width]. A PUSCH's may go into other `symbols` than its own."""
    if isinstance(user, Pucch):
        _lay_of_pucch(user, carrier, slot_number, out[0])
        return
    assert isinstance(user, Pusch)
    for layer, pattern in zip(out, dmrs_patterns(user, carrier)):
        pattern = pattern if symbols is None else pattern._replace(symbols=symbols)
        if user.transform_precoding:
            _lay_low_papr(pattern, user.dmrs_hopping, slot_number, layer)
        else:
            dmrs.lay(pattern, slot_number, layer)


def _lay_low_papr(p: dmrs.Pattern, hopping: str, slot_number: int, out: np.ndarray) -> None:
    """Both symbols of a double DM-RS have the sequence of the first."""
    cover = np.resize([p.power**0.5, p.power**0.5 * p.second_in_frequency], 2 * p.pairs)
    for number, t in enumerate(t for t in range(dmrs.SYMBOLS) if p.symbols >> t & 1):
        second = number % p.length
        values = low_papr.of_pusch(2 * p.pairs, p.n_id, hopping, slot_number, t - second) * cover
        out[t, p.first : p.first + p.pairs * p.period : p.pair_step] = values * p.second_in_time**second


def _lay_of_pucch(user: Pucch, carrier: Carrier, slot_number: int, out: np.ndarray) -> None:
    n_id = user.dmrs_n_id
    for number, (band, _, with_dmrs) in enumerate(user.hops):
        for t in with_dmrs:
            if user.format == 2:  # §6.4.1.3.2: every third subcarrier, counted from common resource block 0
                seed = (2**17 * (dmrs.SYMBOLS * slot_number + t + 1) * (2 * n_id + 1) + 2 * n_id) % 2**31
                first, stop = ((SUBCARRIERS * carrier.first_crb + end) // 3 for end in (band.start, band.stop))
                out[t, band.start + 1 : band.stop : 3] = _QPSK.take(scrambling_labels(seed, 2, stop)[first:stop])
            else:
                sequence = len(band), n_id, user.dmrs_hopping
                out[t, band.start : band.stop] = low_papr.of_pucch(*sequence, slot_number, t, number, user.ports[0])


def placed(user: Grant, carrier: Carrier, values: np.ndarray) -> np.ndarray:
    """[layers, 14, width], with a value on each element of data, in the order of the codeword."""
    grid = np.zeros((user.layers, dmrs.SYMBOLS, width_of(carrier)), np.complex64)
    elements = data_places(user, grid.shape[2]).elements + user.subcarriers.start
    grid.reshape(user.layers, -1)[:, elements] = values.reshape(-1, user.layers).T
    return grid


def layers_of(user: Grant, carrier: Carrier, slot_number: int, symbols: np.ndarray | None = None) -> np.ndarray:
    """[layers, 14, subcarriers]: its DM-RS, and any `symbols` in the order of the codeword."""
    if symbols is None:
        grid = np.zeros((user.layers, dmrs.SYMBOLS, width_of(carrier)), np.complex64)
    else:
        grid = placed(user, carrier, precoding(user).spread(symbols) if user.transform_precoding else symbols)
    lay_dmrs(user, carrier, slot_number, grid)
    return grid[..., : carrier.subcarriers]
