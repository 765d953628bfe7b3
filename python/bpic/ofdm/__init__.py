"""OFDM bursts: the bridge between raw antenna samples and the receiver's slots."""

from .format import BurstFormat, default_link
from .frontend import Burst, FrontEnd
from .grid import Grid
from .modulator import Modulator
from .packets import Flag, Packet, PacketCodec, Reassembler, fragments
from .waveform import Waveform
from .waveform_receiver import Equalised, WaveformReceiver

__all__ = [
    "Burst", "BurstFormat", "Flag", "FrontEnd", "Grid",
    "Modulator", "Packet", "PacketCodec", "Reassembler", "default_link",
    "fragments", "Equalised", "Waveform", "WaveformReceiver",
]  # fmt: skip
