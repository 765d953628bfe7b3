"""What kernels need to know of the thread and the CPU that they run on."""

import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite.binding
import numba

T = TypeVar("T")


def per_thread(build: Callable[..., T]) -> Callable[..., T]:
    """Keep each thread's last few results of `build`, so that scratch memory is reused but never shared."""
    local = threading.local()

    @functools.wraps(build)
    def get(*sizes: Any) -> T:
        if not hasattr(local, "build"):
            local.build = functools.lru_cache(maxsize=2)(build)
        return local.build(*sizes)

    return get


def vector_bits() -> int:
    """Width of the registers that kernels are compiled for."""
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            features = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return 512 if "+avx512f" in features else 256 if "+avx" in features else 128
