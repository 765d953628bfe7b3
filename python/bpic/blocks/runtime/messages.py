"""Names and builders for tags and messages."""

import math
from typing import Any

import numpy as np
import pmt

PDUS, REPORTS, BURST, RX_TIME, USER, ERASED = map(pmt.intern, ("pdus", "reports", "burst", "rx_time", "user", "erased"))
STATUS, AMPLITUDE, TX_SOB, TX_EOB, TX_TIME = map(pmt.intern, ("status", "amplitude", "tx_sob", "tx_eob", "tx_time"))
_SCALARS = {bool: pmt.from_bool, int: pmt.from_long, float: pmt.from_double}


def extended(table: Any, **fields: Any) -> Any:
    """A PMT dictionary with more numbers, or vectors of floats or bytes. `pmt.to_pmt` is several times slower."""
    for key, value in fields.items():
        if np.ndim(value):
            value = (pmt.init_f32vector if value.dtype.kind == "f" else pmt.init_u8vector)(len(value), value.tolist())
        else:
            value = _SCALARS[type(value)](value)
        table = pmt.dict_add(table, pmt.intern(key), value)
    return table


def pdu(metadata: Any, data: np.ndarray | bytes) -> Any:
    """A PDU of bytes."""
    return pmt.cons(metadata, pmt.init_u8vector(len(data), list(bytes(data))))


def is_heard(block: Any, port: Any) -> bool:
    """Whether anything is connected to a message output, so that its messages are worth building."""
    return not pmt.is_null(block.message_subscribers(port))


def time_tuple(whole: int, fraction: float) -> Any:
    """A time as UHD's tags have it."""
    return pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(fraction))


def read_time(value: Any) -> tuple[int, float]:
    """Whole seconds and a fraction, from such a tuple, a pair or one number."""
    parts = [pmt.car(value), pmt.cdr(value)] if pmt.is_pair(value) else [value]
    try:
        numbers = np.ravel([pmt.to_python(part) for part in parts]).astype(float)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not (1 <= len(numbers) <= 2 and 0 <= numbers.sum() < 2**63):
        raise ValueError(f"tx_time must be whole seconds and a fraction, got {str(value)[:60]}")
    carried, fraction = divmod(numbers[0] % 1 + numbers[1:].sum(), 1)
    return math.floor(numbers[0]) + int(carried), float(fraction)


def burst_report(found: Any, number: int, damaged: int, clock: Any) -> Any:
    """The dictionary that describes a burst. `found` has its `start`, `snr_db` and `carrier_offset`."""
    return extended(
        pmt.make_dict(),
        burst=number,
        sample=found.start,
        time=float(sum(clock.of_burst(found.start))),
        snr_db=found.snr_db,
        carrier_offset=found.carrier_offset,
        damaged_bursts=damaged,
        overflows=clock.overflows,
    )


def packed(values: dict[str, Any]) -> Any:
    """A PMT dictionary of numbers and flat arrays. Text goes as bytes, since PMT never frees a symbol."""
    table = pmt.make_dict()
    for key, value in values.items():
        value = np.frombuffer(value.encode(), np.uint8) if isinstance(value, str) else value
        if np.iscomplexobj(value):
            table = pmt.dict_add(table, pmt.intern(key), pmt.init_c32vector(value.size, value.ravel().tolist()))
        else:
            table = extended(table, **{key: np.ravel(value) if np.ndim(value) else float(value)})
    return table
