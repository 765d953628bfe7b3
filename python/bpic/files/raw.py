"""Interleaved samples as they lie in a file or come through a pipe, with or without File Meta Sink's headers."""

import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ..support import checks

_DATATYPE = re.compile(r"c(f32|f64|i32|i16|u32|u16)_(le|be)|c[iu]8(_le|_be)?")
_META_HEADER = 149  # bytes of File Meta Sink's fixed header, a serialised PMT dictionary
_PMT_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_META_TYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 5: "cf32_le", 6: "cf64_le"}


class Span(NamedTuple):
    """Where some bytes lie."""

    path: Path
    offset: int
    size: int

    @classmethod
    def whole(cls, path: Path) -> "Span":
        if not path.is_file():
            raise ValueError(f"{path}: no such file")
        return cls(path, 0, path.stat().st_size)


class Format:
    """Rows of `channels` complex samples of a SigMF `datatype`."""

    def __init__(self, datatype: object, channels: object) -> None:
        if not isinstance(datatype, str) or not _DATATYPE.fullmatch(datatype):
            raise ValueError(
                f"the datatype must be complex, such as cf32_le, ci16_be or ci8, got {datatype!r}; see --datatype"
            )
        self.datatype, self.channels = datatype, checks.integer("core:num_channels", channels, 1, checks.MAX_ANTENNAS)
        self._bits = int(datatype[2:].split("_")[0])
        self._dtype = np.dtype(f"{'>' if datatype.endswith('be') else '<'}{datatype[1]}{self._bits // 8}")
        self.row = 2 * self._dtype.itemsize * self.channels  #: bytes

    def read(self, file: BinaryIO, rows: int) -> tuple[np.ndarray, int]:
        """Up to so many rows, with integers scaled to ±1, and the bytes of a last row that is not whole."""
        raw, filled = np.empty(rows * self.row, np.uint8), 0
        while filled < len(raw) and (count := file.readinto(raw[filled:])):  # type: ignore[attr-defined]
            filled += count
        with np.errstate(over="ignore", invalid="ignore"):
            parts = raw[: filled - filled % self.row].view(self._dtype).astype(np.float32, copy=False)
        if self._dtype.kind != "f":
            parts *= np.float32(2.0 ** (1 - self._bits))
            parts -= self._dtype.kind == "u"
        return parts.view(np.complex64).reshape(-1, self.channels), filled % self.row


class Stored:
    """Samples in the `spans` of files, one after another."""

    def __init__(self, spans: Sequence[Span], rows: Format) -> None:
        self.spans, self.format, self.channels = spans, rows, rows.channels
        self.samples: int | None = sum(span.size // rows.row for span in spans)

    def chunks(self, step: int, first: int = 0) -> Iterator[np.ndarray]:
        for span in self.spans:
            count = span.size // self.format.row
            with open(span.path, "rb", buffering=0) as file:
                file.seek(span.offset + min(first, count) * self.format.row)
                for at in range(first, count, step):
                    yield self.format.read(file, min(step, count - at))[0]
            first = max(first - count, 0)


class Piped:
    """Samples that can be read just once. `notes` gets one if they end inside a row."""

    samples = None

    def __init__(self, file: BinaryIO, rows: Format, notes: list[str]) -> None:
        self._file, self.format, self.channels, self._notes = file, rows, rows.channels, notes

    def chunks(self, step: int, first: int = 0) -> Iterator[np.ndarray]:
        while True:
            chunk, spare = self.format.read(self._file, step)
            yield chunk
            if len(chunk) < step:
                self._notes += [spare_note("the pipe", spare, self.format)] if spare else []
                return


class InMemory:
    format = None

    def __init__(self, samples: np.ndarray) -> None:
        self._array, (self.samples, self.channels) = samples, samples.shape

    def chunks(self, step: int, first: int = 0) -> Iterator[np.ndarray]:
        return (self._array[at : at + step] for at in range(first, len(self._array), step))


def spare_note(name: object, spare: int, rows: Format) -> str:
    return (
        f"{name} ends inside a row of {rows.channels} channels of {rows.datatype}; its last {spare} bytes are left out"
    )


def _meta_header(path: Path, offset: int) -> dict[str, float] | None:
    with open(path, "rb") as file:
        file.seek(offset)
        raw = file.read(_META_HEADER)
    fields: dict[str, float] = {}
    for name in ("strt", "bytes", "cplx", "type", "size", "rx_rate"):
        key = b"\x02" + struct.pack(">H", len(name)) + name.encode()
        if len(raw) < _META_HEADER or (at := raw.find(key)) < 0:
            return None
        kind = raw[at + len(key)]
        fields[name] = (
            struct.unpack_from(_PMT_NUMBERS[kind], raw, at + len(key) + 1)[0] if kind in _PMT_NUMBERS else kind == 0
        )
    return fields


def read_meta_sink(path: Path) -> tuple[Stored, float] | None:
    """The samples and the sample rate of a File Meta Sink file, with inline or detached headers; None for another."""
    whole, detached = Span.whole(path), Path(f"{path}.hdr")
    inline = _meta_header(path, 0)
    first = inline or (_meta_header(detached, 0) if detached.is_file() else None)
    if first is None:
        return None
    if not first["cplx"] or first["type"] not in _META_TYPES:
        raise ValueError(f"{path}: a File Meta Sink file whose samples are not complex")
    datatype = _META_TYPES[int(first["type"])]
    rows = Format(datatype, int(first["size"]) // Format(datatype, 1).row)
    spans, offset = [] if inline else [whole], 0
    while inline and (header := _meta_header(path, offset)):
        start = offset + checks.integer("strt", header["strt"], _META_HEADER)
        # The length is filled in afterwards, so a recorder that was killed leaves 0 there.
        is_last = not header["bytes"] and not _meta_header(path, start)
        size = max(whole.size - start if is_last else min(int(header["bytes"]), whole.size - start), 0)
        spans.append(Span(path, start, size))
        offset = start + size
    return Stored(spans, rows), first["rx_rate"]
