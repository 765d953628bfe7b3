"""Measures a capture of raw antenna samples, names the likely cause of whatever is wrong with it, and gives the remedy.
It tries its guesses before it offers them. The exit status is 0 unless the capture cannot be read."""

import argparse

from ..inspection import inspect
from ..inspection.report import page, summary, table
from ..support.file_io import replacing
from . import captures
from .common import Report, add_json_flag, check_output
from .sizes import add_size_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="CAPTURE")
    parser.add_argument("--report", metavar="FILE.html", help="write one self-contained page with the plots")
    add_json_flag(parser)
    captures.add_arguments(parser).add_argument("--y-variable", help="the samples' name in a file of arrays")
    add_size_flags(parser)


def run(options: argparse.Namespace) -> int:
    check_output("--report", options.report, [*options.files, options.waveform])
    with Report(options.json) as report:
        capture = captures.open_capture(options, report)
        found = inspect(capture.recording, capture.probe, capture.corrections)
        for note in capture.recording.notes:
            report.note(note)
        report.values |= {"findings": [finding._asdict() for finding in found.findings], **found.measured}
        for topic in ("antennas", "users"):
            if topic in found.measured:
                report.table(*table(found, topic))
        for line in summary(found):
            report.say(line)
        for code, text in found.findings:
            report.say(f"{code}: {text}")
        if not found.findings:
            report.say("no findings: the capture looks healthy")
        if options.report:
            with replacing(options.report) as draft:
                draft.write_text(page(found, ", ".join(options.files), capture.recording.metadata), "utf-8", "replace")
            report.say(f"report written to {options.report}")
    return 0
