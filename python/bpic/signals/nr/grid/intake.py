"""Putting a slot into the state: its samples near a level of 1, and each user's layers."""

import operator
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ....ofdm.fft import COLUMNS
from ....simd import LANES, Vec, floats, inline, kernel, lane_index, lane_sum, mask_bits, store, where
from ....simd.strided import load_apart
from ....support.bad_samples import LARGEST
from ....support.caching import cached_by
from .. import dmrs, mapping
from ..carrier import Carrier
from ..dmrs import SYMBOLS
from ..grant import KEPT_GRANTS, Grant
from ..pusch import Pusch
from .state import LAYER, NOT_ESTIMATED, State, as_complex

_NO_PATTERN = (*[0] * (len(dmrs.Pattern._fields) - 1), 0.0)
_LOUDEST = 1e8  # over the level of the DM-RS; a value beyond that is bad


class Footprint(NamedTuple):
    """All of a grant that is the same in every slot, whatever its data. Each hop of a PUCCH is a layer of the state."""

    layers: np.ndarray  #: of `LAYER`
    is_data: list[np.ndarray]  #: for each, [14, its subcarriers]
    patterns: list[tuple]  #: as `dmrs.lay_fields` takes them; none unless it is a PUSCH with CP-OFDM
    places: mapping.DataPlaces
    subcarriers: range
    dmrs_symbols: int  #: a bit for each


#: the fields of a PUSCH from which its footprint follows
_place_of = operator.attrgetter(
    *("first_rb", "rb_count", "first_symbol", "symbol_count", "mapping_type", "qam", "cdm_groups_without_data"),
    *(name for name in Pusch.__dataclass_fields__ if name.startswith(("dmrs_", "transform_"))),
)


def _footprint_key(user: Grant, carrier: Carrier) -> Hashable:
    return _place_of(user) if isinstance(user, Pusch) else user, carrier.resource_blocks, carrier.first_crb


@cached_by(_footprint_key, KEPT_GRANTS)
def footprint_of(user: Grant, carrier: Carrier) -> Footprint:
    band, rows = user.subcarriers, []
    places = mapping.data_places(user, mapping.width_of(carrier))
    axis_bits = 0 if user.transform_precoding else user.bits_a_symbol // 2
    if not isinstance(user, Pusch):
        return _of_pucch(user, places, axis_bits)
    patterns = mapping.dmrs_patterns(user, carrier)
    for pattern in patterns:
        cell = pattern.period, 2 * (pattern.first - band.start) + pattern.pair_step, pattern.pair_step
        symbols = places.symbols, pattern.symbols, pattern.length
        rows.append((band.start, len(band), *cell, *symbols, axis_bits, *NOT_ESTIMATED))
    fields = [] if user.transform_precoding else list(map(tuple, patterns))
    return Footprint(np.array(rows, LAYER), [places.is_data] * len(rows), fields, places, band, patterns[0].symbols)


def _of_pucch(user: Grant, places: mapping.DataPlaces, axis_bits: int) -> Footprint:
    """Its DM-RS lies evenly about the middle of each cell."""
    rows, is_data, cell = [], [], (user.dmrs_period, user.dmrs_period - 1, 0)
    for band, symbols, with_dmrs in user.hops:
        of_symbols = places.symbols & mapping.symbol_mask(symbols), mapping.symbol_mask(with_dmrs), 1
        rows.append((band.start, len(band), *cell, *of_symbols, axis_bits, *NOT_ESTIMATED))
        is_own = np.isin(range(SYMBOLS), symbols)[:, None]
        is_data.append(places.is_data[:, band.start - user.subcarriers.start :][:, : len(band)] & is_own)
    with_any = mapping.symbol_mask(user.dmrs_symbols)
    return Footprint(np.array(rows, LAYER), is_data, [], places, user.subcarriers, with_any)


@kernel
def clear(sent: np.ndarray, symbols: int) -> None:
    """Some `symbols` of some layers' `State.sent`. The first pass reads only those in which anybody has DM-RS."""
    for k in range(len(sent)):
        for t in range(SYMBOLS):
            if symbols >> t & 1:
                sent[k, t] = 0


