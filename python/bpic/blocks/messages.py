"""Names and builders for tags and messages."""

from typing import Any

import numpy as np
import pmt

PDUS, REPORTS, BURST, RX_TIME, USER, ERASED = map(pmt.intern, ("pdus", "reports", "burst", "rx_time", "user", "erased"))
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
