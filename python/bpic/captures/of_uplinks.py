"""Decoding a 5G NR uplink, from raw samples, from an array of grids, or from srsRAN's dump of them."""

import contextlib
import copy
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from ..files import srsran
from ..files.array_file import ArrayFile
from ..files.grants import is_log, read_grants
from ..files.waveforms import WaveformFile
from ..inspection import Finding
from ..inspection.uplink.findings import of_downlink, of_readings
from ..inspection.uplink.trials import read_from_grid
from ..signals.nr.grants import AnyGrant, fitted
from ..signals.nr.receiver import GridReceiver, SlotReceiver
from ..signals.nr.results import ReceivedSlot
from ..signals.nr.schedule import Schedule
from ..signals.nr.signal import UplinkSignal
from ..signals.nr.tally import UplinkTally, UserCounts
from ..signals.nr.uplink import Uplink
from ..stream.receiver import DecodeOptions
from ..support import checks
from ..support.file_io import PathLike
from ..support.interrupts import ending_early, is_stopping
from ..support.outputs import check_suffix
from ..support.report import as_text
from .block_outputs import BlockOutputs
from .capture import Capture
from .grids import find_grids, sent_symbols
from .job import Job, place_of
from .of_waveforms import (
    DecodedWaveform,
    SymbolCollector,
    conclude,
    note_reading,
    place_for,
    random_data_of,
    until_stopped,
)
from .opening import described_capture, described_signal
from .options import Options
from .receiving import Receiving
from .summaries import report_uplink

