"""The OFDM modulator as a block."""

import numpy as np
import pmt

from ...packets.schedule import RadioClock, Schedule
from ...signals.burst.format import BurstFormat, check_fixed
from ...signals.burst.modulator import Modulator
from ..runtime.block import setter
from ..runtime.framed import FramedBlock
from ..runtime.messages import (
    BEFORE,
    TX_TIME,
    read_time,
)
from ..runtime.ports import Port
from .burst_output import BurstOutput, SinkOptions
from .packet_source import After
from .ports import batch_bursts, check_user


class ofdm_modulator(FramedBlock[Modulator]):
    """x[K] to bursts: K sample streams, one stream of vectors, or the stream of one `user` for a separate radio.

    Args:
        amplitude: each stream's RMS value. None takes the highest that is safe for a DAC.
        burst_tags: put UHD's `tx_sob` and `tx_eob` on each burst.
        start_time, period: put a `tx_time` on each, as `bpic.packets.schedule.Schedule` explains. A `tx_time` tag on
            the input goes first.
        flush: zeros after the last burst that waits, which push it through a filter. 0 takes 2048.
        buffer_size: and then as many as fill a whole buffer of this size, for a sink that takes nothing less. 0 takes
            the usual size of an IIO or Soapy sink, if it feeds one.
        radio_clock: a function that gives the radio's time, such as `usrp_sink.get_time_now`. All bursts are then
            timed.
        length_tag: the name of a tag that gives each burst's length, for Soapy's sink.
    """

    set_amplitude = setter("amplitude")

    def __init__(
        self,
        burst: BurstFormat,
        user: int | None = None,
        amplitude: float | None = None,
        vector: bool = False,
        burst_tags: bool = True,
        start_time: float | None = None,
        period: float | None = None,
        buffer_size: int = 0,
        flush: int = 0,
        radio_clock: RadioClock | None = None,
        length_tag: str = "",
    ) -> None:
        self.burst, self.user = check_fixed(burst), check_user(burst, user)
        schedule = Schedule(burst, start_time, period, radio_clock)
        self._output = BurstOutput(
            burst, self.user, vector, schedule, SinkOptions(burst_tags, length_tag, buffer_size, flush)
        )
        inputs = [Port(np.complex64, burst.link.users, burst.slots)]
        super().__init__(burst.link, inputs, self._output.ports, batch_bursts(burst), amplitude=amplitude)
        self.make_room_for(self._output.room_bursts())

    def build(self, amplitude: float | None) -> Modulator:
        return Modulator(self.burst, amplitude)

    def late_bursts(self) -> int:
        """Bursts whose `tx_time` had passed or was taken, and that were moved to the next free time."""
        return self._output.schedule.late

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        self._output.restart(new_run)

    def forecast(self, outputs: int, inputs: int) -> list[int]:
        return [0] * inputs if self._output.zeros_due else super().forecast(outputs, inputs)

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._output.zeros_due:
            return self._output.write_zeros(self, outputs)
        return super().run(inputs, outputs)

    def stop(self) -> bool:
        self._output.stop(self)
        return super().stop()

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        wanted = {tag.unit: read_time(tag.value) for tag in self.tags if pmt.eqv(tag.key, TX_TIME)}
        stated = [After(str(tag.value)) for tag in self.tags if pmt.eqv(tag.key, BEFORE) and tag.unit == count - 1]
        self.tags = [tag for tag in self.tags if not (pmt.eqv(tag.key, TX_TIME) or pmt.eqv(tag.key, BEFORE))]
        if stated:
            after = stated[0]
        elif self._output.pads_every_pause and self._unread[0] < self.burst.slots:
            after = After.PAUSE
        else:
            after = After.MORE
        samples, times = self.engine.modulate(inputs[0]), [wanted.get(unit) for unit in range(count)]
        return self._output.send(self, self.engine, samples, [self.burst.length] * count, times, after)
