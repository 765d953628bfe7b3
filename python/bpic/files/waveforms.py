"""A user's own waveform, from a TOML description or from arrays. `docs/own-waveform.md` specifies both."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..ofdm import Waveform
from ..support.file_io import PathLike, read_toml, reading
from ..support.folders import examples_folder
from .array_file import ArrayFile
from .waveform_toml import waveform_of

VERSION = 1  # of a file of arrays


class WaveformFile(NamedTuple):
    """A waveform, and what else its file says of the data."""

    waveform: Waveform
    qam: int | None
    sent: np.ndarray | None  #: [data elements, K]


def read_waveform(path: PathLike) -> Waveform:
    """From a TOML file, or from a file of arrays with `layout` and perhaps `carriers`, `fft_size` and `prefix`.

    "renew" and "nr-slot" name the descriptions that come with gr-bpic.
    """
    return read_waveform_file(path).waveform


def read_waveform_file(path: PathLike) -> WaveformFile:
    shipped = examples_folder() / "waveforms" / f"{path}.toml"
    if not Path(path).exists() and shipped.exists():
        path = shipped
    if Path(path).suffix.lower() != ".toml":
        return _from_arrays(ArrayFile(path, []))
    document = read_toml(path)
    with reading(path, "waveform"):
        return WaveformFile(waveform_of(document), document.get("qam"), None)


def _from_arrays(file: ArrayFile) -> WaveformFile:
    file.check_version(VERSION)
    layout = file.variables[file.array("layout", ("layout",), None, "the name layout")]
    if layout.ndim == 2:  # MATLAB drops the axis of a single user
        layout = layout[..., None]
    with reading(file.path, "waveform"):
        prefix = file.scalar("prefix")
        waveform = Waveform(layout, file.scalar("carriers"), file.scalar("fft_size"), 0 if prefix is None else prefix)
    return WaveformFile(waveform, file.scalar("qam"), file.variables.get("x"))
