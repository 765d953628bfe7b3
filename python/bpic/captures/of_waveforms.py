"""Decoding a user's own waveform or a 5G NR uplink, from raw samples or from a grid after the FFT."""

import collections
import dataclasses
import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..analysis.errors import ErrorCounter, SymbolErrors
from ..files.array_file import ArrayFile, typical_peak
from ..files.waveforms import WaveformFile, read_waveform_file
from ..inspection import Finding
from ..inspection.probes import is_readable
from ..nr import Uplink
from ..nr.descriptions import DescribedReceiver, Description, constellations_of, random_data, receiver_of, waveform_in
from ..nr.receiver import EqualisedSlot, SlotReceiver
from ..ofdm import Equalised, Waveform
from ..qam import ERASED
from ..support import checks
from ..support.file_io import PathLike
from ..support.interrupts import is_stopping, keep_work
from ..support.outputs import check_suffix
from ..support.report import as_text
from .capture import SamplesRead, WaveformCapture, waveform_qam
from .job import INTERRUPTED, Job
from .options import Options
from .summaries import report_waveform
from .symbol_store import SpooledArray, is_archive, save_archive, save_one

_DRAWN_ELEMENTS = 1 << 15  # the first so many go into the picture
_DESCRIBING = ("layout", "carriers", "fft_size", "prefix", "qam", "ignore", "x")  # variables that say what was sent


class WaveformBursts(NamedTuple):
    """What one detector has made of all bursts. The fields are those of `Equalised`, with the burst first."""

    mean: np.ndarray  #: [burst, data element, K], mapped from a temporary file; empty unless `keep_symbols`
    variance: np.ndarray
    start: np.ndarray  #: [burst]
    carrier_offset: np.ndarray  #: [burst, K], in subcarriers
    snr_db: np.ndarray  #: [burst, K]


@dataclasses.dataclass
class DecodedWaveform:
    """The result of `decode` for a user's own waveform. In an uplink, a burst is a slot and a user is a layer."""

    read: SamplesRead | None  #: None for a grid
    detectors: dict[str, WaveformBursts]
    errors: dict[str, SymbolErrors]  #: of each detector, if the sent symbols are known
    findings: list[Finding]  #: the likely causes, if there is no burst or none is readable
    notes: list[str]
    slot_numbers: np.ndarray | None = None  #: [burst], of an uplink
    is_drawn: bool = False  #: whether the `plot` was written
    fault: str = ""  #: why its bursts cannot be trusted, if they cannot

    def __repr__(self) -> str:
        return as_text(lambda report: report_waveform(report, self))

    @property
    def bursts(self) -> WaveformBursts:
        """Those of the first detector."""
        return next(iter(self.detectors.values()))

    @property
    def complete(self) -> bool:
        """Whether any burst was found, and nothing speaks against the result."""
        return len(self.bursts.start) > 0 and not self.fault


