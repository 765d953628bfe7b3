"""Faults of the transmitters."""

from collections.abc import Iterator

import numpy as np

from ..measure.antenna_pairs import against_most
from ..measure.evidence import Evidence
from ..measure.look import Look
from ..measure.matched_filter import Peak
from .finding import Finding, listed, named
from .sync_faults import steady_delays

_LATE = 0.75  # of the prefix, which must hold the delay spread as well
_APART = 0.4  # subcarriers between two users' carriers; each then leaks into the other about 9 dB down
_TOO_FADED = 0.5  # of the channel; the pilot blocks' phases then tell nothing of a carrier
_SHOWN = 0.25  # of the lost bursts; one who falls silent shows in the first and in the last of them
# Of a burst's own peak. By chance its data gives a further one in 4% of bursts, and 0.185 was the highest in 3200.
_CHANCE_PEAK, _FEWEST_FAINT = 0.2, 3
_SAME_CARRIER = 0.2  # subcarriers, to which the search measures one
_SILENT_DB, _FAR_DB = 12.0, 32.0  # below the strongest user: if no pilots stand out, and even if they do


def late_users(evidence: Evidence) -> Iterator[Finding]:
    prefix = evidence.probe.prefix
    tolerance = max(_LATE * prefix, 2)

    def lateness(look: Look) -> np.ndarray | None:
        delays = look.alignment.user_delay
        order = np.argsort(delays)  # so that of equal groups the earliest is on time
        delays = against_most(delays[order], tolerance)[np.argsort(order)]
        return np.where(np.abs(delays) > tolerance, delays, np.nan) if (np.abs(delays) > tolerance).any() else None

    if not (shown := evidence.quorum(lateness)):
        return
    delays = steady_delays(np.array(shown), len(evidence.looks), tolerance)
    is_late = ~np.isnan(delays)
    if evidence.has_echo_in_step:  # which is the strongest path for some users
        is_late &= np.abs(delays) > evidence.probe.fft_size
    if not is_late.any():
        return
    yield Finding(
        "late-user",
        f"the bursts of {named('user', is_late)} come {listed(delays[is_late], '+.0f')} samples after the others', "
        f"and the prefix has {prefix}: time all by a shared PPS, or send one-user bursts and receive with --radios",
    )


def is_silent(evidence: Evidence) -> np.ndarray:
    """[K]: the users whose pilots show nowhere in most of the bursts that are lost."""
    users = len(evidence.probe.needed_sinr_db)

    def silent(look: Look) -> np.ndarray | None:
        if look.powers is None or look.lacks_blocks:
            return None
        weights = 1 / np.where(look.powers.residual > 0, look.powers.residual, np.inf)
        signal, doubt = look.powers.signal @ weights, np.linalg.norm(look.powers.doubt * weights, axis=1)
        below_db = evidence.snr_db(signal.max(), np.maximum(signal, 0) + 2 * doubt)
        is_unheard = ((signal < 3 * doubt) & (below_db > _SILENT_DB)) | (below_db > _FAR_DB)
        is_unheard &= np.isnan(look.alignment.user_delay) & (look.failed | evidence.probe.is_joint)
        return is_unheard if is_unheard.any() else None

    shown = evidence.quorum(silent)
    if not shown:
        return np.zeros(users, bool)
    # Users on each other's subcarriers hide each other in most bursts, but seldom in nearly all.
    is_in_step = [np.abs(look.alignment.user_delay) < evidence.probe.prefix for look in evidence.looks]
    has_shown = np.mean(is_in_step, axis=0) > _SHOWN
    is_mostly_unheard = np.sum(shown, axis=0) >= max(0.4 * len(evidence.looks), len(shown) / 2)
    return is_mostly_unheard & ~has_shown


