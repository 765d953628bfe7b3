"""Continuous OFDM bursts with 16-QAM at 15 dB, from samples to packets, on one core."""

import time
from typing import Any

import numpy as np

from bpic import ofdm
from gnuradio import blocks, bpic, gr
from timing import best, row


def continuous(burst: Any, count: int) -> np.ndarray:
    link, codec = burst.link, ofdm.PacketCodec(burst)
    bits = np.concatenate([codec.pack([ofdm.Packet(b"")], sequence) for sequence in range(count)])
    sent = ofdm.Modulator(burst).modulate(bpic.Transmitter(link).transmit(bits))
    return bpic.WidebandChannel(link.antennas, link.users, 15).apply(sent)


def as_arrays(burst: Any, samples: np.ndarray) -> float:
    front, receiver, codec = ofdm.FrontEnd(burst), bpic.Receiver(burst.link), ofdm.PacketCodec(burst)

    def receive() -> None:
        front.reset()
        parts = np.split(samples, len(samples) // burst.length)
        packets = [codec.unpack(receiver.receive(*found[:3]).bits)[0] for part in parts for found in front.push(part)]
        if len(list(filter(None, packets))) != len(parts):
            raise RuntimeError("a packet was lost")

    return len(samples) / best(receive, seconds=3)[0]


def in_flowgraph(burst: Any, samples: np.ndarray) -> float:
    graph, receiver = gr.top_block(), bpic.packet_receiver(burst, vector=True)
    graph.connect(blocks.vector_source_c(samples[: 8 * burst.length].ravel(), True, burst.link.antennas), receiver)
    graph.start()
    marks = []
    for _ in range(5):
        time.sleep(1.5)
        before = receiver.packets()
        while receiver.packets() == before:  # packets come in batches, so time from the arrival of one
            time.sleep(0.002)
        time.sleep(0.002)
        marks.append((time.perf_counter() * 1e6, receiver.packets() * burst.length))
    graph.stop()
    graph.wait()
    return max((b[1] - a[1]) / (b[0] - a[0]) for a, b in zip(marks, marks[1:]))


def run(peers: dict[str, Any]) -> None:
    for antennas, users, count in ((4, 2, 100), (16, 4, 60), (64, 16, 8)):
        burst = bpic.BurstFormat(ofdm.default_link(antennas, users))
        samples = continuous(burst, count)
        for what, measure in (("as arrays", as_arrays), ("in a flowgraph", in_flowgraph)):
            rate = measure(burst, samples)
            row(
                f"OFDM {antennas}×{users} {what}",
                f"{rate:.2f} MS/s on each antenna",
                rate / 2 if antennas == 16 else None,
                "× 2 MS/s",
                least=float(antennas == 16),
            )
