"""Faults of the stream of samples: some are lost, or their clock is off."""

from collections.abc import Iterator

import numpy as np

from ..measure.antenna_pairs import antenna_offsets
from ..measure.burst_probe import BurstProbe
from ..measure.evidence import Evidence
from ..measure.look import Look
from ..measure.schedule import jumps_ahead
from ..measure.survey import Jump
from .finding import Finding, listed

_FASTEST_CLOCK = 400e-6  # that the receiver follows
_SLIP_BURSTS = 4  # to either side of a jump, over which the antennas are compared


def _is_drifting(look: Look, times: np.ndarray) -> bool:
    """Whether the blocks' shifts grow evenly, as a wrong sample rate makes them."""
    assert look.sounding is not None
    shifts = look.sounding.shifts
    return (np.diff(shifts) != 0).sum() > 1 and np.abs(shifts - times * shifts[-1] / times[-1]).max() < 1


def _early_by_period(evidence: Evidence, has_other_senders: bool) -> list[Jump]:
    """As `Survey.early`, for bursts whose sequence numbers another fault has spoilt."""
    probe, survey = evidence.probe, evidence.survey
    if not isinstance(probe, BurstProbe) or survey.best is None:
        return []
    excerpts = [received.excerpt for received in survey.troubled or [survey.best]]
    looks = evidence.looks + evidence.of_whole_bursts.looks  # since all of the lost bursts may be torn
    return [jump for each in excerpts for jump in jumps_ahead(each, looks, probe, has_other_senders)]


def _is_slip(evidence: Evidence, jump: Jump) -> bool:
    """Whether the antennas' delays change there. The receiver then jumps if it follows those that have slipped."""
    probe = evidence.probe
    for excerpt, _ in evidence.survey.troubled:
        place, span = jump.start - excerpt.start, _SLIP_BURSTS * probe.length
        if span <= place <= len(excerpt.samples) - span // 2:
            before = antenna_offsets(excerpt.samples[place - span : place - probe.length], probe)
            after = antenna_offsets(excerpt.samples[place : place + span], probe)
            return bool((np.abs(after.delay - before.delay) > probe.prefix).any())
    return False


def lost_samples(
    evidence: Evidence, block_times: np.ndarray | None, has_other_senders: bool = False
) -> Iterator[Finding]:
    """By the bursts' spacing; and with `block_times`, by their pilots."""

    def broken(look: Look) -> int | None:
        if look.sounding is None or block_times is None or not look.alignment.is_found:
            return None
        has_jumped = np.ptp(look.sounding.shifts) >= 0.75 and not _is_drifting(look, block_times)
        return look.start if look.lacks_blocks or has_jumped else None

    rate, remedy = evidence.probe.sample_rate, "record to a faster disk or at a lower rate, or enlarge the buffers"
    if early := [jump for jump in evidence.survey.early if not _is_slip(evidence, jump)]:
        places, shortfalls = zip(*early)
        what = f"{sum(shortfalls)} samples are missing between bursts, at {listed(np.divide(places, rate), '.3g')} s"
        yield Finding("overflow", f"{what}: {remedy}")
    elif starts := evidence.quorum(broken, share=0):
        what = f"the pilots jump in time or stop inside the bursts at {listed(np.divide(starts, rate), '.3g')} s"
        yield Finding("overflow", f"{what}, so samples are being lost: {remedy}")
    elif jumps := _early_by_period(evidence, has_other_senders):
        places, shortfalls = zip(*jumps)
        what = f"the bursts jump {sum(shortfalls)} samples ahead of their period"
        yield Finding(
            "overflow", f"{what} at {listed(np.divide(places, rate), '.3g')} s, so samples are lost: {remedy}"
        )


def clock_error(evidence: Evidence) -> Iterator[Finding]:
    block_times = evidence.probe.block_times

    def drift(look: Look) -> float | None:
        if look.sounding is None or block_times is None or not _is_drifting(look, block_times):
            return None
        return look.sounding.shifts[-1] / block_times[-1]

    if (drifts := evidence.quorum(drift)) and abs(error := float(np.median(drifts))) > _FASTEST_CLOCK:
        text = f"the sample clock is {1e6 * error:+.0f} ppm off the sender's: pass --resample {1 + error:.5f}"
        yield Finding("sample-rate", text)
