"""Continuous OFDM bursts with 16-QAM at 15 dB, from samples to packets, in a flowgraph with its source."""

import dataclasses
import itertools
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pmt
import scipy.fft

from bpic import ofdm
from bpic.packets import Packet, PacketCodec
from bpic.signals.burst.grid import Grid
from bpic.signals.burst.modulator import Modulator
from burst_speed import fastest
from conditions import CONDITIONS
from gnuradio import blocks, bpic, digital, gr
from timing import best, row

HERE = Path(__file__).parent


def format_of(antennas: int, users: int, qam: int = 16, **sizes: int) -> Any:
    return bpic.BurstFormat(ofdm.default_link(antennas, users, qam), **sizes)


def continuous(burst: Any, count: int = 8, snr_db: float = 15, **conditions: Any) -> np.ndarray:
    link, codec, rng = burst.link, PacketCodec(burst), np.random.default_rng(0)
    bits = np.concatenate([codec.pack([Packet(rng.bytes(burst.packet_bytes))], number) for number in range(count)])
    sent = Modulator(burst).modulate(bpic.Transmitter(link).transmit(bits))
    return bpic.WidebandChannel(link.antennas, link.users, snr_db, **conditions).apply(sent)


def in_flowgraph(burst: Any, samples: np.ndarray, **options: Any) -> float:
    """What `burst_speed.py` prints: by default, the µs for each packet that arrives."""
    link = burst.link
    sizes = {field.name: getattr(burst, field.name) for field in dataclasses.fields(burst) if field.name != "link"}
    options |= {"link": (link.antennas, link.users, link.qam), "burst": sizes}
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, samples)
        command = [sys.executable, str(HERE / "burst_speed.py"), file.name, json.dumps(options)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=150)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return float(done.stdout.split()[-1])


def zero_forcing(burst: Any, samples: np.ndarray) -> float:
    """µs a burst of SciPy's FFT and NumPy's zero forcing. It is given the timing and H, and decodes nothing."""
    link, grid = burst.link, Grid(burst)
    h = bpic.Channel(link.antennas, link.users).apply(np.zeros((burst.subcarriers, link.users))).h
    symbols = samples[: burst.length - burst.gap].reshape(burst.symbols, -1, link.antennas)[:, burst.prefix :]

    def equalise() -> np.ndarray:
        y = scipy.fft.fft(symbols, axis=1)[-burst.data_symbols :, grid.bins].transpose(1, 2, 0)
        adjoint = h.conj().swapaxes(1, 2)
        return np.linalg.inv(adjoint @ h) @ (adjoint @ np.ascontiguousarray(y))

    return best(equalise, seconds=0.5)[0]


def speed(burst: Any, spent: float) -> str:
    return f"{burst.length / spent:.2f} MS/s, {spent / burst.slots:.2f} µs per slot"


def sizes(peers: dict[str, Any]) -> None:
    agora = format_of(64, 16, fft_size=2048, prefix=144, subcarriers=1200)
    for burst in (format_of(4, 2), format_of(16, 4), format_of(64, 16), agora):
        name = f"{burst.link.antennas}×{burst.link.users}, FFT {burst.fft_size}"
        samples = continuous(burst, 1 if burst is agora else 8)
        spent, plain = in_flowgraph(burst, samples), zero_forcing(burst, samples)
        row(name, speed(burst, spent), spent / plain, "× the time of FFT and zero forcing alone")
        if burst is agora:
            continue
        separate = in_flowgraph(burst, samples, separate=True)
        row(f"{name}, separate streams", speed(burst, separate), spent / separate, "of a vector stream's speed")


