"""Where work runs: in this process, on this machine's cores, or on a Dask cluster."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from typing import NamedTuple, TypeVar

from ..support import checks
from ..support.interrupts import is_stopping
from .cores import available_cores
from .processes import ProcessPool

_PATIENCE = 20.0  # seconds for which a cluster may have no worker, as one that scales by itself does at first
_POLL_SECONDS = 0.2

Result = TypeVar("Result")


class Pool(NamedTuple):
    executor: Executor
    size: Callable[[], int]  #: how many calls can run at once, now. It raises if a cluster has lost its workers.

    def result(self, future: Future[Result]) -> Result:
        """It does not wait for workers that are gone."""
        while wait([future], _POLL_SECONDS).not_done:
            self.size()
        return future.result()


class _ClusterSize:
    def __init__(self, address: str, threads: Callable[[], dict[str, int]]) -> None:
        self._address, self._threads = address, threads
        self._empty_since: float | None = None

    def __call__(self) -> int:
        if count := sum(self._threads().values()):
            self._empty_since = None
            return count
        if self._empty_since is None:
            self._empty_since = time.monotonic()
            logging.getLogger("bpic").warning(
                "gr-bpic: %s has no worker; waiting %g s for one", self._address, _PATIENCE
            )
        if time.monotonic() > self._empty_since + _PATIENCE or is_stopping():
            raise ConnectionError(f"the Dask cluster at {self._address} has no worker; start one with `dask worker`")
        return 1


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
        try:
            yield Pool(client.get_executor(pure=False), _ClusterSize(address, client.nthreads))
        except CancelledError:
            raise ConnectionError(f"the Dask scheduler at {address} has gone") from None
