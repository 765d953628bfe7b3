"""Ports for samples, and blocks that stream stored ones."""

import collections
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ...files import Recording
from ..runtime.block import DONE, Block, Port

_BATCH_BYTES = 1 << 20


def sample_ports(count: int, vector: bool, items: int = 1) -> list[Port]:
    """`count` streams of samples, or one of vectors."""
    return [Port(np.complex64, count, items)] if vector else [Port(np.complex64, 1, items)] * count


def join(streams: Sequence[np.ndarray], part: slice) -> np.ndarray:
    """A part of each sample port, as one array [samples, channels]."""
    return streams[0][part] if len(streams) == 1 else np.concatenate([items[part] for items in streams], axis=1)


def split(samples: np.ndarray, ports: int) -> list[np.ndarray]:
    """The reverse of `join`."""
    return [samples] if ports == 1 else list(samples.T[:, :, None])


class Spill:
    """Items that wait for room in a block's outputs. The block asks for no input while there are any."""

    def __init__(self) -> None:
        self._parts: collections.deque[Sequence[np.ndarray]] = collections.deque()

    def __len__(self) -> int:
        return sum(len(part[0]) for part in self._parts)

    def add(self, items: Sequence[Any]) -> None:
        """As many items for each output."""
        if len(items[0]):
            self._parts.append(items)

    def pour(self, outputs: list[np.ndarray]) -> int:
        """Write what fits, and return how many items that was."""
        written = 0
        while self._parts and written < len(outputs[0]):
            part = self._parts.popleft()
            count = min(len(part[0]), len(outputs[0]) - written)
            for space, items in zip(outputs, part):
                space[written : written + count] = items[:count]
            written += count
            if count < len(part[0]):
                self._parts.appendleft([items[count:] for items in part])
        return written


class chunk_source(Block):
    """Streams the arrays [items, length] that `chunks()` yields, and then ends. Each run calls it anew."""

    def __init__(self, chunks: Callable[[], Iterator[np.ndarray]], outputs: Sequence[Port]) -> None:
        super().__init__([], outputs, max(_BATCH_BYTES // sum(port.item_bytes for port in outputs), 1))
        self._open = chunks
        self.restart(True)

    def restart(self, new_run: bool) -> None:
        if new_run:
            self._chunks, self._rest = self._open(), np.empty((0, 0))
            self.position = 0  #: items sent in this run

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        while not len(self._rest):
            if (chunk := next(self._chunks, None)) is None:
                return DONE
            self._rest = chunk
        count = min(len(outputs[0]), len(self._rest))
        for items, part in zip(outputs, split(self._rest[:count], len(outputs))):
            items[:count] = part
        self._rest, self.position = self._rest[count:], self.position + count
        return count


class recording_source(chunk_source):
    """Replays a SigMF recording, collection or archive, or raw files, as N streams or one of vectors.

    `paths` may also be an open `bpic.files.Recording`. `datatype` is for files that do not state one.
    """

    def __init__(self, paths: Any, antennas: int, vector: bool = False, datatype: str = "") -> None:
        alone = not isinstance(paths, list | tuple)
        if not isinstance(paths, Recording):
            paths = Recording(paths, antennas if alone else None, datatype or None)
        if paths.antennas != antennas:
            raise ValueError(f"antennas must match the recording's {paths.antennas} channels, got {antennas}")
        super().__init__(paths.chunks, sample_ports(antennas, vector))
        for note in paths.notes:
            self.log.warn(note)

    def is_busy(self) -> bool:
        return not self.detail().done()
