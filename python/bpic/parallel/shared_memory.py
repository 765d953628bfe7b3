"""Passing large arrays to a worker process through a file that both have mapped, which is far faster than a pipe."""

import contextlib
import mmap
import os
import pickle
import tempfile
from typing import NamedTuple

import numpy as np

_SMALLEST = 1 << 14  # bytes; the pipe takes a smaller array as quickly
_ALIGNMENT = 64  # a cache line
_FOLDERS = ("/dev/shm", None)  # Linux's memory, of which a container has only 64 MB; else the temporary folder


class Parcel(NamedTuple):
    """A pickle, and where its large arrays lie."""

    pickled: bytes
    path: str = ""
    places: tuple[slice, ...] = ()


class SharedMemoryWriter:
    """The parent's side. Each parcel overwrites the arrays of the one before."""

    def __init__(self) -> None:
        self._path, self._memory = "", np.empty(0, np.uint8)

    def pack(self, thing: object) -> Parcel:
        large: list[memoryview] = []

        def stays_in_pickle(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes < _SMALLEST:
                return True
            large.append(buffer.raw())
            return False

        pickled = pickle.dumps(thing, protocol=5, buffer_callback=stays_in_pickle)
        places, end = [], 0
        for buffer in large:
            places.append(slice(end, end + buffer.nbytes))
            end += buffer.nbytes + -buffer.nbytes % _ALIGNMENT
        if end > len(self._memory) and not self._allocate(end + end // 4):
            return Parcel(pickle.dumps(thing))
        for place, buffer in zip(places, large):
            self._memory[place] = np.frombuffer(buffer, np.uint8)
        return Parcel(pickled, self._path, tuple(places))

    def _allocate(self, size: int) -> bool:
        """Returns False if no folder has the room."""
        for folder in _FOLDERS:
            self.close()
            with contextlib.suppress(OSError):
                descriptor, self._path = tempfile.mkstemp(prefix="bpic-", dir=folder)
                with open(descriptor, "r+b") as file:
                    file.write(bytes(size))  # a full disk raises here, where later it would be a bus error
                    file.flush()
                    self._memory = np.frombuffer(mmap.mmap(descriptor, size), np.uint8)
                return True
        self.close()
        return False

    def close(self) -> None:
        path, self._path, self._memory = self._path, "", np.empty(0, np.uint8)
        with contextlib.suppress(OSError):
            os.unlink(path)


class SharedMemoryReader:
    """The worker's side."""

    def __init__(self) -> None:
        self._path, self._memory = "", memoryview(b"")

    def unpack(self, parcel: Parcel) -> object:
        if parcel.path not in ("", self._path):
            with open(parcel.path, "r+b") as file:
                self._path, self._memory = parcel.path, memoryview(mmap.mmap(file.fileno(), 0))
            with contextlib.suppress(OSError):  # Windows refuses while it is mapped
                os.unlink(parcel.path)  # so that nothing is left if the parent is killed
        return pickle.loads(parcel.pickled, buffers=[self._memory[place] for place in parcel.places])