@kernel
def _lay(s: State, k: int, rows: np.ndarray, index: int, is_data: np.ndarray, pattern: tuple, slot_number: int) -> None:
    s.layers[k], s.is_open[k] = rows[index], 0
    dmrs.lay_fields(pattern, slot_number, s.sent[k].view(np.complex64))
    for t in range(SYMBOLS):
        source, target = is_data[t], s.is_open[k, t, rows[index].first :]
        for f in range(np.uint64(len(source))):
            target[f] = source[f]


def lay(s: State, first_layer: int, footprint: Footprint, slot_number: int) -> None:
    """Its layers, with the DM-RS of any patterns."""
    for index, is_data in enumerate(footprint.is_data):
        pattern = footprint.patterns[index] if footprint.patterns else _NO_PATTERN
        _lay(s, first_layer + index, footprint.layers, index, is_data, pattern, slot_number)


@inline
def _load(y: np.ndarray, is_by_antenna: bool, t: int, n: int, f: int) -> Vec:
    """Eight subcarriers from `f` on."""
    if is_by_antenna:
        return load_apart(y, (t * y.shape[1] + n) * y.shape[2] + f, 1)
    return load_apart(y, (t * y.shape[1] + f) * y.shape[2] + n, y.shape[2])


@inline
def _level(s: State, users: int, y: np.ndarray, is_by_antenna: bool) -> float:
    """The mean magnitude in the loudest layer's first symbol of DM-RS, from a sample of it."""
    level = 0.0
    for layer in s.layers[:users]:
        t, size, count = 0, floats(0.0), 0
        while not layer.dmrs_symbols >> t & 1:
            t += 1
        for f in range(layer.first, layer.first + layer.count - COLUMNS + 1, 6 * COLUMNS):
            for n in range(s.y.shape[1]):
                value = abs(_load(y, is_by_antenna, t, n, f))
                size, count = size + where(value < LARGEST, value, 0.0), count + LANES
        level = max(level, lane_sum(size) / count)
    return level


@kernel
def _take_samples(s: State, users: int, y: np.ndarray, is_by_antenna: bool) -> tuple[float, bool]:
    """Returns the factor that y got, and whether any value was bad."""
    level, subcarriers = _level(s, users, y, is_by_antenna), y.shape[2 if is_by_antenna else 1]
    scale = 1 / level if level > 1e-30 else 1.0
    limit, is_good = min(LARGEST, _LOUDEST / scale), lane_index() >= 0.0
    for t in range(SYMBOLS):
        for first in range(0, subcarriers, 8 * COLUMNS):  # so that the rows that all antennas share stay in the cache
            for n in range(s.y.shape[1]):
                for at in range(first, min(first + 8 * COLUMNS, subcarriers), COLUMNS):
                    f = min(at, subcarriers - COLUMNS)
                    value = _load(y, is_by_antenna, t, n, f)
                    is_good &= abs(value) < limit
                    store(value * scale, s.y, t, n, 2 * f)
        s.y[t, :, 2 * subcarriers :] = 0
    s.spike[:], s.followed[:], s.doubt[:users] = 0, 0, 0
    return scale, mask_bits(~is_good) != 0


def take_samples(s: State, users: int, y: np.ndarray) -> float:
    """Returns the factor that y got. An element with a bad value is erased.

    The grid is complex64 [14, subcarriers, N], or float32 [14, N, 2·subcarriers] as `demodulate` gives it.
    """
    is_by_antenna = y.dtype == np.float32
    gain, has_bad_values = _take_samples(s, users, as_complex(y) if is_by_antenna else y, is_by_antenna)
    if has_bad_values:
        is_bad = ~(np.abs(s.y) < min(LARGEST * gain, _LOUDEST)).all(axis=1, keepdims=True)
        np.copyto(as_complex(s.y), 0, where=is_bad[..., ::2] | is_bad[..., 1::2])
    return gain
