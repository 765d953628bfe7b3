"""Worker threads, for work that is nearly all kernels, since those release the GIL."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ..support import checks

Item = TypeVar("Item")
Result = TypeVar("Result")


class ThreadPool:
    """`count` threads, started when first needed. A copy, or a forked child, starts its own."""

    def __init__(self, count: int) -> None:
        self.count = checks.integer("workers", count, 1, checks.MAX_WORKERS)
        self._executors: dict[int, ThreadPoolExecutor] = {}  # by process

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return ThreadPool, (self.count,)

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """The results, in order."""
        if self.count == 1 or len(items) <= 1:
            return [function(item) for item in items]
        if os.getpid() not in self._executors:
            self._executors[os.getpid()] = ThreadPoolExecutor(self.count, "bpic")
        return list(self._executors[os.getpid()].map(function, items))
