"""The OFDM front end as a block."""

import numpy as np

from ...ofdm import Burst, BurstFormat, FrontEnd
from ...ofdm.burst.format import check_burst
from ..link.ports import observation_ports
from ..runtime.block import Block
from ..runtime.messages import (
    REPORTS,
)
from .clock import SourceClock
from .ports import batch_bursts, join, sample_ports
from .reports import burst_report, tag_burst


class ofdm_frontend(Block[FrontEnd]):
    """N sample streams, or one of vectors, to y[N], H[N·K] and the noise variance, a whole burst at a time.

    The noise variance includes the error of the channel estimate. The first slot of each burst has the tags
    `rx_time` and `burst`; the second is a dictionary, which also goes out on the message port `reports`.
    """

    def __init__(self, burst: BurstFormat, vector: bool = False) -> None:
        self.burst = check_burst(burst)
        link, bursts = burst.link, batch_bursts(burst)
        super().__init__(
            sample_ports(link.antennas, vector, burst.length), observation_ports(link, burst.slots, 1), bursts
        )
        self.message_port_register_out(REPORTS)
        self._clock = SourceClock(burst)

    def build(self) -> FrontEnd:
        engine = FrontEnd(self.burst)
        engine.warm_up()
        return engine

    def bursts(self) -> int:
        """Bursts delivered so far."""
        return self.engine.bursts

    def damaged_bursts(self) -> int:
        """Bursts found but given up, since samples were lost inside them."""
        return self.engine.damaged_bursts

    def overflows(self) -> int:
        """Jumps in the source's `rx_time`."""
        return self._clock.overflows

    def restart(self, new_run: bool) -> None:
        self.engine.reset()
        self._clock.reset()

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        burst, engine = self.burst, self.engine
        # Take no more samples than the outputs have room for, or the end of the stream could strand a burst.
        closest_bursts = (burst.symbols - 3) * burst.symbol_length  # after lost samples, the next one comes early
        count = min(*map(len, inputs), len(outputs[0]) // burst.slots * closest_bursts)
        self._clock.read(self, engine.position, count)
        written = 0
        for start in range(0, count, burst.length):  # a burst at a time stays in the cache
            engine.feed(join(inputs, slice(start, min(start + burst.length, count))))
            for found in engine.drain(outputs[1][written:]):
                for items, values in zip(outputs, (found.y, found.h, found.noise_variance)):
                    items[written : written + burst.slots] = values.reshape(burst.slots, -1)
                self._report(found, self.nitems_written(0) + written)
                written += burst.slots
        self.consume_each(count)
        return written

    def _report(self, found: Burst, item: int) -> None:
        report = burst_report(found, self.engine.bursts - 1, self.engine.damaged_bursts, self._clock)
        tag_burst(self, item, report, self._clock.time_of_burst(found.start))
        self.message_port_pub(REPORTS, report)
