"""Taking up stored results: the same sweep carries on, a wider one extends them, and any other is refused."""

import warnings
from collections.abc import Iterator
from pathlib import Path

from ..detection import DETECTORS
from .results import Results, output_path
from .sweep import HASHES, Sweep

_ADVICE = "choose another --output, or pass --overwrite"
_ALWAYS_SWEPT = ("snr_db", "eb_n0_db", "detector")


def with_stored_detectors(sweep: Sweep, path: Path) -> Sweep:
    """A sweep that names no detector goes on with those stored at `path`. A user's own runs only if it is named."""
    if "detector" in sweep.given or not path.exists():
        return sweep
    names = [name for name in Results.load(path).sweep.parameters["detector"] if name in DETECTORS]
    return sweep.with_points(point | {"detector": name} for point in sweep.points for name in names) if names else sweep


def resume(results: Results, path: Path) -> None:
    """Add all points stored at `path` to `results`."""
    if not path.exists():
        for other in (output_path(path, ".csv"), output_path(path, ".png")):
            if other.exists():
                raise ValueError(f"{other}: exists, and is not from this sweep; {_ADVICE}")
        return
    stored = Results.load(path)
    if stored.failed and not _keep_what_still_holds(stored, results, path):
        return
    if changes := list(_changes(stored, results)):
        raise ValueError(f"{path}: holds another sweep ({'; '.join(changes)}); {_ADVICE}")
    results.include(stored.sweep.points, stored.counts)
    for hashes in HASHES:
        results.identity[hashes] = stored.identity[hashes] | results.identity[hashes]


def _keep_what_still_holds(stored: Results, results: Results, path: Path) -> bool:
    """Of a run that failed, drop the points with no frames and those of a function that has been mended since.

    Returns whether any is left.
    """
    mended = {
        name
        for hashes in HASHES
        for name, digest in results.identity[hashes].items()
        if stored.identity[hashes].get(name, digest) != digest
    }
    counted = [(point, counts) for point, counts in zip(stored.sweep.points, stored.counts) if counts.frames]
    kept = [(point, counts) for point, counts in counted if mended.isdisjoint(point.values())]
    if len(kept) < len(counted):
        changed = " and ".join(sorted(mended))
        warnings.warn(f"{path}: its run failed and {changed} has changed, so those points start afresh", stacklevel=4)
    if kept:
        stored.sweep = stored.sweep.with_points(point for point, _ in kept)
        stored.include(*zip(*kept))
        for hashes in HASHES:
            stored.identity[hashes] = {
                name: each for name, each in stored.identity[hashes].items() if name not in mended
            }
    return bool(kept)


def _changes(stored: Results, results: Results) -> Iterator[str]:
    """What makes this another sweep. One fixed value in place of another does, unless it is an SNR or a detector."""
    old, new = stored.sweep, results.sweep
    if old.seed != new.seed:
        yield f"seed was {old.seed} and is {new.seed}"
    for (old_name, before), (name, now) in zip(old.parameters.items(), new.parameters.items()):
        if old_name != name:
            yield f"it gave {old_name}, and this one gives {name}"
        elif name not in _ALWAYS_SWEPT and len(before) == 1 and before[0] not in now:
            yield f"{name} was {before} and is {now}"
    changed: dict[str, str] = {}  # an edit changes a function's state too, so only the first cause is named
    for hashes, what in HASHES.items():
        for name, digest in results.identity[hashes].items():
            if stored.identity[hashes].get(name, digest) != digest:
                changed.setdefault(name, f"{what} of {name} has changed")
    yield from changed.values()
