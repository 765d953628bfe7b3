"""The probe for a signal."""

from typing import Any

from ...packets.signal import PacketSignal
from ...signals.signal import Signal
from ...signals.waveform.signal import WaveformSignal
from .burst_probe import BurstProbe
from .probe import Probe
from .waveform_probe import WaveformProbe


def probe_for(signal: Signal[Any, Any], antennas: int) -> Probe:
    if isinstance(signal, PacketSignal):
        return BurstProbe(signal.burst, signal.radios)
    assert isinstance(signal, WaveformSignal)
    return WaveformProbe(signal, antennas)
