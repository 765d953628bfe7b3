"""Decoding a capture of any kind."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..detection import Detector
from ..detection.detector import DetectorChoice
from ..files.array_file import H_NAMES, ArrayFile
from ..files.sounder import is_sounder_file
from ..files.waveforms import read_waveform_file, waveform_path
from ..parallel.cores import available_cores
from ..plugins.user_functions import file_of, name_of
from ..signals.nr.uplink import Uplink
from ..support import checks, interrupts
from ..support.file_io import PathLike
from ..support.notebook import Progress, progress_in_notebook
from ..support.outputs import PICTURES, check_suffix, exclusive
from .job import Job
from .of_bursts import DecodedRecording, decode_bursts
from .of_frames import DecodedFrames, decode_frames
from .of_uplinks import decode_uplink
from .of_waveforms import DecodedWaveform, decode_waveform
from .opening import burst_capture
from .options import ANY_ARRAYS, BURST, SAMPLES, Y_AND_H, Options, file_names

_ARRAY_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5", ".hdf", ".nc")


def decode(
    files: PathLike | Sequence[PathLike],
    output: PathLike | None = None,
    *,
    detector: DetectorChoice | Sequence[DetectorChoice] = "auto",
    list_size: int = 16,
    rounds: int | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    plot: PathLike | None = None,
    progress: Progress | None = None,
    messages: PathLike | None = None,
    keep_symbols: bool = True,
    pcap: PathLike | None = None,
    pcap_udp: bool = False,
    control: PathLike | None = None,
    channels: PathLike | None = None,
    **options: Any,
) -> DecodedRecording | DecodedWaveform | DecodedFrames:
    """Decode raw samples of our burst, a capture of your own waveform, or stored y and H, as `bpic decode` does.

    Each of the three results has `complete`, which says that nothing is missing, and `notes` on each choice made.
    A KeyboardInterrupt ends the input: what has been decoded is written, and then it is raised.

    Args:
        files: a recording, a file of arrays, or "-" for standard input; or several, side by side.
        output: where a recording's payload goes; or the bits as .npy; or a waveform's symbols and LLRs as .npz.
            An uplink's transport blocks go to any other name, in which {rnti} gives each user a file.
        rounds: the most, of detection and decoding. None takes 1, or 10 for an uplink.
        detector: one, or a list to compare. The first gives the output.
        workers: cores to use; None takes all.
        scheduler: spread a recording over the Dask cluster with this scheduler.
        plot: draw each user's constellation into this .png, .pdf or .svg file.
        progress: is called with the work done so far, and with all of it or None. Without one, a notebook shows a bar.
        messages: write a recording's messages into this file, as one JSON object on each line.
        keep_symbols: of a waveform, in the result. They take room on the disk.
        pcap, pcap_udp: write an uplink's blocks there for Wireshark; wrapped in UDP, for versions before 4.4.
        control: write an uplink's control information there, as one JSON object on each line.
        channels: write the channel of each of a recording's bursts there, as .npz.
        options: the command's other flags, such as `users=2`, `datatype="ci16_le"` or `waveform="renew"`.
    """
    names, given = file_names(files), Options.of(options)
    is_named = workers is not None
    workers = available_cores() if workers is None else checks.integer("workers", workers, 1, checks.MAX_WORKERS)
    job = Job(
        output,
        plot,
        _by_name(detector),
        list_size,
        rounds,
        workers,
        scheduler,
        progress,
        messages,
        keep_symbols,
        pcap,
        pcap_udp,
        control,
        channels,
        wants_helpers=is_named and workers > 1 and not scheduler,
    )
    job.spare(
        [
            *names,
            given.h_file,
            given.grants,
            given.waveform and waveform_path(given.waveform),
            *map(file_of, job.detectors.values()),
        ]
    )
    check_suffix("--plot", plot, PICTURES)
    check_suffix("--messages", messages, (".jsonl", ".txt"))
    check_suffix("--pcap", pcap, (".pcap",))
    check_suffix("--control", control, (".jsonl", ".txt"))
    check_suffix("--channels", channels, (".npz",))
    with (
        interrupts.deferred(),
        exclusive(output, messages, plot, pcap, control, channels),
        progress_in_notebook("decoding", progress) as progress,
    ):
        return _decode(names, given, job._replace(progress=progress))


def _decode(names: list[str], given: Options, job: Job) -> DecodedRecording | DecodedWaveform | DecodedFrames:
    has_arrays = Path(names[0]).suffix.lower() in _ARRAY_SUFFIXES
    arrays = ArrayFile(names[0], []) if has_arrays and not is_sounder_file(Path(names[0])) else None
    not_of_samples = Y_AND_H if has_arrays else (*Y_AND_H, *ANY_ARRAYS)
    if given.waveform or (arrays and "layout" in arrays.variables):
        _refuse(job, given, [*not_of_samples, *(name for name in BURST if name != "sample_rate")], "your own waveform")
        given = dataclasses.replace(given, waveform=given.waveform or names[0])
        described = read_waveform_file(given.waveform or names[0])
        if isinstance(described.description, Uplink):
            return decode_uplink(names, given, described, arrays, job)
        _refuse_of_uplinks(job, given, "your own waveform")
        return decode_waveform(names, given, described, arrays, job)
    _refuse_of_uplinks(job, given, "anything but an uplink, which --waveform describes")
    if arrays and not _holds_samples(arrays, given, len(names)):
        _refuse(job, given, [*BURST, *SAMPLES], "stored y and H")
        job.refuse_scheduler("stored y and H")
        return decode_frames(names, given, arrays, job)
    given.refuse(not_of_samples, "raw samples")
    return decode_bursts(burst_capture(names, given), job)


def _by_name(detectors: DetectorChoice | Sequence[DetectorChoice]) -> dict[str, DetectorChoice]:
    if isinstance(detectors, str) or not isinstance(detectors, Sequence):
        detectors = [detectors]
    if not detectors:
        raise ValueError("detector must name at least one")
    named: dict[str, DetectorChoice] = {}
    for number, detector in enumerate(detectors, 1):
        name = detector.algorithm if isinstance(detector, Detector) else name_of(detector)
        if named.get(name, detector) != detector:  # lambdas share a name, and so do `Detector`s of one algorithm
            name = f"{name}_{number}"
        named[name] = detector
    return named


def _holds_samples(arrays: ArrayFile, options: Options, files: int) -> bool:
    """Whether a file of arrays has raw samples of our burst: one signal and no H, with the sizes that those need."""
    if options.h_file or options.h_variable or arrays.named(H_NAMES, "--h-variable"):
        return False
    if options.users is None and options.radios is None and options.burst_version is None:
        return False
    if files > 1 and (
        files != options.antennas or any(np.squeeze(each).ndim > 1 for each in arrays.variables.values())
    ):
        return False  # they are y and H, and not one for each antenna
    signals = [array for array in arrays.variables.values() if array.size > 1]
    signals = [array for array in signals if array.dtype.kind == "c"] or signals
    return len(signals) == 1 or options.y_variable is not None


def _refuse_of_uplinks(job: Job, options: Options, kind_of_capture: str) -> None:
    options.refuse(["grants"], kind_of_capture)
    if job.pcap or job.pcap_udp or job.control:
        raise ValueError(f"{'--control' if job.control else '--pcap'} does not apply to {kind_of_capture}")


def _refuse(job: Job, options: Options, names: Sequence[str], kind_of_capture: str) -> None:
    options.refuse([*names, "radios"], kind_of_capture)
    if job.messages or job.channels:
        raise ValueError(f"{'--messages' if job.messages else '--channels'} does not apply to {kind_of_capture}")
