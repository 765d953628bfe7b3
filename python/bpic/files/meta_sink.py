"""The files of GNU Radio's File Meta Sink."""

import re
import struct
from pathlib import Path

from ..support import checks
from .arrangement import FilePart
from .raw import SampleFormat, Span, Stored

_HEADER_BYTES = 149  # of the fixed header, a serialised PMT dictionary
_PMT_TRUE, _PMT_SYMBOL = 0x00, b"\x02"
_PMT_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_RX_TIME = re.compile(rb"rx_time\x0c\0\0\0\x02\x0b(.{17})", re.DOTALL)  # a tuple of whole seconds and a fraction
_DATATYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 5: "cf32_le", 6: "cf64_le"}


def read_meta_sink(path: Path, notes: list[str]) -> FilePart | None:
    """With inline or detached headers; None for a file of another kind."""
    whole, detached = Span.whole(path), Path(f"{path}.hdr")
    header = _header(path, 0)
    is_inline = header is not None
    if not is_inline and detached.is_file():
        header = _header(detached, 0)
    if header is None:
        return None
    if header["type"] not in _DATATYPES:
        raise ValueError(f"{path}: a File Meta Sink file whose type of sample is not read")
    one_channel, size = SampleFormat(_DATATYPES[int(header["type"])], 1), int(header["size"])
    spans = _segments(whole) if is_inline else [whole]
    if not header["cplx"]:  # GRC can mark only floats as complex
        is_interleaved = size == one_channel.row // 2 and one_channel.datatype.startswith("ci")
        if (size % one_channel.row and not is_interleaved) or any(span.size % one_channel.row for span in spans[:-1]):
            raise ValueError(f"{path}: a File Meta Sink file whose samples are not complex, nor pairs of I and Q")
        notes.append(f"{path}: its real values are taken as I and Q in turn")
    rows = SampleFormat(one_channel.datatype, max(size // one_channel.row, 1))
    return FilePart(path.name, Stored(spans, rows, is_certain=True), header["rx_rate"], clock=header.get("rx_time"))


def _segments(file: Span) -> list[Span]:
    """The samples between a file's inline headers."""
    spans, offset = [], 0
    while header := _header(file.path, offset):
        start = offset + checks.integer("strt", header["strt"], _HEADER_BYTES)
        size = max(file.size - start, 0)
        # The length is filled in afterwards, so a recorder that was killed leaves 0 there.
        if header["bytes"] or _header(file.path, start):
            size = max(min(int(header["bytes"]), size), 0)
        spans.append(Span(file.path, start, size))
        offset = start + size
    return spans


def _header(path: Path, offset: int) -> dict[str, float] | None:
    with open(path, "rb") as file:
        file.seek(offset)
        raw = file.read(_HEADER_BYTES)
    return parse_header(raw)


def parse_header(raw: bytes) -> dict[str, float] | None:
    """None unless the bytes begin with one."""
    raw = raw[:_HEADER_BYTES]
    if len(raw) < _HEADER_BYTES:
        return None
    fields: dict[str, float] = {}
    for name in ("strt", "bytes", "cplx", "type", "size", "rx_rate"):
        key = _PMT_SYMBOL + struct.pack(">H", len(name)) + name.encode()
        if key not in raw:
            return None
        at = raw.index(key) + len(key)
        if raw[at] in _PMT_NUMBERS:
            (fields[name],) = struct.unpack_from(_PMT_NUMBERS[raw[at]], raw, at + 1)
        else:
            fields[name] = raw[at] == _PMT_TRUE
    if time := _RX_TIME.search(raw):
        fields["rx_time"] = sum(struct.unpack(">Qxd", time[1]))
    return fields
