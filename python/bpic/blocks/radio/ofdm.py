"""OFDM bursts as blocks: the modulator and the receive front end."""

from typing import Any

import numpy as np
import pmt

from ...ofdm import Burst, BurstFormat, FrontEnd, Modulator
from ...ofdm.burst.format import check_burst
from ...support import checks
from ..link.emulator import observation_ports
from ..runtime.block import Block, Port
from ..runtime.framed import FramedBlock, batch_frames
from ..runtime.messages import BURST, REPORTS, RX_TIME, TX_TIME, burst_report, read_time, time_tuple
from .burst_output import Airing
from .clock import Clock
from .sources import join, sample_ports


def batch_bursts(burst: BurstFormat) -> int:
    """Bursts in one batch."""
    return max(batch_frames(check_burst(burst).link) // burst.frames, 2)


def check_user(burst: BurstFormat, user: int | None) -> int | None:
    return None if user is None else checks.integer("user", user, 0, check_burst(burst).link.users - 1)


class ofdm_modulator(Airing, FramedBlock):
    """x[K] to bursts: K sample streams, one stream of vectors, or the stream of one `user` for a separate radio.

    Args:
        amplitude: each stream's RMS value. None takes the highest that is safe for a DAC.
        burst_tags: put UHD's `tx_sob` and `tx_eob` on each burst.
        start_time, period: put a `tx_time` on each, as `bpic.packets.schedule.Schedule` explains. A `tx_time` tag on
            the input goes first.
        flush: zeros after the last burst that waits, which push it through a filter.
        buffer_size: and then as many as fill a whole buffer of this size, for a sink that takes nothing less.
    """

    def __init__(
        self,
        burst: BurstFormat,
        user: int | None = None,
        amplitude: float | None = 1.0,
        vector: bool = False,
        burst_tags: bool = True,
        start_time: float | None = None,
        period: float | None = None,
        buffer_size: int = 0,
        flush: int = 0,
    ) -> None:
        self.burst, self.user = check_burst(burst), check_user(burst, user)
        users = burst.link.users
        super().__init__(
            burst.link,
            [Port(np.complex64, users, burst.slots)],
            sample_ports(users if user is None else 1, vector, burst.length),
            batch_bursts(burst),
            amplitude=amplitude,
        )
        self.prepare(burst_tags, start_time, period, buffer_size, flush)

    def build(self, **options: Any) -> Modulator:
        return Modulator(self.burst, **options)

    def forecast(self, outputs: int, inputs: int) -> list[int]:
        return [0] * inputs if self._zeros else super().forecast(outputs, inputs)

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        return self.pad(outputs) if self._zeros else super().run(inputs, outputs)

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        wanted = {tag.unit: read_time(tag.value) for tag in self.tags if pmt.eqv(tag.key, TX_TIME)}
        self.tags = [tag for tag in self.tags if not pmt.eqv(tag.key, TX_TIME)]
        is_last = self._waiting[0] < self.burst.slots
        return self.air(self.engine, inputs[0], [wanted.get(unit) for unit in range(count)], is_last)


class ofdm_frontend(Block):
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
        self._clock = Clock(burst)

    def build(self, **options: Any) -> FrontEnd:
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
        count = min(*map(len, inputs), len(outputs[0]) // burst.slots * (burst.symbols - 3) * burst.symbol_length)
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
        self.add_item_tag(0, item, RX_TIME, time_tuple(*self._clock.of_burst(found.start)))
        self.add_item_tag(0, item, BURST, report)
        self.message_port_pub(REPORTS, report)
