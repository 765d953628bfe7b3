"""A stream of antenna samples, from which the later stages cut windows."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..simd import LANES, kernel, load, load_first, mask_bits, store, store_first, where
from ..support.bad_samples import LARGEST, bad_rows

_STREAMS_AT_ONCE = 8  # as many as fill a cache line
_MOST_CHUNKS = 16  # more are joined into one


@kernel
def _copy_clean(samples: np.ndarray, first: int, out: np.ndarray) -> bool:
    """`bad_samples.zero_bad` as a copy from element `first` on. Returns whether there was a bad value."""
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
def _is_clean(samples: np.ndarray) -> bool:
    whole = len(samples) // LANES * LANES
    good = abs(load_first(len(samples) - whole, samples, whole)) < LARGEST
    for at in range(0, whole, LANES):
        good &= abs(load(samples, at)) < LARGEST
    return not mask_bits(~good)


@kernel
def _interleave(streams: tuple, first: int, column: int, out: np.ndarray) -> None:
    """Up to eight streams into the columns from `column` on, a tile at a time so that its rows stay in the cache."""
    for tile in range(0, len(out), 64):
        for index in range(min(len(streams), out.shape[1] - column)):
            stream, place = streams[index], np.uint64(column + index)
            for n in range(tile, min(tile + 64, len(out))):
                out[np.uint64(n), place] = stream[np.uint64(first + n)]


Ports = Sequence[np.ndarray]  #: C-ordered complex64 samples: one array [T, N], or N arrays [T, 1]


class SamplePieces(NamedTuple):
    """A part of a stream, as views of the arrays in which it came."""

    start: int
    pieces: list[Ports]


class _Chunk:
    """Samples that came in one call. Those that are not borrowed are in one array, and have no bad values."""

    def __init__(self, start: int, ports: Ports, is_borrowed: bool) -> None:
        self.start, self.stop = start, start + len(ports[0])
        self.ports, self.is_borrowed = ports, is_borrowed
        self._known_clean = range(0) if is_borrowed else range(self.start, self.stop)
        self._groups: list[tuple[np.ndarray, ...]] = []  # of separate streams, with a sample as one int64
        if len(ports) > 1:
            streams = [port.view(np.int64).ravel() for port in ports]
            while len(streams) % _STREAMS_AT_ONCE:  # so that one compiled kernel serves; it ignores the spares
                streams.append(streams[0])
            self._groups = [tuple(streams[n : n + _STREAMS_AT_ONCE]) for n in range(0, len(streams), _STREAMS_AT_ONCE)]

    def part(self, start: int, stop: int) -> Ports:
        return [port[max(start - self.start, 0) : stop - self.start] for port in self.ports]

    def clean_view(self, start: int, stop: int) -> np.ndarray | None:
        """[T, N], if it holds all of these samples in that form, and none is bad."""
        if self._groups or start < self.start or stop > self.stop:
            return None
        known = self._known_clean
        if start < known.start or stop > known.stop:
            # A search reads overlapping windows, so what is known grows for as long as they touch it.
            if not known.start <= start <= known.stop:
                known = range(start, start)
            unchecked = self.ports[0][known.stop - self.start : stop - self.start]
            if not _is_clean(unchecked.view(np.float32).ravel()):
                return None
            self._known_clean = range(known.start, stop)
        return self.ports[0][start - self.start : stop - self.start]

    def copy_to(self, out: np.ndarray, start: int) -> bool:
        """Fill `out` [T, N] from sample `start` on, with 0 for bad values. Returns whether there were any."""
        first, flat = start - self.start, out.view(np.float32).ravel()
        if not self._groups:
            return _copy_clean(self.ports[0].view(np.float32).ravel(), 2 * first * out.shape[1], flat)
        for number, group in enumerate(self._groups):
            _interleave(group, first, number * _STREAMS_AT_ONCE, out.view(np.int64))
        return _copy_clean(flat, 0, flat)


class SampleBuffer:
    """The recent samples of a stream. They stay where the caller has them until `give_back`, which saves a copy.

    Attributes:
        position: samples taken in so far. Before the first there is silence.
        bad_rows: the bad samples that windows have met, by their index, until they are settled.
    """

    def __init__(self, antennas: int, position: int = 0) -> None:
        self.antennas, self.position = antennas, position
        self.bad_rows: set[int] = set()
        self._chunks: list[_Chunk] = []
        self._first_held = self._first_unsettled = position
        self._forgotten_bad_rows = 0

    @classmethod
    def of(cls, excerpt: SamplePieces, antennas: int) -> "SampleBuffer":
        samples = cls(antennas, excerpt.start)
        for ports in excerpt.pieces:
            samples.borrow([np.require(port, requirements=("C", "W")) for port in ports])  # Dask's may be read-only
        return samples

    @classmethod
    def of_clean(cls, start: int, window: np.ndarray) -> "SampleBuffer":
        """With nothing but a `window` of another."""
        samples = cls(window.shape[1], start + len(window))
        samples._chunks = [_Chunk(start, [window], is_borrowed=False)]
        return samples

    @property
    def bad_samples(self) -> int:
        """How many rows so far held a bad sample."""
        return self._forgotten_bad_rows + len(self.bad_rows)

    @property
    def held(self) -> int:
        """The samples that are still in memory."""
        return self.position - self._chunks[0].start if self._chunks else 0

    def borrow(self, ports: Ports) -> None:
        """Append samples, which must not change until they are given back or forgotten."""
        self._chunks.append(_Chunk(self.position, ports, is_borrowed=True))
        self.position = self._chunks[-1].stop

    def forget_before(self, first: int) -> None:
        self._first_held = max(first, self._first_held)
        self._chunks = [chunk for chunk in self._chunks if chunk.stop > first]

    def settle_bad_rows(self, first: int) -> None:
        """No window will meet those before `first` again, so only their number is kept."""
        self._first_unsettled = max(first, self._first_unsettled)
        if old := {row for row in self.bad_rows if row < first}:
            self._forgotten_bad_rows += len(old)
            self.bad_rows -= old

    def give_back(self) -> None:
        """Copy the borrowed samples that are still needed."""
        copied = self._chunks
        is_mostly_forgotten = bool(copied) and 2 * self._first_held > copied[0].start + copied[0].stop
        if len(copied) <= _MOST_CHUNKS and not is_mostly_forgotten:
            copied = [chunk for chunk in copied if chunk.is_borrowed]
        if copied:
            start = max(copied[0].start, self._first_held)
            self._chunks[-len(copied) :] = [_Chunk(start, [self.window(start, self.position)], is_borrowed=False)]

    def note_bad_rows(self, rows: Iterable[int]) -> None:
        """Those that were met in an excerpt."""
        self.bad_rows.update(row for row in rows if row >= self._first_unsettled)

    def excerpt(self, wanted: range) -> SamplePieces:
        """As much of the `wanted` samples as there is."""
        chunks = [chunk for chunk in self._chunks if chunk.start < wanted.stop and chunk.stop > wanted.start]
        start = max(wanted.start, chunks[0].start) if chunks else wanted.start
        return SamplePieces(start, [chunk.part(wanted.start, wanted.stop) for chunk in chunks])

    def read(self, start: int, stop: int, space: np.ndarray) -> np.ndarray:
        """What `window` gives, for a caller who leaves it unchanged. It need not be a copy."""
        view = self._chunks[-1].clean_view(start, stop) if self._chunks else None
        return self.window(start, stop, space) if view is None else view

    def window(self, start: int, stop: int, space: np.ndarray | None = None) -> np.ndarray:
        """A clean copy [stop - start, N], with zeros where the stream has no samples. `space` is memory for it."""
        out = np.empty((stop - start, self.antennas), np.complex64) if space is None else space[: stop - start]
        done = start
        for chunk in self._chunks:
            low, high = max(start, chunk.start), min(stop, chunk.stop)
            if low >= high:
                continue
            if low > done:
                out[done - start : low - start] = 0
            if chunk.copy_to(out[low - start : high - start], low):
                is_bad = bad_rows(np.concatenate(chunk.part(low, high), axis=1))
                self.bad_rows.update((low + np.flatnonzero(is_bad)).tolist())
            done = high
        if done < stop:
            out[done - start :] = 0
        return out
