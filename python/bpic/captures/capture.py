"""Opening raw antenna samples, with the format that they are in and the corrections that they need."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..files import Recording
from ..files.waveforms import WaveformFile
from ..inspection import Corrections, Finding, inspect
from ..inspection.examination import inspect_samples
from ..inspection.probes import BurstProbe, Probe, WaveformProbe
from ..nr import Uplink
from ..ofdm import BurstFormat
from ..ofdm.collisions.segments import check_radios
from ..ofdm.equaliser.constellations import QamChoice
from ..support import checks, interrupts
from ..support.file_io import reading
from ..support.notebook import Progress
from .options import Options

_SAME_RATE = 1e-4  # the receiver follows this much by itself
_KEPT_BURSTS = 8  # of a pipe, to look into if something is lost
_BURSTS_A_WORKER, _MOST_CHUNK_BYTES = 16, 128 << 20


class SamplesRead(NamedTuple):
    samples: int  #: on each antenna, after any resampling
    antennas: int
    uneven: int  #: samples by which the longest channel was cut


class Capture:
    """A recording, and how to read it.

    Attributes:
        probe: its format.
        notes: each choice made in opening it, which `recording.notes` follow.
    """

    def __init__(self, recording: Recording, probe: Probe, options: Options, notes: list[str]) -> None:
        self.recording, self.probe, self.notes = recording, probe, notes
        ratio = checks.number("--resample", self._resampling_ratio(options), 1 / 64, 1024)
        shift = checks.number("--shift", options.shift or 0.0) / (probe.sample_rate * ratio)
        self.corrections = Corrections(bool(options.swap_iq), shift, ratio)
        self._count = 0
        self._start_of_pipe = [np.empty((0, recording.antennas), np.complex64)]

    def _resampling_ratio(self, options: Options) -> float:
        stated, wanted = self.recording.metadata.get("core:sample_rate"), self.probe.sample_rate
        ratio = stated / wanted if isinstance(stated, int | float) and 0 < stated < 1e15 else 1.0
        if options.resample is None:
            if abs(ratio - 1) < _SAME_RATE:
                return 1.0
            rates = f"the recording has {stated:g} Hz and the signal {wanted:g} Hz"
            if options.sample_rate:  # which overrides what the file states
                self.notes.append(f"the sample rates disagree: {rates}; see --resample")
                return 1.0
            self.notes.append(f"{rates}, so it is resampled; --resample 1 leaves it as it is")
            return ratio
        if options.resample is not True:
            return options.resample
        if ratio == 1 and not self.recording.is_pipe:
            ratio = inspect(self.recording, self.probe, Corrections(bool(options.swap_iq))).corrections.ratio
        self.notes.append(f"resampling by {ratio:g}")
        return ratio

    def chunk_rows(self, workers: int, bursts: int = _BURSTS_A_WORKER) -> int:
        """A size of chunk that gives each worker so many bursts."""
        most = _MOST_CHUNK_BYTES // (8 * self.recording.antennas)
        return max(min(bursts * workers * self.probe.length, most), 1 << 14)

    def chunks(self, rows: int, progress: Progress | None = None) -> Iterator[np.ndarray]:
        """The corrected samples from the start, as C-ordered arrays [T, N]. Ctrl-C ends them early."""
        total, self._count = self.recording.samples / self.corrections.ratio or None, 0
        for chunk in self.corrections.apply(self._until_stopped(rows)):
            wanted = _KEPT_BURSTS * self.probe.length - self._count
            if self.recording.is_pipe and wanted > 0:
                self._start_of_pipe.append(chunk[:wanted].copy())
            self._count += len(chunk)
            yield np.ascontiguousarray(chunk, np.complex64)
            if progress:
                progress(self._count, total)

    def _until_stopped(self, rows: int) -> Iterator[np.ndarray]:
        """A pipe cannot be read again, so it goes on with what has come, and then ends by itself."""
        if self.recording.is_pipe:
            interrupts.keep_work()
        for chunk in self.recording.chunks(rows=rows):
            yield chunk
            interrupts.keep_work()
            if interrupts.is_stopping() and not self.recording.is_pipe:
                return

    def all_notes(self) -> list[str]:
        """Each choice made in reading it, and any damage that this has shown."""
        return self.notes + self.recording.notes + self.recording.damage

    def samples_read(self) -> SamplesRead:
        """By the latest call of `chunks`."""
        return SamplesRead(self._count, self.recording.antennas, self.recording.uneven)

    def findings(self, lost_at: Sequence[int] = ()) -> list[Finding]:
        if interrupts.is_stopping():
            return []
        if self.recording.is_pipe:
            return inspect_samples(np.concatenate(self._start_of_pipe), self.probe).findings
        return inspect(self.recording, self.probe, self.corrections, lost_at).findings


def open_recording(files: list[str], options: Options) -> Recording:
    channels = options.antennas if len(files) == 1 else None
    recording = Recording(files, channels, options.datatype, options.y_variable, options.y_axes, options.antennas)
    if options.antennas not in (None, recording.antennas):
        whose = f"{files[0]}: has" if len(files) == 1 else f"side by side, the {len(files)} files have"
        raise ValueError(f"{whose} {recording.antennas} channels, but --antennas is {options.antennas}")
    return recording


class BurstCapture(Capture):
    """Of our own burst.

    Attributes:
        payload_bytes: the size of the file that was sent, if the recording states it.
        radios: how many independent ones may be on the air at once.
    """

    def __init__(self, files: list[str], options: Options) -> None:
        recording, name = open_recording(files, options), files[0]
        metadata, self.payload_bytes = recording.metadata, None
        if "bpic:burst" in metadata:
            with reading(name if Path(name).exists() else f"{name}.sigmf-meta", "recording"):
                stored = BurstFormat.from_dict(metadata["bpic:burst"])
                if metadata.get("bpic:payload_bytes") is not None:
                    self.payload_bytes = checks.integer("bpic:payload_bytes", metadata["bpic:payload_bytes"], 0)
            # A recording may have been cut down to some of its channels.
            self.burst = dataclasses.replace(options, antennas=recording.antennas).over(stored)
        else:
            self.burst = _burst_by_options(name, recording, options)
        self.radios = check_radios(
            self.burst, metadata.get("bpic:radios", 1) if options.radios is None else options.radios
        )
        super().__init__(recording, BurstProbe(self.burst, self.radios), options, [])


def _burst_by_options(name: str, recording: Recording, options: Options) -> BurstFormat:
    if options.users is None and options.radios is not None:
        options = dataclasses.replace(options, users=1)
    if options.users is None or options.qam is None:
        missing = [f"--{flag}" for flag in ("users", "qam") if getattr(options, flag) is None]
        raise ValueError(f"{name}: does not describe its bursts; supply {' and '.join(missing)}, or --waveform")
    rate = BurstFormat.sample_rate
    if "core:sample_rate" in recording.metadata:
        rate = checks.number("core:sample_rate", recording.metadata["core:sample_rate"])
        if options.resample is not None and options.resample > 0:
            rate /= options.resample  # True counts as 1
    return options.burst_format(recording.antennas, options.users, options.qam, rate)


def waveform_qam(options: Options, described: WaveformFile) -> QamChoice:
    if isinstance(described.waveform, Uplink):
        options.refuse(["qam"], "an uplink, whose users have their own")
    qam = options.qam or described.qam
    if not qam:
        raise ValueError(f"{options.waveform}: does not give the constellation; supply --qam")
    return qam


class WaveformCapture(Capture):
    """Of a described waveform. `uses_hertz` says whether the sample rate matters, so that its lack is worth a note.

    Attributes:
        description: at the signal's sample rate, if it is an uplink.
    """

    def __init__(self, files: list[str], options: Options, described: WaveformFile, uses_hertz: bool) -> None:
        recording, notes, self.description = open_recording(files, options), [], described.waveform
        known_rate = options.sample_rate or recording.metadata.get("core:sample_rate")
        if isinstance(self.description, Uplink):
            if not options.sample_rate and (options.resample or not known_rate):
                known_rate = self.description.sample_rate
                notes.append(f"the signal's sample rate is taken as {known_rate:g} Hz; see --sample-rate")
            self.description = self.description.at_rate(checks.number("sample_rate", known_rate))
        rate = checks.number("sample_rate", known_rate or BurstFormat.sample_rate, 1e-3)
        if uses_hertz and not known_rate:
            notes.append(f"the sample rate is not known, so figures in Hz take it as {rate:g}; see --sample-rate")
        probe = WaveformProbe(self.description, recording.antennas, waveform_qam(options, described), rate)
        super().__init__(recording, probe, options, notes)
