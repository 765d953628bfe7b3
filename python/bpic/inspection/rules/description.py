"""A described waveform whose sizes the samples contradict."""

import numpy as np

from ..measure.numerology import SHORTEST, measure, occupied_carriers
from ..measure.probe import Probe
from ..measure.waveform_probe import WaveformProbe
from .finding import Finding

_FARTHEST = 8  # times the description's FFT size. At longer lags it is whole bursts that repeat.


def misfit(probe: Probe, samples: np.ndarray) -> Finding | None:
    """Which of the description's FFT size, prefix and carriers the samples contradict."""
    if not isinstance(probe, WaveformProbe) or not probe.fills_its_band:
        return None
    waveform = probe.waveform
    if waveform.fft_size < SHORTEST or len(samples) < 8 * waveform.fft_size:
        return None
    found, wrong = measure(samples, _FARTHEST * waveform.fft_size), []
    size = found.fft_size if found else waveform.fft_size
    if size != waveform.fft_size:
        wrong.append(
            f"an FFT size of {size}, not {waveform.fft_size} (or {size / waveform.fft_size:.4g} times the rate)"
        )
    if found and not waveform.prefix.min() - 1 < found.prefix < waveform.prefix.max() + 1:
        wrong.append(f"a prefix of {found.prefix:.0f}, not {np.median(waveform.prefix):.0f}")
    if (occupied := occupied_carriers(samples, size)) is not None and size == waveform.fft_size:
        used = (waveform.carriers[(waveform.layout != 0).any(axis=(0, 2))] + size // 2) % size - size // 2
        if max(abs(occupied[0] - used.min()), abs(occupied[-1] - used.max())) > max(2, size // 100):
            wrong.append(f"carriers from about {occupied[0]} to {occupied[-1]}, not {used.min()} to {used.max()}")
    if not wrong:
        return None
    return Finding("wrong-format", f"the signal has {', and '.join(wrong)}: correct the description")
