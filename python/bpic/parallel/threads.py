"""Worker threads that survive a fork, pickling and a deep copy."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from ..support import checks

T = TypeVar("T")


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """`count` threads, started when first needed. A copy, or a forked child, starts its own."""

    def __init__(self, count: int) -> None:
        self.count = checks.integer("workers", count, 1, 1024)
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process

    def __reduce__(self) -> tuple[Any, ...]:
        return Workers, (self.count,)

    def map(self, function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
        """The results, in order."""
        if self.count == 1 or len(items) <= 1:
            return [function(item) for item in items]
        if os.getpid() not in self._pools:
            self._pools[os.getpid()] = ThreadPoolExecutor(self.count, "bpic")
        return list(self._pools[os.getpid()].map(function, items))
