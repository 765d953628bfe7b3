"""SigMF's `core:sha512`, checked while the samples are read."""

import hashlib
from pathlib import Path

import numpy as np

_BLOCK_BYTES = 1 << 20


class Checksum:
    """Of `size` bytes of a file, from `offset` on.

    Attributes:
        damage: in words, once the whole has been read and has not met it.
    """

    def __init__(self, name: str, expected: str, path: Path, offset: int, size: int) -> None:
        self._name, self._expected = name, expected.strip().lower()
        self._path, self._position, self._end = path, offset, offset + size
        self._digest = hashlib.sha512()
        self.damage: str | None = None
        self.last_sample_byte = self._end  #: any trailer follows it

    def take(self, offset: int, raw: np.ndarray, follows_header: bool) -> None:
        """Bytes that have been read. Those that come out of turn, as after a jump, are passed over."""
        if follows_header and offset > self._position:
            self._read_up_to(offset)
        if not offset <= self._position < offset + len(raw):
            return
        self._digest.update(raw[self._position - offset :].data)
        self._position = offset + len(raw)
        if self._position >= self.last_sample_byte:
            self._read_up_to(self._end)
            if self._digest.hexdigest() != self._expected:
                self.damage = f"{self._name} does not meet its core:sha512, so it is damaged or cut short"

    def _read_up_to(self, stop: int) -> None:
        with open(self._path, "rb") as file:
            file.seek(self._position)
            while block := file.read(min(stop - self._position, _BLOCK_BYTES)):
                self._digest.update(block)
                self._position += len(block)
