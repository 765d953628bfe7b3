"""The OFDM front end as a block."""

import numpy as np

from ...packets.signal import PacketSignal
from ...signals.burst.format import BurstFormat
from ...signals.burst.frontend import ObservedBurst, SlotObserver
from ...stream.info import DamagedBurst
from ..link.ports import observation_ports
from ..runtime.block import Block
from ..runtime.messages import REPORTS
from .clock import SourceClock
from .ports import batch_bursts, sample_ports
from .reports import burst_report, tag_burst


class ofdm_frontend(Block[SlotObserver]):
    """N sample streams, or one of vectors, to y[N], H[N·K] and the noise variance, a whole burst at a time.

    The noise variance includes the error of the channel estimate. The first slot of each burst has the tags
    `rx_time` and `burst`; the second is a dictionary, which also goes out on the message port `reports`.
    """

    def __init__(self, burst: BurstFormat, vector: bool = False) -> None:
        self.burst, self._clock = burst, SourceClock(PacketSignal(burst))
        inputs = sample_ports(burst.link.antennas, vector, burst.length)
        super().__init__(inputs, observation_ports(burst.link, burst.slots, 1), batch_bursts(burst))
        self.message_port_register_out(REPORTS)
        self._bursts = self._damaged_bursts = 0

    def build(self) -> SlotObserver:
        observer = SlotObserver(self.burst)
        observer.warm_up(separate_streams=len(self.inputs) > 1)
        return observer

    def bursts(self) -> int:
        """Bursts delivered so far."""
        return self._bursts

    def damaged_bursts(self) -> int:
        """Bursts found but given up, since samples were lost inside them."""
        return self._damaged_bursts

    def overflows(self) -> int:
        """Jumps in the source's `rx_time`."""
        return self._clock.overflows

    def restart(self, new_run: bool) -> None:
        self._stream = self.engine.new_stream()
        self._clock.reset()

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        burst, stream, written = self.burst, self._stream, 0
        # Take no more samples than the outputs have room for, or the end of the stream could strand a burst.
        closest_bursts = (burst.symbols - 3) * burst.symbol_length  # after lost samples, the next one comes early
        count = min(*map(len, inputs), len(outputs[0]) // burst.slots * closest_bursts)
        self._clock.read(self, stream.samples.position, count, stream.first_open_sample)
        for start in range(0, count, burst.length):  # a burst at a time stays in the cache
            ports = [items[start : min(start + burst.length, count)] for items in inputs]
            for acquired in stream.push(ports, self.engine.search.acquire):
                if isinstance(acquired, DamagedBurst):
                    self._damaged_bursts += 1
                else:  # H is built where it goes out
                    self._write(self.engine.observe(acquired, outputs[1][written:]), outputs, written)
                    written += burst.slots
        self.consume_each(count)
        return written

    def _write(self, found: ObservedBurst, outputs: list[np.ndarray], first: int) -> None:
        for items, values in zip(outputs, (found.y, found.h, found.noise_variance)):
            items[first : first + len(values)] = values.reshape(len(values), -1)
        report = burst_report(self.burst, found, self._bursts, self._damaged_bursts, self._clock)
        self._bursts += 1
        tag_burst(self, self.nitems_written(0) + first, report, self._clock.time_of_burst(found.start))
        self.message_port_pub(REPORTS, report)
