"""Decoding a user's own waveform or a 5G NR uplink, from raw samples or from a grid after the FFT."""

import collections
import dataclasses
import itertools
from typing import NamedTuple, cast

import numpy as np

from ..files.array_file import ArrayFile
from ..files.waveforms import read_waveform_file
from ..inspection import Finding
from ..ofdm.equaliser.errors import ErrorCounter, SymbolErrors
from ..qam import ERASED
from ..signals.waveform.symbols import Equalised, SymbolReceiver
from ..support import checks
from ..support.file_io import PathLike
from ..support.interrupts import ending_early, is_stopping, keep_work
from ..support.outputs import check_suffix
from ..support.report import as_text
from .capture import SamplesRead
from .grids import find_grids, sent_symbols
from .job import INTERRUPTED, Job
from .opening import described_capture, described_signal
from .options import Options
from .receiving import Receiving
from .summaries import report_waveform
from .symbol_store import SpooledArray, is_archive, save_archive, save_one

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


class _SymbolCollector:
    """Keeps what is wanted of one detector's bursts, on the disk, so that memory does not grow with the recording."""

    def __init__(self, receiver: SymbolReceiver, sent: np.ndarray | None, job: Job, gives_output: bool) -> None:
        self.receiver, self._sent, self._job = receiver, sent, job
        self._output = job.output if gives_output else None
        self._keeps_symbols = job.keep_symbols or (self._output is not None and is_archive(self._output))
        self.arrays = collections.defaultdict[str, SpooledArray](SpooledArray)
        self.errors, self.drawn = ErrorCounter(receiver.constellations), list[np.ndarray]()
        self.is_garbled = True  #: whether no user has been readable in any burst

    def add(self, burst: Equalised) -> None:
        for name, row in self._rows(burst).items():
            self.arrays[name].append(np.asarray(row))
        self.is_garbled = self.is_garbled and not burst.is_readable(self.receiver.constellations).any()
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
        if burst.slot_number is not None:
            rows["slot_number"] = burst.slot_number
        if not self._output:
            return rows
        qam = self.receiver.constellations
        if not is_archive(self._output):
            return rows | {"bits": (qam.llr(burst.mean, burst.variance, max_log=True) < 0).view(np.uint8)}
        rows |= {f"llr_{user}": codeword.llr for user, codeword in enumerate(self.receiver.codewords(burst))}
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
    signal = described_signal(options, described, None)
    sent = sent_symbols(arrays, options, described, signal.waveform, notes)
    if arrays is not None and (grids := find_grids(arrays, options, signal)) is not None:
        job.refuse_scheduler("grids")
        receivers = {name: signal.receiver(grids.shape[-1], job.settings(each)) for name, each in job.detectors.items()}
        collectors = _collectors(receivers, sent, job)
        with ending_early():
            for grid in itertools.takewhile(lambda _: not is_stopping(), grids):
                for collector in collectors.values():
                    collector.add(collector.receiver.receive_grid(grid))
                keep_work()
        return _concluded(DecodedWaveform(None, {}, {}, [], notes), collectors, job)

    capture = described_capture(files, options, described, uses_hertz=bool(options.shift))
    job.spare(capture.recording.files)
    if sent is None and (seed := capture.recording.metadata.get("bpic:data_seed")) is not None:
        sent = signal.random_data(np.random.RandomState(checks.integer("bpic:data_seed", seed, 0, 2**32 - 1)))
    receiving = Receiving(capture, job)
    collectors = _collectors(cast(dict[str, SymbolReceiver], receiving.receivers), sent, job)
    with ending_early(), receiving.bursts() as bursts:
        for name, burst in bursts:
            collectors[name].add(burst)
    result = DecodedWaveform(capture.samples_read(), {}, {}, [], capture.all_notes() + notes)
    if capture.recording.damage:
        result.fault = "the recording is damaged"
    if collectors[job.first_detector].is_garbled:
        result.findings = capture.findings()
    return _concluded(result, collectors, job, capture.recording.is_pipe)


def _collectors(receivers: dict[str, SymbolReceiver], sent: np.ndarray | None, job: Job) -> dict[str, _SymbolCollector]:
    return {name: _SymbolCollector(each, sent, job, name == job.first_detector) for name, each in receivers.items()}


def _concluded(
    result: DecodedWaveform, collectors: dict[str, _SymbolCollector], job: Job, is_pipe: bool = False
) -> DecodedWaveform:
    """With what has been collected. That is also drawn and saved."""
    first = collectors[job.first_detector]
    result.detectors = {name: each.result() for name, each in collectors.items()}
    if not len(result.bursts.start):
        return result
    if first.is_garbled and not result.fault:
        result.fault = "no user's symbols are readable"
    if first.errors.symbols.any():
        result.errors = {name: each.errors.result() for name, each in collectors.items()}
    if "slot_number" in first.arrays:
        result.slot_numbers = first.arrays["slot_number"].mapped()
    if job.plot:
        drawn = {name: np.concatenate(each.drawn) for name, each in collectors.items()}
        result.is_drawn = job.draw(drawn, first.receiver.constellations)
    fault = INTERRUPTED if is_stopping() else result.fault
    if output := job.place_of_output(result.notes, fault, is_cut_short=is_stopping() and not is_pipe):
        first.save(output)
    return result
