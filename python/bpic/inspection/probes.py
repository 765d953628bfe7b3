"""The probe for a signal."""

from typing import Any

from ..packets.signal import PacketSignal
from ..signals.nr.signal import UplinkSignal
from ..signals.signal import Signal
from ..signals.waveform.signal import WaveformSignal
from .measure.burst_probe import BurstProbe
from .measure.probe import Probe
from .measure.waveform_probe import WaveformProbe
from .uplink.probe import UplinkProbe


def probe_for(signal: Signal[Any, Any], antennas: int) -> Probe:
    if isinstance(signal, PacketSignal):
        return BurstProbe(signal.burst, signal.radios)
    if isinstance(signal, UplinkSignal):
        return UplinkProbe(signal, antennas)
    assert isinstance(signal, WaveformSignal)
    return WaveformProbe(signal, antennas)
