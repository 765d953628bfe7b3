"""A pool of worker processes, for work with so much Python between its kernels that threads would queue for the GIL.

The standard library's pool runs the user's script again, and both it and loky's give up when one worker dies. Loky's
workers also cannot start where this package was put on the path at run time, as it is for the stock GRC.
"""

import contextlib
import functools
import logging
import os
import queue
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple, ParamSpec, TypeVar

from .worker import WorkerDied, WorkerProcess

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_MOST_FAILED_STARTS = 3  # in a row, after which a worker is not replaced again


class _Task(NamedTuple):
    function: Callable[[], object]
    future: Future[Any]
    attempts_left: int


class ProcessPool(Executor):
    """`count` worker processes. One that dies is replaced, and the first death is logged.

    They end when the pool is shut down or collected, or when this process ends.

    Args:
        prepare: what each runs before its first call, such as loading kernels.
        attempts: how many workers a call may be given to. If all of them die, its future has a `WorkerDied`.
        share_arrays: pass large arrays through shared memory. They then hold their values only during the call, and
            the caller must leave them alone until it has returned.
    """

    def __init__(
        self,
        count: int,
        prepare: Callable[[], object] = int,
        attempts: int = 3,
        share_arrays: bool = False,
    ) -> None:
        self.count, self._attempts = count, attempts
        self._supervisor = _Supervisor(count, prepare, share_arrays)
        self._close = weakref.finalize(self, self._supervisor.close)

    def submit(
        self, function: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        if not self._close.alive:
            raise RuntimeError("the pool has been shut down")
        future: Future[Result] = Future()
        self._supervisor.tasks.put(_Task(functools.partial(function, *args, **kwargs), future, self._attempts))
        return future

    def idle(self) -> int:
        """Workers that could begin a call now. A forked child has none."""
        return len(self._supervisor.idle) if self._supervisor.owner == os.getpid() else 0

    def pids(self) -> list[int]:
        return [worker.pid for worker in list(self._supervisor.workers)]

    def wait_until_started(self) -> None:
        """Until each worker has prepared itself, or has failed to."""
        for event in self._supervisor.started:
            event.wait()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers at once. Calls that are not done fail."""
        self._close()


class _Supervisor:
    """A thread for each worker, which feeds it and replaces it. None refers to the pool, so that can be collected."""

    def __init__(self, count: int, prepare: Callable[[], object], share_arrays: bool) -> None:
        self._prepare, self._share_arrays = prepare, share_arrays
        self.owner = os.getpid()
        self.tasks: queue.SimpleQueue[_Task | None] = queue.SimpleQueue()
        self.workers: set[WorkerProcess] = set()
        self.idle: set[WorkerProcess] = set()
        self.started = [threading.Event() for _ in range(count)]
        self._threads_at_work = count
        self._is_closed = self._has_warned = False
        self._lock = threading.RLock()
        for event in self.started:
            threading.Thread(target=self._supervise, args=(event,), name="bpic-worker", daemon=True).start()

    def close(self) -> None:
        if self.owner != os.getpid():
            return
        self._is_closed = True
        for worker in list(self.workers):
            worker.kill()
        for _ in self.started:
            self.tasks.put(None)

    def _supervise(self, started: threading.Event) -> None:
        failure: BaseException = WorkerDied("the pool has been shut down")
        failed_starts = 0
        while not self._is_closed and failed_starts < _MOST_FAILED_STARTS:
            try:
                with contextlib.closing(WorkerProcess(self._share_arrays)) as worker:
                    self._use(worker, started)
                failed_starts = 0
            except BaseException as error:
                failure, failed_starts = error, failed_starts + 1
        if not self._is_closed:
            self._warn_once(f"a worker process cannot start: {failure}")
        started.set()
        with self._lock:
            self._threads_at_work -= 1
            is_last = not self._threads_at_work
        if is_last:
            self._fail_remaining_tasks(failure)

    def _use(self, worker: WorkerProcess, started: threading.Event) -> None:
        """Give it tasks until it dies or the pool closes. Raises if it cannot prepare itself."""
        self.workers.add(worker)
        try:
            if self._is_closed:
                return
            worker.call(self._prepare)
            self.idle.add(worker)
            started.set()
            while task := self.tasks.get():
                if not self._run(worker, task):
                    return
                del task  # it may hold large arrays
        finally:
            self.workers.discard(worker)
            self.idle.discard(worker)

    def _run(self, worker: WorkerProcess, task: _Task) -> bool:
        """Returns whether the worker still lives."""
        if not (task.future.running() or task.future.set_running_or_notify_cancel()):
            return True
        self.idle.discard(worker)
        try:
            result = worker.call(task.function)
        except WorkerDied as death:
            self._after_death(task, death)
            return False
        except BaseException as error:
            self.idle.add(worker)
            task.future.set_exception(error)
        else:
            self.idle.add(worker)  # first, since whoever waits for the result may at once look for idle workers
            task.future.set_result(result)
        return True

    def _after_death(self, task: _Task, death: WorkerDied) -> None:
        if self._is_closed:
            task.future.set_exception(death)
            return
        self._warn_once(f"{death}; a new one takes its place, and its work is done again")
        if task.attempts_left > 1:
            self.tasks.put(task._replace(attempts_left=task.attempts_left - 1))
        else:
            advice = "is memory short, or does your own function crash?"
            task.future.set_exception(WorkerDied(f"{death} each time that it was given the same work: {advice}"))

    def _fail_remaining_tasks(self, failure: BaseException) -> None:
        """With no worker left, nobody may wait for one."""
        while not (self._is_closed and self.tasks.empty()):
            task = self.tasks.get()
            if task and not task.future.cancelled():
                task.future.set_exception(failure)

    def _warn_once(self, text: str) -> None:
        with self._lock:
            if not self._has_warned:
                self._has_warned = True
                logging.getLogger("bpic").warning("gr-bpic: %s", text)
