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


def per_thread(build: Callable[..., T]) -> Callable[..., T]:
    """Keep each thread's last few results of `build`, so that scratch memory is reused but never shared.

    `threading.local` will not do. GNU Radio's threads get a new Python thread state for every call, which would drop
    the memory each time, and crashes Python 3.13 as it does so.
    """

    @functools.lru_cache(maxsize=2 * (os.cpu_count() or 1) + 8)
    def cache_of(thread: int) -> Callable[..., T]:
        kept = collections.OrderedDict[tuple, tuple[T, int]]()  # with their bytes, and the latest last

        def result_for(sizes: tuple) -> T:
            if sizes not in kept:
                result = build(*sizes)
                kept[sizes] = typed_once(result), _bytes_in(result)
                while len(kept) > _MOST_KEPT or (
                    len(kept) > 2 and sum(size for _, size in kept.values()) > _MOST_BYTES
                ):
                    kept.popitem(last=False)
            kept.move_to_end(sizes)
            return kept[sizes][0]

        return result_for

    @functools.wraps(build)
    def get(*sizes: object) -> T:
        return cache_of(threading.get_ident())(sizes)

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
