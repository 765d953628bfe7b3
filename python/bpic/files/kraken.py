"""The frames of KrakenSDR's firmware, Heimdall: a header of 1024 bytes, and then each channel's samples in turn.

Only data frames count. Others hold nothing, or the built-in noise source by which the channels are calibrated.
"""

import collections
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .pipes import Pipe
from .raw import Reader, SampleFormat

SYNC_WORD = struct.pack("<I", 0x2BF7B95A)
_HEADER_BYTES = 1024
_FIELDS = struct.Struct(
    "<4x I 20x I 24x Q I 4x Q 4x I 12x I 132x I 8x I"
)  # those of `_Header`, by Heimdall's iq_header.h
_DATA_FRAME = 0
_DATATYPES = {8: "cu8", 32: "cf32_le"}  # before and after Heimdall's decimator
_MOST_CHANNELS, _LARGEST_FRAME = 32, 1 << 28  # the header has room for 32 gains; a usual frame has 42 MB


class _Header(NamedTuple):
    frame_type: int
    channels: int
    sample_rate: int
    samples: int
    milliseconds: int
    number: int
    bits: int
    are_delays_calibrated: int
    is_noise_source_on: int

    @property
    def payload_bytes(self) -> int:
        return self.samples * self.channels * 2 * self.bits // 8

    @property
    def is_possible(self) -> bool:
        has_format = self.bits in _DATATYPES and 0 < self.channels <= _MOST_CHANNELS
        return self.payload_bytes <= _LARGEST_FRAME and (has_format or not self.samples)

    def to_samples(self, payload: bytes | memoryview) -> np.ndarray:
        values = SampleFormat(_DATATYPES[self.bits], 1).convert(np.frombuffer(payload, np.uint8))
        return values.reshape(self.channels, self.samples).T.copy()


class _Frames:
    """Goes through the headers, and keeps a note of what is left out."""

    def __init__(self, name: object, notes: list[str]) -> None:
        self._name, self._notes = name, notes
        self._first: _Header | None = None
        self._counts, self._note = collections.Counter[str](), ""

    def count(self, what: str, number: int = 1) -> None:
        self._counts[what] += number
        if self._note:
            self._notes.remove(self._note)
        self._note = f"{self._name}: " + "; ".join(f"{what}: {count}" for what, count in self._counts.items())
        self._notes.append(self._note)

    def next_header(self, source: Reader) -> _Header | None:
        """The source is then at its payload."""
        raw = source.read(_HEADER_BYTES)
        while len(raw) == _HEADER_BYTES:
            header = _Header(*_FIELDS.unpack_from(raw))
            if raw.startswith(SYNC_WORD) and header.is_possible:
                return header
            skipped = raw.find(SYNC_WORD, 1) if SYNC_WORD in raw[1:] else _HEADER_BYTES - len(SYNC_WORD) + 1
            self.count("bytes outside any KrakenSDR frame", skipped)
            raw = raw[skipped:] + source.read(skipped)
        return None

    def is_wanted(self, header: _Header, payload_bytes: int) -> bool:
        if payload_bytes < header.payload_bytes:
            self.count("frames left out, since they are cut short")
            return False
        if header.frame_type != _DATA_FRAME or header.is_noise_source_on or not header.samples:
            self.count("calibration and empty frames left out")
            return False
        first = self._first = self._first or header
        if (header.channels, header.sample_rate) != (first.channels, first.sample_rate):
            self.count("frames left out, since their channels or rate differ from the first's")
            return False
        if not header.are_delays_calibrated:
            self.count("frames whose channels are not yet aligned")
        return True

    def none_found(self) -> ValueError:
        return ValueError(f"{self._name}: has KrakenSDR's frames, but no whole one with data; let it calibrate first")


class _StoredFrame(NamedTuple):
    header: _Header
    path: Path
    offset: int


class KrakenFiles:
    """Heimdall's own recorder writes a file for each frame. They are read in the order of their headers."""

    def __init__(self, paths: list[Path], notes: list[str]) -> None:
        frames = _Frames(paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more", notes)
        by_file = [stored for path in paths if (stored := _wanted_frames(path, frames))]
        if not by_file:
            raise frames.none_found()
        by_file.sort(key=lambda stored: (stored[0].header.milliseconds, stored[0].header.number))
        self._frames = [frame for stored in by_file for frame in stored]
        self.channels, self.sample_rate = self._frames[0].header.channels, self._frames[0].header.sample_rate
        self.samples: int | None = sum(frame.header.samples for frame in self._frames)

    def chunks(self, step: int, first: int = 0) -> Iterator[np.ndarray]:
        for header, path, offset in self._frames:
            if first < header.samples:
                samples = header.to_samples(np.fromfile(path, np.uint8, header.payload_bytes, offset=offset).data)
                yield from (samples[at : at + step] for at in range(first, header.samples, step))
            first = max(first - header.samples, 0)


def _wanted_frames(path: Path, frames: _Frames) -> list[_StoredFrame]:
    wanted, size = [], path.stat().st_size
    with open(path, "rb") as file:
        while header := frames.next_header(file):
            if frames.is_wanted(header, size - file.tell()):
                wanted.append(_StoredFrame(header, path, file.tell()))
            file.seek(file.tell() + header.payload_bytes)
    return wanted


class KrakenPipe:
    """It waits for the first frame with data, which gives the channels and the rate."""

    samples = None

    def __init__(self, pipe: Pipe, notes: list[str]) -> None:
        self._pipe, self._frames = pipe, _Frames(pipe.name, notes)
        self._next = self._read_frame()
        if self._next is None:
            raise self._frames.none_found()
        self.channels, self.sample_rate = self._next[0].channels, self._next[0].sample_rate

    def _read_frame(self) -> tuple[_Header, bytes] | None:
        while header := self._frames.next_header(self._pipe):
            payload = self._pipe.read(header.payload_bytes)
            if self._frames.is_wanted(header, len(payload)):
                return header, payload
        return None

    def chunks(self, step: int, first: int = 0) -> Iterator[np.ndarray]:
        while self._next is not None:
            (header, payload), self._next = self._next, None
            samples = header.to_samples(payload)
            yield from (samples[at : at + step] for at in range(0, header.samples, step))
            self._next = self._read_frame()
