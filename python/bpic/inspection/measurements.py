"""What is measured: of the samples alone, and of the bursts in them."""

from typing import Any

import numpy as np

from ..ofdm.samples import LARGEST
from ..simd.products import outer_sum
from .probes import Probe, Trace

_SPECTRUM_BINS = 256
_AT_FULL_SCALE = 0.995  # of an antenna's largest value
_SURE_PEAK = 12.0  # robust standard deviations by which known samples must stand out on an antenna
_MOST_ALIGNED = 8  # bursts that time each antenna


def decibels(power: Any) -> Any:
    return 10 * np.log10(np.maximum(power, 1e-30))


def cleaned(samples: np.ndarray) -> np.ndarray:
    """With 0 for what is not a usable number."""
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return np.where(np.abs(parts) < LARGEST, parts, np.float32(0)).view(np.complex64)


def antenna_levels(samples: np.ndarray) -> dict[str, np.ndarray]:
    """Each antenna's level in dB against 1, its DC against that level, and the share of I and Q at its peak."""
    dc, sizes = samples.mean(axis=0, dtype=complex), np.abs(samples.view(np.float32)).reshape(len(samples), -1, 2)
    power = np.maximum(np.einsum("tnp,tnp->n", sizes, sizes, dtype=float) / len(samples) - np.abs(dc) ** 2, 0)
    peak = sizes.max(axis=(0, 2))
    varies = power > 1e-3 * peak.astype(float) ** 2
    clipped = (sizes >= _AT_FULL_SCALE * peak[:, None]).mean(axis=(0, 2)) * varies
    return {"level_db": decibels(power), "dc_db": decibels(np.abs(dc) ** 2) - decibels(power), "clipped_share": clipped}


