"""Set-up a at −2.5 dB: throughput, latency and start-up, as calls and in flowgraphs."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bpic.channel import random_bits
from gnuradio import blocks, bpic, gr
from timing import CORES, best, cores, row

LINK = bpic.Link(64, 16, 4, 8, 128)


def observe(frames: int, snr_db: float = -2.5) -> Any:
    return bpic.Channel(64, 16, snr_db).apply(bpic.Transmitter(LINK).transmit(random_bits(0, 0, frames, 128)))


def receive_blocks(graph: Any, noise: float, separate: bool) -> tuple[Any, Any]:
    """The first and the last of the receive blocks."""
    if not separate:
        receiver = bpic.receiver(LINK, noise)
        return receiver, receiver
    detector, demapper, decoder = bpic.detector(LINK, "auto", noise), bpic.llr_demapper(LINK), bpic.polar_decoder(LINK)
    graph.connect(detector, demapper, bpic.deinterleaver(LINK), decoder)
    graph.connect((detector, 1), (demapper, 1))
    return detector, decoder


def from_files(folder: Path, noise: float, separate: bool, frames: int) -> float:
    """µs per frame, once the flowgraph is running, from stock file sources that loop."""
    graph = gr.top_block()
    first, last = receive_blocks(graph, noise, separate)
    for port, size in enumerate((64, 1024)):
        graph.connect(blocks.file_source(8 * size, str(folder / str(port)), True), (first, port))
    graph.connect(last, blocks.null_sink(128))
    graph.start()
    marks = []
    for multiple in range(1, 7):
        while last.frames() < multiple * frames:
            time.sleep(0.05)
        marks.append((time.perf_counter() * 1e6, last.frames()))
    graph.stop()
    graph.wait()
    return min((b[0] - a[0]) / (b[1] - a[1]) for a, b in zip(marks, marks[1:]))


def throughput(peers: dict[str, Any]) -> None:
    frames = 4096
    seen = observe(frames)
    call = partial(bpic.Receiver(LINK).receive, *seen)
    with tempfile.TemporaryDirectory() as name:
        for port in range(2):
            seen[port].tofile(Path(name, str(port)))
        with open(Path(name, "1"), "rb", buffering=0) as file:
            space = bytearray(32 << 20)
            copy = best(lambda: (file.seek(0), [file.readinto(space) for _ in range(seen.h.nbytes // len(space))]))[0]
        row("reading H from the page cache, alone", f"{copy / frames:.1f} µs per frame")
        for count in range(1, min(len(CORES), 2) + 1):
            for separate in (False, True):
                alone = best(call)[0] / frames
                with cores(count):
                    spent = from_files(Path(name), seen[2], separate, 40_000)
                what = "four receive blocks" if separate else "`receiver` block"
                row(
                    f"{what} and file sources, on {count} {'cores' if count > 1 else 'core'}",
                    f"{spent:.1f} µs per frame",
                    alone / spent,
                    "of `receive`'s throughput",
                )
    with cores(2):
        pair = partial(bpic.Receiver(LINK, workers=2).receive, *seen)
        one, two = best(call, pair, seconds=4)
    if not all(np.array_equal(a, b) for a, b in zip(call(), pair())):
        raise RuntimeError("two workers gave another result than one")
    row("`Receiver.receive`", f"{one / frames:.1f} µs per frame")
    row("`workers=2`, on 2 cores", f"{two / frames:.1f} µs per frame", one / two, "× one worker")
    settings = [(16, 1), (16, 5), (128, 1), (128, 5)]
    silence = bpic.Channel(64, 16, -3.5).apply(np.zeros((64 * LINK.slots, 16)))
    for what, heard in (("at −3.5 dB", observe(frames, -3.5)), ("on noise alone", silence)):
        times = best(*(partial(bpic.Receiver(LINK, "auto", *each).receive, *heard) for each in settings), seconds=2)
        for (size, rounds), spent in zip(settings, times):
            figure = f"{spent * LINK.slots / len(heard.y):.0f} µs per frame"
            row(f"`list_size={size}, rounds={rounds}`, {what}", figure, spent / times[0], "× the default's time")


class Lockstep(gr.sync_block):
    """Sends one frame of y and H, and the next only when `Stopwatch` has seen it decoded."""

    def __init__(self, seen: Any) -> None:
        super().__init__("lockstep", [], [(np.complex64, 64), (np.complex64, 1024)])
        self.set_output_multiple(8)
        self.seen, self.sent, self.ready = seen, list[float](), threading.Semaphore()

    def work(self, inputs: Any, outputs: Any) -> int:
        self.ready.acquire()
        at = 8 * len(self.sent)
        if at == len(self.seen.y):
            return -1
        outputs[0][:8], outputs[1][:8] = self.seen.y[at : at + 8], self.seen.h[at : at + 8].reshape(8, -1)
        self.sent.append(time.perf_counter())
        return 8


class Stopwatch(gr.sync_block):
    def __init__(self, source: Lockstep) -> None:
        super().__init__("stopwatch", [(np.uint8, 128)], [])
        self.source, self.times = source, list[float]()

    def work(self, inputs: Any, outputs: Any) -> int:
        self.times.append(time.perf_counter() - self.source.sent[-1])
        self.source.ready.release()
        return 1


def latency(peers: dict[str, Any]) -> None:
    seen, receiver, times = observe(10_000), bpic.Receiver(LINK), []
    receiver.warm_up()
    for at in range(0, len(seen.y), 8):
        y, h = seen.y[at : at + 8], seen.h[at : at + 8]
        began = time.perf_counter()
        receiver.receive(y, h, seen.noise_variance)
        times.append(time.perf_counter() - began)
    graph, source = gr.top_block(), Lockstep(seen)
    block, sink = bpic.receiver(LINK, seen.noise_variance), Stopwatch(source)
    graph.connect(source, block, sink)
    graph.connect((source, 1), (block, 1))
    graph.run()
    for what, values in (("as a call", times), ("through a flowgraph", sink.times)):
        median, tail = min(
            np.percentile(np.reshape(values, (5, -1)), [50, 99], axis=1).T * 1e6, key=lambda pair: pair[1]
        )
        row(f"one frame {what}", f"median {median:.0f} µs, 99% {tail:.0f} µs", tail / 125, "of 125 µs")


_FIRST_FRAME = """
import bpic, numpy
link = bpic.Link(payload_bits=128)
seen = bpic.Channel(64, 16).apply(bpic.Transmitter(link).transmit(numpy.ones((1, 128))))
assert bpic.Receiver(link).receive(*seen).crc_ok.all()
"""


_FIRST_PACKET_RECEIVER = """
from gnuradio import bpic
bpic.packet_receiver(bpic.BurstFormat(bpic.ofdm.default_link(16, 4)))
"""


def startup(peers: dict[str, Any]) -> None:
    for what, code in (("the first frame", _FIRST_FRAME), ("a ready `packet_receiver`", _FIRST_PACKET_RECEIVER)):
        with tempfile.TemporaryDirectory() as cache:
            variables = os.environ | {"NUMBA_CACHE_DIR": cache}
            start = partial(
                subprocess.run, [sys.executable, "-c", code], check=True, capture_output=True, env=variables
            )
            began = time.perf_counter()
            start()
            cold, warm = time.perf_counter() - began, best(start)[0] / 1e6
        row(f"from starting Python to {what}", f"{warm:.2f} s; {cold:.0f} s with no cache")