def stock_receiver(peers: dict[str, Any]) -> None:
    """1×1 with 4-QAM, an FFT of 64 and a prefix of 16. The stock receiver has no code to decode."""
    burst = format_of(1, 1, 4, fft_size=64, prefix=16, data_symbols=40)
    size, graph, sink = 12 * burst.data_symbols - 4, gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_b(np.random.default_rng(0).integers(0, 256, 8 * size).tolist())
    tagger = blocks.stream_to_tagged_stream(1, 1, size, "packet_length")
    graph.connect(source, tagger, digital.ofdm_tx(bps_payload=2), sink)
    graph.run()
    sent = np.pad(np.reshape(sink.data(), (8, -1)), ((0, 0), (0, 160))).ravel()
    heard = bpic.WidebandChannel(1, 1, 25, 0).apply(sent[:, None] / np.std(sent))[:, 0]
    graph, receiver, drain = gr.top_block(), digital.ofdm_rx(bps_payload=2), blocks.null_sink(1)
    graph.connect(blocks.vector_source_c(heard, True), receiver, drain)
    stock = len(heard) / 8 / fastest(graph, lambda: drain.nitems_read(0) / size)
    ours = burst.length / in_flowgraph(burst, continuous(burst, 8, 25, delay_spread=0))
    row("stock `digital.ofdm_rx`, uncoded, 25 dB", f"{stock:.2f} MS/s")
    row("1×1, FFT 64, 4-QAM, 25 dB", f"{ours:.2f} MS/s", ours / stock, "× `ofdm_rx`'s speed")


def hard(peers: dict[str, Any]) -> None:
    burst = format_of(16, 4)
    samples = continuous(burst)
    others: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "noise alone": (bpic.WidebandChannel(16, 4).apply(np.zeros((len(samples), 4))), {"empty": True})
    }
    for condition in CONDITIONS:
        others[condition.label(condition.usual)] = continuous(burst, 16, 20, **condition.at(condition.usual)), {}
    others["preset `lab`"] = continuous(burst, 16, 20, preset="lab"), {}
    airs = [(samples, {}), *others.values()]
    turns = [[in_flowgraph(burst, heard, **options) for heard, options in airs] for _ in range(3)]  # the host drifts
    clean, *slower = map(min, zip(*turns))
    row("16×4, clean air", f"{burst.length / clean:.2f} MS/s")
    for name, spent in zip(others, slower):
        row(name, f"{burst.length / spent:.2f} MS/s", clean / spent, "of the clean speed")
    row("drawing the monitor, in clean air", f"{in_flowgraph(burst, samples, monitor=True):.1%} of the CPU time")


class PacedSource(gr.sync_block):
    """Hands over a burst every `period` seconds, and notes when its last sample went."""

    def __init__(self, bursts: list[np.ndarray], period: float) -> None:
        super().__init__("paced", [], [(np.complex64, bursts[0].shape[1])])
        self.set_output_multiple(len(bursts[0]))
        self.bursts, self.period, self.due, self.sent = bursts, period, 0.0, list[float]()

    def work(self, inputs: Any, outputs: Any) -> int:
        if len(self.sent) == 1500:
            return -1
        burst = self.bursts[len(self.sent) % len(self.bursts)]
        outputs[0][: len(burst)] = burst
        self.due = max(self.due + self.period, time.perf_counter())
        time.sleep(max(self.due - time.perf_counter(), 0))
        self.sent.append(time.perf_counter())
        return len(burst)


class Arrivals(gr.basic_block):
    def __init__(self) -> None:
        super().__init__("arrivals", [], [])
        self.times: list[float] = []
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self.note)

    def note(self, message: Any) -> None:
        self.times.append(time.perf_counter())


def paced(burst: Any, period: float, live: bool) -> tuple[np.ndarray, np.ndarray]:
    """When each burst was handed over, and when its PDU came."""
    source = PacedSource(np.split(continuous(burst), 8), period)
    graph, receiver, arrivals = gr.top_block(), bpic.packet_receiver(burst, vector=True, live=live), Arrivals()
    graph.connect(source, receiver)
    graph.msg_connect(receiver, "pdus", arrivals, "pdus")
    graph.run()
    if receiver.packets() != len(source.sent):
        raise RuntimeError("a packet was lost")
    return np.array(source.sent[: len(arrivals.times)]), np.array(arrivals.times)


def latency(peers: dict[str, Any]) -> None:
    """At half the rate that this flowgraph sustains, with its Python source and sink."""
    for burst, live in itertools.product((format_of(4, 2), format_of(16, 4)), (False, True)):
        sent, arrived = paced(burst, 2 * np.diff(paced(burst, 0, live=False)[1]).mean(), live)
        median, tail = np.percentile((arrived - sent)[100:], [50, 99]) * 1e3
        what = f"{burst.link.antennas}×{burst.link.users}, `live={live}`"
        what += f", at {burst.length / np.diff(sent).mean() / 1e6:.1f} MS/s"
        row(what, f"median {median:.2f} ms, 99% {tail:.2f} ms", tail * 2e3 / burst.length, "bursts at 2 MS/s, at 99%")
