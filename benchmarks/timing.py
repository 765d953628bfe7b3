"""Timing and reporting that all benchmarks share. It needs only the standard library."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator
from typing import Any

CORES = sorted(os.sched_getaffinity(0))


def best(*calls: Callable[[], Any], seconds: float = 1.5) -> list[float]:
    """The shortest time of each call in µs. They take turns, so that a busy spell on the machine hits all alike."""
    for call in calls:
        call()
    times, rounds, end = [float("inf")] * len(calls), 0, time.perf_counter() + seconds
    while rounds < 3 or time.perf_counter() < end:
        for index, call in enumerate(calls):
            began = time.perf_counter()
            call()
            times[index] = min(times[index], (time.perf_counter() - began) * 1e6)
        rounds += 1
    return times


@contextlib.contextmanager
def cores(count: int) -> Iterator[None]:
    """Hold this thread, and the threads and processes that it starts, to `count` cores."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, CORES[-count:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def row(what: str, figure: str, ratio: float | None = None, of: str = "") -> None:
    """Print one line of the table."""
    compared = "" if ratio is None else f"{ratio:.{0 if ratio >= 100 else 2}f} {of}"
    print(f"| {what} | {figure} | {compared} |", flush=True)
