"""Finding out which signal a capture holds, from its metadata and the caller's options."""

import dataclasses
from pathlib import Path

from ..files import Recording
from ..files.waveforms import WaveformFile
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
    is_open = "bpic:burst" not in metadata and options.burst_version is None and burst.link.users == 1
    if is_open and not recording.is_pipe and (described := _as_version_2(capture)):
        capture.signal = described
        capture.notes.append("its bursts are of version 2")
    return capture


def _as_version_2(capture: BurstCapture) -> PacketSignal | None:
    """If some loud parts of the capture give packets in that version, and not in version 1."""
    try:
        other = PacketSignal(dataclasses.replace(capture.signal.burst, version=2), capture.signal.radios)
    except ValueError:
        return None
    recording = capture.recording
    receivers = [(each, each.receiver(recording.antennas, ReceiverSettings())) for each in (capture.signal, other)]
    for part in excerpts(SampleSource.of(recording), other.length, _TRIED_VALUES, capture.corrections):
        for signal, receiver in receivers:
            if any(map(has_passed, receiver.receive(part.samples))):
                return other if signal is other else None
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
