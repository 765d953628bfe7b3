"""Handing bursts to a radio's sink: their level, their tags and times, and the zeros before and after them."""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt

from ...packets.schedule import LEAD, RadioTime, Schedule
from ...packets.station import Jitter, most_jitter
from ...signals.burst.format import BurstFormat
from ...signals.burst.modulator import Modulator
from ...signals.burst.shapes import longest_of
from ...support import checks
from ..runtime.block import Block
from ..runtime.messages import AMPLITUDE, TX_EOB, TX_SOB, TX_TIME, Pmt, time_tuple
from .neighbours import edges_around, sink_buffer_of
from .packet_source import After
from .ports import batch_bursts, sample_ports, split

_MOST_AHEAD_BYTES = 64 << 20  # of timed bursts, that wait for the sink
# Seconds. Without the radio's clock, a last burst that is due later than this is taken not to be meant for a radio.
_LONGEST_WAIT = 10.0
_LONGEST_WAIT_AT_STOP = 2.0  # since that may be Ctrl-C
# Zeros after the last burst, unless `flush` says otherwise. They push it through a stock filter of up to 1000 taps.
_USUAL_FLUSH = 2048
# Samples of a timed burst's gap that are left out, so that it ends early. A USRP needs up to 3 idle ticks between a
# `tx_eob` and the next `tx_time`, and else drops the start of that burst.
_IDLE_SAMPLES = 4
_FEWEST_BURSTS = 2  # of the longest
_NAP = 0.02  # seconds, so that a flowgraph still stops promptly


class SinkOptions(NamedTuple):
    """Those of `ofdm_modulator` and `packet_transmitter` that suit the bursts to a sink."""

    burst_tags: bool
    length_tag: str
    buffer_size: int
    flush: int


