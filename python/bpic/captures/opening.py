"""Finding out which signal a capture holds, from its metadata and the caller's options."""

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..files import Recording
from ..files.waveforms import WaveformFile
from ..inspection import Finding
from ..inspection.measure.excerpts import SampleSource, excerpts
from ..packets.signal import PacketSignal
from ..signals.burst.collisions.repeats import has_passed
from ..signals.burst.format import BurstFormat
from ..signals.signal import ReceiverSettings
from ..signals.table import kind_of, signal_of
from ..signals.waveform.signal import WaveformSignal
from ..support import checks
from ..support.file_io import reading
from .capture import Capture
from .options import Options

_TRIED_VALUES = 1 << 20  # samples times antennas, on which the bursts' version is tried


def open_recording(files: list[str], options: Options) -> Recording:
    channels = options.antennas if len(files) == 1 else None
    recording = Recording(files, channels, options.datatype, options.y_variable, options.y_axes, options.antennas)
    if options.antennas not in (None, recording.antennas):
        whose = f"{files[0]}: has" if len(files) == 1 else f"side by side, the {len(files)} files have"
        raise ValueError(f"{whose} {recording.antennas} channels, but --antennas is {options.antennas}")
    return recording


class BurstCapture(Capture[PacketSignal]):
    payload_bytes: int | None = None  #: the size of the file that was sent, if the recording states it
    may_be_version_2 = False  #: nothing states the version of its bursts

    def findings(self, lost_at: Sequence[int] = ()) -> list[Finding]:
        """A pipe's version cannot be tried beforehand."""
        if self.may_be_version_2 and self.recording.is_pipe and _as_version_2(self.signal, [self.start_of_pipe()]):
            return [Finding("wrong-format", "its bursts are of version 2: pass --burst-version 2")]
        return super().findings(lost_at)


def burst_capture(files: list[str], options: Options) -> BurstCapture:
    """Of our own burst."""
    recording, name = open_recording(files, options), files[0]
    metadata, payload_bytes = recording.metadata, None
    if "bpic:burst" in metadata:
        with reading(name if Path(name).exists() else f"{name}.sigmf-meta", "recording"):
            stored = BurstFormat.from_dict(metadata["bpic:burst"])
            if metadata.get("bpic:payload_bytes") is not None:
                payload_bytes = checks.integer("bpic:payload_bytes", metadata["bpic:payload_bytes"], 0)
        # A recording may have been cut down to some of its channels.
        burst = dataclasses.replace(options, antennas=recording.antennas).over(stored)
    else:
        burst = _burst_by_options(name, recording, options)
    radios = metadata.get("bpic:radios") if options.radios is None else options.radios
    capture = BurstCapture(recording, PacketSignal(burst, radios), options, [])
    capture.payload_bytes = payload_bytes
    capture.may_be_version_2 = "bpic:burst" not in metadata and options.burst_version is None
    if capture.may_be_version_2 and not recording.is_pipe:
        parts = excerpts(SampleSource.of(recording), burst.length, _TRIED_VALUES, capture.corrections)
        if other := _as_version_2(capture.signal, (part.samples for part in parts)):
            capture.signal = other
            capture.notes.append("its bursts are of version 2")
    return capture


def _as_version_2(signal: PacketSignal, parts: Iterable[np.ndarray]) -> PacketSignal | None:
    """If some parts of a capture give packets in that version, before any does in version 1."""
    try:
        other = PacketSignal(dataclasses.replace(signal.burst, version=2), signal.radios)
    except ValueError:
        return None
    receivers = [(each, each.receiver(signal.burst.link.antennas, ReceiverSettings())) for each in (signal, other)]
    for samples in parts:
        for tried, receiver in receivers:
            if any(map(has_passed, receiver.receive(samples))):
                return other if tried is other else None
    return None


def _burst_by_options(name: str, recording: Recording, options: Options) -> BurstFormat:
    if options.users is None and (options.radios is not None or options.burst_version == 2):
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


def described_signal(options: Options, described: WaveformFile, sample_rate: float | None) -> WaveformSignal:
    qam = options.qam or described.qam
    if kind_of(described.description).is_self_contained:
        options.refuse(["qam"], "an uplink, whose users have their own")
    elif not qam:
        raise ValueError(f"{options.waveform}: does not give the constellation; supply --qam")
    return signal_of(described.description, qam or 16, sample_rate)


def described_capture(
    files: list[str], options: Options, described: WaveformFile, uses_hertz: bool
) -> Capture[WaveformSignal]:
    """`uses_hertz` says whether the sample rate matters, so that its lack is worth a note."""
    recording, notes = open_recording(files, options), []
    has_own_rate, rate = kind_of(described.description).is_self_contained, options.sample_rate
    if not rate and not (has_own_rate and options.resample):
        rate = recording.metadata.get("core:sample_rate")
    signal = described_signal(options, described, checks.number("sample_rate", rate) if rate else None)
    if not rate and has_own_rate:
        notes.append(f"the signal's sample rate is taken as {signal.sample_rate:g} Hz; see --sample-rate")
    elif not rate and uses_hertz:
        notes.append(
            f"the sample rate is not known, so figures in Hz take it as {signal.sample_rate:g}; see --sample-rate"
        )
    return Capture(recording, signal.as_recorded(recording.metadata), options, notes)