_SYMBOL_SUFFIXES = (".npz", ".npy")
_RECORDING_SUFFIXES = (".sigmf", ".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".wav")


@dataclasses.dataclass(repr=False)
class DecodedUplink(DecodedWaveform):
    """The result of `decode` for an uplink. With grants from a file, `bursts` has no symbols."""

    users: dict[int, UserCounts] = dataclasses.field(default_factory=dict)  #: by RNTI, of the first detector
    other_detectors: dict[str, dict[int, UserCounts]] = dataclasses.field(default_factory=dict)
    missing: int = 0  #: slots of the standing users, or grants, that are not in the capture
    written: list[PathLike] = dataclasses.field(default_factory=list)  #: the files with transport blocks

    def __repr__(self) -> str:
        return as_text(lambda report: report_uplink(report, self))


class _Grid(NamedTuple):
    y: np.ndarray | None  # None if the capture lacks it
    count: int | None  # type: ignore[assignment]  # of its slot, if that is known
    grants: Sequence[AnyGrant] | None  # None for the standing users


class _Source:
    """The slots of a capture, as each detector receives them."""

    def __init__(
        self, files: list[str], options: Options, described: WaveformFile, arrays: ArrayFile | None, job: Job
    ) -> None:
        self.signal = cast(UplinkSignal, described_signal(options, described, None))
        self.capture: Capture[UplinkSignal] | None = None
        self.missing, self.has_grants, self.has_used_helpers = 0, bool(options.grants), False
        self._job, self._grants, uplink = job, options.grants, self.signal.description
        if not options.grants and not uplink.users:
            raise ValueError(f"{options.waveform}: has no [[nr.users]], so name a file of grants with --grants")
        may_be_dump = arrays is None and len(files) == 1 and Path(files[0]).is_file()
        may_be_dump = may_be_dump and Path(files[0]).suffix.lower() not in _RECORDING_SUFFIXES
        if options.grants and is_log(options.grants) and may_be_dump and srsran.has_records(options.grants):
            self._grids = _dumped(files[0], options.grants, uplink)
        elif arrays is not None and (grids := find_grids(arrays, options, self.signal)) is not None:
            self._grids = _stacked(grids, options.grants, uplink)
        else:
            self.capture = cast(
                Capture[UplinkSignal], described_capture(files, options, described, bool(options.shift))
            )
            self.signal = self.capture.signal
            job.spare(self.capture.recording.files)

    @contextlib.contextmanager
    def slots(self, wants_symbols: bool) -> Iterator[Iterator[tuple[str, ReceivedSlot]]]:
        if self.capture is None:
            self._job.refuse_scheduler("grids")
            yield self._of_grids(wants_symbols)
            return
        uplink = self.signal.description
        only_bytes = not (wants_symbols or self.has_grants) and all(user.is_coded for user in uplink.users)
        options = DecodeOptions(keep_symbols=wants_symbols, keep_failed=self.has_grants, only_bytes=only_bytes)
        receiving = Receiving(self.capture, self._job, options)
        streams = {
            name: cast(SlotReceiver, receiver).new_stream(read_grants(self._grants, uplink) if self._grants else ())
            for name, receiver in receiving.receivers.items()
        }
        receiving.streams.update(streams)
        schedule = streams[self._job.first_detector].schedule
        with receiving.bursts() as slots:
            yield slots
        self.has_used_helpers = streams[self._job.first_detector].delegation.was_used
        if not is_stopping():
            self.missing = sum(len(grants) for _, grants in schedule.remaining()) + schedule.missed

    def findings(self, failed: ReceivedSlot | None) -> list[Finding]:
        if self.capture is not None and not self.has_grants:
            return self.capture.findings([] if failed is None else [failed.start])
        if failed is None or failed.grid is None:
            return []
        return of_readings(read_from_grid(self.signal.description.carrier, failed))

    def _of_grids(self, wants_symbols: bool) -> Iterator[tuple[str, ReceivedSlot]]:
        uplink, job = self.signal.description, self._job

        @functools.cache
        def receivers(antennas: int) -> dict[str, GridReceiver]:
            return {
                name: GridReceiver(self.signal.receiver(antennas, job.settings(each)), wants_symbols)
                for name, each in job.detectors.items()
            }

        for y, count, grants in until_stopped(self._grids):
            own = uplink.users if grants is None else fitted(grants, uplink.carrier)
            if y is None:
                self.missing += len(own)
                continue
            for name, receiver in receivers(y.shape[2]).items():
                results = receiver.receive(y, None if count is None else count % uplink.carrier.slots_a_frame, own)
                slot = ReceivedSlot.of(
                    results, uplink.carrier.subcarrier_spacing, count or results[0].slot_number, True
                )
                slot.grid = y
                yield name, slot


def _dumped(path: str, log: PathLike, uplink: Uplink) -> Iterator[_Grid]:
    for slot in srsran.read_log(log, uplink):
        y = srsran.read_grid(path, slot.record, uplink.carrier.subcarriers) if slot.record else None
        yield _Grid(y, slot.frame * uplink.carrier.slots_a_frame + slot.number, slot.grants)


def _stacked(grids: np.ndarray, grants: PathLike | None, uplink: Uplink) -> Iterator[_Grid]:
    """With grants, each grid is that of the next slot that has any."""
    if not grants:
        yield from (_Grid(y, None, None) for y in grids)
        return
    for y, slot in itertools.zip_longest(grids, Schedule(uplink.carrier, read_grants(grants, uplink)).remaining()):
        if slot is None:
            raise ValueError(f"{grants}: has grants for fewer slots than the {len(grids)} grids")
        yield _Grid(y, *slot)


def _split_outputs(job: Job, options: Options, uplink: Uplink) -> tuple[Job, Job]:
    """The job with only its outputs of symbols, and with only those of transport blocks."""
    check_suffix("--output", job.output, (".bin", ".pcap", *_SYMBOL_SUFFIXES))
    suffix = Path(job.output or "").suffix.lower()
    if options.grants and (suffix in _SYMBOL_SUFFIXES or job.plot):
        raise ValueError(
            "with --grants the users change, so only transport blocks are written: no .npz, .npy or --plot"
        )
    if suffix == ".pcap" and not job.pcap:
        job = job._replace(output=None, pcap=job.output)
    of_symbols, of_blocks = job._replace(output=None, keep_symbols=job.keep_symbols and not options.grants), job
    if suffix in _SYMBOL_SUFFIXES:
        of_symbols, of_blocks = job, job._replace(output=None)
    if (of_blocks.output or job.pcap) and not options.grants and not any(user.has_block for user in uplink.users):
        raise ValueError(
            "transport blocks need a user's mcs_index, code_rate or tb_size; without one, let --output end in .npz"
        )
    if job.control and not options.grants and not any(user.control_bits for user in uplink.users):
        raise ValueError("--control needs a user with control information: a format, ack_bits or csi1_bits")
    return of_symbols, of_blocks


def decode_uplink(
    files: list[str], options: Options, described: WaveformFile, arrays: ArrayFile | None, job: Job
) -> DecodedUplink:
    """`arrays` is the capture, if it is a file of arrays."""
    source, result = _Source(files, options, described, arrays, job), DecodedUplink(None, {}, {}, [], [])
    signal, capture, uplink, first = source.signal, source.capture, source.signal.description, job.first_detector
    of_symbols, of_blocks = _split_outputs(job, options, uplink)
    sent, payload_bytes = None, capture and capture.recording.metadata.get("bpic:payload_bytes")
    if not options.grants:
        sent = sent_symbols(arrays, options, described, signal.waveform, result.notes)
        sent = random_data_of(capture) if sent is None and capture else sent
    if payload_bytes is not None:
        payload_bytes = None if options.grants else checks.integer("bpic:payload_bytes", payload_bytes, 0)
    wants_symbols = bool(of_symbols.keep_symbols or of_symbols.output or job.plot) or sent is not None
    collectors = {name: _SlotCollector(signal, sent, of_symbols, name == first) for name in job.detectors}
    inputs = [*files, *(capture.recording.files if capture else ()), options.grants, options.waveform]
    with BlockOutputs(of_blocks, signal, payload_bytes, inputs) as outputs:
        with ending_early(), source.slots(wants_symbols) as slots:
            for name, slot in slots:
                collectors[name].add(slot)
                if name == first:
                    outputs.add(slot)
        if capture:
            note_reading(result, capture)
        if job.wants_helpers and not source.has_used_helpers:
            reason = "it was done before more could start" if capture else "these are grids"
            result.notes.append(f"one worker has decoded it all, since {reason}")
        result.users, *others = (each.finish() for each in collectors.values())
        result.other_detectors = dict(zip(list(collectors)[1:], others))
        _judge(result, collectors[first], source, outputs.missing_bytes)
        is_pipe = capture is not None and capture.recording.is_pipe
        conclude(result, dict(collectors), of_symbols, is_pipe)
        if any(counts.passed or counts.control for counts in result.users.values()):
            result.written = outputs.save(
                lambda target, has_holes: (
                    place_of(target, result.notes, result.fault, True)
                    if has_holes
                    else place_for(target, result, is_pipe)
                )
            )
    return result


class _SlotCollector(SymbolCollector):
    """`failed` is the first slot in which a user has failed."""

    def __init__(self, signal: UplinkSignal, sent: np.ndarray | None, job: Job, gives_output: bool) -> None:
        super().__init__(signal.qam, sent, job, gives_output)
        self.tally, self.failed = UplinkTally(signal.description.carrier.slots_a_frame), cast(ReceivedSlot | None, None)
        self._stacks_symbols = bool(job.keep_symbols or job.output or job.plot)
        self._first_layout: list[list[int]] | None = None
        self.left_out = 0  #: slots whose symbols did not fit beside the first one's

    def add(self, slot: ReceivedSlot) -> None:  # type: ignore[override]
        self.tally.add(slot)
        if self.failed is None and not all(each.is_good or each.silent or each.error for each in slot.users):
            self.failed = slot
        layout = [each.user.dmrs_symbols for each in slot.users]
        self._first_layout = self._first_layout or layout
        if not self._stacks_symbols:  # the users may differ from slot to slot
            slot = copy.copy(slot)
            slot.snr_db, slot.carrier_offset = (
                np.resize(each, len(self.qam.orders)) for each in (slot.snr_db, slot.carrier_offset)
            )
        elif layout != self._first_layout:
            self.left_out += 1
            return
        super().add(slot)

    def finish(self) -> dict[int, UserCounts]:
        self.tally.finish()
        if downlink := self.tally.downlink_numbers():
            self.keep_only(~np.isin(self.arrays["slot_number"].mapped(), list(downlink)))
        return dict(self.tally.users)


def _judge(result: DecodedUplink, collector: _SlotCollector, source: _Source, missing_bytes: int) -> None:
    """Give it its notes, its fault and its findings."""
    tally, users, uplink = collector.tally, result.users.values(), source.signal.description
    result.missing = source.missing + tally.missing_slots(uplink.tdd_pattern)
    result.notes += [f"{count} grants were refused; {error}" for error, count in tally.errors.items()]
    result.notes += [str(each) for each in tally.readings if each.is_sure and not each.was_said]
    result.notes += [finding.text for finding in of_downlink(tally)]
    result.findings = of_readings(each for each in tally.readings if each.was_said or not each.is_sure)
    are_lost = not users or any(each.lost_blocks or each.lost_control or each.unreadable for each in users)
    is_unheard = any(each.silent and math.isnan(each.measures[0]) for each in users)
    faults = {
        f"{sum(each.lost_blocks for each in users)} blocks were lost": any(each.lost_blocks for each in users),
        "some control information was lost": any(each.lost_control for each in users),
        "some symbols are not readable": any(each.unreadable for each in users),
        f"{missing_bytes} bytes of the file are missing": missing_bytes,
        f"{result.missing} slots or grants are missing": result.missing,
        "some grants were refused": tally.errors,
        "no user was heard": all(math.isnan(each.measures[0]) for each in users),
        "a standing user was never heard": is_unheard and not source.has_grants,
        "the carrier frequency is in doubt": any(not each.is_sure for each in tally.readings),
        f"the DM-RS of {collector.left_out} slots lies elsewhere, and their symbols are left out": collector.left_out,
    }
    result.fault = result.fault or next((text for text, is_so in faults.items() if is_so), "")
    if (are_lost or (is_unheard and result.fault)) and not is_stopping():
        found = source.findings(collector.failed)
        result.findings = [
            each for each in found if each not in result.findings and each.text not in result.notes
        ] + result.findings
