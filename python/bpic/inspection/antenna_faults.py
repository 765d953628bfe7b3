"""Faults of the receive channels."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from . import numerology
from .antenna_pairs import AntennaOffsets, against_most
from .evidence import Evidence
from .finding import Finding, listed, named
from .level_steps import level_steps
from .looks import Look
from .probes import BurstProbe, Probe
from .sounding import Powers
from .spectra import decibels

_CLIPPED = 5e-3  # of I and Q at full scale; its distortion is then 30 dB down
_SILENT_DB = 60.0  # below the loudest antenna
_DEAF_DB = 12.0  # an antenna whose SNR lies this far below the usual one adds nothing
_NOISY_DB = 10.0  # over the usual antenna's noise
_COPY = 1e-6  # of an antenna's power that another's samples do not explain; its own noise would be more
_UNRELATED = 0.05  # of its power, that another's explain; a signal 10 dB under its noise gives up to 0.1
_SHORT = 0.75  # of the longest channel. Recorders that stop together differ by a few buffers.
_TURNED, _SCALED = 0.06, 0.015  # shares of the signal; 0.06 is half a radian, and 0.015 a step of 3 dB
_SLOWEST_TURN = 0.004  # subcarriers between two antennas; it is a radian over the default burst
_SURE_TURN = 0.15  # subcarriers, which the correlation between two antennas could not miss
_GAIN_STEP_DB = 2.0
_STEADY_DATA_DB = 1.5  # between loud and quiet data symbols; at a steady gain, chance gives up to 1 dB
# Fading passes for a step of an antenna's level in one or two of a dozen bursts, and then mostly for one of 3 to 4 dB.
_STEPPED_SHARE, _BEYOND_FADING_DB = 0.15, 5.0
_SURE = 5.0  # standard deviations


class FaultyAntennas(NamedTuple):
    is_faulty: np.ndarray  #: [N]
    findings: list[Finding]


def short_channels(lengths: Sequence[int], burst_length: int) -> Iterator[Finding]:
    counts = np.array(lengths)
    is_short = (counts < _SHORT * counts.max()) & (counts < counts.max() - 2 * burst_length)
    if is_short.any():
        yield Finding(
            "dead-antenna",
            f"the recording of {named('antenna', is_short)} ends after {listed(counts[is_short], 'd')} samples, and "
            f"the longest after {counts.max()}: check that recorder, or leave its file out",
        )


def clipping(levels: dict[str, np.ndarray]) -> Iterator[Finding]:
    share = levels["clipped_share"]
    if (share > _CLIPPED).any():
        yield Finding(
            "clipping",
            f"up to {share.max():.1%} of I and Q are at full scale on {named('antenna', share > _CLIPPED)}: "
            "lower the receive gain",
        )


def is_silent(levels: dict[str, np.ndarray]) -> np.ndarray:
    return levels["level_db"] < levels["level_db"].max() - _SILENT_DB


def silent_antennas(levels: dict[str, np.ndarray]) -> Iterator[Finding]:
    """For a capture in which no burst shows."""
    if (silent := is_silent(levels)).any():
        yield Finding(
            "dead-antenna",
            f"the level on {named('antenna', silent)} is over {_SILENT_DB:.0f} dB below the others': "
            "check the cable and the channel mapping",
        )


def _unexplained_by_others(samples: np.ndarray) -> np.ndarray:
    """[N, N]: the share of one antenna's power that another's samples do not explain."""
    rows = samples[:: max(len(samples) >> 12, 1), :256].astype(complex)
    rows -= rows.mean(axis=0)
    rows /= np.maximum(np.linalg.norm(rows, axis=0), 1e-30)
    return 1 - np.abs(rows.conj().T @ rows) ** 2


def duplicates(samples: np.ndarray) -> FaultyAntennas:
    """Two receivers never have the same noise. Without any noise, one user on a flat channel looks the same."""
    is_copy, rest = np.zeros(samples.shape[1], bool), _unexplained_by_others(samples)
    repeats = np.triu(rest < _COPY, 1)
    if not repeats.any():
        return FaultyAntennas(is_copy, [])
    first, second = np.argwhere(repeats)[0]
    is_identical = np.array_equal(samples[:, first], samples[:, second])
    if not is_identical and not (rest > 100 * _COPY).any():
        return FaultyAntennas(is_copy, [])
    is_copy[: len(repeats)] = repeats.any(axis=0)
    text = (
        f"{named('antenna', repeats[first])} repeats antenna {first}, noise and all, to within "
        f"{decibels(max(rest[first, second], 1e-12)):.0f} dB: connect each sink to a channel of its own"
    )
    return FaultyAntennas(is_copy, [Finding("duplicate-antenna", text)])


def _noise_over_others_db(evidence: Evidence, powers: Powers, is_live: np.ndarray) -> np.ndarray:
    """[N]: by the floor and by the residual, since what the signal adds to the one, it seldom adds to the other.

    The residual is each antenna's least. It is high in any burst in which an antenna's timing was not found.
    """
    quiet = np.min([look.powers.residual for look in evidence.looks if look.powers], axis=0)
    both_db = decibels([powers.floor, quiet])
    by_floor, by_residual = both_db - np.sort(both_db[:, is_live])[:, [(is_live.sum() - 1) // 2]]
    has_distortion_on_others = (by_residual > _NOISY_DB / 2) & (by_residual < _NOISY_DB)
    return np.where(has_distortion_on_others, by_floor, np.minimum(by_floor, by_residual))


def dead_and_noisy(evidence: Evidence, has_interferer: bool) -> FaultyAntennas:
    """Of an even number of antennas, the healthier of the middle two is the usual one."""
    if (powers := evidence.powers) is None:
        return FaultyAntennas(is_silent(evidence.levels), list(silent_antennas(evidence.levels)))
    signal, doubt = powers.signal.sum(axis=0), np.linalg.norm(powers.doubt, axis=0)
    silent, count = is_silent(evidence.levels), len(signal)
    snr_db = np.where(silent, -np.inf, evidence.snr_db(signal, powers.floor))
    at_most_db = evidence.snr_db(np.maximum(signal, 0) + 2 * doubt, powers.floor)
    usual_db = np.sort(snr_db[~silent])[(~silent).sum() // 2]
    noise_db = _noise_over_others_db(evidence, powers, ~silent)
    level_db = evidence.levels["level_db"] - np.sort(evidence.levels["level_db"])[count // 2]

    has_signal = signal > 3 * doubt
    is_deaf = at_most_db < usual_db - _DEAF_DB
    if has_interferer:  # which reaches the antennas unevenly, so that only an odd level shows a fault
        is_deaf &= np.abs(level_db) > _DEAF_DB
    is_noisy = ~silent & (noise_db > _NOISY_DB) & (snr_db < usual_db - _NOISY_DB / 2) & (is_deaf | (not has_interferer))
    if (clipped := evidence.levels["clipped_share"]).min() >= _CLIPPED:  # which brings all levels close together
        is_noisy = is_deaf & (clipped > np.median(clipped))
    is_dead = silent | (is_deaf & ~is_noisy & (~has_signal | (at_most_db < min(usual_db - 2 * _DEAF_DB, -5))))
    findings = []
    if is_noisy.any():
        findings.append(_noisy_finding(is_noisy, noise_db))
    if is_dead.any():
        own = "nothing" if silent[is_dead].all() else f"an SNR under {at_most_db[is_dead & ~silent].max():.0f} dB"
        what = f"{own} comes from {named('antenna', is_dead)}, and {usual_db:.0f} dB from the others"
        findings.append(Finding("dead-antenna", f"{what}: check the cable and the channel mapping"))
    return FaultyAntennas(is_noisy | is_dead, findings)


def loud_with_noise(samples: np.ndarray) -> FaultyAntennas:
    """For samples [T, N] in which no burst shows: antennas that are loud with no OFDM, and with nothing in common."""
    level_db = decibels(np.var(samples, axis=0))
    heard_db = np.sort(level_db[level_db > level_db.max() - _SILENT_DB])
    excess_db = level_db - heard_db[(len(heard_db) - 1) // 2]
    is_noisy, rest = excess_db > _NOISY_DB, _unexplained_by_others(samples)
    for antenna in np.flatnonzero(is_noisy):
        is_alone = antenna < len(rest) and np.delete(rest[antenna], antenna).min() > 1 - _UNRELATED
        is_noisy[antenna] = is_alone and numerology.measure(samples[:, [antenna]]) is None
    return FaultyAntennas(is_noisy, [_noisy_finding(is_noisy, excess_db)] if is_noisy.any() else [])


def _noisy_finding(is_noisy: np.ndarray, excess_db: np.ndarray) -> Finding:
    what = f"the noise is {listed(excess_db[is_noisy], '.0f')} dB above the others' on {named('antenna', is_noisy)}"
    return Finding("noisy-antenna", f"{what}: check its cable, gain and oscillator")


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

    def shifted(look: Look) -> tuple[int, np.ndarray] | None:
        delays = against_most(look.alignment.antenna_delay, tolerance)
        is_off = np.abs(delays) > tolerance
        # An echo is the strongest path on some antennas.
        if evidence.has_echo_in_step or (look.sounding and look.sounding.echo_share):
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
    hertz = np.array([against_most(each, spacing / 200) for each in shown]) * evidence.probe.sample_rate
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