class _Collector:
    """Keeps what is wanted of one detector's bursts, on the disk, so that memory does not grow with the recording."""

    def __init__(self, receiver: DescribedReceiver, sent: np.ndarray | None, job: Job, gives_output: bool) -> None:
        self.receiver, self._sent, self._job = receiver, sent, job
        self._output = job.output if gives_output else None
        self._keeps_symbols = job.keep_symbols or (self._output is not None and is_archive(self._output))
        self.arrays = collections.defaultdict[str, SpooledArray](SpooledArray)
        self.errors, self.drawn = ErrorCounter(receiver.constellations), list[np.ndarray]()
        self.is_garbled = True  #: whether no user has been readable in any burst

    def add(self, bursts: Iterable[Equalised]) -> None:
        for burst in bursts:
            for name, row in self._rows(burst).items():
                self.arrays[name].append(np.asarray(row))
            self.is_garbled = self.is_garbled and not is_readable(burst, self.receiver.constellations).any()
            if self._sent is not None:
                self.errors.add(burst.mean, burst.variance, self._sent)
            if self._job.plot and len(self.drawn) * len(burst.mean) < _DRAWN_ELEMENTS:
                self.drawn.append(np.where(burst.variance < ERASED, burst.mean, np.nan))

    def _rows(self, burst: Equalised) -> dict[str, np.ndarray | int]:
        rows: dict[str, np.ndarray | int] = {
            "start": burst.start,
            "carrier_offset": burst.carrier_offset,
            "snr_db": burst.snr_db,
        }
        if self._keeps_symbols:
            rows |= {"mean": burst.mean, "variance": burst.variance}
        if isinstance(burst, EqualisedSlot):
            rows["slot_number"] = burst.slot_number
        if not self._output:
            return rows
        qam = self.receiver.constellations
        if not is_archive(self._output):
            return rows | {"bits": (qam.llr(burst.mean, burst.variance, max_log=True) < 0).view(np.uint8)}
        if isinstance(self.receiver, SlotReceiver) and isinstance(burst, EqualisedSlot):
            rows |= {f"llr_{user}": result.llr for user, result in enumerate(self.receiver.of_users(burst))}
        return rows | {"llr": qam.llr(burst.mean, burst.variance)}

    def result(self) -> WaveformBursts:
        return WaveformBursts(*(self.arrays.get(name, SpooledArray()).mapped() for name in WaveformBursts._fields))

    def save(self, path: PathLike) -> None:
        """The hard bits as .npy, or else symbols and LLRs as .npz."""
        if "bits" in self.arrays:
            save_one(path, self.arrays["bits"])
        else:
            save_archive(path, self.arrays)


def decode_waveform(files: list[str], options: Options, arrays: ArrayFile | None, job: Job) -> DecodedWaveform:
    """`arrays` is the capture, if it is a file of arrays."""
    assert options.waveform is not None
    check_suffix("--output", job.output, (".npz", ".npy"))
    described, notes = read_waveform_file(options.waveform), list[str]()
    qam, description = waveform_qam(options, described), described.waveform
    grids = None if arrays is None else _find_grids(arrays, options, description)
    sent = _sent_symbols(arrays, options, described, notes)

    def collectors_for(description: Description, antennas: int) -> dict[str, _Collector]:
        return {
            name: _Collector(receiver_of(description, antennas, qam, detector), sent, job, name == job.first_detector)
            for name, detector in job.detectors.items()
        }

    if grids is None:
        capture = WaveformCapture(files, options, described, uses_hertz=bool(options.shift))
        job.spare(capture.recording.files)
        if sent is None and (seed := capture.recording.metadata.get("bpic:data_seed")) is not None:
            random = np.random.RandomState(checks.integer("bpic:data_seed", seed, 0, 2**32 - 1))
            sent = random_data(description, constellations_of(description, qam), random)
        collectors = collectors_for(capture.description, capture.recording.antennas)
        _receive_samples(capture, list(collectors.values()), job)
        is_pipe, is_damaged = capture.recording.is_pipe, bool(capture.recording.damage)
        read, notes = capture.samples_read(), capture.all_notes() + notes
    else:
        collectors, read, is_pipe, is_damaged = collectors_for(description, grids.shape[-1]), None, False, False
        for grid in itertools.takewhile(lambda _: not is_stopping(), grids):
            for collector in collectors.values():
                collector.add([collector.receiver.receive_grid(grid)])
            keep_work()

    first = collectors[job.first_detector]
    result = DecodedWaveform(read, {name: each.result() for name, each in collectors.items()}, {}, [], notes)
    if read is not None and first.is_garbled:
        result.findings = capture.findings()
    if not result.complete:
        return result
    if is_damaged or first.is_garbled:
        result.fault = "the recording is damaged" if is_damaged else "no user's symbols are readable"
    if sent is not None:
        result.errors = {name: each.errors.result() for name, each in collectors.items()}
    if "slot_number" in first.arrays:
        result.slot_numbers = first.arrays["slot_number"].mapped()
    if job.plot:
        result.is_drawn = job.draw(
            {name: np.concatenate(each.drawn) for name, each in collectors.items()}, first.receiver.constellations
        )
    fault = INTERRUPTED if is_stopping() else result.fault
    if output := job.place_of_output(notes, fault, is_cut_short=is_stopping() and not is_pipe):
        first.save(output)
    return result


