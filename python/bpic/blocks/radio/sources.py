"""Streaming stored samples."""

from collections.abc import Sequence

import numpy as np

from ...files import Recording
from ...support.file_io import PathLike
from ...support.terminal import printable
from ..runtime.block import DONE, Block
from ..runtime.grc import note_failure
from .ports import sample_ports, split

_BATCH_BYTES = 1 << 20


class recording_source(Block[None]):
    """Replays a SigMF recording, collection or archive, or raw files, as N streams or one of vectors.

    `paths` may also be an open `bpic.files.Recording`. `datatype` is for files that do not state one. Each run starts
    from the beginning.

    Attributes:
        position: samples sent in this run.
    """

    def __init__(
        self,
        paths: PathLike | Sequence[PathLike] | Recording,
        antennas: int,
        vector: bool = False,
        datatype: str = "",
    ) -> None:
        if isinstance(paths, Recording):
            self._recording = paths
        else:
            channels = None if isinstance(paths, list | tuple) else antennas
            self._recording = Recording(paths, channels, datatype or None, antennas=antennas)
        if self._recording.antennas != antennas:
            raise ValueError(f"antennas must match the recording's {self._recording.antennas} channels, got {antennas}")
        super().__init__([], sample_ports(antennas, vector), max(_BATCH_BYTES // (8 * antennas), 1))
        for note in self._recording.notes:
            self.log.warn(printable(note))
        self.restart(new_run=True)

    def restart(self, new_run: bool) -> None:
        if new_run:
            self._chunks = self._recording.chunks()
            self._unsent: np.ndarray = np.empty((0, 0))
            self.position = 0

    def is_busy(self) -> bool:
        return not self.detail().done()

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        while not len(self._unsent):
            if (chunk := next(self._chunks, None)) is None:
                for damage in self._recording.damage:
                    self.log.warn(printable(damage))
                    note_failure(self, printable(damage))
                return DONE
            self._unsent = chunk
        count = min(len(outputs[0]), len(self._unsent))
        for items, part in zip(outputs, split(self._unsent[:count], len(outputs))):
            items[:count] = part
        self._unsent = self._unsent[count:]
        self.position += count
        return count
