"""Decodes a capture. It takes raw antenna samples (SigMF, File Sink or File Meta Sink files, a file of arrays, or - for
a pipe) of our burst or of your own --waveform; or stored y and H (.npz, .npy, .mat, HDF5), whose noise it learns. Sizes
come from the file or from flags. The exit status is 0 only if nothing is missing."""

import argparse
import os
from collections.abc import Iterable
from pathlib import Path

from ..detection import DETECTORS
from ..files.array_file import H_NAMES, ArrayFile
from ..parallel.threads import cores
from . import captures, decode_arrays, decode_samples, decode_waveform
from .common import Report, add_flags, add_json_flag, check_output, given
from .sizes import BURST, add_size_flags

ARRAY_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5", ".hdf", ".nc")
_OF_SAMPLES = (*BURST, *captures.FLAGS, "resample", "scheduler")
_OF_ANY_ARRAYS = ("y_variable", "y_axes", "x_variable")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE")
    parser.add_argument(
        "--output", "-o", help="a recording's payload; or the bits as .npy; or a waveform's symbols and LLRs as .npz"
    )
    parser.add_argument("--plot", metavar="PICTURE", help="draw each user's constellation, as .png, .pdf or .svg")
    add_json_flag(parser)
    add_size_flags(parser)
    captures.add_arguments(parser)
    add_flags(parser.add_argument_group("stored y and H"), decode_arrays.FLAGS)
    group = parser.add_argument_group("receiver")
    group.add_argument(
        "--detector", nargs="+", default=["auto"], help="names, or MODULE:FUNCTION; the first gives the output"
    )
    group.add_argument("--list-size", type=int, default=16)
    group.add_argument("--rounds", type=int, default=1)
    group.add_argument("--workers", type=int, default=cores(), help="cores to use (default: all)")
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="spread a recording over the Dask cluster with this scheduler"
    )


def _sort_names(options: argparse.Namespace) -> None:
    """`--detector` takes several names, so it also catches the files of `--detector ep FILE`."""
    names, late = options.detector[0].split(","), list[str]()
    for word in options.detector[1:]:
        is_file = word == "-" or os.path.exists(word) or os.path.exists(f"{word}.sigmf-meta")
        is_detector = word in DETECTORS or (not is_file and (":" in word or options.files))
        (names if is_detector else late).append(word)
    options.files, options.detector = options.files + late, list(dict.fromkeys(names))
    if not options.files:
        raise ValueError("name a FILE to decode")


def _holds_samples(options: argparse.Namespace, file: ArrayFile) -> bool:
    """Whether a file of arrays has raw samples of our burst: one signal and no H, with the flags that those need."""
    signals = [array for array in file.variables.values() if array.size > 1]
    alone = len(options.files) == 1 and not (
        options.h_file or options.h_variable or file.named(H_NAMES, "--h-variable")
    )
    return alone and options.users is not None and (len(signals) == 1 or options.y_variable is not None)


def _refuse(options: argparse.Namespace, names: Iterable[str], kind: str) -> None:
    for name in given(options, names):
        raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}")


def run(options: argparse.Namespace) -> int:
    _sort_names(options)
    for flag, path in (("--output", options.output), ("--plot", options.plot)):
        check_output(flag, path, [*options.files, options.h_file, options.waveform])
    file = ArrayFile(options.files[0], []) if Path(options.files[0]).suffix.lower() in ARRAY_SUFFIXES else None
    only_of_y_and_h = decode_arrays.FLAGS.keys() - set(_OF_ANY_ARRAYS if file else ())
    with Report(options.json) as report:
        if options.waveform or (file and "layout" in file.variables):
            _refuse(options, [*only_of_y_and_h, *BURST.keys() - {"sample_rate"}, "scheduler"], "your own waveform")
            return decode_waveform.run(options, report, file)
        if file and not _holds_samples(options, file):
            _refuse(options, _OF_SAMPLES, "stored y and H")
            return decode_arrays.run(options, report, file)
        _refuse(options, only_of_y_and_h, "raw samples")
        return decode_samples.run(options, report, captures.open_capture(options, report))
