"""OFDM bursts as blocks: the modulator, the wideband emulator and the receive front end."""

from typing import Any

import numpy as np
import pmt

from .. import checks
from ..channel import WidebandChannel
from ..ofdm import Burst, BurstFormat, FrontEnd, Modulator
from ..ofdm.format import check_burst
from .base import Block, Port, setter
from .emulator import observation_ports
from .framed import FramedBlock, batch_frames
from .messages import BURST, REPORTS, RX_TIME, extended
from .sources import join, sample_ports, split


def batch_bursts(burst: BurstFormat) -> int:
    """Bursts in one batch."""
    return max(batch_frames(check_burst(burst).link) // burst.frames, 2)


def check_user(burst: BurstFormat, user: int | None) -> int | None:
    return None if user is None else checks.integer("user", user, 0, check_burst(burst).link.users - 1)


class ofdm_modulator(FramedBlock):
    """x[K] to bursts: K sample streams, one stream of vectors, or the stream of one `user` for a separate radio.

    Each burst carries the tags `tx_sob` and `tx_eob` that UHD needs. `amplitude` is each stream's RMS value.
    """

    set_amplitude = setter("amplitude")

    def __init__(
        self, burst: BurstFormat, user: int | None = None, amplitude: float = 1.0, vector: bool = False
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

    def build(self, **options: Any) -> Modulator:
        return Modulator(self.burst, **options)

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        samples, length = self.engine.modulate(inputs[0]), self.burst.length
        for port in range(len(self.outputs)):
            for start in range(self.nitems_written(port), self.nitems_written(port) + len(samples), length):
                self.add_item_tag(port, start, pmt.intern("tx_sob"), pmt.PMT_T)
                self.add_item_tag(port, start + length - 1, pmt.intern("tx_eob"), pmt.PMT_T)
        return split(samples if self.user is None else samples[:, self.user], len(self.outputs))


class wideband_emulator(FramedBlock):
    """K sample streams to N, or vectors to vectors. The options are those of `bpic.WidebandChannel`."""

    set_snr_db, set_delay_spread, set_delays = setter("snr_db"), setter("delay_spread"), setter("delays")
    set_carrier_offsets, set_user_power_db = setter("carrier_offsets"), setter("user_power_db")
    set_antenna_gain_db, set_antenna_phase_deg = setter("antenna_gain_db"), setter("antenna_phase_deg")
    set_seed = setter("seed")
    _used: WidebandChannel | None = None

    def __init__(
        self,
        burst: BurstFormat,
        snr_db: float = 20,
        delay_spread: int = 8,
        delays: Any = 0,
        carrier_offsets: Any = 0,
        antenna_gain_db: Any = 0,
        antenna_phase_deg: Any = 0,
        user_power_db: Any = None,
        seed: int = 0,
        vector: bool = False,
    ) -> None:
        self.burst = check_burst(burst)
        link = burst.link
        super().__init__(
            link,
            sample_ports(link.users, vector),
            sample_ports(link.antennas, vector),
            batch_bursts(burst) * burst.length,
            snr_db=snr_db,
            delay_spread=delay_spread,
            delays=delays,
            carrier_offsets=carrier_offsets,
            antenna_gain_db=antenna_gain_db,
            antenna_phase_deg=antenna_phase_deg,
            user_power_db=user_power_db,
            seed=seed,
        )

    def build(self, **options: Any) -> WidebandChannel:
        WidebandChannel(1, 1).apply([[0]])
        return WidebandChannel(self.link.antennas, self.link.users, sample_rate=self.burst.sample_rate, **options)

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        if new_run:
            self._used = None
            self.configure()

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        engine = self.engine
        if self._used is not None and self._used is not engine:
            engine.continue_from(self._used)
        self._used = engine
        return split(engine.apply(join(inputs, slice(count))), len(self.outputs))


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
        self._overflows = 0
        self._clocks: list[tuple[int, int, float]] = []  # sample, whole seconds and fraction of the recent `rx_time`s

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
        return self._overflows

    def restart(self, new_run: bool) -> None:
        self.engine.reset()
        self._clocks = []

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        burst, engine = self.burst, self.engine
        # Take no more samples than the outputs have room for, or the end of the stream could strand a burst.
        count = min(*map(len, inputs), len(outputs[0]) // burst.slots * (burst.symbols - 3) * burst.symbol_length)
        self._read_clocks(count)
        written = 0
        for start in range(0, count, burst.length):  # a burst at a time stays in the cache
            engine.feed(join(inputs, slice(start, min(start + burst.length, count))))
            for found in engine.drain(outputs[1][written:]):
                for items, values in zip(outputs, found[:3]):
                    items[written : written + burst.slots] = values.reshape(burst.slots, -1)
                self._report(found, self.nitems_written(0) + written)
                written += burst.slots
        self.consume_each(count)
        return written

    def _time(self, sample: int) -> tuple[int, float]:
        start, whole, fraction = next((c for c in reversed(self._clocks) if c[0] <= sample), (0, 0, 0.0))
        seconds, fraction = divmod(fraction + (sample - start) / self.burst.sample_rate, 1)
        return whole + int(seconds), fraction

    def _read_clocks(self, count: int) -> None:
        read, position = self.nitems_read(0), self.engine.position
        old = sum(clock[0] < position - 2 * self.burst.length for clock in self._clocks)
        del self._clocks[: max(old - 1, 0)]
        for tag in self.get_tags_in_range(0, read, read + count, RX_TIME):
            if pmt.is_tuple(tag.value) and pmt.length(tag.value) == 2:
                sample, (whole, fraction) = position + tag.offset - read, pmt.to_python(tag.value)
                expected = self._time(sample)
                jump = abs(whole - expected[0] + fraction - expected[1]) * self.burst.sample_rate
                self._overflows += bool(self._clocks and jump > 0.5)
                self._clocks.append((sample, int(whole), float(fraction)))

    def _report(self, found: Burst, item: int) -> None:
        # A start is known to within the prefix, so a clock that is set just inside the burst still counts for it.
        late = self.burst.prefix
        whole, fraction = self._time(found.start + late)
        borrow, fraction = divmod(fraction - late / self.burst.sample_rate, 1)
        whole = max(whole + int(borrow), 0)
        report = extended(
            pmt.make_dict(),
            burst=self.engine.bursts - 1,
            sample=found.start,
            time=whole + fraction,
            snr_db=found.snr_db,
            carrier_offset=found.carrier_offset,
            damaged_bursts=self.engine.damaged_bursts,
            overflows=self._overflows,
        )
        self.add_item_tag(0, item, RX_TIME, pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(fraction)))
        self.add_item_tag(0, item, BURST, report)
        self.message_port_pub(REPORTS, report)