def silent_users(evidence: Evidence) -> Iterator[Finding]:
    if (silent := is_silent(evidence)).any() and (powers := evidence.powers):
        signal, doubt = powers.signal.mean(axis=1), np.linalg.norm(powers.doubt, axis=1) / len(powers.residual)
        at_most_db = evidence.snr_db(np.maximum(signal, 0) + 2 * doubt, powers.residual.mean())[silent].max()
        yield Finding(
            "silent-user",
            f"the pilots of {named('user', silent)} show at no delay and no carrier offset: an SNR under "
            f"{at_most_db:.0f} dB, against {evidence.snr_db(signal.max(), powers.residual.mean()):.0f} dB for the "
            "strongest; check that radio, its cable and its user number",
        )


def carriers_apart(evidence: Evidence) -> Iterator[Finding]:
    def frequencies(look: Look) -> np.ndarray | None:
        own = look.alignment.user_frequency
        if look.sounding and look.sounding.motion and look.sounding.motion.by_fading < _TOO_FADED:
            own = look.sounding.user_frequency  # which is finer, but takes all the pilot blocks
        own = np.where(np.isnan(look.alignment.user_delay), np.nan, own)
        return None if np.isnan(own).all() else own - np.nanmean(own)

    if not (every := evidence.quorum(frequencies)):
        return
    least_apart = _APART / evidence.probe.fft_size
    if sum(np.nanmax(each) - np.nanmin(each) > least_apart for each in every) < min(len(evidence.looks), 2):
        return
    shows = (~np.isnan(every)).mean(axis=0) >= 0.5
    usual = np.nanmedian(np.array(every)[:, shows], axis=0) if shows.any() else np.zeros(1)
    if np.ptp(usual) > least_apart:
        lowest, highest = np.flatnonzero(shows)[[usual.argmin(), usual.argmax()]]
        yield Finding(
            "carrier-offset",
            f"the carrier of user {highest} lies {np.ptp(usual) * evidence.probe.sample_rate / 1e3:.1f} kHz above that "
            f"of user {lowest}: give them a shared reference, or tune each to the others",
        )


def _overlapping(evidence: Evidence, look: Look, others: list[Peak]) -> int | None:
    """How many bursts with the same pilots are on the air, if several are. Lost samples bring bursts closer too."""
    if look.sounding is None or not others:
        return None
    is_same_radio = all(abs(other.frequency) < _SAME_CARRIER / evidence.probe.fft_size for other in others)
    return None if is_same_radio and look.lacks_blocks else 1 + len(others)


def _recurring(evidence: Evidence, look: Look) -> list[Peak]:
    """Its further peaks at a carrier that shows in another look too. A radio keeps its carrier, and chance does not."""
    elsewhere = [each.alignment for each in evidence.looks if each is not look]
    carriers = [each.frequency + peak.frequency for each in elsewhere for peak in each.others]
    carriers += [each.frequency for each in elsewhere]
    offsets = np.array(carriers) - look.alignment.frequency
    reach = 2 * _SAME_CARRIER / evidence.probe.fft_size
    return [peak for peak in look.alignment.others if (np.abs(offsets - peak.frequency) < reach).any()]


def collisions(evidence: Evidence) -> Iterator[Finding]:
    """Peaks so faint that chance could have made them count only if they recur in half of the bursts that are lost."""

    def by_recurring(look: Look) -> int | None:
        return _overlapping(evidence, look, _recurring(evidence, look))

    def by_strong(look: Look) -> int | None:
        return _overlapping(evidence, look, [peak for peak in look.alignment.others if peak.share > _CHANCE_PEAK])

    counts = evidence.quorum(by_recurring, share=0.5) if evidence.is_failing else []
    if len(counts) < _FEWEST_FAINT:
        counts = evidence.quorum(by_strong)
    if not counts:
        return
    remedy = f"if these are independent radios, pass --radios {max(counts)}, or more if there are more"
    if len(evidence.probe.needed_sinr_db) > 1:
        remedy = "another link sends the same format; change frequency, or let one-user radios share it with --radios"
    yield Finding(
        "collisions",
        f"up to {max(counts)} bursts overlap at {len(counts)} of the {len(evidence.looks)} places that were looked at: "
        f"{remedy}",
    )
