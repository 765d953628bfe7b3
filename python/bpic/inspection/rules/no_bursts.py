"""What the samples alone say, where no pilots show."""

from collections.abc import Iterator

import numpy as np

from ..measure import numerology
from ..measure.burst_probe import BurstProbe
from ..measure.evidence import Evidence
from ..measure.faint_bursts import faint_bursts
from ..measure.probe import Probe
from ..measure.spectra import coherence, decibels, guard_band, periodograms, tone
from . import antenna_faults
from .antenna_faults import FaultyAntennas
from .finding import Finding

_TOO_WEAK = "which is too weak for a burst to be found: raise the transmit gain, or come closer"
_TONE_DB = 15.0
_COHERENT = 0.02  # between antennas, where noise gives 0 ± 0.003
_FAINT_DB = 3.0  # the SNR up to which it explains that no pilots show
_SURE = 3.5  # times the RMS value of a chance correlation, which tops that once in 10⁴ even behind a radio's filter
_FULL_EDGES = 1 / 3  # of the mean power; a signal of our width leaves them less, unless it is faint
_HOLE_DB, _HOLE_WIDTH = -8.0, 0.1  # against the mean, and of the band: what a mistuned signal of our width leaves
_CHANNEL_PEAK = 3.0  # of a channel's gain across the band, over its mean
_PREFIX_ERROR = 0.08  # of a measured prefix, which is good to a sample
_PASSBAND, _RIPPLE_DB = 0.38, 3.0  # of the sample rate, to either side; and by how much a radio's noise varies there


def stretched(probe: Probe, samples: np.ndarray) -> Iterator[Finding]:
    """Symbols of our shape and of another length, where a second fault has kept the right rate from being tried."""
    if not isinstance(probe, BurstProbe) or (found := numerology.measure(samples)) is None:
        return
    ratio = found.fft_size / probe.fft_size
    if found.fft_size != probe.fft_size and abs(found.prefix - ratio * probe.prefix) < _PREFIX_ERROR * found.prefix:
        yield Finding(
            "sample-rate",
            f"the symbols have {found.fft_size} samples and a prefix of {found.prefix:.0f}, as ours would at "
            f"{ratio:.3g} times the rate. No burst shows at that rate either: set the right one, and look again",
        )


def why_no_bursts(probe: Probe, samples: np.ndarray, spectrum_db: np.ndarray) -> Finding:
    samples = samples[: 1 << 18] - samples[: 1 << 18].mean(axis=0)
    level = np.maximum((np.abs(samples) ** 2).mean(axis=0, dtype=float), 1e-30)
    samples = samples / np.sqrt(level).astype(np.float32)
    where, height_db = tone(spectrum_db)
    if height_db > _TONE_DB:
        text = f"a tone at {where * probe.sample_rate / 1e3:+.0f} kHz stands {height_db:.0f} dB out, and no burst shows"
        return Finding("interference", f"{text}: change frequency, or find its source")

    size = min(max(probe.fft_size, 64), len(samples))
    spectra = periodograms(samples, size)
    likeness = coherence(spectra[:256].transpose(2, 1, 0).reshape(samples.shape[1], -1))
    share, least_share = _share_by_prefix(probe, samples)
    snr_db = _snr_db(share)
    # Radios on different carriers cancel each other's prefixes, but their channels still shape the spectrum.
    is_spectrum_faint = _ripple_db(spectra) < _RIPPLE_DB + decibels(1 + _CHANNEL_PEAK * 10 ** (snr_db / 10))
    if share > least_share and snr_db < _FAINT_DB and likeness < 2 * share**2 + _COHERENT and is_spectrum_faint:
        return Finding(
            "low-snr",
            f"the symbols' prefixes show, with an SNR of {snr_db:.0f} dB for all users together, {_TOO_WEAK}",
        )
    fills_the_edges = guard_band(samples, probe.fft_size, probe.carriers).mean() > _FULL_EDGES
    has_edges_elsewhere = np.mean(spectrum_db < _HOLE_DB) > _HOLE_WIDTH
    if likeness > _COHERENT and fills_the_edges and not has_edges_elsewhere:
        return Finding(
            "interference",
            f"a signal that is wider than ours has a correlation of {likeness**0.5:.2f} between the antennas, and no "
            "burst shows: change frequency, or find its source",
        )
    if share > least_share or likeness > _COHERENT or _ripple_db(spectra) > _RIPPLE_DB or numerology.measure(samples):
        return Finding(
            "unexplained",
            "there is a signal, but no pilots of this format show in it. Ruled out: swapped I and Q; mistuning; "
            "usual sample rates, sample types and sizes. It may be another transmitter's.",
        )
    bound = f", and no signal with a mean SNR above {_snr_db(least_share):.0f} dB" if least_share < 1 else ""
    return Finding(
        "no-signal",
        f"there is only noise, at {np.median(decibels(level)):.0f} dB{bound}: check that the transmitter is on, and "
        "the frequency and the cables",
    )


def findings_without_bursts(evidence: Evidence, samples: np.ndarray, copies: FaultyAntennas) -> list[Finding]:
    probe, levels = evidence.probe, evidence.levels
    sound = samples[:, ~(antenna_faults.is_silent(levels) | copies.is_faulty)]
    cause = why_no_bursts(probe, sound, evidence.spectrum_db)
    if cause.code == "no-signal":
        cause = _buried_in_noise(probe, sound) or cause
    causes = list(stretched(probe, sound))
    if not causes or cause.code == "interference":
        causes.append(cause)
    return [*antenna_faults.clipping(levels), *causes, *copies.findings, *antenna_faults.silent_antennas(levels)]


def _buried_in_noise(probe: Probe, samples: np.ndarray) -> Finding | None:
    """For samples that `why_no_bursts` takes for noise alone. It takes too long for a glance."""
    if not isinstance(probe, BurstProbe) or (faint := faint_bursts(probe, samples)) is None:
        return None
    return Finding(
        "low-snr",
        f"the pilots of {faint.bursts} bursts show under the noise, with an SNR of about {_snr_db(faint.share):.0f} dB "
        f"for all users together, {_TOO_WEAK}",
    )


def _share_by_prefix(probe: Probe, samples: np.ndarray) -> tuple[float, float]:
    """Our signal's share of the power, and the least that stands out of chance.

    The spectrum would not do, since a radio's filter gives noise much the same shape as the signal has.
    """
    earlier, later = samples[: -probe.fft_size], samples[probe.fft_size :]
    if not probe.prefix or not earlier.size:
        return 0.0, np.inf
    repeated = probe.prefix / (probe.fft_size + probe.prefix)
    by_antenna = np.mean(later * earlier.conj(), axis=0, dtype=complex)
    # Together they show a fainter signal, but antennas with oscillators of their own cancel each other.
    correlation = max(abs(by_antenna.mean()), np.abs(by_antenna).mean() - _SURE / np.sqrt(len(earlier)))
    return correlation / repeated, _SURE / np.sqrt(earlier.size) / repeated


def _snr_db(share: float) -> float:
    return float(decibels(share / max(1 - share, 1e-3)))


def _ripple_db(spectra: np.ndarray) -> float:
    """Of the periodograms [segment, bin, N], within a radio's passband."""
    from scipy.ndimage import median_filter

    power = np.fft.fftshift((np.abs(spectra) ** 2).mean(axis=(0, 2)))
    passband = power[np.abs(np.fft.fftshift(np.fft.fftfreq(len(power), 1.0))) < _PASSBAND]
    return float(np.ptp(decibels(median_filter(passband, max(len(passband) // 8, 1)))))
