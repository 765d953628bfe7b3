"""What is measured: of the samples alone, and of the bursts in them."""

from typing import Any

import numpy as np

from ...ofdm.layout import Layout
from ...simd.products import outer_sum
from .excerpts import spread_out
from .powers import Powers
from .probe import Probe, ProbedBurst
from .spectra import coherence, decibels, guard_band

#: plain numbers and arrays, by topic and name, as `bpic inspect --json` prints them
Measured = dict[str, dict[str, Any]]

_AT_FULL_SCALE = 0.995  # of an antenna's largest value


def antenna_levels(samples: np.ndarray) -> dict[str, np.ndarray]:
    """Each antenna's level in dB against 1, its DC against that level, and the share of I and Q at its peak."""
    dc, sizes = samples.mean(axis=0, dtype=complex), np.abs(samples.view(np.float32)).reshape(len(samples), -1, 2)
    power = np.maximum(np.einsum("tnp,tnp->n", sizes, sizes, dtype=float) / len(samples) - np.abs(dc) ** 2, 0)
    peak = sizes.max(axis=(0, 2))
    varies = power > 1e-3 * peak.astype(float) ** 2
    clipped = (sizes >= _AT_FULL_SCALE * peak[:, None]).mean(axis=(0, 2)) * varies
    return {"level_db": decibels(power), "dc_db": decibels(np.abs(dc) ** 2) - decibels(power), "clipped_share": clipped}


def channel_and_noise(trace: ProbedBurst) -> tuple[np.ndarray, np.ndarray]:
    """H [F, N, K] and the covariance of all else, at the real antennas."""
    layout, back = trace.estimate.layout, np.linalg.pinv(trace.whitener, 1e-12)
    covariance = outer_sum(trace.residual) / (len(trace.residual) * layout.subcarriers)
    h = trace.estimate.h[:, 0, :, : layout.subcarriers].transpose(2, 1, 0)
    return back @ h, back @ covariance @ back.conj().T


def of_bursts(probe: Probe, traces: list[ProbedBurst]) -> Measured:
    """Means over the bursts: for each antenna, for each user, and of the channel and the interference."""
    channels, covariances = zip(*map(channel_and_noise, traces))
    fitted = fitted_share(traces)
    covariance = np.mean(covariances, axis=0) / (1 - fitted)
    noise = covariance.diagonal().real
    signal = np.mean([(np.abs(h) ** 2).mean(axis=0).sum(axis=1) for h in channels], axis=0)
    signal = np.maximum(signal - fitted * noise, 0.01 * signal)
    is_live = noise > 1e-12 * noise.max()
    scale = np.where(is_live, noise, np.inf) ** -0.5  # which brings each antenna's noise to 1
    levelled = [h * scale[:, None] for h in channels]
    delays = np.arange(-probe.prefix - 2, 2 * probe.prefix + 2.1, 0.5)
    eigenvalues = np.linalg.eigvalsh(covariance * np.outer(scale, scale))[::-1][: max(is_live.sum(), 1)]
    return {
        "antennas": {
            "noise_db": decibels(noise / probe.fft_size),
            "snr_db": np.where(is_live, decibels(probe.band_share * signal) - decibels(noise), -np.inf),
        },
        "users": {
            "snr_db": np.median([trace.snr_db for trace in traces], axis=0) + decibels(probe.band_share),
            "evm": _evm(probe, np.concatenate([trace.symbols for trace in traces[:4]])),
            "carrier_offset_hz": np.median([trace.carrier_offset for trace in traces], axis=0)
            * probe.sample_rate
            / probe.fft_size,
            "delay_profile_db": _delay_profiles_db(levelled, traces[0].estimate.layout, delays / probe.fft_size),
        },
        "channel": {"delays": delays, "condition_db": _condition_db(levelled[0])},
        "interference": _interference(eigenvalues, np.mean((signal * scale**2)[is_live]), traces),
    }


