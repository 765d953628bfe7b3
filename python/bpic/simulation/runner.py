"""Running a sweep so that it can stop at any moment and carry on."""

import collections
import contextlib
import heapq
import math
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path

from ..parallel.pools import Pool, open_pool
from ..parallel.shipment import Shipment
from ..support.file_io import PathLike, check_target
from ..support.notebook import Progress, progress_in_notebook
from ..support.outputs import check_suffix, exclusive
from .advice import idle_options
from .case import Case
from .counts import Budget, Counts
from .results import Key, Results, output_path
from .resuming import resume, with_stored_detectors
from .sweep import Point, Sweep
from .targets import budget, check_reach, plan
from .trial import batch_frames, own_outputs, run_shipped_batch
from .user_objects import UserObjects

Watcher = Callable[[Results], None]


def simulate(
    sweep: Sweep,
    output: PathLike | None = None,
    pool: Pool | None = None,
    overwrite: bool = False,
    watch: Watcher | None = None,
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
) -> Results:
    """Run a sweep. A point's counts do not depend on the pool, nor on interruptions.

    Args:
        output: results go to OUTPUT.json as they come, and to OUTPUT.csv at the end. If that JSON file holds the same
            sweep, the run carries on from it, and new points are added to it. If it holds another, that is an error
            unless `overwrite`.
        pool: from `open_pool`, to share one between sweeps.
        watch: is called with the results so far. Without one, a notebook shows a progress bar.
        workers, scheduler: as in `open_pool`, if there is no `pool`.
    """
    if not isinstance(sweep, Sweep):
        raise ValueError(f"sweep must be a Sweep, got {type(sweep).__name__}")
    check_suffix("--output", output, (".json", ".csv", ".png"))
    if output is not None and not overwrite:
        sweep = with_stored_detectors(sweep, output_path(output, ".json"))
    sweep.check()
    check_reach(sweep)
    for text in idle_options(sweep):
        warnings.warn(text, stacklevel=2)
    results = Results(sweep, [Counts() for _ in sweep.cases], sweep.identity())
    with contextlib.ExitStack() as stack:
        pool = pool or stack.enter_context(open_pool(workers, scheduler))
        own = Shipment(sweep.own)
        if not isinstance(pool.executor, ThreadPoolExecutor):
            own.pack()  # a function that cannot be sent is refused before anything is written
        path = None if output is None else check_target(output_path(output, ".json"))
        if path is not None:
            stack.enter_context(exclusive(path))
            if not overwrite:
                resume(results, path, partial(_own_outputs, pool, own, sweep.seed))
            stack.callback(results.save_csv, output_path(path, ".csv"))
            stack.callback(results.save, path)
        if not watch and (progress := stack.enter_context(progress_in_notebook(f"{len(sweep.cases)} points"))):
            watch = watching(progress)
        saver = _Saver(path)
        try:
            for _ in _run(results, sweep, pool, own):
                saver.save_if_due(results)
                if watch:
                    watch(results)
        except Exception:
            results.failed = True
            raise
    return results


def _own_outputs(pool: Pool, own: Shipment[UserObjects], seed: int, cases: list[Case]) -> list[float]:
    futures = [pool.executor.submit(own_outputs, case, seed, own) for case in cases]
    return list(map(pool.result, futures))


def watching(progress: Progress) -> Watcher:
    """A `watch` function that reports the share of the sweep that is done."""
    began = due = time.monotonic()

    def watch(results: Results) -> None:
        nonlocal due
        if time.monotonic() < due:  # this goes through all points
            return
        due, limit = time.monotonic() + 0.2, results.sweep.max_seconds
        done = sum(map(results.progress, range(len(results.counts)))) / len(results.counts)
        progress(max(done, (time.monotonic() - began) / limit if limit else 0), 1)

    return watch


class _Saver:
    """Saves every half second, as long as that takes under 5% of the time."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._due = path, 0.0

    def save_if_due(self, results: Results) -> None:
        began = time.monotonic()
        if self._path is not None and began > self._due:
            results.save(self._path)
            self._due = began + max(0.5, 20 * (time.monotonic() - began))


def _run(results: Results, sweep: Sweep, pool: Pool, own: Shipment[UserObjects]) -> Iterator[None]:
    """Stored points that `sweep` does not ask for are kept, and never run."""
    deadline = time.monotonic() + (math.inf if sweep.max_seconds is None else sweep.max_seconds)
    while budgets := _open_points(results, sweep):
        if time.monotonic() >= deadline:
            results.timed_out = True
            return
        yield from _advance(results, budgets, pool, own, deadline)


def _open_points(results: Results, sweep: Sweep) -> dict[int, Budget]:
    """The points to work on next, by their index.

    A search for a target first finishes its probes, then the points beside each crossing, and then adds new probes.
    """
    searched = sweep.level if sweep.target else ""  # the parameter whose values are the search's to choose
    wanted = {results.key(point, without=searched): point for point in sweep.points}

    def unfinished(near_crossing: Collection[Key] = ()) -> dict[int, Budget]:
        budgets = {}
        for index, (point, case) in enumerate(zip(results.sweep.points, results.sweep.cases)):
            if results.key(point, without=searched) in wanted:
                allowed = budget(sweep, case, results.key(point) in near_crossing)
                if allowed.used(results.counts[index]) < 1:
                    budgets[index] = allowed
        return budgets

    budgets = unfinished()
    if budgets or not sweep.target:
        return budgets
    near: list[Point] = []
    probes: list[Point] = []
    for key, rows in results.curves().items():
        if key in wanted:
            curve = plan(rows, searched, *sweep.target)
            near += [wanted[key] | {searched: level} for level in curve.near]
            probes += [wanted[key] | {searched: level} for level in curve.probes]
    if budgets := unfinished(set(map(results.key, near))):
        return budgets
    results.include(probes)
    return unfinished()


def _advance(
    results: Results, budgets: dict[int, Budget], pool: Pool, own: Shipment[UserObjects], deadline: float
) -> Iterator[None]:
    """Keep the pool busy. A point's batches are added up in order, and those past its stopping rule are dropped."""
    sweep, counts = results.sweep, results.counts
    queues: dict[int, collections.deque[Future[Counts]]] = {}  # of the points that have batches out
    # All points share the time evenly, so a time limit leaves none of them empty.
    idle = sorted((counts[index].seconds, index) for index in budgets)  # a heap of the others
    issued = [each.frames for each in counts]
    while (queues or idle) and time.monotonic() < deadline:
        running = [future for queue in queues.values() for future in queue if not future.done()]
        for _ in range(2 * pool.size() - len(running)):
            if idle:
                index = heapq.heappop(idle)[1]
            elif waiting := [index for index in queues if issued[index] < budgets[index].frames]:
                index = min(waiting, key=lambda index: (len(queues[index]), counts[index].seconds))
            else:
                break
            case = sweep.cases[index]
            frames = min(batch_frames(case, issued[index]), budgets[index].frames - issued[index])
            running.append(pool.executor.submit(run_shipped_batch, case, sweep.seed, issued[index], frames, own))
            queues.setdefault(index, collections.deque()).append(running[-1])
            issued[index] += frames
        wait(running, 0.2, FIRST_COMPLETED)
        for index, queue in list(queues.items()):
            while queue and queue[0].done() and budgets[index].used(counts[index]) < 1:
                counts[index] += queue.popleft().result()
            if budgets[index].used(counts[index]) >= 1:
                del queues[index]
            elif not queue:
                del queues[index]
                heapq.heappush(idle, (counts[index].seconds, index))
        yield
