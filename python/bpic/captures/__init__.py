"""Decoding, inspecting and making captures. `bpic decode`, `bpic inspect` and `bpic record` call these functions."""

from .decoding import decode
from .inspecting import inspect
from .of_bursts import DecodedRecording
from .of_frames import DecodedFrames
from .of_uplinks import DecodedUplink
from .of_waveforms import DecodedWaveform
from .recording import Recorded, record

__all__ = [
    "DecodedFrames",
    "DecodedRecording",
    "DecodedUplink",
    "DecodedWaveform",
    "Recorded",
    "decode",
    "inspect",
    "record",
]