def fitted_share(traces: list[ProbedBurst]) -> float:
    """Of the noise, which the fit has taken into H."""
    estimates = [trace.estimate for trace in traces]
    return min(float(np.mean([each.error.sum() / (each.noise @ each.layout.used).mean() for each in estimates])), 0.5)


def _evm(probe: Probe, symbols: np.ndarray) -> np.ndarray:
    """Each user's, against the nearest constellation points."""
    squared = np.abs(symbols - probe.qam.nearest(symbols)) ** 2
    return np.sqrt(np.nansum(squared, axis=0) / np.maximum(np.isfinite(squared).sum(axis=0), 1))


def _delay_profiles_db(channels: list[np.ndarray], layout: Layout, delays: np.ndarray) -> np.ndarray:
    """[K, delay], against each user's strongest. `delays` are in FFT lengths."""
    carriers = layout.carriers[: layout.subcarriers]
    steering = np.exp(2j * np.pi * np.outer(delays, carriers)) * np.hanning(len(carriers) + 2)[1:-1]
    profile = np.mean([(np.abs(np.tensordot(steering, h, 1)) ** 2).sum(axis=1) for h in channels], axis=0)
    return decibels((profile / np.maximum(profile.max(axis=0), 1e-30)).T)


def _condition_db(h: np.ndarray) -> float:
    """The median over the subcarriers, of the users who have each."""
    h = h[:: max(len(h) // 64, 1)]
    singular = np.linalg.svd(h, compute_uv=False)
    present = np.count_nonzero(h.any(axis=1), axis=1).clip(1, singular.shape[1])
    return float(np.median(decibels(singular[:, 0] ** 2) - decibels(singular[np.arange(len(h)), present - 1] ** 2)))


def _interference(eigenvalues: np.ndarray, users_power: float, traces: list[ProbedBurst]) -> dict[str, Any]:
    """What stands out of the noise: in space, by its falling `eigenvalues`, and in frequency."""
    floor = max(eigenvalues[len(eigenvalues) * 3 // 4], 1e-9)
    by_subcarrier = np.mean([(np.abs(trace.residual) ** 2).mean(axis=(0, 1)) for trace in traces], axis=0)
    by_subcarrier = by_subcarrier[: traces[0].estimate.layout.subcarriers]
    return {
        "eigenvalues_db": decibels(eigenvalues / floor),
        "spread_db": float(decibels(eigenvalues[0] / floor)),
        "level_db": float(decibels(np.maximum(eigenvalues - floor, 0).mean() / max(users_power, 1e-30))),
        "subcarrier_peak_db": float(decibels(by_subcarrier.max() / max(np.median(by_subcarrier), 1e-30))),
    }


def powers_of(probe: Probe, trace: ProbedBurst, samples: np.ndarray, starts: list[int]) -> Powers:
    """Of a waveform, by the receiver's own fit. The floor is that of a pause, or else of the band's edges."""
    channel, covariance = channel_and_noise(trace)
    fitted = fitted_share([trace])
    residual = covariance.diagonal().real / (1 - fitted)
    layout = trace.estimate.layout
    signal = (np.abs(channel) ** 2).sum(axis=0).T / layout.band_sizes[:, None] - fitted * residual / layout.users
    pause = samples[max(trace.start - 2 * probe.prefix - 128, 0) : max(trace.start - 2 * probe.prefix, 0)]
    if len(pause) < 64 or any(0 < trace.start - start < probe.length + 2 * probe.prefix + 128 for start in starts):
        floor = guard_band(samples[max(trace.start, 0) :][: probe.length], probe.fft_size, probe.carriers)
    else:
        floor = np.var(pause, axis=0)
    floor = floor * probe.fft_size if floor.any() else residual
    at_antennas = np.linalg.pinv(trace.whitener, 1e-12) @ trace.residual[:4, :, : layout.subcarriers]
    doubt = np.broadcast_to(fitted * residual / layout.users, signal.shape)
    drawn = channel[spread_out(np.arange(len(channel)), 64)]
    return Powers(drawn, signal, doubt, residual, floor, coherence(np.concatenate(list(at_antennas), axis=1)))
