"""Decodes a capture. It takes raw antenna samples (SigMF, WAV, KrakenSDR, File Sink or File Meta Sink files, a file of
arrays, or - for a pipe) of our burst or of your own --waveform; or stored y and H (.npz, .npy, .mat, HDF5, NetCDF),
whose noise it learns. Sizes come from the file or from flags. The exit status is 0 only if nothing is missing."""

import argparse
import os

from .. import captures
from ..captures.summaries import report_frames, report_recording, report_uplink, report_waveform
from ..detection import DETECTORS
from ..simulation.values import values
from ..support import interrupts
from ..support.process import keep_freed_memory
from ..support.report import Report
from .flags import ARRAYS, OF_CAPTURES, add_flags, add_json_flag, add_sample_flags, add_size_flags, given
from .output import showing_progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE")
    parser.add_argument(
        "--output",
        "-o",
        help="a recording's payload, or an uplink's transport blocks; or the bits as .npy; or symbols and LLRs as .npz",
    )
    parser.add_argument("--messages", metavar="FILE", help="write a recording's messages there, as lines of JSON")
    parser.add_argument("--channels", metavar="FILE", help="write each burst's channel there, as .npz")
    parser.add_argument("--plot", metavar="PICTURE", help="draw each user's constellation, as .png, .pdf or .svg")
    add_json_flag(parser)
    add_size_flags(parser)
    add_sample_flags(parser)
    add_flags(parser, "stored y and H", ARRAYS)
    group = parser.add_argument_group("5G NR uplink")
    group.add_argument("--grants", metavar="FILE", help="each slot's users, as .csv, .jsonl or srsRAN's log")
    group.add_argument("--pcap", metavar="FILE.pcap", help="write the transport blocks there, as MAC-NR")
    group.add_argument("--pcap-udp", action="store_true", help="wrap them in UDP, for Wireshark before 4.4")
    group.add_argument("--control", metavar="FILE.jsonl", help="write the control information there")
    group = parser.add_argument_group("receiver")
    group.add_argument(
        "--detector", nargs="+", default=["auto"], help="names, or MODULE:FUNCTION; the first gives the output"
    )
    group.add_argument("--radios", type=int, help="the most one-user bursts that overlap (default: found out)")
    group.add_argument("--list-size", type=int, default=16)
    group.add_argument(
        "--rounds", type=int, help="the most, of detection and decoding (default: 1, or 10 for an uplink)"
    )
    group.add_argument("--workers", type=int, help="cores to use (default: all)")
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="spread a recording over the Dask cluster with this scheduler"
    )


def _files_and_detectors(options: argparse.Namespace) -> tuple[list[str], list[str]]:
    """`--detector` takes several names, so it also catches the files of `--detector ep FILE`."""
    files, detectors = list(options.files), values("detector", str, options.detector[0])
    for word in options.detector[1:]:
        is_file = word == "-" or os.path.exists(word) or os.path.exists(f"{word}.sigmf-meta")
        if word in DETECTORS or (not is_file and (":" in word or options.files)):
            detectors.append(word)
        else:
            files.append(word)
    if not files:
        raise ValueError("name a FILE to decode")
    return files, detectors


def run(options: argparse.Namespace) -> int:
    keep_freed_memory()
    with interrupts.deferred():  # until what has been decoded is reported
        return _run(options)


def _run(options: argparse.Namespace) -> int:
    files, detectors = _files_and_detectors(options)
    with showing_progress("decoding") as progress:
        result = captures.decode(
            files,
            options.output,
            detector=detectors,
            list_size=options.list_size,
            rounds=options.rounds,
            workers=options.workers,
            scheduler=options.scheduler,
            plot=options.plot,
            progress=progress,
            messages=options.messages,
            channels=options.channels,
            keep_symbols=False,
            pcap=options.pcap,
            pcap_udp=options.pcap_udp,
            control=options.control,
            **given(options, (*OF_CAPTURES, *ARRAYS, "radios", "grants")),
        )
    with Report(options.json) as report:
        for note in result.notes:
            report.note(note)
        if isinstance(result, captures.DecodedRecording):
            report_recording(report, result, options.output)
        elif isinstance(result, captures.DecodedUplink):
            report_uplink(report, result)
        elif isinstance(result, captures.DecodedWaveform):
            report_waveform(report, result)
        else:
            report_frames(report, result)
        if result.is_drawn:
            report.say(f"constellations written to {options.plot}")
    return 0 if result.complete else 1