def _receive_samples(capture: WaveformCapture, collectors: list[_Collector], job: Job) -> None:
    """All detectors take each chunk in turn, since a pipe can be read only once."""
    streams = [collector.receiver.new_stream() for collector in collectors]
    for chunk in capture.chunks(capture.chunk_rows(workers=1, bursts=4), job.progress):
        for collector, stream in zip(collectors, streams):
            collector.add(collector.receiver.push(stream, [chunk]))


def _find_grids(file: ArrayFile, options: Options, description: Description) -> np.ndarray | None:
    """The file's grids as [burst, symbols, subcarriers, N], if it holds any and not samples."""
    waveform, axes = waveform_in(description), (3, 4) if isinstance(description, Uplink) else (3,)
    describing = _DESCRIBING if "layout" in file.variables else ()
    received = [name for name in file.variables if name not in (*describing, options.x_variable)]
    if options.y_variable is not None:
        received = [name for name in file.variables if name == options.y_variable]
    elif describing and not any(file.variables[name].size > waveform.symbols for name in received):
        raise file.error("describes a waveform, but holds nothing received; name the capture, and this with --waveform")
    names = [name for name in received if file.variables[name].dtype.kind == "c" and file.variables[name].ndim in axes]
    if not names:
        return None
    grid = file.variables[names[0]]
    if grid.ndim == 3 and 1 in grid.shape[:2] and waveform.subcarriers > 1:  # samples with a spare axis
        return None
    if len(names) > 1:
        raise file.error("cannot tell which variable is the grid; name it with --y-variable")
    fitting = _readings(grid if grid.ndim == 4 else grid[None], waveform, options.y_axes)
    if not fitting and _is_stack_of_buffers(grid, waveform, options.y_axes):
        return None
    if not fitting and options.y_axes:
        raise file.error(
            f"with the axes {options.y_axes}, {names[0]} is not {waveform.symbols} symbols (s) of "
            f"{waveform.subcarriers} subcarriers (f) on its antennas (n)"
        )
    if len(fitting) != 1:
        raise file.error(
            f"{names[0]} is not plainly {waveform.symbols} symbols of {waveform.subcarriers} subcarriers; give its "
            "axes with --y-axes, as s for symbols, f for subcarriers and n for antennas"
        )
    return fitting[0] / typical_peak(fitting[0])


def _is_stack_of_buffers(array: np.ndarray, waveform: Waveform, given_axes: str | None) -> bool:
    if given_axes:
        return "f" not in given_axes
    return max(array.shape) > 2 * waveform.fft_size and waveform.subcarriers not in array.shape


def _readings(grids: np.ndarray, waveform: Waveform, given_axes: str | None) -> list[np.ndarray]:
    """The orders of the last three axes that fit the waveform."""
    orders = [order for order in map("".join, itertools.permutations("sfn")) if given_axes in (None, order)]
    transposed = [grids.transpose(0, *(1 + order.index(letter) for letter in "sfn")) for order in orders]
    return [each for each in transposed if each.shape[1:3] == (waveform.symbols, waveform.subcarriers)]


def _sent_symbols(
    arrays: ArrayFile | None, options: Options, described: WaveformFile, notes: list[str]
) -> np.ndarray | None:
    """Those of one burst, from the capture or else from the waveform's file."""
    sent, waveform = described.sent, waveform_in(described.waveform)
    if arrays is not None:
        sent = arrays.variables.get(options.x_variable or "x", sent)
    shape = waveform.data_elements, waveform.users
    if sent is None or sent.shape == shape:
        return sent
    if sent.T.shape == shape:
        return sent.T
    notes.append(f"the sent symbols are ignored, since {list(sent.shape)} is not {list(shape)}")
    return None
