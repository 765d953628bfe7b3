"""The speed of `packet_receiver` on colliding radios, and how much of the air timed bursts fill."""

import tempfile
import time
from typing import Any, NamedTuple

import numpy as np
import pmt

from bpic.packets import Packet
from bpic.packets.signal import PacketSignal
from gnuradio import blocks, bpic, gr
from live import run_live
from timing import cores, row

_BURSTS, _TURNS = 600, 5
_LIVE_BURSTS = 1800  # four seconds at 2 MS/s; in a loop, the sequence numbers would not show what is missing
_ANTENNAS, _RADIOS = 5, 3


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float  #: of this process
    packets: int


def _heard(burst: Any, radios: int, bursts: int = _BURSTS) -> np.ndarray:
    rng, signal = np.random.default_rng(0), PacketSignal(burst)
    packets = [[[Packet(rng.bytes(burst.packet_bytes))] for _ in range(bursts)] for _ in range(radios)]
    streams = [signal.station_samples(station, iter(own), 0) for station, own in enumerate(packets)]
    return np.concatenate(list(bpic.IndependentRadios(_ANTENNAS, radios).mix(streams)))


def _run(burst: Any, path: str, radios: int | None, workers: int = 1) -> Run:
    graph, receiver = gr.top_block(), bpic.packet_receiver(burst, vector=True, workers=workers, radios=radios)
    graph.connect(blocks.file_source(gr.sizeof_gr_complex * _ANTENNAS, path), receiver)
    began, cpu_began = time.perf_counter(), time.process_time()
    graph.run()
    return Run(time.perf_counter() - began, time.process_time() - cpu_began, receiver.packets())


def _beside_a_lone_radio(version: int, lone_path: str) -> None:
    """The default receiver, beside one with `radios=1` on a lone radio of version 1."""
    baseline, burst = (bpic.BurstFormat(bpic.ofdm.default_link(_ANTENNAS, 1), version=each) for each in (1, version))
    for radios in (1, _RADIOS):
        with tempfile.NamedTemporaryFile() as file:
            _heard(burst, radios).tofile(file.name)
            turns = [(_run(baseline, lone_path, 1), _run(burst, file.name, None)) for _ in range(_TURNS)]
        alone, ours = (min(run.cpu_seconds / run.packets for run in side) for side in zip(*turns))
        figure = f"{ours * 1e3:.2f} ms for a packet; {turns[0][1].packets / (radios * _BURSTS):.1%} delivered"
        row(f"{_ANTENNAS}×{radios}, version {version}", figure, ours / alone, "× the peer's CPU time")


def speed(peers: dict[str, Any]) -> None:
    burst, name = bpic.BurstFormat(bpic.ofdm.default_link(_ANTENNAS, 1)), f"{_ANTENNAS}×{_RADIOS}"
    samples = _heard(burst, _RADIOS)
    with tempfile.NamedTemporaryFile() as lone, tempfile.NamedTemporaryFile() as colliding:
        _heard(burst, 1).tofile(lone.name)
        for version in (1, 2):
            _beside_a_lone_radio(version, lone.name)
        samples.tofile(colliding.name)
        one_core = min(_run(burst, colliding.name, None) for _ in range(_TURNS))
        with cores(2):
            two_cores = min(_run(burst, colliding.name, None, workers=2) for _ in range(_TURNS))
        figure = f"{len(samples) / two_cores.seconds / 1e6:.2f} MS/s"
        row(f"{name}, `workers=2` on two cores", figure, one_core.seconds / two_cores.seconds, "× one core")
    samples = _heard(burst, _RADIOS, _LIVE_BURSTS)
    for rate, workers in ((1e6, 1), (2e6, 1), (1e6, 2), (2e6, 2)):
        with cores(workers):
            live = run_live(burst, samples, rate, 4.0, workers, _RADIOS)
        packets = f"{live.delivered[0]:.0%} delivered, {live.shed:.0%} shed, {live.dropped_samples} samples lost"
        row(
            f"{name}, live at {rate / 1e6:g} MS/s, `workers={workers}`",
            packets,
            live.highest_load,
            "of the air time, at most",
        )


def timed_bursts(peers: dict[str, Any]) -> None:
    """Two channels for three seconds, into stock Throttles, which hold the transmitter back as a radio's sink does."""
    for rate in (2e6, 10e6):
        burst = bpic.BurstFormat(bpic.ofdm.default_link(2, 2), sample_rate=rate)
        with tempfile.NamedTemporaryFile() as file, cores(2):
            np.zeros(int(3 * rate / burst.length) * burst.packet_bytes, np.uint8).tofile(file.name)
            graph, sender = gr.top_block(), bpic.packet_transmitter(burst, file.name, radio_clock=time.time)
            sinks = [blocks.tag_debug(gr.sizeof_gr_complex, "", "tx_time") for _ in range(2)]
            for user, sink in enumerate(sinks):
                sink.set_display(False)
                sink.set_save_all(True)
                graph.connect((sender, user), blocks.throttle(gr.sizeof_gr_complex, rate), sink)
            graph.run()
        times = [sum(pmt.to_python(tag.value)) for tag in sinks[0].current_tags()]
        filled = (len(times) - 1) * burst.length / rate / (times[-1] - times[0])
        row(f"timed bursts at {rate / 1e6:g} MS/s", f"{len(times)} bursts", filled, "of the air time filled")
