"""Names and builders for tags and messages."""

import functools
import math
import struct
from typing import TypeAlias

import numpy as np
import pmt

from gnuradio import gr

from ...packets.schedule import RadioTime

Pmt: TypeAlias = pmt.pmt_base

# Message ports.
CODEWORDS = pmt.intern("codewords")
CONTROL = pmt.intern("control")
FEEDBACK = pmt.intern("feedback")
GRANTS = pmt.intern("grants")
PDUS = pmt.intern("pdus")
REPORTS = pmt.intern("reports")
STATUS = pmt.intern("status")
# Keys of tags and of metadata.
AMPLITUDE = pmt.intern("amplitude")
BEFORE = pmt.intern("before")
BURST = pmt.intern("burst")
ERASED = pmt.intern("erased")
PACKET_LEN = pmt.intern("packet_len")
USER = pmt.intern("user")
RX_TIME = pmt.intern("rx_time")
TX_TIME = pmt.intern("tx_time")
TX_SOB = pmt.intern("tx_sob")
TX_EOB = pmt.intern("tx_eob")

# How PMT serialises. One call that reads a whole message is several times quicker than building it by parts.
_TRUE, _FALSE, _END, _PAIR, _ENTRY = b"\x00", b"\x01", b"\x06", b"\x07", b"\x09"
_SYMBOL, _INTEGER, _REAL, _UNIFORM = 0x02, 0x0D, 0x04, 0x0A
_VECTOR = struct.Struct(">BBIBx")  # its tag, its items' type, its length, and a byte of padding
_OF_BYTES, _OF_FLOATS, _OF_COMPLEX = 0x00, 0x08, 0x0A

Field = bool | int | float | str | bytes | np.ndarray


def _serialised(value: Field) -> bytes:
    """Text goes as bytes, since PMT never frees a symbol."""
    if isinstance(value, bool):
        return _TRUE if value else _FALSE
    if isinstance(value, int):
        return struct.pack(">Bq", _INTEGER, value)
    if isinstance(value, float):
        return struct.pack(">Bd", _REAL, value)
    if isinstance(value, str):
        value = value.encode()
    if isinstance(value, bytes):
        return _VECTOR.pack(_UNIFORM, _OF_BYTES, len(value), 1) + value
    items, dtype = {"f": (_OF_FLOATS, ">f4"), "c": (_OF_COMPLEX, ">c8")}.get(value.dtype.kind, (_OF_BYTES, "u1"))
    return _VECTOR.pack(_UNIFORM, items, value.size, 1) + value.astype(dtype).tobytes()


@functools.cache
def _entry(key: str) -> bytes:
    return _ENTRY + _PAIR + struct.pack(">BH", _SYMBOL, len(key)) + key.encode("ascii")


def dictionary(**fields: Field) -> Pmt:
    """Arrays go flat, as vectors of floats, complex numbers or bytes."""
    return pmt.deserialize_str(b"".join([_entry(key) + _serialised(fields[key]) for key in reversed(fields)]) + _END)


def with_fields(table: Pmt, **fields: Field) -> Pmt:
    """A PMT dictionary with more entries."""
    for key, value in fields.items():
        table = pmt.dict_add(table, pmt.intern(key), pmt.deserialize_str(_serialised(value)))
    return table


def pdu(metadata: Pmt, data: np.ndarray | bytes) -> Pmt:
    return pmt.cons(metadata, pmt.deserialize_str(_serialised(bytes(data))))


def has_subscribers(block: gr.basic_block, port: Pmt) -> bool:
    """Whether anything is connected to a message output, so that its messages are worth building."""
    return not pmt.is_null(block.message_subscribers(port))


def time_tuple(time: RadioTime) -> Pmt:
    """A time as UHD's tags have it."""
    return pmt.make_tuple(pmt.from_uint64(time.seconds), pmt.from_double(time.fraction))


def read_time(value: Pmt) -> RadioTime:
    """From such a tuple, a pair or one number."""
    parts = [pmt.car(value), pmt.cdr(value)] if pmt.is_pair(value) else [value]
    try:
        numbers = np.ravel([pmt.to_python(part) for part in parts]).astype(float)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not (1 <= len(numbers) <= 2 and 0 <= numbers.sum() < 2**63):
        raise ValueError(f"tx_time must be whole seconds and a fraction, got {str(value)[:60]}")
    carried, fraction = divmod(numbers[0] % 1 + numbers[1:].sum(), 1)
    return RadioTime(math.floor(numbers[0]) + int(carried), float(fraction))


def bytes_of(message: Pmt) -> bytes:
    if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
        raise ValueError(f"it must be a PDU of bytes, got {str(message)[:60]}")
    return bytes(pmt.u8vector_elements(pmt.cdr(message)))
