"""OFDM: from raw antenna samples to detected symbols, for our own burst and for a user's waveform."""

import importlib
from typing import Any

from .format import BurstFormat, default_link
from .frontend import Burst, FrontEnd
from .grid import Grid
from .modulator import Modulator
from .waveform import Waveform
from .waveform_receiver import Equalised, WaveformReceiver

_OF_PACKETS = ("Flag", "Packet", "PacketCodec", "Reassembler", "fragments")  # offered here too
__all__ = [
    "Burst", "BurstFormat", "Equalised", "FrontEnd", "Grid", "Modulator", "Waveform", "WaveformReceiver",
    "default_link", *_OF_PACKETS,
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in _OF_PACKETS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("bpic.packets"), name)
