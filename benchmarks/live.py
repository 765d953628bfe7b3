"""A live packet receiver behind a source that drops what is not read in time, as a radio does."""

import dataclasses
import statistics
import tempfile
import time
from typing import Any, NamedTuple

import numpy as np

from airs import AIRS, CLEAN, USUAL, Air, Size, received
from bpic.packets.station import most_jitter
from gnuradio import bpic, gr
from hard_air import time_file
from timing import row

CLEAN_LOAD = 0.4  #: of a core, that clean air takes at the rate of the test
_FIFO_SECONDS = 0.02  # that a radio holds for a host that does not read
_SECONDS = 4.0


class Radio(gr.sync_block):
    """Plays a loop of samples by the clock, a burst's length at a time.

    Attributes:
        began: the `time.perf_counter` of its first sample.
        dropped: the samples that have overflowed its memory.
    """

    def __init__(self, samples: np.ndarray, rate: float, seconds: float, piece: int) -> None:
        super().__init__("radio", [], [(np.complex64, samples.shape[1])])
        self._samples, self._rate, self._piece = samples, rate, piece
        self.total = int(seconds * rate) // piece * piece
        self.began, self._position, self.dropped = 0.0, 0, 0

    def work(self, inputs: Any, outputs: Any) -> int:
        if self._position >= self.total:
            return -1
        self.began = self.began or time.perf_counter()
        time.sleep(max(self.began + (self._position + self._piece) / self._rate - time.perf_counter(), 0))
        held = int((time.perf_counter() - self.began) * self._rate) - self._position
        # A radio goes on filling the host's buffer while the host is stalled, so the room there counts too.
        lost = max(held - len(outputs[0]) - int(_FIFO_SECONDS * self._rate), 0)
        self._position, self.dropped = self._position + lost, self.dropped + lost
        start = self._position % len(self._samples)
        count = max(min(held - lost, len(outputs[0]), len(self._samples) - start, self.total - self._position), 0)
        self.before_samples(self._position + count)
        outputs[0][:count] = self._samples[start : start + count]
        self._position += count
        return count

    def before_samples(self, stop: int) -> None:
        """Those up to `stop` are about to be given, counted with the dropped ones."""


class LiveRun(NamedTuple):
    highest_load: float
    last_load: float
    dropped_samples: int
    delivered: list[float]  #: the share of each stream's packets
    shed: float


def run_live(
    burst: Any, samples: np.ndarray, rate: float, seconds: float, workers: int = 1, radios: int = 1
) -> LiveRun:
    """The samples were made for 2 MS/s, and are played at another `rate`."""
    burst = dataclasses.replace(burst, sample_rate=rate)
    graph, radio = gr.top_block(), Radio(samples, rate, seconds, burst.length)
    receiver = bpic.packet_receiver(burst, vector=True, live=True, workers=workers, radios=radios)
    receiver.set_log_level("error")
    graph.connect(radio, receiver)
    graph.start()
    loads = []
    for _ in range(int(seconds / 0.1)):
        time.sleep(0.1)
        loads.append(receiver.load())
    graph.wait()
    bursts = radio.total // burst.length
    if radios > 1:
        bursts = radios * radio.total // (burst.length + most_jitter(burst) // 2)
    delivered = [good / bursts for good in receiver.tally.good]
    return LiveRun(
        max(loads[2:]), loads[-1], radio.dropped, delivered, receiver.shed_packets() / bursts / len(delivered)
    )


def rate_for_clean_load(size: Size, air: Air) -> float:
    """The sample rate at which clean air of that size takes `CLEAN_LOAD` of a core, as `hard_air.py` times it."""
    burst, samples = received(size, CLEAN._replace(snr_db=30, is_crowded=air.is_crowded))
    with tempfile.NamedTemporaryFile() as file:
        samples.tofile(file.name)
        seconds = [time_file(burst, file.name).seconds for _ in range(9)]
    return CLEAN_LOAD * len(samples) / statistics.median(seconds)


def run(peers: dict[str, Any]) -> None:
    for air in AIRS:
        burst, samples = received(USUAL, air)
        rate = rate_for_clean_load(USUAL, air)
        result = run_live(burst, samples, rate, _SECONDS)
        packets = f"{np.mean(result.delivered):.0%} delivered, {result.shed:.0%} shed"
        figure = f"{packets}, {result.dropped_samples} samples lost"
        row(f"{air.name}, at {rate / 1e6:.1f} MS/s", figure, result.highest_load, "of the air time, at most")
