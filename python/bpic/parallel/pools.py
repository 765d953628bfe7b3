"""Where batches run: in this process, on all cores, or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import types
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, NamedTuple

from ..support import checks
from .threads import cores


class Pool(NamedTuple):
    executor: Executor
    size: Callable[[], int]  # batches that can run at once, now


def _start_worker(lifeline: Any) -> None:
    """A worker ends at once when its parent lets go of `lifeline`, whether by finishing, Ctrl-C or a kill."""
    import threadpoolctl

    def watch() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpoolctl.threadpool_limits(1)
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _processes(workers: int) -> Iterator[Pool]:
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    executor = ProcessPoolExecutor(workers, context, _start_worker, (lifeline,))
    try:
        # Workers inherit this, so that Ctrl-C cannot reach them while they start up either.
        main = threading.current_thread() is threading.main_thread()
        previous = signal.signal(signal.SIGINT, signal.SIG_IGN) if main else None
        # A worker would run the user's script again, which it has no need of: functions from there travel whole.
        script, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
        try:
            for _ in range(workers):
                executor.submit(int)
        finally:
            sys.modules["__main__"] = script
            if main:
                signal.signal(signal.SIGINT, previous)
        yield Pool(executor, lambda: workers)
    finally:
        held.close()
        executor.shutdown()


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("a scheduler needs Dask: install the extra `dask`, or `pip install distributed`") from None
    with Client(address, timeout=10, set_as_default=False) as client:
        yield Pool(client.get_executor(pure=False), lambda: max(sum(client.nthreads().values()), 1))


@contextlib.contextmanager
def open_pool(workers: int | None = 1, scheduler: str | None = None) -> Iterator[Pool]:
    """`workers` processes, None for one on each core, or the Dask cluster whose scheduler is at `scheduler`."""
    count = cores() if workers is None else checks.integer("workers", workers, 1, 4096)
    if scheduler or count > 1:
        with _cluster(scheduler) if scheduler else _processes(count) as pool:
            yield pool
        return
    executor = ThreadPoolExecutor(1)
    try:
        yield Pool(executor, lambda: 1)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
