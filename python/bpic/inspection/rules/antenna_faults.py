"""Receive channels that are clipped, dead, noisy, or copies of each other."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..measure import numerology
from ..measure.evidence import Evidence
from ..measure.powers import Powers
from ..measure.spectra import decibels, guard_band, lower_median
from .finding import Finding, listed, named

_CLIPPED = 5e-3  # of I and Q at full scale; its distortion is then 30 dB down
_SILENT_DB = 60.0  # below the loudest antenna
_DEAF_DB = 12.0  # an antenna whose SNR lies this far below the usual one adds nothing
_NOISY_DB = 10.0  # over the usual antenna's noise
_COPY = 1e-6  # of an antenna's power that another's samples do not explain; its own noise would be more
_UNRELATED = 0.05  # of its power, that another's explain; a signal 10 dB under its noise gives up to 0.1
_SHORT = 0.75  # of the longest channel. Recorders that stop together differ by a few buffers.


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


def _over_usual_db(powers: np.ndarray, is_live: np.ndarray) -> np.ndarray:
    """[N]: each antenna's power over that of the usual live one."""
    powers_db = decibels(powers)
    return powers_db - lower_median(powers_db[is_live])


def _noise_over_others_db(evidence: Evidence, powers: Powers, is_live: np.ndarray) -> np.ndarray:
    """[N]: by the floor and by the residual, since what the signal adds to the one, it seldom adds to the other.

    The residual is each antenna's least. It is high in any burst in which an antenna's timing was not found.
    """
    quiet = np.min([look.powers.residual for look in evidence.looks if look.powers], axis=0)
    by_floor, by_residual = _over_usual_db(powers.floor, is_live), _over_usual_db(quiet, is_live)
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


def noisy_at_edges(evidence: Evidence) -> Iterator[Finding]:
    """Other radios' bursts hide the noise everywhere but at the band's edges. A gain lifts the rest of the band too."""
    probe, received = evidence.probe, evidence.survey.suspect
    is_live = ~is_silent(evidence.levels)
    if received is None or not is_live.any():
        return
    samples = received.excerpt.samples
    at_edges = guard_band(samples, probe.fft_size, probe.carriers)
    share_at_edges = at_edges / np.maximum(np.var(samples, axis=0), 1e-30)
    excess_db, share_excess_db = _over_usual_db(at_edges, is_live), _over_usual_db(share_at_edges, is_live)
    is_noisy = is_live & (excess_db > _NOISY_DB) & (share_excess_db > _NOISY_DB / 2)
    if is_noisy.any():
        yield _noisy_finding(is_noisy, excess_db)


def loud_with_noise(samples: np.ndarray) -> FaultyAntennas:
    """For samples [T, N] in which no burst shows: antennas that are loud with no OFDM, and with nothing in common."""
    level_db = decibels(np.var(samples, axis=0))
    excess_db = level_db - lower_median(level_db[level_db > level_db.max() - _SILENT_DB])
    is_noisy, rest = excess_db > _NOISY_DB, _unexplained_by_others(samples)
    for antenna in np.flatnonzero(is_noisy):
        is_alone = antenna < len(rest) and np.delete(rest[antenna], antenna).min() > 1 - _UNRELATED
        is_noisy[antenna] = is_alone and numerology.measure(samples[:, [antenna]]) is None
    return FaultyAntennas(is_noisy, [_noisy_finding(is_noisy, excess_db)] if is_noisy.any() else [])


def _noisy_finding(is_noisy: np.ndarray, excess_db: np.ndarray) -> Finding:
    what = f"the noise is {listed(excess_db[is_noisy], '.0f')} dB above the others' on {named('antenna', is_noisy)}"
    return Finding("noisy-antenna", f"{what}: check its cable, gain and oscillator")
