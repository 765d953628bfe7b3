"""One worker process, which runs a call at a time. Calls come on its standard input, and replies go out on its output.

It is a fresh interpreter, so it never runs the user's script again, and it starts alike on every system.
"""

import contextlib
import functools
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import IO, NamedTuple, TypeVar, cast

from ..support.fresh_python import python_command
from ..support.process import keep_freed_memory
from .shared_memory import remove_mapped_files

Item = TypeVar("Item")

_GREETING = b"gr-bpic worker\n"  # whatever an import has printed comes before it
_LOWEST_PRIORITY = 19
_WATCH_SECONDS = 0.2  # between a worker's looks at whether its parent lives
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerDied(ChildProcessError):
    """The process has ended without a reply."""


class _Reply(NamedTuple):
    pickled: bytes  # the result, or the exception
    traceback: str = ""  # empty if the call has returned


class WorkerProcess:
    """The parent's side."""

    def __init__(self, is_background: bool = False) -> None:
        self._has_greeted, self._sending = False, threading.Lock()
        self._process = _start()
        self.pid = self._process.pid
        if is_background:
            _lower_priority(self.pid)
        self._calls, self._replies = cast(IO[bytes], self._process.stdin), cast(IO[bytes], self._process.stdout)

    def send(self, function: Callable[[], object]) -> None:
        """Start `function` there. If the worker is dead, `receive` says so."""
        with self._sending:
            if self._calls.closed:
                return
            pickled = pickle.dumps(function)
            with contextlib.suppress(OSError):
                pickle.dump(pickled, self._calls)
                self._calls.flush()

    def receive(self) -> object:
        """Wait for the next call to end, and return or raise what it has."""
        try:
            if not self._has_greeted:
                self._has_greeted = any(line.endswith(_GREETING) for line in self._replies)
            reply: _Reply = pickle.load(self._replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise WorkerDied(f"a worker process {self._cause_of_death()}") from None
        if reply.traceback:
            raise pickle.loads(reply.pickled) from RuntimeError(f"in a worker process:\n{reply.traceback}")
        return pickle.loads(reply.pickled)

    def _cause_of_death(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(5)  # its pipes close a moment before it ends
        self.kill()
        status = self._process.returncode
        return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"

    def kill(self) -> None:
        """From any thread. A call that is under way raises `WorkerDied`."""
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        with self._sending:
            for pipe in (self._calls, self._replies):
                with contextlib.suppress(OSError):
                    pipe.close()


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        python_command(f"from {__name__} import serve; serve()"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | _ONE_THREAD,
        # Ctrl-C is for the parent alone. POSIX reads the first of these, and Windows the second.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _lower_priority(pid: int) -> None:
    """Where the system allows it. Linux may also share the time between sessions, and a worker has its own."""
    with contextlib.suppress(OSError, AttributeError):
        os.setpriority(os.PRIO_PROCESS, pid, _LOWEST_PRIORITY)
        Path(f"/proc/{pid}/autogroup").write_text(str(_LOWEST_PRIORITY))


def serve() -> None:
    """The worker's side."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a user's function prints must not pass for a reply
    replies.write(_GREETING)
    keep_freed_memory()
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    calls, results = queue.SimpleQueue[bytes](), queue.SimpleQueue[_Reply]()
    _keep_moving(functools.partial(pickle.load, os.fdopen(os.dup(0), "rb")), calls.put)
    _keep_moving(results.get, functools.partial(_write, replies))
    while True:
        reply = _run(calls.get())
        sys.stdout.flush()
        results.put(reply)


def _keep_moving(take: Callable[[], Item], put: Callable[[Item], None]) -> None:
    """In a thread, so that a full pipe holds nobody up. The pipes close when the parent ends."""

    def move() -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            while True:
                put(take())
        _end()

    threading.Thread(target=move, daemon=True).start()


def _write(pipe: IO[bytes], reply: _Reply) -> None:
    pickle.dump(reply, pipe)
    pipe.flush()


def _end() -> None:
    remove_mapped_files()
    os._exit(0)


def _end_with(parent: int) -> None:
    """Even if a child that the parent has forked keeps the pipes open."""
    while os.getppid() == parent:
        time.sleep(_WATCH_SECONDS)
    _end()


def _run(pickled: bytes) -> _Reply:
    try:
        function = cast(Callable[[], object], pickle.loads(pickled))
        return _Reply(pickle.dumps(function()))
    except BaseException as error:
        where = traceback.format_exc()
        try:
            return _Reply(pickle.dumps(error), where)
        except Exception:
            return _Reply(pickle.dumps(RuntimeError(f"{type(error).__name__}: {error}")), where)
