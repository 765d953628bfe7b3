"""Opening raw antenna samples by the flags that `bpic decode` and `bpic inspect` share."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

from ..files import Recording
from ..files.waveforms import Described, describe
from ..inspection import Corrections, inspect
from ..inspection.probes import BurstProbe, Probe, WaveformProbe
from ..ofdm import BurstFormat
from ..support import checks
from ..support.file_io import reading
from .common import Report, add_flags
from .sizes import burst_format

FLAGS: dict[str, tuple[Any, str]] = {
    "datatype": (str, "of the samples, such as ci16_le (default for raw files: cf32_le)"),
    "swap_iq": (bool, "I and Q were recorded the other way round"),
    "shift": (float, "the signal's centre, in Hz from the recording's"),
}
_BY_TRIAL = -1.0
_SAME_RATE = 1e-4  # the receiver follows this much by itself


def add_arguments(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("raw samples")
    add_flags(group, FLAGS)
    meaning = "the recording's sample rate over the signal's; alone, it is taken from the metadata or found by trial"
    group.add_argument("--resample", type=float, nargs="?", const=_BY_TRIAL, metavar="RATIO", help=meaning)
    group.add_argument(
        "--waveform", metavar="FILE", help="your own frame format, as TOML or arrays; or renew or nr-slot"
    )
    return group


class Capture(NamedTuple):
    recording: Recording
    probe: Probe
    corrections: Corrections
    payload_bytes: int | None = None
    described: Described | None = None


def waveform_qam(options: argparse.Namespace, described: Described) -> int:
    if not (qam := options.qam or described.qam):
        raise ValueError(f"{options.waveform or options.files[0]}: does not give the constellation; supply --qam")
    return checks.integer("qam", qam)


def _burst(options: argparse.Namespace, recording: Recording) -> tuple[BurstFormat, int | None]:
    """The burst format, and the payload's size if it is known."""
    name, metadata = options.files[0], recording.metadata
    if "bpic:burst" not in metadata:
        if missing := [f"--{flag}" for flag in ("users", "qam") if getattr(options, flag) is None]:
            raise ValueError(f"{name}: does not describe its bursts; supply {' and '.join(missing)}, or --waveform")
        ratio = options.resample if (options.resample or 0) > 0 else 1
        rate = (
            {"sample_rate": checks.number("core:sample_rate", metadata["core:sample_rate"]) / ratio}
            if "core:sample_rate" in metadata
            else {}
        )
        return burst_format(options, None, antennas=recording.antennas, **rate), None
    with reading(name if Path(name).exists() else f"{name}.sigmf-meta", "recording"):
        stored, size = BurstFormat.from_dict(metadata["bpic:burst"]), metadata.get("bpic:payload_bytes")
        size = None if size is None else checks.integer("bpic:payload_bytes", size, 0)
    options.antennas = recording.antennas  # a recording may have been cut down to some of its channels
    return burst_format(options, stored), size


def open_capture(options: argparse.Namespace, report: Report) -> Capture:
    alone = len(options.files) == 1
    recording = Recording(options.files, options.antennas if alone else None, options.datatype, options.y_variable)
    if options.antennas not in (None, recording.antennas):
        raise ValueError(f"{options.files[0]}: has {recording.antennas} channels, but --antennas is {options.antennas}")
    stated, size, described = recording.metadata.get("core:sample_rate"), None, None
    probe: Probe
    if options.waveform:
        described = describe(options.waveform)
        rate = checks.number("sample_rate", options.sample_rate or stated or BurstFormat.sample_rate, 1e-3)
        if not (options.sample_rate or stated) and (options.command == "inspect" or options.shift):
            report.note(f"the sample rate is not known, so figures in Hz take it as {rate:g}; see --sample-rate")
        probe = WaveformProbe(described.waveform, recording.antennas, waveform_qam(options, described), rate)
    else:
        burst, size = _burst(options, recording)
        probe = BurstProbe(burst)
    by_metadata = stated / probe.sample_rate if isinstance(stated, int | float) and 0 < stated < 1e15 else 1.0
    ratio = options.resample
    if ratio is None and abs(by_metadata - 1) > _SAME_RATE:
        report.note(
            f"the sample rates disagree: the recording has {stated:g} Hz and the signal {probe.sample_rate:g} Hz; "
            "see --resample"
        )
    if ratio == _BY_TRIAL:
        ratio = (
            by_metadata
            if by_metadata != 1 or recording.is_pipe
            else inspect(recording, probe, Corrections(bool(options.swap_iq))).corrections.ratio
        )
        report.note(f"resampling by {ratio:g}")
    ratio = checks.number("--resample", 1.0 if ratio is None else ratio, 1 / 64, 1024)
    shift = checks.number("--shift", options.shift or 0.0) / (probe.sample_rate * ratio)
    return Capture(recording, probe, Corrections(bool(options.swap_iq), shift, ratio), size, described)
