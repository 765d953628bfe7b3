"""Where work runs: in this process, on this machine's cores, or on a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple

from ..support import checks
from .cores import available_cores
from .processes import ProcessPool


class Pool(NamedTuple):
    executor: Executor
    size: Callable[[], int]  #: how many calls can run at once, now


@contextlib.contextmanager
def open_pool(workers: int | None = 1, scheduler: str | None = None) -> Iterator[Pool]:
    """`workers` processes, None for one on each core, or the Dask cluster whose scheduler is at `scheduler`."""
    count = available_cores() if workers is None else checks.integer("workers", workers, 1, 4096)
    if scheduler:
        with _cluster(scheduler) as pool:
            yield pool
        return
    executor = ProcessPool(count) if count > 1 else ThreadPoolExecutor(1)
    try:
        yield Pool(executor, lambda: count)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("a scheduler needs Dask: install the extra `dask`, or `pip install distributed`") from None
    with Client(address, timeout=10, set_as_default=False) as client:
        yield Pool(client.get_executor(pure=False), lambda: max(sum(client.nthreads().values()), 1))
