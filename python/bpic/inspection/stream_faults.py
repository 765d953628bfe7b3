"""Faults of the stream of samples: some are lost, or their clock is off."""

from collections.abc import Iterator

import numpy as np

from .evidence import Evidence
from .finding import Finding, listed
from .looks import Look

_FASTEST_CLOCK = 400e-6  # that the receiver follows
_FEWEST_SPACINGS = 6  # between bursts, of which half must be alike to show a period


def _is_drifting(look: Look, times: np.ndarray) -> bool:
    """Whether the blocks' shifts grow evenly, as a wrong sample rate makes them."""
    assert look.sounding is not None
    shifts = look.sounding.shifts
    return (np.diff(shifts) != 0).sum() > 1 and np.abs(shifts - times * shifts[-1] / times[-1]).max() < 1


def _period(spacings: np.ndarray, length: int, tolerance: int) -> int | None:
    """The spacing of which most others are multiples, since some bursts may not have been found."""
    periods = spacings[spacings >= length - tolerance]
    if len(spacings) < _FEWEST_SPACINGS or not len(periods):
        return None
    multiples = np.maximum(np.round(spacings / periods[:, None]), 1)
    fitting = (np.abs(spacings - multiples * periods[:, None]) <= tolerance / 2).sum(axis=1)
    return int(periods[fitting.argmax()]) if fitting.max() >= len(spacings) / 2 else None


def _ahead_of_schedule(starts: np.ndarray, length: int, tolerance: int) -> Iterator[tuple[int, int]]:
    """Of bursts that come at a steady period: each start from which on all are early, and by how many samples."""
    spacings = np.diff(starts)
    if not (period := _period(spacings, length, tolerance)):
        return
    for index, spacing in enumerate(spacings):
        is_back_to_back = abs(spacing - length) <= tolerance
        # A false start, or one by a late user's preamble, is made up for by another spacing.
        is_made_up = ((np.delete(spacings, index) + spacing + tolerance) % period <= 2 * tolerance).any()
        if spacing < period - tolerance and not is_back_to_back and not is_made_up:
            yield int(starts[index + 1]), int(period - spacing)


def _early_by_period(evidence: Evidence) -> list[tuple[int, int]]:
    """As `Survey.early`, for bursts whose sequence numbers another fault has spoilt."""
    probe, early = evidence.probe, list[tuple[int, int]]()
    for excerpt, outcomes in evidence.survey.troubled:
        own = sorted((each for each in outcomes if 0 < each.start < excerpt.own), key=lambda each: each.start)
        # The first or the last may be a false start that nothing makes up for.
        starts = np.array([each.start for each in own if not (each.is_damaged and (each is own[0] or each is own[-1]))])
        early += _ahead_of_schedule(excerpt.start + starts, probe.length, probe.prefix + 2)
    # The receiver may also have gone over to a user or an antenna that is out of step.
    delays = [each for look in evidence.looks for each in (look.alignment.user_delay, look.alignment.antenna_delay)]
    apart = np.array([np.nanmax(each) - np.nanmin(each) for each in delays if not np.isnan(each).all()])
    return [(start, shortfall) for start, shortfall in early if not (np.abs(apart - shortfall) < probe.prefix).any()]


def lost_samples(evidence: Evidence, block_times: np.ndarray | None) -> Iterator[Finding]:
    """By the bursts' spacing; and with `block_times`, by their pilots."""

    def broken(look: Look) -> int | None:
        if look.sounding is None or block_times is None or not look.alignment.is_found:
            return None
        has_jumped = np.ptp(look.sounding.shifts) >= 0.75 and not _is_drifting(look, block_times)
        return look.start if look.lacks_blocks or has_jumped else None

    rate, remedy = evidence.probe.sample_rate, "record to a faster disk or at a lower rate, or enlarge the buffers"
    if early := evidence.survey.early:
        places, shortfalls = zip(*early)
        what = f"{sum(shortfalls)} samples are missing between bursts, at {listed(np.divide(places, rate), '.3g')} s"
        yield Finding("overflow", f"{what}: {remedy}")
    elif starts := evidence.quorum(broken, share=0):
        what = f"the pilots jump in time or stop inside the bursts at {listed(np.divide(starts, rate), '.3g')} s"
        yield Finding("overflow", f"{what}, so samples are being lost: {remedy}")
    elif evidence.probe.block_times is not None and (early := _early_by_period(evidence)):
        places, shortfalls = zip(*early)
        what = f"the bursts jump {sum(shortfalls)} samples ahead of their period"
        yield Finding(
            "overflow", f"{what} at {listed(np.divide(places, rate), '.3g')} s, so samples are lost: {remedy}"
        )


def clock_error(evidence: Evidence, block_times: np.ndarray | None) -> Iterator[Finding]:
    def drift(look: Look) -> float | None:
        if look.sounding is None or block_times is None or not _is_drifting(look, block_times):
            return None
        return look.sounding.shifts[-1] / block_times[-1]

    if (drifts := evidence.quorum(drift)) and abs(error := float(np.median(drifts))) > _FASTEST_CLOCK:
        text = f"the sample clock is {1e6 * error:+.0f} ppm off the sender's: pass --resample {1 + error:.5f}"
        yield Finding("sample-rate", text)
