"""Streams a file through the receive blocks. It takes raw samples (a SigMF recording, collection or archive, or one
File Sink file for each antenna) or stored y, H and noise variance (.npz, .npy or .mat). Sizes come from the file or
from flags. The exit status is 0 only if nothing is missing."""

import argparse
import os
from pathlib import Path

from ..detection import DETECTORS
from ..files.safety import check_target
from . import decode_arrays, decode_samples
from .common import Report, add_flags, add_json_flag, given
from .sizes import BURST, add_size_flags

ARRAY_SUFFIXES = (".npz", ".npy", ".mat", ".h5", ".hdf5")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE")
    parser.add_argument("--output", "-o", help="the payload of a recording, or the decoded bits as .npy")
    parser.add_argument("--plot", metavar="PICTURE", help="draw each user's constellation, as .png, .pdf or .svg")
    add_json_flag(parser)
    add_size_flags(parser)
    add_flags(parser.add_argument_group("raw samples"), decode_samples.FLAGS)
    add_flags(parser.add_argument_group("stored y and H"), decode_arrays.FLAGS)
    group = parser.add_argument_group("receiver")
    group.add_argument(
        "--detector", nargs="+", default=["auto"], help="several are compared; the first gives the output"
    )
    group.add_argument("--list-size", type=int, default=16)
    group.add_argument("--rounds", type=int, default=1)
    group.add_argument("--workers", type=int, default=1)


def _sort_names(options: argparse.Namespace) -> None:
    """`--detector` takes several names, so it also catches the files of `--detector ep FILE`."""
    names, late = options.detector[0].split(","), []
    for word in options.detector[1:]:
        is_file = word == "-" or os.path.exists(word) or os.path.exists(f"{word}.sigmf-meta")
        is_detector = word in DETECTORS or (not is_file and (":" in word or options.files))
        (names if is_detector else late).append(word)
    options.files, options.detector = options.files + late, list(dict.fromkeys(names))
    if not options.files:
        raise ValueError("name a FILE to decode")


def run(options: argparse.Namespace) -> int:
    _sort_names(options)
    arrays = Path(options.files[0]).suffix.lower() in ARRAY_SUFFIXES
    for name in given(options, BURST | decode_samples.FLAGS if arrays else decode_arrays.FLAGS):
        raise ValueError(
            f"--{name.replace('_', '-')} does not apply to {'stored y and H' if arrays else 'raw samples'}"
        )
    if options.output:
        inputs = {Path(os.path.realpath(name)) for name in filter(None, [*options.files, options.h_file])}
        if check_target(options.output) in inputs | {path.with_suffix(".sigmf-data") for path in inputs}:
            raise ValueError(f"--output {options.output} would overwrite an input")
    with Report(options.json) as report:
        if arrays:
            return decode_arrays.run(options, report)
        return decode_samples.run(
            options, given(options, ("list_size", "rounds", "workers")) | {"detector": options.detector[0]}
        )
