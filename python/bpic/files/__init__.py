"""Readers and writers: recordings, files of arrays, and descriptions."""

from .channels import read_channels
from .observations import Observations, read_observations
from .recordings import Recording
from .waveforms import read_waveform

__all__ = [
    "Observations", "Recording", "read_channels", "read_observations",
    "read_waveform",
]  # fmt: skip
