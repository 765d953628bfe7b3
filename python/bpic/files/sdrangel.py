"""SDRangel's .sdriq files: a header of 32 bytes, and then one channel's I and Q."""

import struct
import zlib
from pathlib import Path

from .arrangement import FilePart
from .raw import SampleFormat, Span, Stored

_HEADER = struct.Struct("<IQQIII")  # rate, centre frequency, start in ms, bits, a filler, and the CRC-32 of those
_DATATYPES = {16: "ci16_le", 24: "ci32_le"}


def read_sdriq(path: Path, head: bytes) -> FilePart | None:
    """None for a file of another kind."""
    if len(head) < _HEADER.size:
        return None
    rate, _, milliseconds, bits, _, crc = _HEADER.unpack_from(head)
    if bits not in _DATATYPES or crc != zlib.crc32(head[: _HEADER.size - 4]):
        return None
    span = Span(path, _HEADER.size, path.stat().st_size - _HEADER.size)
    samples = Stored([span], SampleFormat(_DATATYPES[bits], 1), is_certain=True)
    return FilePart(path.name, samples, rate, clock=milliseconds / 1e3)
