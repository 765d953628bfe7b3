"""The three decorators that compile every kernel."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

from .cache import KernelCache

# No reference counting, so kernels cannot allocate: callers pass scratch memory in.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
BOUNDS_CHECKED = bool(numba.config.BOUNDSCHECK)


_kernels: set[Dispatcher] = set()


def kernel(function: Callable[..., Any]) -> Dispatcher:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = KernelCache(function)
    _kernels.add(compiled)
    return compiled


def _once_for_all_constants(compiled: Dispatcher) -> Dispatcher:
    """Left alone, Numba compiles a function anew for each constant that it is called with. LLVM folds them anyway."""
    if resolve := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda args, keywords: resolve(tuple(map(numba.types.unliteral, args)), keywords)
    return compiled


def routine(function: Callable[..., Any]) -> Dispatcher:
    """Compile a function that only kernels call."""
    return _once_for_all_constants(numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inline(function: Callable[..., Any]) -> Dispatcher:
    """Compile a small function that is pasted into the kernels that call it."""
    return _once_for_all_constants(numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


class NotCached(Exception):
    """A kernel would have to be compiled."""


_cache_only_threads: set[int] = set()


@contextlib.contextmanager
def from_cache_only() -> Iterator[None]:
    """Inside, a kernel that this thread would have to compile raises `NotCached` instead."""
    _cache_only_threads.add(threading.get_ident())
    try:
        yield
    finally:
        _cache_only_threads.discard(threading.get_ident())


class _Compilation(event.Listener):
    """Explains the pause, once, when a kernel is not in the cache."""

    has_explained = False

    def on_start(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] not in _kernels:
            return
        if threading.get_ident() in _cache_only_threads:
            raise NotCached
        if not self.has_explained:
            self.has_explained = True
            cache = compilation.data["dispatcher"]._cache
            print(f"gr-bpic: compiling kernels for this CPU ({cache.explain_miss()})", file=sys.stderr, flush=True)

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Compilation())
