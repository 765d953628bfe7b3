"""Interleaved samples as they lie in a file."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from ..support import checks
from .checksum import Checksum

_DATATYPE = re.compile(r"c(f32|f64|i32|i24|i16|u32|u16)_(le|be)|c[iu]8(_le|_be)?")


class Reader(Protocol):
    """A file or a pipe."""

    def read(self, size: int, /) -> bytes: ...


class Part(Protocol):
    """Some of a recording's antennas."""

    channels: int

    @property
    def samples(self) -> int | None:
        """None for a pipe."""

    def chunks(self, step: int, first: int = 0) -> Iterator[np.ndarray]:
        """Arrays [T, channels] of up to `step` rows, from the row `first` on."""


class Span(NamedTuple):
    """Where some bytes lie."""

    path: Path
    offset: int
    size: int
    checksum: Checksum | None = None  #: of the data set that they are part of

    @classmethod
    def whole(cls, path: Path) -> "Span":
        if not path.is_file():
            raise ValueError(f"{path}: no such file")
        return cls(path, 0, path.stat().st_size)


class SampleFormat:
    """Rows of `channels` complex samples of a SigMF `datatype`."""

    def __init__(self, datatype: object, channels: object) -> None:
        if not isinstance(datatype, str) or not _DATATYPE.fullmatch(datatype):
            raise ValueError(f"the datatype must be complex, such as cf32_le, ci16_be or ci8, got {datatype!r}")
        self.datatype, self.channels = datatype, checks.integer("core:num_channels", channels, 1, checks.MAX_ANTENNAS)
        self._bits = int(datatype[2:].split("_")[0])
        self._order, self._kind = ">" if datatype.endswith("be") else "<", datatype[1]
        self.row = 2 * self._bits // 8 * self.channels  #: bytes

    def convert(self, raw: np.ndarray) -> np.ndarray:
        """The bytes of whole rows as [T, channels], with integers scaled to ±1."""
        bits = self._bits
        if bits == 24:  # NumPy has no such type, so each gets a low byte of 0
            raw, bits = np.pad(raw.reshape(-1, 3), ((0, 0), (1, 0) if self._order == "<" else (0, 1))).ravel(), 32
        with np.errstate(over="ignore", invalid="ignore"):
            parts = raw.view(f"{self._order}{self._kind}{bits // 8}").astype(np.float32, copy=False)
        if self._kind != "f":
            parts *= np.float32(2.0 ** (1 - bits))
        if self._kind == "u":
            parts -= 1
        return parts.view(np.complex64).reshape(-1, self.channels)


class Stored:
    """Samples in the `spans` of files, one after another. Their format `is_certain` if no flag can change it."""

    def __init__(self, spans: Sequence[Span], rows: SampleFormat, is_certain: bool = False) -> None:
        self.spans, self.format, self.channels, self.is_certain = spans, rows, rows.channels, is_certain
        self.samples: int | None = sum(span.size // rows.row for span in spans)

    def chunks(self, step: int, first: int = 0) -> Iterator[np.ndarray]:
        row, is_from_start = self.format.row, first == 0
        for span in self.spans:
            count = span.size // row
            with open(span.path, "rb") as file:
                file.seek(span.offset + min(first, count) * row)
                for at in range(first, count, step):
                    raw = np.empty(min(step, count - at) * row, np.uint8)
                    raw = raw[: file.readinto(raw.data) // row * row]
                    if span.checksum:
                        span.checksum.take(span.offset + at * row, raw, follows_header=at == 0 and is_from_start)
                    yield self.format.convert(raw)
            first = max(first - count, 0)


class InMemory:
    """Samples [T, N] from a file of arrays."""

    def __init__(self, samples: np.ndarray) -> None:
        self._array = samples
        self.samples, self.channels = samples.shape

    def chunks(self, step: int, first: int = 0) -> Iterator[np.ndarray]:
        return (self._array[at : at + step] for at in range(first, len(self._array), step))


def spare_note(name: object, spare: int, rows: SampleFormat) -> str:
    return (
        f"{name} ends inside a row of {rows.channels} channels of {rows.datatype}; its last {spare} bytes are left out"
    )
