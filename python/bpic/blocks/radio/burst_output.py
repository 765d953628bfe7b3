"""Handing bursts to a radio's sink: their level, their tags and times, and the zeros that push them through."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ...ofdm import BurstFormat, Modulator
from ...packets.schedule import RadioTime, Schedule
from ...support import checks
from ..runtime.block import Block
from ..runtime.messages import (
    AMPLITUDE,
    TX_EOB,
    TX_SOB,
    TX_TIME,
    Pmt,
    time_tuple,
)
from .ports import sample_ports, split


class BurstOutput:
    """The output side of `ofdm_modulator` and `packet_transmitter`, with their options of the same names.

    Attributes:
        ports: the block's outputs.
        zeros_due: before the next burst may begin.
    """

    def __init__(
        self,
        burst: BurstFormat,
        user: int | None,
        vector: bool,
        burst_tags: bool,
        schedule: Schedule,
        buffer_size: int,
        flush: int,
    ) -> None:
        self._length, self._user, self._burst_tags, self.schedule = burst.length, user, bool(burst_tags), schedule
        self._buffer_size = checks.integer("buffer_size", buffer_size, 0, 1 << 30)
        self._flush = checks.integer("flush", flush, 0, 1 << 30)
        self.ports = sample_ports(burst.link.users if user is None else 1, vector, burst.length)
        self.zeros_due = 0
        self._tagged_amplitude = 1.0

    def restart(self, new_run: bool) -> None:
        self.zeros_due = 0
        if new_run:
            self.schedule.begin()

    def modulate(
        self, block: Block[Any], modulator: Modulator, x: np.ndarray, times: Sequence[RadioTime | None], is_last: bool
    ) -> list[np.ndarray]:
        """Modulate and tag bursts, and return each port's items. If the last for now is among them, zeros become due.

        `times` has what each burst asks for.
        """
        samples, first = modulator.modulate(x), block.nitems_written(0)
        if is_last:
            self.zeros_due = self._flush
            if self._buffer_size:
                self.zeros_due += -(first + len(samples) + self._flush) % self._buffer_size
        self._tag_amplitude(block, first, modulator.amplitude if modulator.is_safe else 1.0)
        was_on_time = not self.schedule.late
        for index, wanted in enumerate(times):
            ends_with_zeros = self.zeros_due > 0 and index == len(times) - 1
            self._tag_burst(block, first + index * self._length, self.schedule.next(wanted), ends_with_zeros)
        if was_on_time and self.schedule.late:
            block.log.warn("a tx_time had passed or was taken, so its burst goes later; late_bursts() counts these")
        return split(samples if self._user is None else samples[:, self._user, None], len(self.ports))

    def write_zeros(self, block: Block[Any], outputs: list[np.ndarray]) -> int:
        """As many of those that are due as there is room for. The burst ends with the last of them."""
        count = min(self.zeros_due, len(outputs[0]))
        for items in outputs:
            items[:count] = 0
        self.zeros_due -= count
        if self._burst_tags and not self.zeros_due:
            self._tag_all_ports(block, block.nitems_written(0) + count - 1, TX_EOB, pmt.PMT_T)
        return count

    def _tag_amplitude(self, block: Block[Any], item: int, amplitude: float) -> None:
        """It tells the emulator what its SNR refers to. A stream that has always had 1 needs no tag."""
        if amplitude != 1 or self._tagged_amplitude != 1:
            block.add_item_tag(0, item, AMPLITUDE, pmt.from_double(amplitude))
        self._tagged_amplitude = amplitude

    def _tag_burst(self, block: Block[Any], start: int, time: RadioTime | None, ends_with_zeros: bool) -> None:
        if self._burst_tags:
            self._tag_all_ports(block, start, TX_SOB, pmt.PMT_T)
        if time is not None:  # after `tx_sob`, at which UHD's sink forgets its time
            self._tag_all_ports(block, start, TX_TIME, time_tuple(time))
        if self._burst_tags and not ends_with_zeros:
            self._tag_all_ports(block, start + self._length - 1, TX_EOB, pmt.PMT_T)

    def _tag_all_ports(self, block: Block[Any], item: int, key: Pmt, value: Pmt) -> None:
        for port in range(len(self.ports)):
            block.add_item_tag(port, item, key, value)
