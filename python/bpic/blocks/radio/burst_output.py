"""Handing bursts to a radio's sink: their level, their tags and times, and the zeros that push them through."""

from typing import Any

import numpy as np
import pmt

from ...ofdm import BurstFormat, Modulator
from ...packets.outbox import Time
from ...packets.schedule import Schedule
from ...support import checks
from ..runtime.block import Block, setter
from ..runtime.messages import AMPLITUDE, TX_EOB, TX_SOB, TX_TIME, time_tuple
from .sources import split


class Airing(Block):
    """What `ofdm_modulator` and `packet_transmitter` share."""

    set_amplitude = setter("amplitude")
    burst: BurstFormat
    user: int | None

    def prepare(
        self, burst_tags: bool, start_time: float | None, period: float | None, buffer_size: int, flush: int
    ) -> None:
        self._burst_tags, self._schedule = bool(burst_tags), Schedule(self.burst, start_time, period)
        self._buffer_size = checks.integer("buffer_size", buffer_size, 0, 1 << 30)
        self._flush = checks.integer("flush", flush, 0, 1 << 30)
        self._zeros, self._stated = 0, 1.0

    def late_bursts(self) -> int:
        """Bursts whose `tx_time` had passed or was taken, and that were moved to the next free time."""
        return self._schedule.late

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        self._zeros = 0
        if new_run:
            self._schedule.begin()

    def air(self, modulator: Modulator, x: np.ndarray, times: list[Time], is_last: bool) -> list[np.ndarray]:
        """Modulate bursts, and tag them. After the last for now, zeros become due. Returns the items of each port."""
        samples, length, first = modulator.modulate(x), self.burst.length, self.nitems_written(0)
        if is_last:
            end = first + len(samples) + self._flush
            self._zeros = self._flush + (-end % self._buffer_size if self._buffer_size else 0)
        stated = modulator.amplitude if modulator.is_safe else 1.0
        if stated != 1 or self._stated != 1:  # it tells the emulator what its SNR refers to
            self.add_item_tag(0, first, AMPLITUDE, pmt.from_double(stated))
        self._stated, late = stated, self._schedule.late
        for index, wanted in enumerate(times):
            start, time = first + index * length, self._schedule.next(wanted)
            if self._burst_tags:
                self._tag(start, TX_SOB, pmt.PMT_T)
            if time is not None:  # after `tx_sob`, at which UHD's sink forgets its time
                self._tag(start, TX_TIME, time_tuple(*time))
            if self._burst_tags and not (self._zeros and index == len(times) - 1):
                self._tag(start + length - 1, TX_EOB, pmt.PMT_T)
        if self._schedule.late and not late:
            self.log.warn("a tx_time had passed or was taken, so its burst goes later; late_bursts() counts these")
        return split(samples if self.user is None else samples[:, self.user, None], len(self.outputs))

    def pad(self, outputs: list[np.ndarray]) -> int:
        """Write as many of the zeros that are due as there is room for. The burst ends with the last of them."""
        count = min(self._zeros, len(outputs[0]))
        for items in outputs:
            items[:count] = 0
        self._zeros -= count
        if self._burst_tags and not self._zeros:
            self._tag(self.nitems_written(0) + count - 1, TX_EOB, pmt.PMT_T)
        return count

    def _tag(self, item: int, key: Any, value: Any) -> None:
        for port in range(len(self.outputs)):
            self.add_item_tag(port, item, key, value)
