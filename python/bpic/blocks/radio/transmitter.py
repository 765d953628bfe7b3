"""The whole transmit side as one block: PDUs or a file in, and samples out."""

from typing import NamedTuple

import numpy as np

from ...chain.transmitter import Transmitter
from ...packets.outbox import USUAL_QUEUE, Outbox
from ...packets.schedule import RadioClock, Schedule
from ...packets.station import check_station
from ...signals.burst.format import BurstFormat, check_burst
from ...signals.burst.modulator import Modulator
from ..link.transmit import ready_transmitter
from ..runtime.block import DONE, setter
from .burst_output import BurstOutput, SinkOptions
from .packet_source import MOST_AT_ONCE, PacketSource
from .ports import check_sender


class _Engine(NamedTuple):
    transmitter: Transmitter
    modulator: Modulator


class packet_transmitter(PacketSource[_Engine]):
    """`packet_framer`, `transmitter` and `ofdm_modulator` in one, with their options.

    Args:
        station: this radio's number, from 0 to 65534, among several that send when they like. It travels in each
            packet, and the gaps between the bursts then vary at random.
        pack: short messages that wait together share a packet.
    """

    set_amplitude = setter("amplitude")

    def __init__(
        self,
        burst: BurstFormat,
        file: str = "",
        user: int | None = None,
        amplitude: float | None = None,
        vector: bool = False,
        repeats: int = 1,
        max_queue: int = USUAL_QUEUE,
        burst_tags: bool = True,
        start_time: float | None = None,
        period: float | None = None,
        buffer_size: int = 0,
        flush: int = 0,
        station: int | None = None,
        pack: bool = False,
        radio_clock: RadioClock | None = None,
        length_tag: str = "",
    ) -> None:
        self.burst, self.user = check_burst(burst), check_sender(burst, user)
        self.station = check_station(burst, station)
        schedule = Schedule(burst, start_time, period, radio_clock)
        sink = SinkOptions(burst_tags, length_tag, buffer_size, flush)
        self._output = BurstOutput(burst, self.user, vector, schedule, sink, self.station)
        outbox = Outbox(burst, file, self.user, repeats, max_queue, self.station, pack)
        super().__init__(burst, outbox, self._output.ports, self._output.room_bursts(), amplitude=amplitude)

    def build(self, amplitude: float | None) -> _Engine:
        return _Engine(ready_transmitter(self.burst.link), Modulator(self.burst, amplitude))

    def late_bursts(self) -> int:
        """Bursts whose `tx_time` had passed or was taken, and that were moved to the next free time."""
        return self._output.schedule.late

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        self._output.restart(new_run)
        if self._output.schedule.times_all_bursts:  # a radio frees room for one at a time, which costs twice as much
            self.set_min_noutput_items(min(MOST_AT_ONCE * self._output.longest, self.max_output_buffer(0) // 4))

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._output.zeros_due:
            return self._output.write_zeros(self, outputs)
        payloads = self._take_bursts(len(outputs[0]) // self._output.longest)
        if payloads is None:
            return DONE if self.file and not self._output.wait_for_radio() else 0
        transmitter, modulator = self.engine
        x = transmitter.transmit(payloads.bits)
        ports = self._output.modulate(self, modulator, x, payloads.times, payloads.after)
        for items, samples in zip(outputs, ports):
            items[: len(samples)] = samples
        return len(ports[0])

    def stop(self) -> bool:
        self._output.stop(self)
        return super().stop()
