"""Readers and writers: NumPy, MATLAB and SigMF."""

from .channels import read_channels
from .observations import Observations, read_observations
from .recordings import Recording, write_recording
from .transfer import FileAssembler, file_packets

__all__ = [
    "FileAssembler", "Observations", "Recording", "file_packets", "read_channels", "read_observations",
    "write_recording",
]  # fmt: skip