class BurstOutput:
    """The output side of `ofdm_modulator` and `packet_transmitter`.

    Attributes:
        ports: the block's outputs.
        longest: the most samples of a burst, with a station's jitter.
        zeros_due: before the next burst may begin.
    """

    def __init__(
        self,
        burst: BurstFormat,
        user: int | None,
        vector: bool,
        schedule: Schedule,
        sink: SinkOptions,
        station: int | None = None,
    ) -> None:
        self._burst, self._user, self.schedule = burst, user, schedule
        self._burst_tags = bool(sink.burst_tags)
        if not isinstance(sink.length_tag, str | None):
            raise ValueError(f'length_tag must be the name of a tag, such as "packet_len", got {sink.length_tag!r}')
        self._length_tag = pmt.intern(sink.length_tag) if sink.length_tag else None
        self._buffer_size = checks.integer("buffer_size", sink.buffer_size, 0, 1 << 30)
        self._flush = checks.integer("flush", sink.flush, 0, 1 << 30)
        self._jitter = None if station is None else Jitter(burst, station)
        self.longest = longest_of(burst).length + (0 if station is None else most_jitter(burst))
        self.ports = sample_ports(burst.link.users if user is None else 1, vector, self.longest)
        self.zeros_due = 0
        self._tagged_amplitude = 1.0
        self._usual_buffer: int | None = None  # of the sink, once the running flowgraph has shown which that is

    def room_bursts(self) -> int:
        """Half of what the buffers should hold. Timed bursts are made well ahead, so that a stall leaves no gap."""
        usual = _FEWEST_BURSTS if self._burst.has_header else batch_bursts(self._burst)  # a new rate waits behind them
        if not self.schedule.times_all_bursts:
            return usual
        samples = min(LEAD * self._burst.sample_rate, _MOST_AHEAD_BYTES / (16 * self._burst.link.users))
        return max(math.ceil(samples / self.longest), usual)

    def restart(self, new_run: bool) -> None:
        self.zeros_due, self._usual_buffer = 0, None
        if new_run:
            self.schedule.begin()

    @property
    def pads_every_pause(self) -> bool:
        """Whether the user has asked for zeros whenever no burst waits."""
        return bool(self._flush or self._buffer_size)

    def send(
        self,
        block: Block[Any],
        modulator: Modulator,
        samples: np.ndarray,
        lengths: list[int],
        times: Sequence[RadioTime | None],
        after: After,
    ) -> list[np.ndarray]:
        """Tag bursts with these `samples` and `lengths`, which ask for these `times`. Returns each port's items."""
        start, own = block.nitems_written(0), samples if self._user is None else samples[:, self._user, None]
        samples, lengths = self._with_gaps(own, lengths, times)
        if after is not After.MORE:
            # Zeros after a timed burst would take the time of the next.
            may_flush = after is After.END or not self._is_timed(times[-1])
            self.zeros_due = self._flush or (_USUAL_FLUSH if may_flush else 0)
            if size := self._sink_buffer(block):
                self.zeros_due += -(start + len(samples) + self.zeros_due) % size
        self._tag_amplitude(block, start, modulator.amplitude if modulator.is_safe else 1.0)
        was_on_time = not self.schedule.late
        for index, (length, wanted) in enumerate(zip(lengths, times)):
            self._tag_burst(block, start, length, self.zeros_due if index == len(times) - 1 else 0, wanted)
            start += length
        if was_on_time and self.schedule.late:
            block.log.warn("a tx_time had passed or was taken, so its burst goes later; late_bursts() counts these")
        return split(samples, len(self.ports))

    def write_zeros(self, block: Block[Any], outputs: list[np.ndarray]) -> int:
        """As many of those that are due as there is room for. The burst ends with the last of them."""
        count = min(self.zeros_due, len(outputs[0]))
        for items in outputs:
            items[:count] = 0
        self.zeros_due -= count
        if self._burst_tags and not self.zeros_due:
            self._tag_all_ports(block, block.nitems_written(0) + count - 1, TX_EOB, pmt.PMT_T)
        return count

    def wait_for_radio(self) -> bool:
        """Sleep a little if a timed burst has yet to leave the radio, for which UHD's sink does not wait.

        Returns whether it has slept.
        """
        left = self.schedule.seconds_left()
        if not left or (left > _LONGEST_WAIT and self.schedule.radio_clock is None):
            return False
        time.sleep(min(left, _NAP))
        return True

    def stop(self, block: Block[Any]) -> None:
        """The same at the end of a run that the block has not ended itself."""
        if not block.error and block.has_ended() and (left := self.schedule.seconds_left()) <= _LONGEST_WAIT_AT_STOP:
            time.sleep(left)

    def _sink_buffer(self, block: Block[Any]) -> int:
        """A sink that is told each burst's length needs no whole buffers."""
        if self._buffer_size or self._length_tag is not None:
            return self._buffer_size
        if self._usual_buffer is None:
            self._usual_buffer = sink_buffer_of(edges_around(block), block.alias())
        return self._usual_buffer

    def _is_timed(self, wanted: RadioTime | None) -> bool:
        return wanted is not None or self.schedule.times_all_bursts

    def _with_gaps(
        self, samples: np.ndarray, lengths: list[int], times: Sequence[RadioTime | None]
    ) -> tuple[np.ndarray, list[int]]:
        """With a station's jitter, and a timed burst's early end. Returns each burst's length too."""
        if self._jitter is None and not any(map(self._is_timed, times)):
            return samples, lengths
        bursts = []
        for burst, wanted in zip(np.split(samples, np.cumsum(lengths[:-1], dtype=int)), times):
            if self._is_timed(wanted):
                burst = burst[:-_IDLE_SAMPLES]
            if self._jitter is not None and wanted is None:
                burst = np.pad(burst, ((self._jitter.next(), 0), (0, 0)))
            bursts.append(burst)
        return np.concatenate(bursts), [len(burst) for burst in bursts]

    def _tag_amplitude(self, block: Block[Any], item: int, amplitude: float) -> None:
        """It tells the emulator what its SNR refers to. A stream that has always had 1 needs no tag."""
        if amplitude != 1 or self._tagged_amplitude != 1:
            block.add_item_tag(0, item, AMPLITUDE, pmt.from_double(amplitude))
        self._tagged_amplitude = amplitude

    def _tag_burst(self, block: Block[Any], start: int, length: int, zeros: int, wanted: RadioTime | None) -> None:
        """The `zeros` that follow it belong to it."""
        if self._burst_tags:
            self._tag_all_ports(block, start, TX_SOB, pmt.PMT_T)
        if self._length_tag is not None:
            self._tag_all_ports(block, start, self._length_tag, pmt.from_long(length + zeros))
        if due := self.schedule.next(length + zeros + _IDLE_SAMPLES, wanted):
            # After `tx_sob`, at which UHD's sink forgets its time.
            self._tag_all_ports(block, start, TX_TIME, time_tuple(due))
        if self._burst_tags and not zeros:
            self._tag_all_ports(block, start + length - 1, TX_EOB, pmt.PMT_T)

    def _tag_all_ports(self, block: Block[Any], item: int, key: Pmt, value: Pmt) -> None:
        for port in range(len(self.ports)):
            block.add_item_tag(port, item, key, value)
