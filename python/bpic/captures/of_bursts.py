"""Decoding raw antenna samples of our own burst into files."""

import collections
import contextlib
import dataclasses
import itertools
import time
from collections.abc import Generator, Iterable, Iterator

import numpy as np

from ..detection.detector import DetectorChoice
from ..files import Recording
from ..inspection import Finding
from ..ofdm.burst.decoder import DecodeOptions
from ..ofdm.burst.search import DamagedBurst
from ..ofdm.collisions.segments import SEGMENT_BURSTS
from ..ofdm.stream import BurstStream
from ..packets import FileAssembler
from ..packets.receiver import receiver_for
from ..packets.scanning import AnyReceiver, ReceivedBurst
from ..packets.tally import Tally, arrival_of
from ..parallel.pools import open_pool
from ..support.interrupts import is_stopping
from ..support.report import as_text
from .capture import BurstCapture, SamplesRead
from .job import Job
from .message_log import MessageLog
from .summaries import report_recording

_AVERAGED = 1000  # the last bursts, whose SNR and offset, or whose loss, are kept
_WORTH_HELPERS = 0.5  # seconds of work alone; a helper takes a few times that to start
_STRETCH_BYTES = 16 << 20  # of samples that a worker of a cluster gets at once


@dataclasses.dataclass
class BurstCounts:
    """What one detector has made of a recording."""

    bursts: int
    damaged_bursts: int  #: found but given up, since samples were lost inside them
    frames: int
    failed_frames: int
    packets: int  #: that met their CRC-32
    failed_packets: int
    bad_samples: int  #: rows that were not finite
    ends_inside_burst: bool
    snr_db: np.ndarray | None  #: [K]: the median over the bursts, if there are any and they are not stations'
    carrier_offset: np.ndarray | None  #: [K]: likewise, in Hz
    missing_packets: int = 0  #: that their senders' sequence numbers show
    messages: int = 0
    missing_messages: int = 0  #: those of the missing packets that may have held messages
    #: of each station or unnumbered radio, by a name such as "Station 7": as `packet_receiver.stations` gives them
    senders: dict[str, dict[str, float]] = dataclasses.field(default_factory=dict)
    lost_at: list[int] = dataclasses.field(default_factory=list)  #: the starts of the last bursts that lack a packet


@dataclasses.dataclass
class DecodedRecording:
    """The result of `decode` for raw samples of our burst."""

    read: SamplesRead
    detectors: dict[str, BurstCounts]
    files: FileAssembler  #: what the first detector has received, and which bytes are missing
    findings: list[Finding]  #: the likely causes, if something is missing
    notes: list[str]
    is_drawn: bool = False  #: whether the `plot` was written

    def __repr__(self) -> str:
        return as_text(lambda report: report_recording(report, self, str(self.files.path or "")))

    @property
    def counts(self) -> BurstCounts:
        """Those of the first detector."""
        return next(iter(self.detectors.values()))

    @property
    def complete(self) -> bool:
        """Whether a file or a message has arrived, every file that has begun is whole, and no message is missing."""
        counts = self.counts
        if self.files.transfers or self.files.size is not None:
            return self.files.lossless and not (counts.messages and counts.missing_messages)
        return counts.messages > 0 and not (counts.missing_packets or counts.failed_packets or counts.damaged_bursts)


def decode_bursts(capture: BurstCapture, job: Job) -> DecodedRecording:
    if capture.recording.is_pipe and (job.plot or len(job.detectors) > 1):
        raise ValueError("a pipe can be read only once, so it takes one detector and no --plot")
    job.spare(capture.recording.files)
    files = FileAssembler(job.output, capture.burst, capture.payload_bytes)
    log, counts = MessageLog(job.messages, capture.burst) if job.messages else None, {}
    for name, detector in job.detectors.items():
        if name == job.first_detector:
            with _leaving_no_partial_files(files, log, capture):
                counts[name] = _receive(capture, job, detector, files, log)
            read = capture.samples_read()
        elif not is_stopping():
            counts[name] = _receive(capture, job, detector, None, None)
    result = DecodedRecording(read, counts, files, [], [])
    if log:
        log.finish(result.complete and not is_stopping(), result.notes)
    if job.plot:
        symbols = {name: _first_symbols(capture, each) for name, each in job.detectors.items()}
        result.is_drawn = job.draw(symbols, capture.probe.qam)
    if not result.complete:
        result.findings = capture.findings(result.counts.lost_at)
    result.notes = capture.all_notes() + result.notes
    return result


@contextlib.contextmanager
def _leaving_no_partial_files(files: FileAssembler, log: MessageLog | None, capture: BurstCapture) -> Iterator[None]:
    """If the block inside fails, and the capture can be decoded again."""
    try:
        yield
    except Exception:
        if capture.recording.is_pipe or is_stopping():
            raise
        for transfer in files.transfers:
            if transfer.partial and not transfer.complete:
                transfer.partial.unlink(missing_ok=True)
        if log:
            log.discard()
        raise


