"""Interleaved samples as they lie in a file or come through a pipe."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ..support import checks

_DATATYPE = re.compile(r"c(f32|f64|i32|i16|u32|u16)_(le|be)|c[iu]8(_le|_be)?")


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


class SampleFormat:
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
        if self._dtype.kind == "u":
            parts -= 1
        return parts.view(np.complex64).reshape(-1, self.channels), filled % self.row


class Stored:
    """Samples in the `spans` of files, one after another."""

    def __init__(self, spans: Sequence[Span], rows: SampleFormat) -> None:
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

    def __init__(self, file: BinaryIO, rows: SampleFormat, notes: list[str]) -> None:
        self._file, self.format, self.channels, self._notes = file, rows, rows.channels, notes

    def chunks(self, step: int, first: int = 0) -> Iterator[np.ndarray]:
        while True:
            chunk, spare = self.format.read(self._file, step)
            yield chunk
            if len(chunk) < step:
                if spare:
                    self._notes.append(spare_note("the pipe", spare, self.format))
                return


class InMemory:
    """Samples [T, N] from a file of arrays."""

    format = None

    def __init__(self, samples: np.ndarray) -> None:
        self._array = samples
        self.samples, self.channels = samples.shape

    def chunks(self, step: int, first: int = 0) -> Iterator[np.ndarray]:
        return (self._array[at : at + step] for at in range(first, len(self._array), step))


def spare_note(name: object, spare: int, rows: SampleFormat) -> str:
    return (
        f"{name} ends inside a row of {rows.channels} channels of {rows.datatype}; its last {spare} bytes are left out"
    )
