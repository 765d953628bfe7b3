"""A stream of antenna samples, from which the later stages cut windows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..simd import LANES, kernel, load, load_first, mask_bits, store, store_first, where

LARGEST = 1e12  #: samples beyond this would overflow the sums of squares
_STREAMS_AT_ONCE = 8  # as many as fill a cache line
_MOST_CHUNKS = 16


@kernel
def _copy_clean(samples: np.ndarray, first: int, out: np.ndarray) -> bool:
    """Copy from element `first` on, with 0 for NaN and for anything beyond `LARGEST`. Returns whether there was any."""
    bad, whole = 0, len(out) // LANES * LANES
    for at in range(0, whole, LANES):
        value = load(samples, first + at)
        good = abs(value) < LARGEST
        store(where(good, value, 0.0), out, at)
        bad |= mask_bits(~good)
    value = load_first(len(out) - whole, samples, first + whole)
    good = abs(value) < LARGEST
    store_first(where(good, value, 0.0), len(out) - whole, out, whole)
    return (bad | mask_bits(~good)) != 0


@kernel
def _interleave(streams: tuple, first: int, column: int, out: np.ndarray) -> None:
    """Up to eight streams into the columns from `column` on, a tile at a time so that its rows stay in the cache."""
    for tile in range(0, len(out), 64):
        for index in range(min(len(streams), out.shape[1] - column)):
            stream, place = streams[index], np.uint64(column + index)
            for n in range(tile, min(tile + 64, len(out))):
                out[np.uint64(n), place] = stream[np.uint64(first + n)]


class _Chunk(NamedTuple):
    start: int
    stop: int
    vectors: np.ndarray | None  # [T·N·2] floats
    streams: list[tuple[np.ndarray, ...]]  # or else each antenna's samples as int64, in groups of eight
    borrowed: bool


class Samples:
    """Samples stay where the caller has them until `keep_from`, so each is copied once, when it is needed.

    Attributes:
        position: samples taken in so far. Before the first there is silence.
        bad_samples: rows seen so far that held NaN, infinity or more than 1e12.
    """

    def __init__(self, antennas: int, position: int = 0) -> None:
        self.antennas, self.position = antennas, position
        self._chunks: list[_Chunk] = []
        self._bad_rows: set[int] = set()
        self._bad_before = 0

    @property
    def bad_samples(self) -> int:
        return self._bad_before + len(self._bad_rows)

    @property
    def held(self) -> int:
        """The samples that are still in memory."""
        return self.position - self._chunks[0].start if self._chunks else 0

    def borrow(self, ports: Sequence[np.ndarray]) -> None:
        """Append C-ordered complex64 samples: one array [T, N], or N arrays [T, 1]. `keep_from` gives them back."""
        start, self.position = self.position, self.position + len(ports[0])
        if len(ports) == 1:
            self._chunks.append(_Chunk(start, self.position, ports[0].view(np.float32).ravel(), [], True))
            return
        flat = [port.view(np.int64).ravel() for port in ports]
        flat += flat[:1] * (-len(flat) % _STREAMS_AT_ONCE)
        groups = [tuple(flat[at : at + _STREAMS_AT_ONCE]) for at in range(0, len(flat), _STREAMS_AT_ONCE)]
        self._chunks.append(_Chunk(start, self.position, None, groups, True))

    def keep_from(self, first: int) -> None:
        """Forget the samples before `first`, and copy those after it that are borrowed."""
        chunks = [chunk for chunk in self._chunks if chunk.stop > first]
        copied = chunks if len(chunks) > _MOST_CHUNKS else [chunk for chunk in chunks if chunk.borrowed]
        if copied:
            start = max(copied[0].start, first)
            own = self.window(start, self.position).view(np.float32).ravel()
            chunks[-len(copied) :] = [_Chunk(start, self.position, own, [], False)]
        self._chunks = chunks
        if old := {row for row in self._bad_rows if row < first}:
            self._bad_before, self._bad_rows = self._bad_before + len(old), self._bad_rows - old

    def window(self, start: int, stop: int, space: np.ndarray | None = None) -> np.ndarray:
        """A clean copy [stop - start, N], with zeros where the stream has no samples. `space` is memory for it."""
        out = np.empty((stop - start, self.antennas), np.complex64) if space is None else space[: stop - start]
        done = start
        for chunk in self._chunks:
            low, high = max(start, chunk.start), min(stop, chunk.stop)
            if low < high:
                if low > done:
                    out[done - start : low - start] = 0
                self._copy(chunk, low, out[low - start : high - start])
                done = high
        if done < stop:
            out[done - start :] = 0
        return out

    def _copy(self, chunk: _Chunk, start: int, out: np.ndarray) -> None:
        first, flat = start - chunk.start, out.view(np.float32).ravel()
        for number, group in enumerate(chunk.streams):
            _interleave(group, first, number * _STREAMS_AT_ONCE, out.view(np.int64))
        source, offset = (flat, 0) if chunk.vectors is None else (chunk.vectors, 2 * first * self.antennas)
        if _copy_clean(source, offset, flat):
            if chunk.vectors is None:
                rows = np.stack([s[first : first + len(out)] for group in chunk.streams for s in group], axis=1)
            else:
                rows = source[offset : offset + len(flat)].reshape(len(out), -1)
            bad = ~(np.abs(rows.view(np.float32)) < LARGEST).all(axis=1)
            self._bad_rows.update((start + np.flatnonzero(bad)).tolist())