def _receive(
    capture: BurstCapture,
    job: Job,
    detector: DetectorChoice,
    files: FileAssembler | None,
    log: MessageLog | None,
) -> BurstCounts:
    receiver = receiver_for(capture.burst, capture.radios, detector, job.list_size, job.rounds)
    stream, tally = receiver.new_stream(), Tally(capture.burst, capture.radios, files)
    snr_db, offsets = (collections.deque[np.ndarray](maxlen=_AVERAGED) for _ in range(2))
    whole, damaged, lost_at = 0, 0, collections.deque[int](maxlen=_AVERAGED)
    with _bursts(capture, job, receiver, stream) as bursts:
        for burst in bursts:
            if isinstance(burst, DamagedBurst):
                damaged += 1
                lost_at.append(burst.start)
                continue
            whole += 1
            if None in burst.packets:
                lost_at.append(burst.start)
            for message in tally.add(burst.packets, burst.crc_ok, arrival=arrival_of(burst)):
                if log:
                    log.write(message, burst.start)
            snr_db.append(burst.snr_db)
            offsets.append(burst.carrier_offset)
    senders, has_users = tally.senders.all(), whole > 0 and not tally.senders.independent()
    return BurstCounts(
        bursts=whole,
        damaged_bursts=damaged,
        frames=tally.frames,
        failed_frames=tally.failed_frames,
        packets=sum(tally.good),
        failed_packets=sum(tally.failed),
        bad_samples=stream.samples.bad_samples,
        ends_inside_burst=receiver.ends_inside_burst(stream),
        snr_db=np.median(list(snr_db), axis=0) if has_users else None,
        carrier_offset=np.median(list(offsets), axis=0) if has_users else None,
        missing_packets=sum(tally.missing),
        messages=sum(sender.messages for sender in senders) - (files.version_1_packets if files else 0),
        missing_messages=sum(sender.missing_messages for sender in senders if sender.messages),
        senders={sender.name: sender.summary() for sender in tally.senders.independent()},
        lost_at=list(lost_at),
    )


@contextlib.contextmanager
def _bursts(
    capture: BurstCapture, job: Job, receiver: AnyReceiver, stream: BurstStream
) -> Iterator[Iterable[ReceivedBurst]]:
    """Each burst in order, for as long as the workers last."""
    if job.scheduler:
        rows = max(_STRETCH_BYTES // (8 * capture.recording.antennas), 4 * capture.burst.length)
        with open_pool(scheduler=job.scheduler) as pool:
            yield stream.run_on(pool, ([chunk] for chunk in capture.chunks(rows, job.progress)), receiver.scanner())
    else:
        rows = (
            capture.chunk_rows(job.workers, 3 * SEGMENT_BURSTS)
            if capture.radios > 1
            else capture.chunk_rows(job.workers)
        )
        chunks = capture.chunks(rows, job.progress)
        with contextlib.closing(_on_this_machine(receiver, stream, capture.recording, chunks, job.workers)) as bursts:
            yield bursts


def _on_this_machine(
    receiver: AnyReceiver, stream: BurstStream, recording: Recording, chunks: Iterator[np.ndarray], workers: int
) -> Generator[ReceivedBurst, None, None]:
    """Helpers start only once the capture has proved long enough for them to pay."""
    scan = receiver.scanner()
    for chunk in itertools.islice(chunks, 1):  # the first loads the kernels, so its time says nothing
        yield from stream.push([chunk], scan)
    began = time.perf_counter()
    for chunk in chunks:
        yield from stream.push([chunk], scan)
        if time.perf_counter() - began > _WORTH_HELPERS:
            break
    else:
        yield from stream.finish(scan)
        return
    helpers = receiver.start_helpers(workers)
    with helpers or contextlib.nullcontext():
        for chunk in chunks:
            yield from stream.push([chunk], scan, helpers, more_follows=not recording.is_waiting)
        yield from stream.finish(scan)


def _first_symbols(capture: BurstCapture, detector: DetectorChoice) -> np.ndarray:
    """Those of the first burst, for the picture."""
    receiver = receiver_for(capture.burst, capture.radios, detector)
    stream, scan = receiver.new_stream(), receiver.scanner(DecodeOptions(keep_symbols=True))
    for chunk in capture.chunks(capture.burst.length):
        for burst in stream.push([chunk], scan) + stream.finish(scan):
            if not isinstance(burst, DamagedBurst) and burst.symbols is not None:
                return burst.symbols
    return np.empty((0, capture.burst.link.users), complex)
