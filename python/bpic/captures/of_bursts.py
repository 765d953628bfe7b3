"""Decoding raw antenna samples of our own burst into files."""

import collections
import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from ..inspection import Finding
from ..packets import FileAssembler
from ..packets.receiver import ReceivedBurst
from ..packets.signal import PacketSignal
from ..packets.tally import Tally
from ..stream.info import DamagedBurst
from ..stream.receiver import DecodeOptions
from ..support.interrupts import ending_early, is_stopping
from ..support.report import as_text
from .capture import SamplesRead
from .channel_log import ChannelLog
from .job import Job
from .message_log import MessageLog
from .opening import BurstCapture
from .receiving import Receiving
from .summaries import report_recording

_AVERAGED = 1000  # the last bursts, whose SNR and offset, or whose loss, are kept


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


class _PacketCollector:
    """Counts one detector's bursts. With `files` and a `log`, their packets go there."""

    def __init__(self, signal: PacketSignal, files: FileAssembler | None, log: MessageLog | None) -> None:
        self._burst, self._files, self._log = signal.burst, files, log
        self._tally = Tally(signal.burst, signal.radios, files)
        self._whole = self._damaged = 0
        self._lost_at = collections.deque[int](maxlen=_AVERAGED)
        self._snr_db, self._offsets = (collections.deque[np.ndarray](maxlen=_AVERAGED) for _ in range(2))
        self.drawn = np.empty((0, signal.users), complex)  #: the symbols of the first burst that has kept them

    def add(self, burst: ReceivedBurst) -> None:
        if isinstance(burst, DamagedBurst):
            self._damaged += 1
            self._lost_at.append(burst.start)
            return
        self._whole += 1
        if None in burst.packets:
            self._lost_at.append(burst.start)
        for message in self._tally.add_burst(burst):
            if self._log:
                self._log.write(message, burst.start)
        self._snr_db.append(burst.snr_db)
        self._offsets.append(burst.carrier_offset)
        if burst.symbols is not None and not len(self.drawn):
            self.drawn = burst.symbols

    def counts(self, bad_samples: int, ends_inside_burst: bool) -> BurstCounts:
        tally, burst = self._tally, self._burst
        senders, has_users = tally.senders.all(), self._whole > 0 and not tally.senders.independent()
        return BurstCounts(
            bursts=self._whole,
            damaged_bursts=self._damaged,
            frames=tally.frames,
            failed_frames=tally.failed_frames,
            packets=sum(tally.good),
            failed_packets=sum(tally.failed),
            bad_samples=bad_samples,
            ends_inside_burst=ends_inside_burst,
            snr_db=burst.band_snr_db(np.median(list(self._snr_db), axis=0)) if has_users else None,
            carrier_offset=burst.hertz(np.median(list(self._offsets), axis=0)) if has_users else None,
            missing_packets=sum(tally.missing),
            messages=sum(sender.messages for sender in senders) - (self._files.version_1_packets if self._files else 0),
            missing_messages=sum(sender.missing_messages for sender in senders if sender.messages),
            senders={sender.name: sender.summary() for sender in tally.senders.independent()},
            lost_at=list(self._lost_at),
        )


def decode_bursts(capture: BurstCapture, job: Job) -> DecodedRecording:
    job.spare(capture.recording.files)
    signal, receiving = capture.signal, Receiving(capture, job, DecodeOptions(keep_channel=bool(job.channels)))
    files = FileAssembler(job.output, signal.burst, capture.payload_bytes)
    log = MessageLog(job.messages, signal.burst) if job.messages else None
    channels = ChannelLog(job.channels, signal.burst) if job.channels else None
    collectors = {name: _PacketCollector(signal, None, None) for name in job.detectors}
    collectors[job.first_detector] = _PacketCollector(signal, files, log)
    with _leaving_no_partial_files(files, log, capture), ending_early(), receiving.bursts() as bursts:
        for name, burst in bursts:
            collectors[name].add(burst)
            if channels and name == job.first_detector and not isinstance(burst, DamagedBurst):
                channels.add(burst)
    counts = {
        name: collectors[name].counts(stream.samples.bad_samples, receiving.receivers[name].ends_inside_burst(stream))
        for name, stream in receiving.streams.items()
    }
    result = DecodedRecording(capture.samples_read(), counts, files, [], [])
    if log:
        log.finish(result.complete and not is_stopping(), result.notes)
    if channels:
        channels.finish(result.notes)
    result.is_drawn = job.draw({name: each.drawn for name, each in collectors.items()}, signal.qam)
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
