"""Helper processes, each with a block of memory that it shares with this one.

They serve work that has much Python between its kernels: threads would spend it queueing for the interpreter's lock.
"""

import json
import mmap
import os
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from typing import Any

import numpy as np

_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "import bpic.parallel.processes as h; h.serve(*sys.argv[2:])"
)


class Memory:
    """A file in memory, which grows as needed."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor, self._bytes = descriptor, np.empty(0, np.uint8)

    def samples(self, rows: int, antennas: int) -> np.ndarray:
        size = 8 * rows * antennas
        if size > len(self._bytes):
            os.ftruncate(self.descriptor, max(os.fstat(self.descriptor).st_size, size))
            self._bytes = np.frombuffer(mmap.mmap(self.descriptor, 0), np.uint8)
        return self._bytes[:size].view(np.complex64).reshape(rows, antennas)


def _memory_file() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("bpic")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


def _end(process: subprocess.Popen, connection: Connection, descriptor: int, owner: int) -> None:
    connection.close()
    os.close(descriptor)
    if os.getpid() == owner:
        process.kill()
        process.wait()


class Helper:
    """Runs one call at a time. It ends when this object goes, or this process does.

    Attributes:
        busy: a call has been sent, and its answer not yet taken.
        broken: it has died, or a call has raised. The caller then does that work itself, and so sees any error.
    """

    def __init__(self) -> None:
        self._connection, theirs = Pipe()
        self.memory, self.busy, self.broken = Memory(_memory_file()), False, False
        descriptors = theirs.fileno(), self.memory.descriptor
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-c", _START, json.dumps(list(map(str, sys.path))), *map(str, descriptors)],
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the parent
            )
        weakref.finalize(self, _end, self.process, self._connection, self.memory.descriptor, os.getpid())

    def call(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Start `function(memory, *arguments)`."""
        self.busy = True
        try:
            self._connection.send((function, arguments))
        except OSError:
            self.broken = True

    def is_free(self, seconds: float = 0) -> bool:
        """Whether it can take a call within that time. An answer that nobody has taken is dropped."""
        if self.busy and not self.broken and self._connection.poll(seconds):
            self.answer()
        return not (self.busy or self.broken)

    def answer(self) -> Any:
        """Wait for the result. It is None if the helper has broken."""
        self.broken = True  # unless the whole answer comes
        try:
            succeeded, result = self._connection.recv()
        except (OSError, EOFError):
            return None
        self.busy, self.broken = False, not succeeded
        return result


def serve(connection_descriptor: str, memory_descriptor: str) -> None:
    """The helper's side."""
    connection, memory = Connection(int(connection_descriptor)), Memory(int(memory_descriptor))
    try:
        while True:
            function, arguments = connection.recv()
            try:
                reply = True, function(memory, *arguments)
            except Exception:
                reply = False, None
            connection.send(reply)
    except (OSError, EOFError):
        return