def spectrum(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies as a share of the sample rate, and the antennas' mean power there in dB against its mean."""
    from scipy.fft import fft

    size = min(_SPECTRUM_BINS, len(samples))
    segments = samples[: len(samples) // size * size].reshape(-1, size, samples.shape[1])
    segments = segments[:: max(segments.size >> 21, 1)] - samples[:: max(len(samples) >> 14, 1)].mean(axis=0)
    power = np.mean(np.abs(fft(segments * np.hanning(size + 2)[1:-1, None], axis=1)) ** 2, axis=(0, 2))
    return np.fft.fftshift(np.fft.fftfreq(size, 1.0)), np.fft.fftshift(decibels(power) - decibels(power.mean()))


def time_offsets(probe: Probe, samples: np.ndarray, traces: list[Trace]) -> np.ndarray:
    """Samples by which the known symbols reach each antenna later than most; NaN where they do not show."""
    from scipy.signal import fftconvolve

    reference, reach = probe.reference, probe.length // 2
    padded, profile = (
        np.pad(samples, ((reach, reach + len(reference)), (0, 0))),
        np.zeros((2 * reach + 1, samples.shape[1])),
    )
    for trace in traces[:_MOST_ALIGNED]:
        turn = np.exp(2j * np.pi * trace.carrier_offset.mean() * np.arange(len(reference)))
        window = padded[trace.start + probe.reference_start :][: 2 * reach + len(reference)]
        for known in reference.T[:4]:
            profile += (
                np.abs(fftconvolve(window, (known * turn)[::-1, None].conj().astype(np.complex64), "valid", axes=0))
                ** 2
            )
    width = max(probe.prefix // 2, 1)
    smooth = fftconvolve(profile, np.ones((width, 1)), "same", axes=0)
    floor = np.median(smooth, axis=0)
    peaks, spread = smooth.argmax(axis=0), 1.5 * np.median(np.abs(smooth - floor), axis=0)
    near = np.abs(np.arange(len(profile))[:, None] - peaks) <= width
    weights = np.maximum(profile - floor / width, 0) * near
    delays = np.arange(-reach, reach + 1) @ weights / np.maximum(weights.sum(axis=0), 1e-30)
    delays[~(smooth.max(axis=0) - floor > _SURE_PEAK * spread + 1e-30)] = np.nan
    aligned = delays[np.abs(delays) <= probe.prefix + 1]
    return delays - (np.sort(aligned)[(len(aligned) - 1) // 2] if len(aligned) else 0)


def channel_and_noise(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """H [F, N, K] and the covariance of all else, at the real antennas."""
    layout, back = trace.estimate.layout, np.linalg.pinv(trace.whitener, 1e-12)
    covariance = outer_sum(trace.residual) / (len(trace.residual) * layout.subcarriers)
    h = trace.estimate.h[:, 0, :, : layout.subcarriers].transpose(2, 1, 0)
    return back @ h, back @ covariance @ back.conj().T


def of_bursts(probe: Probe, traces: list[Trace]) -> dict[str, dict[str, Any]]:
    """Means over the bursts: for each antenna, for each user, and of the channel and the interference."""
    channels, covariances = zip(*map(channel_and_noise, traces))
    signal = np.mean([(np.abs(h) ** 2).mean(axis=0).sum(axis=1) for h in channels], axis=0)
    covariance = np.mean(covariances, axis=0)
    # A fit takes a share of the noise into H.
    fitted = min(
        np.mean([t.estimate.error.sum() / (t.estimate.noise @ t.estimate.layout.used).mean() for t in traces]), 0.5
    )
    noise = covariance.diagonal().real / (1 - fitted)
    covariance, signal = covariance / (1 - fitted), np.maximum(signal - fitted * noise, 0.01 * signal)
    live = noise > 1e-12 * noise.max()
    scale = np.where(live, noise, np.inf) ** -0.5
    values = np.linalg.eigvalsh(covariance * np.outer(scale, scale))[::-1][: max(live.sum(), 1)]
    floor = values[len(values) * 3 // 4]
    by_subcarrier = np.mean([(np.abs(trace.residual) ** 2).mean(axis=(0, 1)) for trace in traces], axis=0)
    by_subcarrier = by_subcarrier[: channels[0].shape[0]]

    carriers = traces[0].estimate.layout.carriers[: len(by_subcarrier)]
    delays = np.arange(-probe.prefix - 2, 2 * probe.prefix + 2.1, 0.5)
    steering = np.exp(2j * np.pi * np.outer(delays, carriers) / probe.fft_size) * np.hanning(len(carriers) + 2)[1:-1]
    profile = np.mean(
        [(np.abs(np.tensordot(steering, h * scale[:, None], 1)) ** 2).sum(axis=1) for h in channels[:8]], axis=0
    )
    profile /= np.maximum(profile.max(axis=0), 1e-30)
    singular = np.linalg.svd(channels[0][:: max(len(carriers) // 64, 1)] * scale[:, None], compute_uv=False)
    symbols = np.concatenate([trace.symbols for trace in traces[:4]])
    levels = np.sort(probe.qam.levels)
    errors = [
        part - levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, part)] for part in (symbols.real, symbols.imag)
    ]
    return {
        "antennas": {
            "noise_db": decibels(noise / probe.fft_size),
            "snr_db": np.where(live, decibels(signal) - decibels(noise), -np.inf),
        },
        "users": {
            "snr_db": np.median([trace.snr_db for trace in traces], axis=0),
            "evm": np.sqrt(np.mean(errors[0] ** 2 + errors[1] ** 2, axis=0)),
            "carrier_offset_hz": np.median([trace.carrier_offset for trace in traces], axis=0) * probe.sample_rate,
            "delay_profile_db": decibels(profile.T),
        },
        "channel": {
            "delays": delays,
            "condition_db": float(np.median(decibels(singular[:, 0] ** 2) - decibels(singular[:, -1] ** 2))),
        },
        "interference": {
            "eigenvalues_db": decibels(values / floor),
            "spread_db": float(decibels(values[0] / floor)),
            "level_db": float(
                decibels(np.maximum(values - floor, 0).mean() / max(np.mean((signal * scale**2)[live]), 1e-30))
            ),
            "subcarrier_peak_db": float(decibels(by_subcarrier.max() / max(np.median(by_subcarrier), 1e-30))),
        },
    }
