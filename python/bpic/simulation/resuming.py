"""Taking up stored results: the same sweep carries on, a wider one extends them, and any other is refused."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from ..detection import DETECTORS
from .case import Case
from .fingerprints import SAME_OUTPUTS
from .results import Results, output_path
from .sweep import HASHES, Sweep

Replay = Callable[[list[Case]], list[float]]  #: gives each one's `Counts.own_outputs` as they are now
Changes = dict[str, str]  #: in words, by the name of the function or the file

_ADVICE = "choose another --output, or pass --overwrite"
_ALWAYS_SWEPT = ("snr_db", "eb_n0_db", "detector")


def with_stored_detectors(sweep: Sweep, path: Path) -> Sweep:
    """A sweep that names no detector goes on with those stored at `path`. A user's own runs only if it is named."""
    if "detector" in sweep.given or not path.exists():
        return sweep
    names = [name for name in Results.load(path).sweep.parameters["detector"] if name in DETECTORS]
    return sweep.with_points(point | {"detector": name} for point in sweep.points for name in names) if names else sweep


def resume(results: Results, path: Path, replay: Replay) -> None:
    """Add all points stored at `path` to `results`."""
    if not path.exists():
        for other in (output_path(path, ".csv"), output_path(path, ".png")):
            if other.exists():
                raise ValueError(f"{other}: exists, and is not from this sweep; {_ADVICE}")
        return
    stored = Results.load(path)
    differences = list(_other_parameters(stored.sweep, results.sweep))
    changed = _changed_sources(stored, results)
    if not differences:
        changed |= _changed_outputs(stored, results, changed, replay)
    if stored.failed:
        if not _keep_what_still_holds(stored, changed, path):
            return
        changed = {}
    if differences or changed:
        raise ValueError(f"{path}: holds another sweep ({'; '.join([*differences, *changed.values()])}); {_ADVICE}")
    results.include(stored.sweep.points, stored.counts)
    for hashes in HASHES:
        results.identity[hashes] = stored.identity[hashes] | results.identity[hashes]


def _keep_what_still_holds(stored: Results, mended: Changes, path: Path) -> bool:
    """Of a run that failed, drop the points with no frames and those of a function that has been mended since.

    Returns whether any is left.
    """
    counted = [(point, counts) for point, counts in zip(stored.sweep.points, stored.counts) if counts.frames]
    kept = [(point, counts) for point, counts in counted if mended.keys().isdisjoint(point.values())]
    if len(kept) < len(counted):
        changed = " and ".join(sorted(mended))
        warnings.warn(f"{path}: its run failed and {changed} has changed, so those points start afresh", stacklevel=4)
    if kept:
        stored.sweep = stored.sweep.with_points(point for point, _ in kept)
        stored.include(*zip(*kept))
    return bool(kept)


def _other_parameters(old: Sweep, new: Sweep) -> Iterator[str]:
    """What makes this another sweep. One fixed value in place of another does, unless it is an SNR or a detector."""
    if old.seed != new.seed:
        yield f"seed was {old.seed} and is {new.seed}"
    for (old_name, before), (name, now) in zip(old.parameters.items(), new.parameters.items()):
        if old_name != name:
            yield f"it gave {old_name}, and this one gives {name}"
        elif name not in _ALWAYS_SWEPT and len(before) == 1 and before[0] not in now:
            yield f"{name} was {before} and is {now}"


def _changed_sources(stored: Results, results: Results) -> Changes:
    return {
        name: f"{what} of {name} has changed"
        for hashes, what in HASHES.items()
        for name, digest in results.identity[hashes].items()
        if stored.identity[hashes].get(name, digest) != digest
    }


def _changed_outputs(stored: Results, results: Results, known: Changes, replay: Replay) -> Changes:
    """Only functions that this sweep names are run."""
    named = results.identity["functions_sha256"].keys() - known
    checked = [
        (case, counts.own_outputs)
        for case, counts in zip(stored.sweep.cases, stored.counts)
        if counts.own_outputs and named >= set(case.own_functions)
    ]
    return {
        name: f"{name} gives other results than it did"
        for (case, before), now in zip(checked, replay([case for case, _ in checked]))
        for name in case.own_functions
        if abs(now - before) > SAME_OUTPUTS
    }
