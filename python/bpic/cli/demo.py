"""Streams the paper's set-up a through a real flowgraph: bits > polar encoder > interleaver > QAM mapper > channel >
detector > demapper > deinterleaver > sequential decoder > error counter. With --gui it opens a live OFDM link with
sliders and the monitor instead. With --radios, independent stations all send at once."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import TYPE_CHECKING

from ..chain.link import Link
from ..support import checks
from ..support.folders import examples_folder
from ..support.report import Report
from .flags import add_json_flag
from .grc import program, with_blocks
from .output import progress_bar

if TYPE_CHECKING:
    from ..blocks import error_counter, top_block

_COLUMNS = {
    "snr_db": ("all users' SNR dB", "g"), "frames": ("frames", "d"), "frame_errors": ("errors", "d"),
    "fer": ("FER", ".2e"), "ber": ("BER", ".2e"), "frames_per_second": ("frames/s", ".0f"),
    "megabits_per_second": ("Mbit/s", ".2f"),
}  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--snr-db", type=float, nargs="+", default=[-4.5, -4, -3.5, -3, -2.5])
    parser.add_argument("--frames", type=int, default=20_000, help="at each SNR")
    parser.add_argument("--detector", default="b-pic-dsc")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--gui", action="store_true", help="open examples/wideband_loopback.grc, running")
    parser.add_argument(
        "--radios", type=int, help="how many stations; with --gui, examples/stations_loopback.grc has 3"
    )
    add_json_flag(parser)


def flowgraph(
    link: Link, snr_db: float, frames: int, detector: str, seed: int = 0
) -> "tuple[top_block, error_counter]":
    """The whole link as separate blocks, and its error counter."""
    from .. import blocks
    from ..blocks.runtime.preferences import ensure_writable

    ensure_writable()
    graph = blocks.top_block()
    source, counter = blocks.bit_source(link, frames, seed), blocks.error_counter(link)
    channel = blocks.channel_emulator(link, snr_db, seed=seed)
    detect, demapper = blocks.detector(link, detector), blocks.llr_demapper(link)
    graph.connect(source, blocks.polar_encoder(link), blocks.interleaver(link), blocks.qam_mapper(link), channel)
    for port in range(3):
        graph.connect((channel, port), (detect, port))
    graph.connect((detect, 1), (demapper, 1))
    graph.connect(detect, demapper, blocks.deinterleaver(link), blocks.polar_decoder(link), (counter, 1))
    graph.connect(source, counter)
    return graph, counter


def _has_display() -> bool:
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))


def _open_window(example: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            program("grcc"),
            "--output",
            folder,
            str(examples_folder() / f"{example}.grc"),
        ]
        if (done := subprocess.run(command, env=with_blocks(), capture_output=True, text=True)).returncode:
            raise OSError(f"grcc could not compile the example: {(done.stdout + done.stderr)[-400:]}")
        return subprocess.run([sys.executable, os.path.join(folder, f"{example}.py")]).returncode


def run(options: argparse.Namespace) -> int:
    if options.gui and not _has_display():
        Report(options.json).note("there is no display, so the demo runs without its window")
    elif options.gui:
        if options.radios not in (None, 3):
            raise ValueError(f"the window has 3 stations, got --radios {options.radios}; leave --gui out for others")
        return _open_window("stations_loopback" if options.radios else "wideband_loopback")
    if options.radios is not None:
        from . import demo_radios

        with Report(options.json) as report:
            return demo_radios.run(checks.integer("--radios", options.radios, 1, 16), options.seed, report)
    from .. import blocks

    link, frames, points = Link(64, 16, 4, 8, 128), checks.integer("frames", options.frames), []
    with Report(options.json) as report:
        report.say(
            f"64 antennas, 16 users, 4-QAM, 128 payload bits in 8 slots; {options.detector} and sequential decoding"
        )
        with progress_bar() as bar:
            task = bar.add_task("preparing kernels", total=frames * len(options.snr_db))

            def show(earlier: int, counter: "error_counter") -> None:
                bar.update(task, completed=earlier + counter.frames())

            for index, snr in enumerate(options.snr_db):
                graph, counter = flowgraph(link, snr, frames, options.detector, options.seed)
                bar.update(task, description=f"{snr:g} dB")
                began = time.perf_counter()
                blocks.run(graph, partial(show, index * frames, counter))
                rate = counter.frames() / (time.perf_counter() - began)
                counts = snr, counter.frames(), counter.frame_errors(), counter.fer(), counter.ber()
                points.append(dict(zip(_COLUMNS, (*counts, rate, rate * link.frame_bits / 1e6))))
        report.values["points"] = points
        rows = [[format(point[name], form) for name, (_, form) in _COLUMNS.items()] for point in points]
        report.table([head for head, _ in _COLUMNS.values()], rows)
    return 0
