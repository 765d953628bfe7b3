"""Decoding a user's own waveform, from raw samples or from a grid after the FFT."""

import dataclasses
import itertools
import os
from typing import NamedTuple

import numpy as np

from ..analysis.errors import SymbolErrors, symbol_errors
from ..files.array_file import ArrayFile, typical_peak
from ..files.waveforms import WaveformFile, read_waveform_file
from ..inspection import Finding
from ..ofdm import Equalised, Waveform, WaveformReceiver
from ..qam import Qam
from ..support.file_io import PathLike, replacing, save_array
from .capture import Capture, SamplesRead, open_waveform_capture, waveform_qam
from .job import Job
from .options import Options

_SYMBOLS_VERSION = 1  # of the .npz file that is written


class WaveformBursts(NamedTuple):
    """What one detector has made of all bursts. The fields are those of `Equalised`, with the burst first."""

    mean: np.ndarray  #: [burst, data element, K]
    variance: np.ndarray
    start: np.ndarray  #: [burst]
    carrier_offset: np.ndarray  #: [burst, K], in subcarriers
    snr_db: np.ndarray  #: [burst, K]


@dataclasses.dataclass
class DecodedWaveform:
    """The result of `decode` for a user's own waveform."""

    read: SamplesRead | None  #: None for a grid
    detectors: dict[str, WaveformBursts]
    errors: dict[str, SymbolErrors]  #: of each detector, if the sent symbols are known
    findings: list[Finding]  #: the likely causes, if there is no burst
    notes: list[str]

    @property
    def bursts(self) -> WaveformBursts:
        """Those of the first detector."""
        return next(iter(self.detectors.values()))

    @property
    def complete(self) -> bool:
        """Whether any burst was found."""
        return len(self.bursts.start) > 0


class _Collector:
    """Keeps bursts without their estimates, which are large."""

    def __init__(self) -> None:
        self._fields: dict[str, list[np.ndarray]] = {name: [] for name in WaveformBursts._fields}

    def add(self, bursts: list[Equalised]) -> None:
        for name, values in self._fields.items():
            values += [getattr(burst, name) for burst in bursts]

    def result(self) -> WaveformBursts:
        return WaveformBursts(*map(np.array, self._fields.values()))


def decode_waveform(files: list[str], options: Options, arrays: ArrayFile | None, job: Job) -> DecodedWaveform:
    """`arrays` is the capture, if it is a file of arrays."""
    assert options.waveform is not None
    description = read_waveform_file(options.waveform)
    waveform, qam = description.waveform, Qam(waveform_qam(options, description))
    grid = None if arrays is None else _find_grid(arrays, options, waveform)
    if grid is None:
        capture = open_waveform_capture(files, options, description, uses_hertz=bool(options.shift))
        detectors = _of_samples(capture, waveform, job)
        result = DecodedWaveform(capture.samples_read(), detectors, {}, [], capture.notes + capture.recording.notes)
        if not result.complete:
            result.findings = capture.findings()
            return result
    else:
        result = DecodedWaveform(None, _of_grid(grid, waveform, qam, job), {}, [], [])

    sent = _sent_symbols(arrays, options, description, result.notes)
    means = {name: bursts.mean.reshape(-1, waveform.users) for name, bursts in result.detectors.items()}
    if sent is not None:
        for name, bursts in result.detectors.items():
            variance, all_sent = bursts.variance.reshape(-1, waveform.users), np.tile(sent, (len(bursts.start), 1))
            result.errors[name] = symbol_errors(qam, means[name], variance, all_sent)
    job.draw(means, qam)
    if job.output:
        _save(job.output, result.bursts, qam)
    return result


def _of_samples(capture: Capture, waveform: Waveform, job: Job) -> dict[str, WaveformBursts]:
    """All detectors take each chunk in turn, since a pipe can be read only once."""
    antennas, qam = capture.recording.antennas, capture.probe.qam.order
    receivers = {name: WaveformReceiver(waveform, antennas, qam, each) for name, each in job.detectors.items()}
    streams = {name: receiver.new_stream() for name, receiver in receivers.items()}
    collectors = {name: _Collector() for name in receivers}
    for chunk in capture.chunks(capture.chunk_rows(workers=1), job.progress):
        for name, receiver in receivers.items():
            collectors[name].add(receiver.push(streams[name], [chunk]))
    return {name: collector.result() for name, collector in collectors.items()}


def _of_grid(grid: np.ndarray, waveform: Waveform, qam: Qam, job: Job) -> dict[str, WaveformBursts]:
    results = {}
    for name, detector in job.detectors.items():
        collector = _Collector()
        collector.add([WaveformReceiver(waveform, grid.shape[2], qam.order, detector).receive_grid(grid)])
        results[name] = collector.result()
    return results


def _find_grid(file: ArrayFile, options: Options, waveform: Waveform) -> np.ndarray | None:
    """The file's grid as [symbols, subcarriers, N], if it holds one and not samples."""
    names = [
        name
        for name, array in file.variables.items()
        if array.dtype.kind == "c" and array.ndim == 3 and name != "layout" and options.y_variable in (None, name)
    ]
    if not names:
        return None
    grid = file.variables[names[0]]
    if 1 in grid.shape[:2] and waveform.subcarriers > 1:  # samples with a spare axis
        return None
    if len(names) > 1:
        raise file.error("cannot tell which variable is the grid; name it with --y-variable")
    fitting = []
    for order in map("".join, itertools.permutations("sfn")):
        transposed = grid.transpose([order.index(letter) for letter in "sfn"])
        if options.y_axes in (None, order) and transposed.shape[:2] == (waveform.symbols, waveform.subcarriers):
            fitting.append(transposed)
    if len(fitting) != 1:
        raise file.error(
            f"{names[0]} is not plainly {waveform.symbols} symbols of {waveform.subcarriers} subcarriers; give its "
            "axes with --y-axes, as s for symbols, f for subcarriers and n for antennas"
        )
    return fitting[0] / typical_peak(fitting[0])


def _sent_symbols(
    arrays: ArrayFile | None, options: Options, description: WaveformFile, notes: list[str]
) -> np.ndarray | None:
    """Those of one burst, from the capture or else from the waveform's file."""
    sent = description.sent
    if arrays is not None:
        sent = arrays.variables.get(options.x_variable or "x", sent)
    shape = description.waveform.data_elements, description.waveform.users
    if sent is None or sent.shape == shape:
        return sent
    if sent.T.shape == shape:
        return sent.T
    notes.append(f"the sent symbols are ignored, since {list(sent.shape)} is not {list(shape)}")
    return None


def _save(path: PathLike, bursts: WaveformBursts, qam: Qam) -> None:
    """Symbols and LLRs as .npz, or else the hard bits as .npy."""
    mean, variance = bursts.mean, bursts.variance
    if not os.fspath(path).endswith(".npz"):
        save_array(path, (qam.llr(mean, variance, max_log=True) < 0).view(np.uint8))
        return
    llr = qam.llr(mean, variance)
    with replacing(path) as draft:
        np.savez(draft, mean=mean, variance=variance, llr=llr, start=bursts.start, format_version=_SYMBOLS_VERSION)
