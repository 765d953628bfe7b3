"""Gains that change within a burst, as automatic gain or power control makes them."""

from collections.abc import Iterator

import numpy as np

from ..measure.burst_probe import BurstProbe
from ..measure.evidence import Evidence
from ..measure.level_steps import level_steps
from ..measure.look import Look
from ..measure.spectra import decibels
from .finding import Finding, named

_SCALED = 0.015  # of the signal, which a step of 3 dB gives
_GAIN_STEP_DB = 2.0
_STEADY_DATA_DB = 1.5  # between loud and quiet data symbols; at a steady gain, chance gives up to 1 dB
# Fading passes for a step of an antenna's level in one or two of a dozen bursts, and then mostly for one of 3 to 4 dB.
_STEPPED_SHARE, _BEYOND_FADING_DB = 0.15, 5.0


def gain_changes(evidence: Evidence, are_carriers_apart: bool = False) -> Iterator[Finding]:
    """Pilots that lie on each other's subcarriers beat, so with carriers apart the data's level must step too."""
    surges_db = [decibels(look.sounding.surge) for look in evidence.looks if look.sounding]
    if are_carriers_apart and max(surges_db, default=0.0) < _STEADY_DATA_DB:
        return

    def ranges(look: Look) -> tuple[str, np.ndarray] | None:
        if look.sounding is None or (motion := look.sounding.motion) is None:
            return None
        if look.sounding.shifts.any() or look.sounding.surges_beyond_pilots:  # lost samples, or another signal
            return None
        if motion.total <= 0:  # the pilots are lost under another signal
            return None
        kind, share, range_db = "antenna", motion.by_antenna_gains, motion.antenna_gain_db
        if motion.by_user_gains > 1.5 * share:
            kind, share, range_db = "user", motion.by_user_gains, motion.user_gain_db
        is_clear = share > max(_SCALED / len(range_db), 2 * motion.doubt) and _GAIN_STEP_DB < range_db.max() < 24
        is_fading = motion.by_fading > 0.5 * share + 2 * motion.doubt or motion.is_bent
        return (kind, range_db) if is_clear and not is_fading else None

    if not (shown := evidence.quorum(ranges)) or evidence.are_phases_bent:
        return
    kind, _ = shown[0]
    range_db = np.mean([each for own, each in shown if own == kind], axis=0)
    yield _gain_finding(kind, range_db)


def gain_steps(evidence: Evidence) -> Iterator[Finding]:
    """By the level alone, in all of an excerpt's bursts. Other senders and interferers can mislead it."""
    probe, received = evidence.probe, evidence.survey.suspect
    if not isinstance(probe, BurstProbe) or received is None:
        return
    starts = [outcome.start for outcome in received.outcomes if not outcome.is_damaged]
    steps = level_steps(received.excerpt.samples, starts, probe.burst, probe.carriers)
    usual_db, is_sure = np.zeros(probe.antennas), False
    for antenna in {step.antenna for step in steps} - set(evidence.left_out):
        sizes_db = [step.size_db for step in steps if step.antenna == antenna]
        if len(sizes_db) >= max(_STEPPED_SHARE * len(starts), 2):
            usual_db[antenna] = np.median(sizes_db)
            is_sure |= usual_db[antenna] > _BEYOND_FADING_DB
    if is_sure:
        yield _gain_finding("antenna", usual_db)


def _gain_finding(kind: str, range_db: np.ndarray) -> Finding:
    """Of each "antenna" or each "user"."""
    return Finding(
        "gain-changes",
        f"the gain of {named(kind, range_db > range_db.max() / 2)} changes by about {range_db.max():.0f} dB within "
        f"a burst: turn automatic {'gain' if kind == 'antenna' else 'power'} control off",
    )
