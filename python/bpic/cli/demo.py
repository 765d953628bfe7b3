"""Streams the paper's set-up a through a real flowgraph: bits > polar encoder > interleaver > QAM mapper > channel >
detector > demapper > deinterleaver > sequential decoder > error counter."""

import argparse
import time
from functools import partial
from typing import Any

from .. import checks
from ..link import Link
from .common import print_table, progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--snr-db", type=float, nargs="+", default=[-4.5, -4, -3.5, -3, -2.5])
    parser.add_argument("--frames", type=int, default=20_000, help="at each SNR")
    parser.add_argument("--detector", default="b-pic-dsc")
    parser.add_argument("--seed", type=int, default=0)


def flowgraph(link: Link, snr_db: float, frames: int, detector: str, seed: int = 0) -> tuple[Any, Any]:
    """The whole link as separate blocks, and its error counter."""
    from .. import blocks

    graph = blocks.top_block()
    source, counter = blocks.bit_source(link, frames, seed), blocks.error_counter(link)
    channel = blocks.channel_emulator(link, snr_db, seed=seed)
    found, demapper = blocks.detector(link, detector), blocks.llr_demapper(link)
    graph.connect(source, blocks.polar_encoder(link), blocks.interleaver(link), blocks.qam_mapper(link), channel)
    for port in range(3):
        graph.connect((channel, port), (found, port))
    graph.connect((found, 1), (demapper, 1))
    graph.connect(found, demapper, blocks.deinterleaver(link), blocks.polar_decoder(link), (counter, 1))
    graph.connect(source, counter)
    return graph, counter


def run(options: argparse.Namespace) -> int:
    from .. import blocks

    link, frames, rows = Link(64, 16, 4, 8, 128), checks.integer("frames", options.frames), []
    print(f"64 antennas, 16 users, 4-QAM, 128 payload bits in 8 slots; {options.detector} and sequential decoding")
    with progress_bar() as bar:
        task = bar.add_task("preparing kernels", total=frames * len(options.snr_db))

        def show(earlier: int, counter: Any) -> None:
            bar.update(task, completed=earlier + counter.frames())

        for index, snr in enumerate(options.snr_db):
            graph, counter = flowgraph(link, snr, frames, options.detector, options.seed)
            bar.update(task, description=f"{snr:g} dB")
            began = time.perf_counter()
            blocks.run(graph, partial(show, index * frames, counter))
            rate = counter.frames() / (time.perf_counter() - began)
            rows.append(
                (
                    f"{snr:g}",
                    counter.frames(),
                    counter.frame_errors(),
                    f"{counter.fer():.2e}",
                    f"{counter.ber():.2e}",
                    f"{rate:.0f}",
                    f"{rate * link.frame_bits / 1e6:.2f}",
                )
            )
    print_table(("SNR dB", "frames", "errors", "FER", "BER", "frames/s", "Mbit/s"), rows)
    return 0
