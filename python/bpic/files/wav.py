"""I/Q in WAV files: RIFF, and RF64 (EBU Tech 3306) beyond 4 GB. Each antenna is two channels, I and then Q.

Recorders fill in the sizes when they stop. So a size of 0, or one that has overflowed, means "to the end".
"""

import re
import struct
from datetime import datetime, timezone
from pathlib import Path
from typing import NamedTuple

from .arrangement import FilePart
from .raw import Reader, SampleFormat, Span, Stored

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_DATATYPES = {
    (_PCM, 8): "cu8", (_PCM, 16): "ci16", (_PCM, 24): "ci24", (_PCM, 32): "ci32", (_FLOAT, 32): "cf32",
    (_FLOAT, 64): "cf64",
}  # fmt: skip
_UNKNOWN_FROM = 0x7FFF0000  # writers to a pipe put a size near 2³¹ or 2³² there
_LONGEST_HEADER = 16 << 20
_CHUNK_NAME = re.compile(rb"[A-Za-z][ -~]{3}")


class WavHeader(NamedTuple):
    rows: SampleFormat
    sample_rate: int
    offset: int  #: of the samples
    size: int  #: their bytes, as stated
    clock: float | None  #: when it begins, in seconds

    @property
    def size_in_pipe(self) -> int | None:
        return self.size if 0 < self.size < _UNKNOWN_FROM else None


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_header(source: Reader) -> WavHeader:
    """It leaves the source at the first sample."""
    order = ">" if source.read(12).startswith(b"RIFX") else "<"
    offset, chunks = 12, dict[bytes, bytes]()
    while len(head := source.read(8)) == 8:
        name, size = struct.unpack(f"{order}4sI", head)
        offset += 8
        if name == b"data":
            if size == 0xFFFFFFFF and len(chunks.get(b"ds64", b"")) >= 16:
                (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
            return WavHeader(*_format(chunks.get(b"fmt ", b""), order), offset, size, _start(chunks.get(b"auxi", b"")))
        offset += size + size % 2
        if offset > _LONGEST_HEADER or not _CHUNK_NAME.fullmatch(name):
            break
        chunks[name] = source.read(size + size % 2)
    raise ValueError("a WAV file in which no data chunk follows the header")


def _start(chunk: bytes) -> float | None:
    """By the chunk that SDR#, HDSDR and SpectraVue add, which begins with a Windows SYSTEMTIME."""
    try:
        year, month, _, day, hour, minute, second, milliseconds = struct.unpack_from("<8H", chunk)
        return datetime(year, month, day, hour, minute, second, 1000 * milliseconds, timezone.utc).timestamp()
    except (struct.error, ValueError):
        return None


def _format(chunk: bytes, order: str) -> tuple[SampleFormat, int]:
    if len(chunk) < 16:
        raise ValueError("a WAV file with no format chunk before its data")
    encoding, channels, rate, _, _, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    if encoding == _EXTENSIBLE and len(chunk) >= 28:
        (encoding,) = struct.unpack_from(f"{order}I", chunk, 24)  # the first field of the sub-format's GUID
    datatype = _DATATYPES.get((encoding, -(-bits // 8) * 8))
    if datatype is None:
        raise ValueError(f"a WAV file of encoding {encoding} with {bits} bits; record PCM or float")
    if not channels or channels % 2:
        raise ValueError(f"a WAV file with {channels} channels, but each antenna needs two, I and Q; is it audio?")
    return SampleFormat(f"{datatype}_{'le' if order == '<' else 'be'}", channels // 2), rate


def read_wav(path: Path, notes: list[str]) -> FilePart:
    with open(path, "rb") as file:
        header = read_header(file)
        size = path.stat().st_size - header.offset
        if header.size <= size:
            file.seek(header.offset + header.size + header.size % 2)
            if _is_end_or_chunk(file.read(8), size - header.size):
                size = header.size
    if size != header.size:
        notes.append(f"{path}: its WAV header states {header.size} bytes of samples; the {size} that it has are read")
    samples = Stored([Span(path, header.offset, size)], header.rows, is_certain=True)
    return FilePart(path.name, samples, header.sample_rate, clock=header.clock)


def _is_end_or_chunk(head: bytes, left: int) -> bool:
    if len(head) < 8:
        return True
    return bool(_CHUNK_NAME.fullmatch(head[:4])) and min(int.from_bytes(head[4:], o) for o in ("little", "big")) <= left
