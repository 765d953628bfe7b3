"""Keeping a live receiver to its air time."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from ...stream.budget import TimeBudget
from ...stream.receiver import StreamReceiver
from .batches import Batches
from .inflow import Inflow

_MEMORY_SECONDS = 0.25  # of samples, over which the load is averaged; or over ten times the longest call's
_SAVED_SHARE = 0.25  # of the input buffer's air time, that a hard burst may take beyond its own
_MOST_SAVED_BURSTS = 48  # since those behind it are late by as much: 0.1 s for the default burst
_GATHERED_BURSTS, _GATHERED_SHARE = 8, 0.25  # for each worker; and the most of the input buffer that they may fill
_LONGEST_SLEEP = 0.1  # seconds, so that a flowgraph still stops promptly
_BUSY_LOAD = 0.6  # beyond it, time is short even if nothing has been shed
_SHORT_OF_TIME = 1.0  # seconds of air for which the receiver then goes on gathering


class Pacing:
    """How long each call may take, and how many samples it should wait for."""

    def __init__(self, batches: Batches, buffer_samples: int, inflow: Inflow) -> None:
        self._batches, self._buffer_samples, self._inflow = batches, buffer_samples, inflow
        self._saved_samples = min(_SAVED_SHARE * buffer_samples, _MOST_SAVED_BURSTS * batches.length)
        self._budget = TimeBudget(self._saved_samples)  # in the time of one sample, which is not known yet
        self._since_short, self._has_gathered = _SHORT_OF_TIME, False
        self._busy_seconds = self._air_seconds = 0.0

    @property
    def load(self) -> float:
        """Processing time over air time."""
        return self._busy_seconds / max(self._air_seconds, 1e-30)

    def allowance(self, samples: int) -> float:
        """In seconds."""
        return 0.0 if self._inflow.is_congested else self._budget.allowance(samples) / self._inflow.rate

    def gather(self, waiting: int, workers: int) -> bool:
        """When time is short, sleep until several bursts have come. Returns whether it has slept.

        Only among several can the likeliest be chosen, and every worker be given some. They also take less time
        each than one at a time, which finds the caches cold.
        """
        length, segment_bursts = self._batches.length, self._batches.segment_bursts
        if segment_bursts > 1:  # one is enough to choose among, but each worker needs its own
            wanted = min(segment_bursts * workers * length, 2 * _GATHERED_SHARE * self._buffer_samples)
        else:
            wanted = min(_GATHERED_BURSTS * workers * length, _GATHERED_SHARE * self._buffer_samples)
        if self._has_gathered or self._since_short >= _SHORT_OF_TIME or waiting >= wanted:
            self._has_gathered = False
            return False
        time.sleep(min((wanted - waiting) / self._inflow.rate, _LONGEST_SLEEP))
        self._has_gathered = True  # the next call takes what has come, however little
        return True

    def after_call(self, samples: int, busy_seconds: float, has_shed: bool) -> None:
        air_seconds = samples / self._inflow.rate
        kept = math.exp(-air_seconds / max(_MEMORY_SECONDS, 10 * self._saved_samples / self._inflow.rate))
        self._busy_seconds = kept * self._busy_seconds + busy_seconds
        self._air_seconds = kept * self._air_seconds + air_seconds
        self._budget.spend(busy_seconds * self._inflow.rate, samples)
        self._since_short = 0.0 if has_shed or self.load > _BUSY_LOAD else self._since_short + air_seconds


class LaterKernels:
    """Those that only hard air needs. A live receiver cannot stop to compile them, so another process does."""

    def __init__(self, receiver: StreamReceiver[Any], separate_streams: bool) -> None:
        self._receiver, self._separate_streams = receiver, separate_streams
        self._are_ready = receiver.warm_up(separate_streams)
        self._compilation: Future[None] | None = None

    @property
    def are_compiling(self) -> bool:
        return self._compilation is not None and not self._are_ready

    def ask_for(self, tell: Callable[[str], None]) -> bool:
        """Returns whether they may be used. If their compilation fails, they compile here when they are needed."""
        if self._are_ready:
            return True
        if self._compilation is None:
            tell("the kernels for hard air are compiling, once for this CPU; until then, only clean bursts decode")
            self._compilation = self._receiver.compile_later_kernels()
        elif self._compilation.done():
            if error := self._compilation.exception():
                tell(f"compiling them in another process has failed ({error}), so the next hard burst must wait")
            self._receiver.warm_up(self._separate_streams)
            self._are_ready = True
        return self._are_ready
