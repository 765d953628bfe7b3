"""Names and builders for tags and messages."""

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

_VECTOR = struct.Struct(">BBIBx")  # as PMT serialises one: its tag, its items' type, its length, and a byte of padding
_UNIFORM, _OF_BYTES, _OF_COMPLEX = 0x0A, 0x00, 0x0A

Field = bool | int | float | str | np.ndarray


def _to_pmt(value: Field) -> Pmt:
    """`pmt.to_pmt` is several times slower. Text goes as bytes, since PMT never frees a symbol."""
    if isinstance(value, bool):
        return pmt.from_bool(value)
    if isinstance(value, int):
        return pmt.from_long(value)
    if isinstance(value, float):
        return pmt.from_double(value)
    if isinstance(value, str):
        value = np.frombuffer(value.encode(), np.uint8)
    if value.dtype.kind == "c":  # a channel has thousands, which `pmt.init_c32vector` would take one by one
        return pmt.deserialize_str(_VECTOR.pack(_UNIFORM, _OF_COMPLEX, value.size, 1) + value.astype(">c8").tobytes())
    make = pmt.init_f32vector if value.dtype.kind == "f" else pmt.init_u8vector
    return make(value.size, value.ravel().tolist())


def with_fields(table: Pmt, **fields: Field) -> Pmt:
    """A PMT dictionary with more entries. Arrays go flat, as vectors of floats, complex numbers or bytes."""
    for key, value in fields.items():
        table = pmt.dict_add(table, pmt.intern(key), _to_pmt(value))
    return table


def dictionary(**fields: Field) -> Pmt:
    return with_fields(pmt.make_dict(), **fields)


def pdu(metadata: Pmt, data: np.ndarray | bytes) -> Pmt:
    """A PDU of bytes. `pmt.init_u8vector` would take them one by one, which is fifteen times as slow."""
    return pmt.cons(metadata, pmt.deserialize_str(_VECTOR.pack(_UNIFORM, _OF_BYTES, len(data), 1) + bytes(data)))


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
