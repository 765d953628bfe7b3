"""A pool of worker processes, for work with so much Python between its kernels that threads would queue for the GIL.

The standard library's pool runs the user's script again, and both it and loky's give up when one worker dies. Loky's
workers also cannot start where this package was put on the path at run time, as it is for the stock GRC.
"""

import collections
import contextlib
import functools
import logging
import os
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
        depth: the calls that a worker may have at a time. With 2, it need not wait for this process between them.
        is_background: the workers get only the time that others leave.
    """

    def __init__(
        self,
        count: int,
        prepare: Callable[[], object] = int,
        attempts: int = 3,
        depth: int = 1,
        is_background: bool = False,
    ) -> None:
        self.count, self._attempts = count, attempts
        self._supervisor = _Supervisor(count, functools.partial(WorkerProcess, is_background), prepare, depth)
        self._close = weakref.finalize(self, self._supervisor.close)

    def submit(
        self, function: Callable[Arguments, Result], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Result]:
        if not self._close.alive:
            raise RuntimeError("the pool has been shut down")
        future: Future[Result] = Future()
        self._supervisor.add(_Task(functools.partial(function, *args, **kwargs), future, self._attempts))
        return future

    def ready(self) -> int:
        """Workers that have prepared themselves, whether idle or busy. A forked child has none."""
        return self._supervisor.ready() if self._supervisor.owner == os.getpid() else 0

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
    """A thread for each worker, which takes its replies and replaces it.

    A call is sent by whichever thread finds both it and a worker with room. That is usually the caller's own, which
    saves the wait for another to wake. Nothing here refers to the pool, so that can be collected.
    """

    def __init__(
        self, count: int, start: Callable[[], WorkerProcess], prepare: Callable[[], object], depth: int
    ) -> None:
        self._start, self._prepare, self._depth = start, prepare, depth
        self.owner = os.getpid()
        self.workers: set[WorkerProcess] = set()
        self.started = [threading.Event() for _ in range(count)]
        self._waiting: collections.deque[_Task] = collections.deque()
        self._given: dict[WorkerProcess, collections.deque[_Task]] = {}  # to each worker that is ready, in order
        self._threads_at_work = count
        self._final_failure: BaseException | None = None  # once no worker is left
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

    def ready(self) -> int:
        return len(self._given)

    def add(self, task: _Task) -> None:
        self._waiting.append(task)
        self._hand_out()

    def _hand_out(self) -> None:
        """Give waiting tasks to the least busy workers. With none left they fail, so that nobody waits for ever."""
        while True:
            with self._lock:
                worker = min(self._given, key=lambda each: len(self._given[each]), default=None)
                has_room = worker is not None and len(self._given[worker]) < self._depth
                if not self._waiting or not (has_room or self._final_failure):
                    return
                task = self._waiting.popleft()
                if not (task.future.running() or task.future.set_running_or_notify_cancel()):
                    continue
                failure = self._send(worker, task) if worker else self._final_failure
            if failure:
                task.future.set_exception(failure)

    def _send(self, worker: WorkerProcess, task: _Task) -> Exception | None:
        """Under the lock, which keeps a worker's tasks in the order of its calls. Returns why it cannot be pickled."""
        try:
            worker.send(task.function)
        except Exception as error:
            return error
        except BaseException:  # after Ctrl-C, half a call may be in the pipe
            self._given[worker].append(task)
            worker.kill()
            raise
        self._given[worker].append(task)
        return None

    def _oldest_task(self, worker: WorkerProcess) -> _Task:
        """Take it from the worker, whose reply has come."""
        with self._lock:
            return self._given[worker].popleft()

    def _supervise(self, started: threading.Event) -> None:
        failure: BaseException = WorkerDied("the pool has been shut down")
        failed_starts = 0
        while not self._is_closed and failed_starts < _MOST_FAILED_STARTS:
            try:
                with contextlib.closing(self._start()) as worker:
                    self._use(worker, started)
                failed_starts = 0
            except BaseException as error:
                failure, failed_starts = error, failed_starts + 1
        if not self._is_closed:
            self._warn_once(f"a worker process cannot start: {failure}")
        with self._lock:
            self._threads_at_work -= 1
            if not self._threads_at_work:
                self._final_failure = failure
        started.set()
        self._hand_out()

    def _use(self, worker: WorkerProcess, started: threading.Event) -> None:
        """Take its replies until it dies or the pool closes. Raises if it cannot prepare itself."""
        self.workers.add(worker)
        try:
            if self._is_closed:
                return
            worker.send(self._prepare)
            worker.receive()
            with self._lock:
                self._given[worker] = collections.deque()
            started.set()
            self._hand_out()
            while self._take_reply(worker):
                self._hand_out()
        finally:
            self.workers.discard(worker)

    def _take_reply(self, worker: WorkerProcess) -> bool:
        """Returns whether the worker still lives."""
        try:
            result = worker.receive()
        except WorkerDied as death:
            self._after_death(worker, death)
            return False
        except BaseException as error:
            self._oldest_task(worker).future.set_exception(error)
        else:
            self._oldest_task(worker).future.set_result(result)
        return True

    def _after_death(self, worker: WorkerProcess, death: WorkerDied) -> None:
        with self._lock:
            self.workers.discard(worker)
            tasks = self._given.pop(worker)
        if not self._is_closed:
            self._warn_once(f"{death}; a new one takes its place, and its work is done again")
        for task in tasks:
            if self._is_closed:
                task.future.set_exception(death)
            elif task.attempts_left > 1:
                self.add(task._replace(attempts_left=task.attempts_left - 1))
            else:
                advice = "is memory short, or does your own function crash?"
                task.future.set_exception(WorkerDied(f"{death} each time that it was given the same work: {advice}"))

    def _warn_once(self, text: str) -> None:
        with self._lock:
            if not self._has_warned:
                self._has_warned = True
                logging.getLogger("bpic").warning("gr-bpic: %s", text)
