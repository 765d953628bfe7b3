"""What kernels need to know of the thread and the CPU that they run on."""

import collections
import functools
import os
import threading
from collections.abc import Callable
from typing import TypeVar

import llvmlite.binding
import numba

from .arguments import typed_once

T = TypeVar("T")

# Two results are always kept, and more within these limits. Stations' bursts come in dozens of sizes.
_MOST_KEPT, _MOST_BYTES = 64, 16 << 20


def _bytes_in(result: object) -> int:
    return sum(map(_bytes_in, result)) if isinstance(result, tuple | list) else getattr(result, "nbytes", 0)


class _Kept(dict[tuple, T]):
    """One thread's results, by their sizes. The earliest go first."""

    def __init__(self, build: Callable[..., T]) -> None:
        self._build, self._bytes = build, collections.deque[int]()

    def __missing__(self, sizes: tuple) -> T:
        result = self._build(*sizes)
        self[sizes] = typed_once(result)
        self._bytes.append(_bytes_in(result))
        while len(self) > _MOST_KEPT or (len(self) > 2 and sum(self._bytes) > _MOST_BYTES):
            del self[next(iter(self))]
            self._bytes.popleft()
        return self[sizes]


def per_thread(build: Callable[..., T]) -> Callable[..., T]:
    """Keep each thread's last few results of `build`, so that scratch memory is reused but never shared.

    `threading.local` will not do. GNU Radio's threads get a new Python thread state for every call, which would drop
    the memory each time, and crashes Python 3.13 as it does so.
    """

    @functools.lru_cache(maxsize=2 * (os.cpu_count() or 1) + 8)
    def cache_of(thread: int) -> _Kept[T]:
        return _Kept(build)

    @functools.wraps(build)
    def get(*sizes: object) -> T:
        return cache_of(threading.get_ident())[sizes]

    return get


@functools.cache
def vector_bits() -> int:
    """Width of the registers that kernels are compiled for."""
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            features = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return 512 if "+avx512f" in features else 256 if "+avx" in features else 128
