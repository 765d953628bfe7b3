"""Faults between the radios: noise, interference, motion, and users whose channels are alike."""

from collections.abc import Iterator

import numpy as np

from ..measure.evidence import Evidence
from ..measure.look import Look
from ..measure.sounding import STEADY_SURGE
from ..measure.spectra import decibels, is_tone_narrow, signal_at_edges_db, tone
from .finding import Finding, listed, named
from .user_faults import is_silent, late_users

_COHERENT = 0.15  # of the residual between antennas; an interferer as strong as the noise gives about that
_IN_PAUSES_TOO = 0.4  # of the residual, that is there without the signal. A transmitter's distortion is not.
_STRONG_DB = -7.0  # against the users: an interferer that is worth a finding although nothing is lost
_OWN_LEAKAGE_DB = -26.0  # users whose carriers lie 400 Hz apart put nearly this on each other's subcarriers
_TONE_DB, FAINT_TONE_DB = 15.0, 9.0  # over the spectrum around it: likewise; and one that may explain a loss
_AT_EDGES_DB = -14.0  # the side lobes of bursts that overlap, and chance, reach -17 dB
_USUAL_SURGE = 1.15  # that the data symbols show by themselves
_EDGE_RISE_DB = 10.0  # beyond the used subcarriers' own; phase noise, echoes and users out of step give up to 6 dB
_EDGE_LEVEL_DB = -12.0  # symbols that lost samples have torn leak up to -14 dB there
_FADED = 0.12  # of the signal; a Doppler spread of 100 Hz gives this over the default burst
_FADED_IF_APART = 0.35  # users whose pilots fall on each other's subcarriers seem to change by up to 0.25
_FIRST_CHANGE = 0.05  # of that, between the first two blocks. Fading gives 0.3 or more, and a later jump nothing.
_SURE = 4.0  # standard deviations
#: Packets begin to fail at about this margin. It allows for the error of `needed_sinr_db` and of the measured floor.
THIN_MARGIN_DB = 1.5
_NEARLY_THE_SAME = 0.85  # a squared correlation. Estimates that other faults have spoilt reach 0.72.
_EQUAL = 0.97  # likewise. Two flat channels top it by chance once in 1000 on three antennas, but often on two.
_FEWEST_TO_TELL_EQUAL = 3  # antennas, for that reason
_ALIKE_DB = 5.0  # by which separating the users must cost more than it does with independent channels


def _tone_in_words(evidence: Evidence, where: float, height_db: float) -> str:
    return f"a tone at {where * evidence.probe.sample_rate / 1e3:+.0f} kHz stands {height_db:.0f} dB out"


def strong_tone(evidence: Evidence) -> Iterator[Finding]:
    """By the spectrum alone."""
    where, height_db = tone(evidence.spectrum_db)
    if height_db > _TONE_DB:
        what = _tone_in_words(evidence, where, height_db)
        yield Finding("interference", f"{what}: change frequency, or find its source")


def wider_signal(evidence: Evidence) -> Iterator[Finding]:
    """By the band's edges, which our bursts leave empty even where they leave no gap in time."""
    probe, received = evidence.probe, evidence.survey.suspect
    if received is None:
        return
    level_db = signal_at_edges_db(received.excerpt.samples, probe.fft_size, probe.carriers)
    if level_db > _AT_EDGES_DB:
        what = f"another signal fills the edges of the band, at {level_db:+.0f} dB against the rest of it"
        yield Finding("interference", f"{what}: find its source, which may be a mistuned or overdriven radio of yours")


def _is_line_foreign(evidence: Evidence, where: float) -> bool:
    """Whether a faint line in the spectrum can only be a tone.

    A long echo makes a comb, but its teeth are wide. Clipping and gain steps leave some of the radio's own DC.
    """
    if not evidence.probe.is_flat or where == 0:
        return False
    received = evidence.survey.suspect
    return not evidence.echo_share or (received is not None and is_tone_narrow(received.excerpt.samples))


