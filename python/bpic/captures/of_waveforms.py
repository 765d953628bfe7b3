"""Decoding a user's own waveform, from raw samples or from a grid after the FFT."""

import collections
import contextlib
import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..files.array_file import ArrayFile
from ..files.waveforms import WaveformFile
from ..inspection import Finding
from ..ofdm.equaliser.constellations import Constellations
from ..ofdm.equaliser.errors import ErrorCounter, SymbolErrors
from ..qam import ERASED
from ..signals.nr.results import ReceivedSlot
from ..signals.waveform.receiver import WaveformReceiver
from ..signals.waveform.signal import WaveformSignal
from ..signals.waveform.symbols import Equalised
from ..support import checks
from ..support.file_io import PathLike
from ..support.interrupts import ending_early, is_stopping, keep_work
from ..support.outputs import check_suffix
from ..support.report import as_text
from .capture import Capture, SamplesRead
from .grids import find_grids, sent_symbols
from .job import INTERRUPTED, Job, place_of
from .opening import described_capture, described_signal
from .options import Options
from .receiving import Receiving
from .summaries import report_waveform
from .symbol_store import SpooledArray, is_archive, save_archive, save_one

Item = TypeVar("Item")
_DRAWN_ELEMENTS = 1 << 15  # the first so many go into the picture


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


class SymbolCollector:
    """Keeps what is wanted of one detector's bursts, on the disk, so that memory does not grow with the recording."""

    def __init__(self, qam: Constellations, sent: np.ndarray | None, job: Job, gives_output: bool) -> None:
        self.qam, self._sent, self._job = qam, sent, job
        self._output = job.output if gives_output else None
        self._keeps_symbols = job.keep_symbols or (self._output is not None and is_archive(self._output))
        self.arrays = collections.defaultdict[str, SpooledArray](SpooledArray)
        self.errors, self.drawn = ErrorCounter(qam), list[np.ndarray]()

    def add(self, burst: Equalised | ReceivedSlot) -> None:
        for name, row in self._rows(burst).items():
            self.arrays[name].append(np.asarray(row))
        if self._sent is not None and self._sent.shape == burst.mean.shape:
            self.errors.add(burst.mean, burst.variance, self._sent)
        if self._job.plot and len(self.drawn) * len(burst.mean) < _DRAWN_ELEMENTS:
            self.drawn.append(np.where(burst.variance < ERASED, burst.mean, np.nan))

    def _rows(self, burst: Equalised | ReceivedSlot) -> dict[str, np.ndarray | int]:
        rows: dict[str, np.ndarray | int] = {
            "start": burst.start,
            "carrier_offset": burst.carrier_offset,
            "snr_db": burst.snr_db,
        }
        if self._keeps_symbols:
            rows |= {"mean": burst.mean, "variance": burst.variance}
        if burst.slot_number is not None:
            rows["slot_number"] = burst.slot_number
        if not self._output:
            return rows
        qam = self.qam
        if not is_archive(self._output):
            return rows | {"bits": (qam.llr(burst.mean, burst.variance, max_log=True) < 0).view(np.uint8)}
        rows |= {f"llr_{user}": codeword.llr for user, codeword in enumerate(burst.codewords())}
        return rows | {"llr": qam.llr(burst.mean, burst.variance)}

    def keep_only(self, is_kept: np.ndarray) -> None:
        for name, array in list(self.arrays.items()):
            self.arrays[name] = SpooledArray()
            for row in itertools.compress(array.mapped(), is_kept):
                self.arrays[name].append(row)

    def result(self) -> WaveformBursts:
        return WaveformBursts(*(self.arrays.get(name, SpooledArray()).mapped() for name in WaveformBursts._fields))

    def save(self, path: PathLike) -> None:
        """The hard bits as .npy, or else symbols and LLRs as .npz."""
        if "bits" in self.arrays:
            save_one(path, self.arrays["bits"])
        else:
            save_archive(path, self.arrays)


