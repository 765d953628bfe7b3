"""A user's own waveform, from a TOML description or from arrays. `docs/own-waveform.md` specifies both."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..ofdm.equaliser.constellations import QamChoice
from ..signals.table import description_in
from ..signals.waveform.description import check_version
from ..signals.waveform.format import Waveform
from ..support.file_io import PathLike, read_toml, reading
from ..support.folders import examples_folder
from .array_file import ArrayFile

VERSION = 1  # of a file of arrays


class WaveformFile(NamedTuple):
    """A waveform, and what else its file says of the data."""

    description: Any  #: as `read_waveform` gives it
    qam: QamChoice | None
    sent: np.ndarray | None  #: [data elements, K]


def read_waveform(path: PathLike) -> Any:
    """From a TOML file, or from a file of arrays with `layout` and perhaps `carriers`, `fft_size` and `prefix`.

    It gives a `Waveform`, or a `bpic.nr.Uplink` for a description with an `[nr]` table. "renew", "nr-pusch" and
    "nr-slot" name the descriptions that come with gr-bpic.
    """
    return read_waveform_file(path).description


def waveform_path(name: PathLike) -> PathLike:
    shipped = examples_folder() / "waveforms" / f"{name}.toml"
    return shipped if not Path(name).exists() and shipped.exists() else name


def read_waveform_file(name: PathLike) -> WaveformFile:
    path = waveform_path(name)
    if Path(path).suffix.lower() != ".toml":
        return _from_arrays(ArrayFile(path, []))
    document = read_toml(path)
    with reading(path, "waveform"):
        check_version(document)
        return WaveformFile(description_in(document), document.get("qam"), None)


def _from_arrays(file: ArrayFile) -> WaveformFile:
    file.check_version(VERSION)
    layout = file.variables[file.array("layout", ("layout",), None, "the name layout")]
    if layout.ndim == 2:  # MATLAB drops the axis of a single user
        layout = layout[..., None]
    with reading(file.path, "waveform"):
        prefix = file.scalar("prefix")
        sizes = file.scalar("carriers"), file.scalar("fft_size"), 0 if prefix is None else prefix
        waveform = Waveform(layout, *sizes, file.variables.get("ignore"))
    qam = file.scalar("qam")
    return WaveformFile(waveform, None if qam is None else np.ravel(qam).tolist(), file.variables.get("x"))
