"""Blocks that stream stored samples, and one that stores a stream."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..files import Recording
from .base import DONE, Block, Port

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


def array_source(values: np.ndarray, port: Port) -> chunk_source:
    """Streams `values` as the items of `port`, without the copies that a stock vector source makes."""
    return chunk_source(lambda: iter([values.reshape(-1, port.length)]), [Port(port.dtype, port.length)])


class array_sink(Block):
    """Keeps the items of `port`."""

    def __init__(self, port: Port) -> None:
        super().__init__([Port(port.dtype, port.length)], [], 1)
        self._parts = [np.empty((0, port.length), port.dtype)]

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self._parts.append(inputs[0].copy())
        self.consume_each(len(inputs[0]))
        return len(inputs[0])

    def data(self) -> np.ndarray:
        return np.concatenate(self._parts)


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
