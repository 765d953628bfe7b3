"""Keeping Python's garbage collector from stalling a live receiver.

A full collection visits every object of Numba and GNU Radio. That holds the GIL for about 0.1 s, which is longer than a
radio waits. So while a live receiver runs, the objects from before its start are frozen: the collector passes them by.
"""

import gc
import threading


class _Freeze:
    """There is one collector in a process, so the receivers share this."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: set[int] = set()  # by their `id`

    def hold(self, receiver: object) -> None:
        """It may be called again and again; only the first call counts."""
        if id(receiver) in self._holders:
            return
        with self._lock:
            self._holders.add(id(receiver))
            gc.freeze()

    def release(self, receiver: object) -> None:
        with self._lock:
            is_last = self._holders == {id(receiver)}
            self._holders.discard(id(receiver))
            if is_last:
                gc.unfreeze()


FREEZE = _Freeze()