def steady_interference(evidence: Evidence, has_duplicate: bool) -> Iterator[Finding]:
    pairs = evidence.probe.antennas * (evidence.probe.antennas - 1) / 2
    least = _COHERENT + 1 / pairs if has_duplicate else _COHERENT
    # Clipping lowers the bursts against their pauses, and its distortion is much the same on all antennas.
    in_pauses = _IN_PAUSES_TOO + evidence.levels["clipped_share"].mean() / 2

    def level_db(look: Look) -> float | None:
        powers = look.powers
        if powers is None or powers.coherence < least or powers.floor_share < in_pauses:
            return None
        interferer = powers.residual.sum() * min(powers.floor_share, 1)
        return float(decibels(interferer / max(powers.signal.sum(), np.linalg.norm(powers.doubt))))

    where, height_db = tone(evidence.spectrum_db)
    levels = evidence.quorum(level_db)
    has_thin_margin = bool(evidence.budgets) and any(_margins_db(evidence)[~is_silent(evidence)] < 2 * THIN_MARGIN_DB)
    may_explain_loss = height_db > FAINT_TONE_DB and evidence.is_failing and _is_line_foreign(evidence, where)
    if height_db > _TONE_DB or may_explain_loss:
        what = _tone_in_words(evidence, where, height_db)
        if not evidence.probe.is_flat and not levels:  # repeated pilots have lines of their own
            return
    elif levels and np.median(levels) > (_OWN_LEAKAGE_DB if has_thin_margin else _STRONG_DB):
        what = f"another signal arrives at {np.median(levels):+.0f} dB against the users, also between their bursts"
        is_gap_filled = evidence.has_echo_in_step or (evidence.can_locate and any(late_users(evidence)))
        if is_gap_filled and not any(wider_signal(evidence)):
            return
    else:
        return
    if evidence.is_failing:
        yield Finding("interference", f"{what}: change frequency, or find its source")
    else:
        yield Finding("interference", f"{what}: the antennas take it out, which uses up some of them")


def surges(evidence: Evidence) -> Iterator[Finding]:
    """The power surges, while the pilots say that the users' own signal is steady."""

    def surge(look: Look) -> float | None:
        if look.sounding is None or (motion := look.sounding.motion) is None or look.sounding.surge < STEADY_SURGE:
            return None
        # Pilots that are lost in the noise cannot show that they are steady.
        can_tell = look.is_clear or look.sounding.powers.coherence > _COHERENT
        is_steady = can_tell and motion.total - motion.by_antenna_phases < 0.04 + _SURE * motion.doubt
        return look.sounding.surge if is_steady or look.sounding.surges_beyond_pilots else None

    if heights := evidence.quorum(surge):
        level_db = float(decibels(np.median(heights) - _USUAL_SURGE))
    elif levels_db := evidence.quorum(_surge_at_edges_db):
        level_db = float(np.median(levels_db))
    else:
        return
    what = f"another signal comes and goes, at {level_db:+.0f} dB against the users"
    yield Finding("interference", f"{what}: change frequency, or find its source")


def _surge_at_edges_db(look: Look) -> float | None:
    """Its level. A signal that is weaker than the users hardly lifts their subcarriers, but it does the empty ones."""
    if look.sounding is None or look.lacks_blocks or look.sounding.shifts.any():
        return None
    rise, level = look.sounding.edge_surge
    is_clear = decibels(rise / look.sounding.surge) > _EDGE_RISE_DB and decibels(level) > _EDGE_LEVEL_DB
    return float(decibels(level)) if is_clear else None


def fast_fading(evidence: Evidence, has_other_motion: bool, are_carriers_apart: bool = False) -> Iterator[Finding]:
    """With `has_other_motion`, the antennas' phases and gains have a cause of their own, and do not count."""
    block_times, least = evidence.probe.block_times, _FADED_IF_APART if are_carriers_apart else _FADED

    def fading(look: Look) -> tuple[float, float] | None:
        if look.sounding is None or (motion := look.sounding.motion) is None:
            return None
        # On a flat channel with one user or one antenna, fading takes the form of phases and gains, and of both.
        gains = max(motion.by_antenna_gains, motion.by_user_gains)
        has_both = gains > 0.2 * motion.total and (motion.is_bent or evidence.are_phases_bent)
        share = motion.total if has_both or motion.by_fading > 0.3 * motion.total else motion.by_fading
        if has_other_motion:
            share = motion.by_fading
        is_gradual = motion.first_change > _FIRST_CHANGE * share
        return (share, motion.first_change) if is_gradual and share > max(least, _SURE * motion.doubt) else None

    if block_times is not None and (shown := evidence.quorum(fading)):
        share, first_change = np.mean(shown, axis=0)
        # Jakes' correlation after a time t is about 1 - (π·f·t)².
        doppler = np.sqrt(max(first_change, 0)) / (np.pi * block_times[1]) * evidence.probe.sample_rate
        yield Finding(
            "fast-fading",
            f"{share:.0%} of the channel changes between a burst's pilots, path by path, as with a Doppler spread of "
            f"{float(f'{doppler:.1g}'):.0f} Hz or more: send shorter bursts or more --pilot-blocks, or raise the rate",
        )


