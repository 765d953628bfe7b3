"""`bpic decode` on raw antenna samples of our own burst."""

import argparse
import collections
import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..inspection import Finding
from ..inspection.excerpts import Excerpt
from ..inspection.findings import examine, inspect
from ..inspection.measurements import cleaned
from ..inspection.probes import BurstProbe
from ..ofdm.burst.search import Outcome
from ..packets import FileAssembler
from ..packets.stretches import StreamDecoder
from ..packets.tally import Tally
from ..simulation import open_pool
from .captures import Capture
from .common import Report, progress_bar
from .comparison import compare

_BURSTS_A_WORKER, _MOST_CHUNK_BYTES = 16, 128 << 20
_KEPT_BURSTS = 8  # of a pipe, to look into if something is lost
_AVERAGED = 1000  # bursts whose SNR and offset are kept


class Stream:
    """A capture's corrected samples, with a progress bar."""

    def __init__(self, capture: Capture, workers: int) -> None:
        self._capture, self.samples, self._kept = capture, 0, list[np.ndarray]()
        most = _MOST_CHUNK_BYTES // (8 * capture.recording.antennas)
        self._rows = max(min(_BURSTS_A_WORKER * workers * capture.probe.length, most), 1 << 14)

    def __iter__(self) -> Iterator[np.ndarray]:
        recording = self._capture.recording
        with progress_bar() as bar:
            task = bar.add_task("decoding", total=recording.samples / self._capture.corrections.ratio or None)
            for chunk in self._capture.corrections.apply(recording.chunks(rows=self._rows)):
                if recording.is_pipe and (wanted := _KEPT_BURSTS * self._capture.probe.length - self.samples) > 0:
                    self._kept.append(chunk[:wanted].copy())
                self.samples += len(chunk)
                yield chunk
                bar.update(task, completed=self.samples)

    def findings(self) -> list[Finding]:
        recording, probe, corrections, *_ = self._capture
        if recording.is_pipe:
            return examine([Excerpt(0, cleaned(np.concatenate(self._kept)))], probe).findings
        return inspect(recording, probe, corrections).findings

    def describe(self, report: Report) -> None:
        recording = self._capture.recording
        for note in recording.notes:
            report.note(note)
        report.say(
            f"{self.samples} samples on {recording.antennas} antennas",
            samples=self.samples,
            antennas=recording.antennas,
        )
        if recording.uneven:
            report.say(f"the channels differ in length by {recording.uneven} samples; all were cut to the shortest")


def report_users(report: Report, snr_db: Any, offsets: Any, unit: str, decimals: int = 0) -> None:
    """The medians over the bursts."""
    if len(snr_db):
        snr, offset = np.median(snr_db, axis=0), np.median(offsets, axis=0)
        report.say(f"SNR of each user: {' '.join(f'{value:.1f}' for value in snr)} dB", snr_db=snr)
        report.say(
            f"carrier offsets: {' '.join(f'{value:+.{decimals}f}' for value in offset)} {unit}", carrier_offset=offset
        )


def report_cause(report: Report, findings: list[Finding]) -> None:
    report.values["findings"] = [finding._asdict() for finding in findings]
    if findings:
        report.say(f"likely cause ({findings[0].code}): {findings[0].text}")


def _outcomes(options: argparse.Namespace, decoder: StreamDecoder, stream: Stream) -> Iterator[Outcome]:
    if not options.scheduler:
        yield from decoder.decode(stream)
        return
    with open_pool(scheduler=options.scheduler) as pool:
        yield from decoder.decode_on(pool.executor, 2 * pool.size(), stream)


