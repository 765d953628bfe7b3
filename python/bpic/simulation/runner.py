"""Running a sweep so that it can stop at any moment and carry on."""

import collections
import contextlib
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path

from ..safety import PathLike, check_target
from .pools import Pool, open_pool
from .results import Results, output_path
from .sweep import Sweep
from .trial import Counts, batch_frames, run_batch

Watcher = Callable[[Results], None]


def simulate(
    sweep: Sweep,
    output: PathLike | None = None,
    pool: Pool | None = None,
    overwrite: bool = False,
    watch: Watcher | None = None,
) -> Results:
    """Run a sweep. The counts do not depend on the pool, nor on interruptions.

    Args:
        output: results go to OUTPUT.json as they come, and to OUTPUT.csv at the end. If that JSON file holds the same
            sweep, the run carries on from it. If it holds another, that is an error unless `overwrite`.
        pool: from `open_pool`. None runs on one core.
        watch: is called with the results so far.
    """
    sweep.check()
    results = Results(sweep, [Counts() for _ in sweep.cases], sweep.identity())
    with contextlib.ExitStack() as stack:
        path = None if output is None else check_target(output_path(output, ".json"))
        if path is not None:
            stack.enter_context(_alone(path))
            if not overwrite:
                _resume(results, path)
            stack.callback(results.save_csv, output_path(path, ".csv"))
            stack.callback(results.save, path)
        saved, cost, finished = 0.0, 0.0, 0
        for _ in _advance(results, pool or stack.enter_context(open_pool())):
            before, finished = finished, sum(map(results.finished, range(len(sweep.cases))))
            if path is not None and (finished > before or time.monotonic() - saved > max(0.5, 20 * cost)):
                saved = time.monotonic()
                results.save(path)
                cost = time.monotonic() - saved
            if watch:
                watch(results)
    return results


@contextlib.contextmanager
def _alone(path: Path) -> Iterator[None]:
    import filelock

    name = path.with_name(f".{path.name}.lock")
    try:
        lock = filelock.FileLock(name).acquire(timeout=0)
    except filelock.Timeout:
        raise ValueError(f"{path}: another run is writing to it") from None
    with lock:
        try:
            yield
        finally:
            name.unlink(missing_ok=True)


def _resume(results: Results, path: Path) -> None:
    advice = "choose another --output, or pass --overwrite"
    if not path.exists():
        for other in filter(Path.exists, (output_path(path, ".csv"), output_path(path, ".png"))):
            raise ValueError(f"{other}: exists, and is not from this sweep; {advice}")
        return
    stored = Results.load(path)
    old, new = (run.identity["parameters"] | run.identity | {"parameters": 0} for run in (stored, results))
    if changes := [f"{name} was {old[name]} and is {new[name]}" for name in new if old[name] != new[name]]:
        raise ValueError(f"{path}: holds another sweep ({'; '.join(changes)}); {advice}")
    results.counts = stored.counts


def _advance(results: Results, pool: Pool) -> Iterator[None]:
    """Keep the pool busy. A point's batches are added up in order, and those past its stopping rule are dropped."""
    sweep = results.sweep
    deadline = time.monotonic() + (math.inf if sweep.max_seconds is None else sweep.max_seconds)
    queues: dict[int, collections.deque[Future]] = {
        index: collections.deque() for index in range(len(sweep.cases)) if not results.finished(index)
    }
    issued = [counts.frames for counts in results.counts]
    while queues and time.monotonic() < deadline:
        running = [future for queue in queues.values() for future in queue if not future.done()]
        for _ in range(2 * pool.size() - len(running)):
            # All points share the time evenly, so a time limit leaves none of them empty.
            waiting = [index for index in queues if issued[index] < sweep.max_frames]
            if not waiting:
                break
            index = min(waiting, key=lambda index: (len(queues[index]), results.counts[index].seconds))
            case = sweep.cases[index]
            frames = min(batch_frames(case, issued[index]), sweep.max_frames - issued[index])
            running.append(pool.executor.submit(run_batch, case, sweep.seed, issued[index], frames))
            queues[index].append(running[-1])
            issued[index] += frames
        wait(running, 0.2, FIRST_COMPLETED)
        for index, queue in list(queues.items()):
            while queue and queue[0].done() and not results.finished(index):
                results.counts[index] += queue.popleft().result()
            if results.finished(index):
                del queues[index]
        yield
