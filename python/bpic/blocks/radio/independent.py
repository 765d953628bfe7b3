"""The channel of independent radios as a block."""

import time
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ...channel import IndependentRadios
from ...packets.station import most_jitter
from ...signals.burst.collisions.stations import check_radios
from ...signals.burst.format import BurstFormat, check_burst
from ..runtime.block import Block, setter
from ..runtime.lifetime import blocks_in, flowgraph_of
from ..runtime.messages import AMPLITUDE
from ..runtime.output_queue import OutputQueue
from .packet_source import PacketSource
from .ports import sample_ports, split

_BATCH_BURSTS = 4
_PATIENCE = 0.04  # seconds without samples, after which a radio has fallen silent
_FIRST_PATIENCE = 0.25  # the same as the flowgraph starts
_NAP = 2e-3  # seconds between two looks at the inputs


class radios_emulator(Block[IndependentRadios]):
    """One sample stream from each radio to N, or to one of vectors. The options are `bpic.IndependentRadios`'s.

    Each radio sends at its own pace. One that has nothing to send is silent, and while all are, the air stands still.
    """

    set_snr_db = setter("snr_db")
    set_power_db = setter("power_db")
    set_linewidth_hz = setter("linewidth_hz")
    set_doppler_hz = setter("doppler_hz")
    set_interference_db = setter("interference_db")
    set_image_db = setter("image_db")
    set_backoff_db = setter("backoff_db")

    def __init__(
        self,
        burst: BurstFormat,
        radios: int = 1,
        snr_db: float = 15,
        ppm: float = 20,
        carrier_frequency: float = 2.4e9,
        delay_spread: int = 4,
        power_db: ArrayLike = 0,
        seed: int = 0,
        vector: bool = False,
        linewidth_hz: float = 0.0,
        doppler_hz: float = 0.0,
        interference_db: float | None = None,
        image_db: float | None = None,
        backoff_db: float | None = None,
    ) -> None:
        self.burst, self.radios = burst, check_radios(check_burst(burst), radios)
        self._batch, self._longest_gap = _BATCH_BURSTS * burst.length, burst.gap + most_jitter(burst)
        super().__init__(
            sample_ports(self.radios, vector=False),
            sample_ports(burst.link.antennas, vector),
            self._batch,
            snr_db=snr_db,
            ppm=ppm,
            carrier_frequency=carrier_frequency,
            delay_spread=delay_spread,
            power_db=power_db,
            seed=seed,
            linewidth_hz=linewidth_hz,
            doppler_hz=doppler_hz,
            interference_db=interference_db,
            image_db=image_db,
            backoff_db=backoff_db,
        )
        self.restart(new_run=True)

    def build(self, **options: Any) -> IndependentRadios:
        IndependentRadios(1, 1).receive(1)  # loads the kernels
        return IndependentRadios(self.burst.link.antennas, self.radios, sample_rate=self.burst.sample_rate, **options)

    def restart(self, new_run: bool) -> None:
        if new_run:
            self.configure()
            self._air, self._queue = self.engine, OutputQueue()
            self._amplitudes = [1.0] * self.radios  # by the latest tags
            self._silent_from = [time.monotonic() + _FIRST_PATIENCE] * self.radios
            self._unheard = 0  # samples until the last echo of all that has been sent

    def forecast(self, outputs: int, inputs: int) -> list[int]:
        """Waiting for an input that has ended would end this block, so it waits only once all radios are done."""
        is_over = not self._queue and not self._unheard and time.monotonic() > max(self._silent_from)
        return [int(is_over and not self._has_transmitters())] * inputs

    def _has_transmitters(self) -> bool:
        flowgraph = flowgraph_of(self)
        blocks = blocks_in(flowgraph) if flowgraph else []
        return any(block.is_busy() for block in blocks if isinstance(block, PacketSource))

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._queue:
            return self._queue.write(outputs)
        if self.engine is not self._air:  # a setter has replaced it
            air = self.engine
            air.continue_from(self._air)
            self._air = air
        for radio, items in enumerate(inputs):
            self._take(radio, items[: self._batch, 0])
        now = time.monotonic()
        sending = [self._air.waiting(radio) for radio in range(self.radios) if now < self._silent_from[radio]]
        count = min(*sending, self._unheard, self._batch)
        if not count:
            time.sleep(_NAP)
            return 0
        self._unheard -= count
        self._queue.add(split(self._air.receive(count), len(self.outputs)))
        return self._queue.write(outputs)

    def _take(self, radio: int, samples: np.ndarray) -> None:
        """At unit power, by the amplitude that the transmitter's tags state."""
        if not len(samples):
            return
        now = time.monotonic()
        if not self._unheard and now > max(self._silent_from):  # what has woken this radio may wake the others too
            self._silent_from = [now + _PATIENCE] * self.radios
        self._silent_from[radio] = now + _PATIENCE
        if self._air.waiting(radio) >= self._batch:
            return
        first, scale = self.nitems_read(radio), np.full(len(samples), 1 / self._amplitudes[radio], np.float32)
        for tag in self.get_tags_in_range(radio, first, first + len(samples), AMPLITUDE):
            self._amplitudes[radio] = pmt.to_double(tag.value)
            scale[tag.offset - first :] = 1 / self._amplitudes[radio]
        self._air.send(radio, samples * scale)
        if (
            len(samples) > self._longest_gap and not samples[-self._longest_gap - 1 :].any()
        ):  # it has flushed, and pauses
            self._silent_from[radio] = 0.0
        self.consume(radio, len(samples))
        self._unheard = max(self._air.waiting(radio) + self._air.echo, self._unheard)
