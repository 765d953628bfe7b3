"""Passing large arrays to worker processes through a file that all have mapped, which is far faster than a pipe."""

import contextlib
import math
import mmap
import os
import tempfile
import weakref

import numpy as np

_FOLDERS = ("/dev/shm", None)  # Linux's memory, of which a container has only 64 MB; else the temporary folder

_mapped: dict[str, mmap.mmap] = {}  # by this process, as a worker


class SharedArray:
    """A worker reads it in place. It holds until its `SharedMemory` is used again."""

    def __init__(self, array: np.ndarray, path: str = "") -> None:
        self.array, self._path = array, path

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        if not self._path:
            return SharedArray, (self.array,)
        return _arrive, (self._path, self.array.shape, self.array.dtype.str)


def _remove(path: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked child leaves it to its parent
        with contextlib.suppress(OSError):
            os.unlink(path)


class SharedMemory:
    """A mapped file that grows as it must. It is removed when this is collected, or when the process ends."""

    def __init__(self, size: int = 0) -> None:
        """The pages of the first `size` bytes are made ready now."""
        self._path, self._memory = "", mmap.mmap(-1, 1)
        self._finalizer: weakref.finalize | None = None
        if size and self._allocate(size):
            np.frombuffer(self._memory, np.uint8)[:: mmap.PAGESIZE] = 0

    def empty(self, shape: tuple[int, ...], dtype: type[np.generic]) -> SharedArray:
        """An array to fill. If no folder has the room, it is an ordinary one, which goes through the pipe."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size > len(self._memory) and not self._allocate(size + size // 2):
            return SharedArray(np.empty(shape, dtype))
        return SharedArray(np.ndarray(shape, dtype, self._memory), self._path)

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


def _arrive(path: str, shape: tuple[int, ...], dtype: str) -> SharedArray:
    if path not in _mapped:
        for removed in [other for other in _mapped if not os.path.exists(other)]:
            del _mapped[removed]
        with open(path, "r+b") as file:
            _mapped[path] = mmap.mmap(file.fileno(), 0)
    return SharedArray(np.ndarray(shape, dtype, _mapped[path]))


def remove_mapped_files() -> None:
    """For a worker whose parent has ended, since a parent that is killed cannot remove them."""
    for path in list(_mapped):
        _remove(path, os.getpid())