def decode_waveform(
    files: list[str], options: Options, described: WaveformFile, arrays: ArrayFile | None, job: Job
) -> DecodedWaveform:
    """`arrays` is the capture, if it is a file of arrays."""
    check_suffix("--output", job.output, (".npz", ".npy"))
    signal, capture, is_readable = described_signal(options, described, None), None, False
    result = DecodedWaveform(None, {}, {}, [], [])
    sent = sent_symbols(arrays, options, described, signal.waveform, result.notes)
    with contextlib.ExitStack() as stack:
        stack.enter_context(ending_early())
        if arrays is not None and (grids := find_grids(arrays, options, signal)) is not None:
            bursts = _of_grids(grids, signal, job)
        else:
            capture = described_capture(files, options, described, uses_hertz=bool(options.shift))
            job.spare(capture.recording.files)
            sent = random_data_of(capture) if sent is None else sent
            bursts = stack.enter_context(Receiving(capture, job).bursts())
        collectors = {
            name: SymbolCollector(signal.qam, sent, job, name == job.first_detector) for name in job.detectors
        }
        for name, burst in bursts:
            collectors[name].add(burst)
            is_readable = is_readable or (name == job.first_detector and any(burst.is_readable(signal.qam)))
    if capture is not None:
        note_reading(result, capture)
        result.findings = [] if is_readable else capture.findings()
    if not is_readable and not result.fault:
        result.fault = "no user's symbols are readable"
    conclude(result, collectors, job, is_pipe=capture is not None and capture.recording.is_pipe)
    return result


def _of_grids(grids: np.ndarray, signal: WaveformSignal, job: Job) -> Iterator[tuple[str, Equalised]]:
    job.refuse_scheduler("grids")
    sizes = signal.waveform, grids.shape[-1], signal.qam.orders
    receivers = {name: WaveformReceiver(*sizes, detector) for name, detector in job.detectors.items()}
    return (
        (name, receiver.receive_grid(grid)) for grid in until_stopped(grids) for name, receiver in receivers.items()
    )


def until_stopped(items: Iterable[Item]) -> Iterator[Item]:
    """Ctrl-C ends them early."""
    for item in itertools.takewhile(lambda _: not is_stopping(), items):
        yield item
        keep_work()


def random_data_of(capture: Capture[Any]) -> np.ndarray | None:
    """That `record` has sent."""
    if (seed := capture.recording.metadata.get("bpic:data_seed")) is None:
        return None
    return capture.signal.random_data(np.random.RandomState(checks.integer("bpic:data_seed", seed, 0, 2**32 - 1)))


def note_reading(result: DecodedWaveform, capture: Capture[Any]) -> None:
    result.read, result.notes = capture.samples_read(), capture.all_notes() + result.notes
    if capture.recording.damage:
        result.fault = "the recording is damaged"


def place_for(output: PathLike, result: DecodedWaveform, is_pipe: bool) -> PathLike:
    fault = INTERRUPTED if is_stopping() else result.fault
    return place_of(output, result.notes, fault, is_cut_short=is_stopping() and not is_pipe)


def conclude(result: DecodedWaveform, collectors: dict[str, SymbolCollector], job: Job, is_pipe: bool) -> None:
    """With what has been collected. That is also drawn and saved."""
    first = collectors[job.first_detector]
    result.detectors = {name: each.result() for name, each in collectors.items()}
    if not len(result.bursts.start):
        return
    if first.errors.symbols.any():
        result.errors = {name: each.errors.result() for name, each in collectors.items()}
    if "slot_number" in first.arrays:
        result.slot_numbers = first.arrays["slot_number"].mapped()
    if job.plot:
        result.is_drawn = job.draw({name: np.concatenate(each.drawn) for name, each in collectors.items()}, first.qam)
    if job.output:
        first.save(place_for(job.output, result, is_pipe))
