"""Finding the SNR at which a curve reaches an error rate.

Cheap probes step outwards until they bracket the target, and then halve the bracket. Only the two points beside the
crossing get the sweep's full budget.
"""

import itertools
import math
from typing import Any, NamedTuple

from .case import Case
from .counts import Budget
from .sweep import Sweep

Row = dict[str, Any]

_PROBE_ERRORS = 12  # which places a point within a factor of two
_WIDEST_RATIO = 6.0  # of the rates beside the crossing: over that, log(rate) is close to a line
_NARROWEST_DB, _FIRST_STEP_DB = 0.1, 2.0
_LOWEST_DB, _HIGHEST_DB = -60.0, 60.0  # a curve that is still above the target there has a floor
_FEWEST_EXPECTED = 5  # errors at the target; with none of 3.7 expected, the interval just ends at the target


def usual_errors(case: Case) -> str:
    """The field of `Counts` that ends a point."""
    if case.has_packets:
        return "packet_errors"
    return "codeword_errors" if case.payload_bits or case.blocks else "bit_errors"


def budget(sweep: Sweep, case: Case, near: bool = False) -> Budget:
    """What a point may spend. In a search that is a probe's share, unless it is `near` the crossing."""
    if sweep.target is None:
        return Budget(usual_errors(case), sweep.min_errors, sweep.max_frames)
    measure, rate = sweep.target
    errors = sweep.min_errors if near else min(_PROBE_ERRORS, sweep.min_errors)
    # A point below the target ends when it would have had its errors, or twice as many, at the target.
    frames = math.ceil(max(errors * (2 if near else 1), _FEWEST_EXPECTED) / rate / _trials(case, measure))
    counted = "codeword_errors" if measure == "fer" and not case.has_packets else usual_errors(case)
    return Budget(counted, errors, min(frames, sweep.max_frames))


def _trials(case: Case, measure: str) -> float:
    """About how many independent trials of `measure` a frame holds."""
    link = case.link
    units = 1 if case.ofdm else link.codewords_per_frame  # that fail on their own
    if measure != "ber":
        return units
    if case.has_packets or case.payload_bits or case.blocks:
        return 2 * units  # one that fails has up to half its bits wrong
    return link.frame_bits


def check_reach(sweep: Sweep) -> None:
    if sweep.target is not None:
        measure, rate = sweep.target
        needed = max(math.ceil(_FEWEST_EXPECTED / rate / _trials(case, measure)) for case in sweep.cases)
        if needed > sweep.max_frames:
            raise ValueError(f"target_{measure} {rate:g} needs max_frames of {needed} or more, got {sweep.max_frames}")


def crossing(rows: list[Row], measure: str, target: float, x: str = "snr_db") -> float:
    """The `x` at which a curve first falls through `target`, by interpolation of the logarithm; or NaN."""

    def rate(row: Row) -> float:  # no errors count as a quarter of their upper bound, which is about one error
        return row[measure] or min(row[f"{measure[:3]}_high"], target) / 4

    for a, b in itertools.pairwise(sorted((row for row in rows if row["frames"]), key=lambda row: row[x])):
        if rate(a) >= target > rate(b):
            return a[x] + (b[x] - a[x]) * math.log(rate(a) / target) / math.log(rate(a) / rate(b))
    return math.nan


class NextLevels(NamedTuple):
    """Values of the SNR, for one curve."""

    near: list[float]  #: the points beside the crossing, which come first
    probes: list[float]  #: new points


def plan(rows: list[Row], x: str, measure: str, target: float) -> NextLevels:
    """What to run next on a curve whose points have all been probed."""
    rows = sorted(rows, key=lambda row: row[x])
    first, last = rows[0][x], rows[-1][x]
    near, step = [], max(_FIRST_STEP_DB, (last - first) / 2)
    for a, b in itertools.pairwise(rows):
        if a[measure] >= target > b[measure]:
            if a[measure] > _WIDEST_RATIO * b[measure] and b[x] - a[x] > _NARROWEST_DB:
                return NextLevels([], [round((a[x] + b[x]) / 2, 10)])
            near, step = [a[x], b[x]], b[x] - a[x]
            break
    # The interval needs a point that is surely below the target, and one that is surely above it.
    if last < _HIGHEST_DB and not any(row[f"{measure}_high"] < target for row in rows):
        return NextLevels(near, [round(last + step, 10)])
    if first > _LOWEST_DB and not any(row[f"{measure}_low"] >= target for row in rows):
        return NextLevels(near, [round(first - step, 10)])
    return NextLevels(near, [])
