"""`bpic decode` on a user's own waveform, from raw samples or from a grid after the FFT."""

import argparse
import itertools

import numpy as np

from ..files.array_file import ArrayFile, level
from ..files.waveforms import Described, describe
from ..ofdm import Equalised, Waveform, WaveformReceiver
from ..qam import Qam
from ..support.file_io import replacing, save_array
from .captures import open_capture, waveform_qam
from .common import Report
from .comparison import compare
from .decode_samples import Stream, report_cause, report_users


def find_grid(options: argparse.Namespace, file: ArrayFile, waveform: Waveform) -> np.ndarray | None:
    """The file's grid as [symbols, subcarriers, N], if it holds one and not samples."""
    names = [
        name
        for name, array in file.variables.items()
        if array.dtype.kind == "c" and array.ndim == 3 and name != "layout"
    ]
    if options.y_variable:
        names = [name for name in names if name == options.y_variable]
    if not names or min(file.variables[names[0]].shape[:2]) == 1 < waveform.subcarriers:
        return None
    if len(names) > 1:
        raise file.error("cannot tell which variable is the grid; name it with --y-variable")
    grid = file.variables[names[0]]
    letters = [options.y_axes] if options.y_axes else ["".join(order) for order in itertools.permutations("sfn")]
    fitting = [
        o
        for o in letters
        if sorted(o) == sorted("sfn")
        and (grid.shape[o.index("s")], grid.shape[o.index("f")]) == waveform.layout.shape[:2]
    ]
    if len(fitting) != 1:
        raise file.error(
            f"{names[0]} is not plainly {waveform.symbols} symbols of {waveform.subcarriers} subcarriers; give its "
            "axes with --y-axes, as s for symbols, f for subcarriers and n for antennas"
        )
    grid = grid.transpose([fitting[0].index(letter) for letter in "sfn"])
    return grid / level(grid)


def _sent(
    options: argparse.Namespace, file: ArrayFile | None, described: Described, report: Report
) -> np.ndarray | None:
    """The sent symbols of one burst, from the capture or from the waveform's file."""
    sent = None if file is None else file.variables.get(options.x_variable or "x")
    sent, shape = described.sent if sent is None else sent, (described.waveform.data_elements, described.waveform.users)
    if sent is not None and shape not in (sent.shape, sent.shape[::-1]):
        report.note(f"the sent symbols are ignored, since {list(sent.shape)} is not {list(shape)}")
        return None
    return sent if sent is None or sent.shape == shape else sent.T


def run(options: argparse.Namespace, report: Report, file: ArrayFile | None) -> int:
    """`file` is the capture, if it is a file of arrays."""
    options.waveform = options.waveform or options.files[0]
    described = describe(options.waveform)
    waveform, qam = described.waveform, Qam(waveform_qam(options, described))
    grid = None if file is None else find_grid(options, file, waveform)
    if grid is None:
        capture = open_capture(options, report)
        antennas = capture.recording.antennas
    else:
        capture, antennas = None, grid.shape[2]
    receivers = {name: WaveformReceiver(waveform, antennas, qam.order, name) for name in options.detector}
    bursts: dict[str, list[Equalised]] = {
        name: [] if grid is None else [r.receive_grid(grid)] for name, r in receivers.items()
    }
    if capture:
        stream, searches = Stream(capture, 1), {name: receiver.new_stream() for name, receiver in receivers.items()}
        for chunk, (name, receiver) in ((chunk, each) for chunk in stream for each in receivers.items()):
            for found in receiver.push(searches[name], [np.ascontiguousarray(chunk)]):
                # The estimate is large, and not needed here.
                bursts[name].append(found._replace(estimate=None))  # type: ignore[arg-type]
        stream.describe(report)
    first = bursts[options.detector[0]]
    starts = [found.start for found in first]
    places = (
        f", at samples {' '.join(map(str, starts[:10]))}{' ...' if starts[10:] else ''}" if capture and first else ""
    )
    report.say(f"bursts: {len(first)} received{places}", bursts=len(first), starts=starts)
    if not first:
        report_cause(report, stream.findings())
        return 1
    report_users(report, [found.snr_db for found in first], [found.carrier_offset for found in first], "subcarriers", 3)
    outputs = {
        name: (np.concatenate([b.mean for b in found]), np.concatenate([b.variance for b in found]))
        for name, found in bursts.items()
    }
    sent = _sent(options, file, described, report)
    compare(options, report, qam, outputs, None if sent is None else np.tile(sent, (len(first), 1)))
    if options.output:
        mean, variance = (values.reshape(len(first), -1, waveform.users) for values in outputs[options.detector[0]])
        llr = qam.llr(mean, variance)
        if options.output.endswith(".npz"):
            with replacing(options.output) as draft:
                np.savez(draft, mean=mean, variance=variance, llr=llr, start=starts, format_version=1)
        else:
            save_array(options.output, (qam.llr(mean, variance, max_log=True) < 0).view(np.uint8))
    return 0
