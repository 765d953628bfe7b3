"""The three decorators that compile every kernel, and the cache behind them."""

import contextlib
import functools
import gc
import hashlib
import os
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba.core import event
from numba.core.dispatcher import Dispatcher

# No reference counting, so kernels cannot allocate: callers pass scratch memory in.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
BOUNDS_CHECKED = bool(numba.config.BOUNDSCHECK)


@functools.cache
def cache_folder() -> Path | None:
    """The first writable place for compiled kernels, or None if they must be compiled on every start."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    places = [Path(home, "gr-bpic")] if os.path.isabs(home) else []
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        places.insert(0, Path(chosen, "gr-bpic"))
    for place in places:
        if _writable(place):
            return place
    try:
        shared = Path(tempfile.gettempdir(), f"gr-bpic-{user}")
    except FileNotFoundError:
        return None
    # The cache holds code, so a folder that someone else made in a shared place is not trusted.
    return shared if _writable(shared) and shared.lstat().st_uid == user else None


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


_IMPORT = re.compile(r"^from (\.*)([\w.]*) import (.*)", re.MULTILINE)


class _Source(NamedTuple):
    digest: bytes
    imports: list[Path]  # the files beside it or in this package that it imports at its top


@functools.cache
def _read_source(path: Path) -> _Source:
    source, found = path.read_bytes(), []
    for dots, module, names in _IMPORT.findall(source.decode()):
        base = path.parents[max(len(dots) - 1, 0)].joinpath(*module.split("."))
        for target in (base, *(base / name for name in re.findall(r"\w+", names))):
            found += [file for file in (target.with_suffix(".py"), target / "__init__.py") if file.is_file()]
    return _Source(hashlib.sha256(source).digest(), found)


@functools.cache
def _fingerprint(path: Path) -> str:
    """Hash of all that a kernel in the file `path` may inline: that file, and whatever its imports lead to."""
    reached, waiting = set(), [path]
    while waiting:
        if (file := waiting.pop()) not in reached:
            reached.add(file)
            waiting += _read_source(file).imports
    digests = [_read_source(file).digest for file in sorted(reached)]
    return hashlib.sha256(b"".join([f"{numba.__version__} {BOUNDS_CHECKED}".encode(), *digests])).hexdigest()[:16]


_kernels: set[Dispatcher] = set()


def kernel(function: Callable[..., Any]) -> Dispatcher:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    root = cache_folder()
    if root is not None and hasattr(compiled, "enable_caching"):
        previous = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(root / _fingerprint(Path(function.__code__.co_filename)))
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = previous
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
    """Explains the pause, once, when a kernel is not in the cache. Garbage collection, a tenth more, waits."""

    has_explained = was_collecting = False

    def on_start(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] in _kernels:
            self.was_collecting = gc.isenabled()
            if threading.get_ident() in _cache_only_threads:
                raise NotCached
            gc.disable()
            if not self.has_explained:
                self.has_explained = True
                again = "later runs load them from the cache" if cache_folder() else "no cache folder is writable"
                print(f"gr-bpic: compiling kernels for this CPU ({again})", file=sys.stderr, flush=True)

    def on_end(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] in _kernels and self.was_collecting:
            gc.enable()


event.register("numba:compile", _Compilation())
