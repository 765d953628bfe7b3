"""Passing large arrays to worker processes through a file that all have mapped, which is far faster than a pipe."""

import contextlib
import mmap
import os
import tempfile
import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_ALIGNMENT = 64  # a cache line
_FOLDERS = ("/dev/shm", None)  # Linux's memory, of which a container has only 64 MB; else the temporary folder

_mapped: dict[str, mmap.mmap] = {}  # by this process, as a worker


class _Place(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: str


class SharedArrays:
    """Copies that a worker reads in place. They hold until their `SharedMemory` is used again."""

    def __init__(self, arrays: list[np.ndarray], path: str = "", places: Sequence[_Place] = ()) -> None:
        self.arrays, self._path, self._places = arrays, path, places

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        return (_arrive, (self._path, self._places)) if self._path else (SharedArrays, (self.arrays,))


def _views(memory: mmap.mmap, places: Sequence[_Place]) -> list[np.ndarray]:
    return [np.ndarray(place.shape, place.dtype, memory, place.offset) for place in places]


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked child leaves it to its parent
        with contextlib.suppress(OSError):
            os.unlink(path)


class SharedMemory:
    """A mapped file that grows as it must. It is removed when this is collected, or when the process ends."""

    def __init__(self) -> None:
        self._path, self._memory = "", mmap.mmap(-1, 1)
        self._finalizer: weakref.finalize | None = None

    def share(self, arrays: Sequence[np.ndarray]) -> SharedArrays:
        """Copy the arrays in. If no folder has the room, they are copied all the same, and go through the pipe."""
        places, end = [], 0
        for array in arrays:
            places.append(_Place(end, array.shape, array.dtype.str))
            end += array.nbytes + -array.nbytes % _ALIGNMENT
        if end > len(self._memory) and not self._allocate(end + end // 2):
            return SharedArrays([array.copy() for array in arrays])
        copies = _views(self._memory, places)
        for copy, array in zip(copies, arrays):
            np.copyto(copy, array)
        return SharedArrays(copies, self._path, places)

    def _allocate(self, size: int) -> bool:
        for folder in _FOLDERS:
            with contextlib.suppress(OSError):
                self._release()
                descriptor, path = tempfile.mkstemp(prefix="bpic-", dir=folder)
                self._finalizer = weakref.finalize(self, _remove, path, os.getpid())
                with open(descriptor, "r+b") as file:
                    file.write(bytes(size))  # a full disk raises here, where later it would be a bus error
                    file.flush()
                    self._path, self._memory = path, mmap.mmap(descriptor, size)
                return True
        self._release()
        return False

    def _release(self) -> None:
        self._path, self._memory = "", mmap.mmap(-1, 1)
        if self._finalizer is not None:
            self._finalizer()


def _arrive(path: str, places: Sequence[_Place]) -> SharedArrays:
    if path not in _mapped:
        for removed in [other for other in _mapped if not os.path.exists(other)]:
            del _mapped[removed]
        with open(path, "r+b") as file:
            _mapped[path] = mmap.mmap(file.fileno(), 0)
    return SharedArrays(_views(_mapped[path], places))


def remove_mapped_files() -> None:
    """For a worker whose parent has ended, since a parent that is killed cannot remove them."""
    for path in list(_mapped):
        _remove(path, os.getpid())