def _margins_db(evidence: Evidence) -> np.ndarray:
    """[K]: the median over the bursts in which each user has failed; infinite for those who seldom have."""
    failed = np.array([each for each, _ in evidence.budgets])
    margins = np.array([budget.margin_db for _, budget in evidence.budgets])
    counts = failed.sum(axis=0)
    return np.array(
        [
            np.median(own[has_failed]) if count > counts.max() / 3 else np.inf
            for own, has_failed, count in zip(margins.T, failed.T, counts)
        ]
    )


def least_margin_db(evidence: Evidence) -> float:
    """That the noise floor alone leaves a user who fails."""
    return float(_margins_db(evidence).min()) if evidence.budgets else np.inf


def _spare_db(evidence: Evidence) -> np.ndarray:
    """[K]: the margins of independent channels of the same strength on all antennas, after zero forcing."""
    alone_db = np.median([budget.alone_db for _, budget in evidence.budgets], axis=0)
    antennas = evidence.probe.antennas
    alone_db += decibels(antennas / (antennas - len(evidence.left_out)))
    return alone_db - decibels(antennas / max(antennas - len(alone_db) + 1, 1))


def users_alike(evidence: Evidence, is_rough: bool, lacks_antenna: bool) -> Iterator[Finding]:
    """Where another fault leaves only an estimate that `is_rough`, it takes two users who are nearly the same.

    If a faulty antenna leaves too few for the users, separating any of them is costly, and it takes two who are equal.
    """
    if not evidence.budgets or len(spare_db := _spare_db(evidence)) < 2:
        return
    own_db, alone_db, likeness = (
        np.median([getattr(budget, name) for _, budget in evidence.budgets], axis=0)
        for name in ("own_db", "alone_db", "likeness")
    )
    is_hidden = (own_db < 2 * THIN_MARGIN_DB) & (spare_db - own_db > _ALIKE_DB) & (spare_db > -THIN_MARGIN_DB)
    is_hidden &= np.isfinite(_margins_db(evidence))
    likeness = np.triu(likeness, 1)
    least_likeness = _NEARLY_THE_SAME if is_rough else 0.0
    if lacks_antenna and evidence.probe.antennas <= len(spare_db):
        sound_antennas = evidence.probe.antennas - max(len(evidence.left_out), 1)
        if sound_antennas < _FEWEST_TO_TELL_EQUAL:
            return
        least_likeness = _EQUAL
    if is_hidden.any() and likeness.max() >= least_likeness:
        first, second = np.unravel_index(likeness.argmax(), likeness.shape)
        yield Finding(
            "users-alike",
            f"telling the users apart costs {(alone_db - own_db)[is_hidden].max():.0f} dB, and the channels of users "
            f"{first} and {second} have a correlation of {likeness.max() ** 0.5:.3f}: move them or the antennas apart, "
            "or add antennas",
        )


def too_weak(evidence: Evidence, is_unmeasured: np.ndarray, lacks_rank: bool) -> Iterator[Finding]:
    """Only if the measured channel would fail with the noise floor alone; with `lacks_rank`, even a better one."""
    if not evidence.budgets:
        return
    margins = _margins_db(evidence)
    if lacks_rank or is_unmeasured.any():
        margins = np.maximum(margins, _spare_db(evidence) + THIN_MARGIN_DB)
    is_short = (margins < THIN_MARGIN_DB) & ~is_unmeasured
    if is_short.any():
        lacking_db = max(THIN_MARGIN_DB - margins[is_short].min(), 1)
        yield Finding(
            "low-snr",
            f"the SNR of {named('user', is_short)} is {listed(evidence.user_snr_db[is_short], '.1f')} dB, and this "
            f"link needs about {lacking_db:.0f} dB more: raise the transmit gain, or lower the QAM order",
        )