def _receive(options: argparse.Namespace, capture: Capture, detector: str, tally: Tally) -> dict[str, Any]:
    assert isinstance(capture.probe, BurstProbe)
    receiving = {"detector": detector, "list_size": options.list_size, "rounds": options.rounds}
    decoder, stream = StreamDecoder(capture.probe.burst, options.workers, **receiving), Stream(capture, options.workers)
    seen: dict[str, Any] = {name: collections.deque(maxlen=_AVERAGED) for name in ("snr_db", "offsets")}
    bursts = damaged = 0
    with contextlib.closing(_outcomes(options, decoder, stream)) as outcomes:  # type: ignore[type-var]
        for outcome in outcomes:
            if outcome.result is None:
                damaged += 1
                continue
            bursts += 1
            tally.add(outcome.result.packets, outcome.result.crc_ok)
            seen["snr_db"].append(outcome.result.snr_db)
            seen["offsets"].append(outcome.result.carrier_offset)
    return seen | {"bursts": bursts, "damaged": damaged, "decoder": decoder, "stream": stream}


def _first_symbols(options: argparse.Namespace, capture: Capture, detector: str) -> tuple[np.ndarray, np.ndarray]:
    """Those of the first burst, for the picture."""
    assert isinstance(capture.probe, BurstProbe)
    decoder = StreamDecoder(capture.probe.burst, detector=detector, keep_symbols=True)
    outcomes = decoder.decode(capture.corrections.apply(capture.recording.chunks(rows=capture.probe.length)))
    symbols = next(
        (o.result.symbols for o in outcomes if o.result), np.empty((0, capture.probe.burst.link.users), complex)
    )
    return symbols, np.ones(symbols.shape)


def run(options: argparse.Namespace, report: Report, capture: Capture) -> int:
    assert isinstance(capture.probe, BurstProbe)
    if capture.recording.is_pipe and (options.plot or options.detector[1:]):
        raise ValueError("a pipe can be read only once, so it takes one detector and no --plot")
    burst, (detector, *others) = capture.probe.burst, options.detector
    tally, files = Tally(burst.link.codewords_per_frame), FileAssembler(options.output, burst, capture.payload_bytes)
    tally.begin(files)
    try:
        seen = _receive(options, capture, detector, tally)
    except BaseException:
        for transfer in files.transfers:
            if transfer.partial:
                transfer.partial.unlink(missing_ok=True)
        raise
    seen["stream"].describe(report)
    report.say(
        f"bursts: {seen['bursts']} received, {seen['damaged']} damaged",
        bursts=seen["bursts"],
        damaged_bursts=seen["damaged"],
    )
    report_users(report, seen["snr_db"], seen["offsets"], "Hz")
    report.say(
        f"frames: {tally.frames} decoded, {tally.failed_frames} failed",
        frames=tally.frames,
        failed_frames=tally.failed_frames,
    )
    report.say(
        f"packets: {sum(tally.good)} good, {sum(tally.failed)} failed",
        packets=sum(tally.good),
        failed_packets=sum(tally.failed),
    )
    for name in others:
        _receive(options, capture, name, other := Tally(burst.link.codewords_per_frame))
        report.section("detectors", name).update(packets=sum(other.good), failed_frames=other.failed_frames)
        report.say(f"with {name}: {sum(other.good)} good packets, {other.failed_frames} failed frames")
    if seen["decoder"].bad_samples:
        report.say(f"{seen['decoder'].bad_samples} samples were not finite")
    if options.plot:
        compare(
            options,
            report,
            capture.probe.qam,
            {name: _first_symbols(options, capture, name) for name in options.detector},
            None,
        )
    report.values["files"] = [
        {
            "complete": t.complete,
            "size": t.size,
            "received": t.received,
            "missing": t.gaps(),
            "path": str(t.path or t.partial or ""),
        }
        for t in files.transfers
    ]
    for transfer in files.transfers:
        report.say(f"payload: {transfer}")
    if files.lossless:
        return 0
    if not files.transfers:
        report.say(f"payload: 0 bytes; missing bytes 0 to {'the end' if files.size is None else files.size - 1}")
    if files.path and files.path.exists() and not files.complete:
        report.say(f"{options.output} is still the earlier file of that name")
    if seen["decoder"].inside_burst:
        report.say("the recording ends inside a burst")
    findings = seen["stream"].findings()
    if seen["damaged"] and not findings:  # they lie outside the parts that were looked into
        findings = [
            Finding(
                "overflow",
                f"samples were lost inside {seen['damaged']} bursts: record to a faster disk, or at a lower rate",
            )
        ]
    report_cause(report, findings)
    return 1
