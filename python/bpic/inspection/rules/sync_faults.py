"""Antennas that are out of step with the others, in time or in frequency."""

from collections.abc import Iterator

import numpy as np

from ..measure.antenna_pairs import AntennaOffsets, against_most
from ..measure.evidence import Evidence
from ..measure.look import Look
from ..measure.probe import Probe
from .finding import Finding, listed, named

_TURNED = 0.06  # of the signal, which half a radian gives
_SLOWEST_TURN = 0.004  # subcarriers between two antennas; it is a radian over the default burst
_SURE_TURN = 0.15  # subcarriers, which the correlation between two antennas could not miss
_SURE = 5.0  # standard deviations


def steady_delays(delays: np.ndarray, looks: int, tolerance: float) -> np.ndarray:
    """The usual one of each column of `delays` [burst, ...], which has NaN for those that are in step.

    A chance peak neither comes back at the same delay, nor shows in nearly all bursts. Such columns get NaN.
    """
    usual = np.full(delays.shape[1], np.nan)
    for column, own in enumerate(delays.T):
        own = own[~np.isnan(own)]
        company = (np.abs(own[:, None] - own) <= tolerance).sum(axis=1)
        if len(own) and (company.max() >= max(0.3 * looks, min(looks, 2)) or len(own) >= max(0.8 * looks, 3)):
            usual[column] = np.median(own[np.abs(own - own[company.argmax()]) <= tolerance])
    return usual


def misaligned(evidence: Evidence) -> Iterator[Finding]:
    tolerance = max(0.7 * evidence.probe.prefix, 2)
    # In a burst where the search has missed an antenna's delay, that passes for an echo.
    has_usual_echo = evidence.has_echo_in_step and evidence.echo_share > 0

    def shifted(look: Look) -> tuple[int, np.ndarray] | None:
        delays = against_most(look.alignment.antenna_delay, tolerance)
        is_off = np.abs(delays) > tolerance
        # An echo is the strongest path on some antennas.
        if has_usual_echo or (look.sounding and look.sounding.echo_share):
            is_off &= np.abs(delays) > evidence.probe.fft_size
        return (look.start, np.where(is_off, delays, np.nan)) if is_off.any() else None

    if not (shown := evidence.quorum(shifted)):
        return
    delays = steady_delays(np.array([each for _, each in shown]), len(evidence.looks), tolerance)
    is_off = ~np.isnan(delays)
    if is_off.any():
        sound_before = [start for start, passed in zip(evidence.survey.starts, evidence.survey.passed) if passed.all()]
        first_shifted, _ = shown[0]
        has_slipped = bool(sound_before) and min(sound_before) < first_shifted and evidence.is_failing
        slipped_by = first_shifted / evidence.probe.sample_rate if has_slipped else None
        yield _misaligned_finding(is_off, delays, slipped_by)


def _misaligned_finding(is_off: np.ndarray, delays: np.ndarray, slipped_by: float | None = None) -> Finding:
    """`slipped_by` is a time in seconds, if earlier bursts were in step."""
    remedy = "start all channels with one timed command, on a shared clock and PPS"
    if slipped_by is not None:
        remedy = f"this shows by {slipped_by:.3g} s, so a radio has slipped; {remedy}"
    what = f"the bursts reach {named('antenna', is_off)} {listed(delays[is_off], '+.0f')} samples after the others"
    return Finding("misaligned-antenna", f"{what}: {remedy}")


def unlocked(evidence: Evidence, are_carriers_apart: bool) -> Iterator[Finding]:
    spacing = 1 / evidence.probe.fft_size
    # An oscillator is off in every burst, and a chance peak of the search only in a few.
    spreads = [np.ptp(look.alignment.antenna_frequency) for look in evidence.looks]
    is_far_off = np.median(spreads) > spacing / 3
    # Fading shifts an antenna's frequency too, but each time by another amount.
    every = np.array([look.alignment.antenna_frequency for look in evidence.looks])
    is_steadily_off = (
        len(every) > 3 and np.ptp(np.median(every - every.mean(axis=1, keepdims=True), axis=0)) > spacing / 3
    )

    def frequencies(look: Look) -> np.ndarray | None:
        coarse = look.alignment.antenna_frequency
        if np.ptp(coarse) > 2 * spacing and not is_far_off:
            return None
        shows_in_search = np.ptp(coarse) > spacing / 3
        if look.sounding is None or look.sounding.motion is None:
            return coarse if shows_in_search else None
        motion = look.sounding.motion
        turns = motion.by_antenna_phases > max(_TURNED, _SURE * motion.doubt) or shows_in_search
        rest = motion.total - motion.by_antenna_phases if motion.is_bent else motion.by_fading
        is_fading = rest > max(0.25 * motion.by_antenna_phases, 0.03)
        if shows_in_search:
            is_fading = motion.by_fading > 0.25 and not is_steadily_off
        return look.sounding.antenna_frequency if turns and not is_fading else None

    if not (shown := evidence.quorum(frequencies)):
        return
    # The phase of an antenna that has been left out is chance, so it counts as being with the others.
    measured = np.delete(np.arange(evidence.probe.antennas), evidence.left_out)
    hertz = np.zeros((len(shown), evidence.probe.antennas))
    hertz[:, measured] = [against_most(each[measured], spacing / 200) * evidence.probe.sample_rate for each in shown]
    usual = np.median(hertz, axis=0)
    distance = np.median(np.abs(hertz), axis=0)
    is_off = distance > distance.max() / 4
    if (distance[is_off] > _SURE_TURN * spacing * evidence.probe.sample_rate).all() and evidence.are_antennas_locked:
        return  # weak pilots have given an alias
    # Pilots of users on each other's subcarriers can mislead the search on an antenna or two.
    if distance.max() < _SLOWEST_TURN * spacing * evidence.probe.sample_rate or (
        are_carriers_apart and is_off.mean() < 0.3
    ):
        return
    yield _unlocked_finding(is_off, usual)


def _unlocked_finding(is_off: np.ndarray, hertz: np.ndarray) -> Finding:
    return Finding(
        "unlocked-antenna",
        f"the phase of {named('antenna', is_off)} turns against the others' within a burst, at about "
        f"{listed(hertz[is_off], '+.0f')} Hz: give all channels one oscillator",
    )


def out_of_step(offsets: AntennaOffsets, probe: Probe, has_slipped: bool) -> Iterator[Finding]:
    """By the antennas' correlation, for when another fault has kept the pilots from showing it.

    An echo is taken to last less than a symbol, and to be there from the start.
    """
    if (is_off := np.abs(offsets.frequency) > 0).any():
        yield _unlocked_finding(is_off, offsets.frequency * probe.sample_rate)
    if (is_off := np.abs(offsets.delay) > (probe.prefix if has_slipped else probe.fft_size)).any():
        yield _misaligned_finding(is_off, offsets.delay)
