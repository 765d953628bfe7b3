"""An uplink as a `Signal`. A burst is a slot, and a user is a layer."""

import numpy as np

from ...ofdm.equaliser.constellations import QamChoice
from ..signal import ReceiverSettings
from ..waveform.signal import WaveformSignal
from .description import uplink_of
from .receiver import SlotReceiver
from .uplink import Uplink


class UplinkSignal(WaveformSignal):
    described_by, read, is_self_contained = Uplink, staticmethod(uplink_of), True

    def __init__(self, uplink: Uplink, qam: QamChoice, sample_rate: float | None = None) -> None:
        self._uplink = uplink.at_rate(sample_rate) if sample_rate else uplink
        super().__init__(self._uplink.waveform, uplink.qam, self._uplink.sample_rate)
        self.description = self._uplink

    def modulate(self, data: np.ndarray, number: int) -> np.ndarray:
        return self._uplink.modulate(data, number % self._uplink.slots_a_frame)

    def silence_before(self, number: int) -> int:
        """Slots follow each other from slot 0."""
        return 0 if number else super().silence_before(number)

    def receiver(self, antennas: int, settings: ReceiverSettings) -> SlotReceiver:
        return SlotReceiver(self._uplink, antennas, settings.detector, settings.refits)
