"""The whole transmit side as one block: PDUs or a file in, and samples out."""

import time
from typing import NamedTuple

import numpy as np

from ...packets.codec import described_bits
from ...packets.feedback import Feedback
from ...packets.outbox import USUAL_QUEUE, Outbox
from ...packets.repeating import AdaptingSender, PlainSender
from ...packets.schedule import RadioClock, RadioTime, Schedule
from ...packets.station import check_station, most_jitter
from ...signals.burst.described import ShapeModulator
from ...signals.burst.format import BurstFormat, check_burst
from ...signals.burst.shapes import ROBUST, Scheme, usual_scheme
from ..link.transmit import ready_transmitter
from ..runtime.block import DONE, setter
from ..runtime.messages import FEEDBACK, Pmt, bytes_of
from .burst_output import BurstOutput, SinkOptions
from .packet_source import MOST_AT_ONCE, After, PacketSource
from .ports import check_sender


class _Bursts(NamedTuple):
    samples: np.ndarray
    lengths: list[int]
    times: list[RadioTime | None]
    after: After


def _scheme_of(burst: BurstFormat, qam: int | None, code_rate: float | None, adapt: bool) -> Scheme | None:
    """None for bursts of version 1."""
    if burst.has_header:
        usual = ROBUST if adapt else usual_scheme(burst)
        return Scheme.of(usual.qam if qam is None else qam, usual.code_rate if code_rate is None else code_rate)
    if adapt or qam is not None or code_rate is not None:
        raise ValueError("qam, code_rate and adapt need a burst that describes itself: give its format version=2")
    return None


class packet_transmitter(PacketSource[ShapeModulator]):
    """`packet_framer`, `transmitter` and `ofdm_modulator` in one, with their options.

    Args:
        station: this radio's number, from 0 to 65534, among several that send when they like. It travels in each
            packet, and the gaps between the bursts then vary at random.
        pack: short messages that wait together share a packet.
        qam, code_rate: of its packets, in bursts of version 2. None takes the link's.
        adapt: follow the rate that comes on the port `feedback`, and repeat what was lost. `qam` and `code_rate` are
            then the safe rate, for while none comes; None takes the lowest.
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
        qam: int | None = None,
        code_rate: float | None = None,
        adapt: bool = False,
    ) -> None:
        self.burst, self.user = check_burst(burst), check_sender(burst, user)
        self.station = check_station(burst, station)
        self.adapt, self._has_told = bool(adapt), False
        scheme, self._rate = _scheme_of(burst, qam, code_rate, self.adapt), (qam, code_rate)
        if adapt and station is None:
            raise ValueError("adapt needs a station number, by which its feedback finds it")
        schedule = Schedule(burst, start_time, period, radio_clock)
        sink = SinkOptions(burst_tags, length_tag, buffer_size, flush)
        self._output = BurstOutput(burst, self.user, vector, schedule, sink, self.station)
        outbox = Outbox(burst, file, self.user, repeats, max_queue, self.station, pack)
        super().__init__(burst, outbox, self._output.ports, self._output.room_bursts(), amplitude=amplitude)
        self._sender = PlainSender(outbox, 0, scheme) if scheme else None
        self.message_port_register_in(FEEDBACK)
        self.set_msg_handler(FEEDBACK, self.handle_feedback)

    def build(self, amplitude: float | None) -> ShapeModulator:
        ready_transmitter(self.burst.link)
        return ShapeModulator(self.burst, amplitude)

    def set_qam(self, qam: int | None) -> None:
        """For the packets that have not been modulated yet."""
        self._set_rate(qam, self._rate[1])

    def set_code_rate(self, code_rate: float | None) -> None:
        """Likewise."""
        self._set_rate(self._rate[0], code_rate)

    def _set_rate(self, qam: int | None, code_rate: float | None) -> None:
        with self.refusals():
            scheme, self._rate = _scheme_of(self.burst, qam, code_rate, self.adapt), (qam, code_rate)
            if self._sender and scheme:
                self._sender.own_scheme = scheme

    def qam(self) -> int:
        """That of its next packet."""
        return self._sender.scheme.qam if self._sender else self.burst.link.qam

    def code_rate(self) -> float:
        """Likewise."""
        return self._sender.scheme.code_rate if self._sender else self.burst.link.code_rate

    def repeated_packets(self) -> int:
        """That it has sent again in this run, with `adapt`."""
        return self._sender.repeated if self._sender else 0

    def handle_feedback(self, message: Pmt) -> None:
        try:
            feedback = Feedback.from_bytes(bytes_of(message))
        except ValueError as error:
            if not self._has_told:
                self._has_told = True
                self.log.warn(f"a message on the port feedback is dropped: {error}")
            return
        if self._sender:
            self._sender.hear(feedback, time.monotonic())

    def late_bursts(self) -> int:
        """Bursts whose `tx_time` had passed or was taken, and that were moved to the next free time."""
        return self._output.schedule.late

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        self._output.restart(new_run)
        if new_run and self._sender:
            self._sender = (AdaptingSender if self.adapt else PlainSender)(
                self._outbox, self._run, self._sender.own_scheme
            )
        if self._output.schedule.times_all_bursts:  # a radio frees room for one at a time, which costs twice as much
            self.set_min_noutput_items(min(MOST_AT_ONCE * self._output.longest, self.max_output_buffer(0) // 4))

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._output.zeros_due:
            return self._output.write_zeros(self, outputs)
        room = len(outputs[0])
        bursts = self._described_bursts(self._sender, room) if self._sender else self._fixed_bursts(room)
        if bursts is None:
            is_done = self.file and (self._sender is None or self._sender.is_done)
            return DONE if is_done and not self._output.wait_for_radio() else 0
        ports = self._output.send(self, self.engine.usual, *bursts)
        for items, samples in zip(outputs, ports):
            items[: len(samples)] = samples
        return len(ports[0])

    def _fixed_bursts(self, room: int) -> _Bursts | None:
        if (payloads := self._take_bursts(room // self._output.longest)) is None:
            return None
        lengths = [self.burst.length] * len(payloads.times)
        return _Bursts(self.engine.modulate(payloads.bits), lengths, payloads.times, payloads.after)

    def _described_bursts(self, sender: PlainSender, room: int) -> _Bursts | None:
        bursts, times, now, given_up = list[np.ndarray](), [], time.monotonic(), sender.given_up
        while room >= self._output.longest and len(bursts) < MOST_AT_ONCE and sender.has_due(now):
            outgoing = sender.take(now)
            bursts.append(
                self.engine.modulate(*described_bits(self.burst, outgoing.packet, outgoing.origin, outgoing.scheme))
            )
            times.append(outgoing.time)
            room -= len(bursts[-1]) + most_jitter(self.burst)
        if sender.given_up > given_up:
            self.log.warn("no feedback comes, so packets go out once each, at the safe rate, until some does")
        if not bursts:
            return None
        after = After.MORE if sender.has_due(now) else After.END if self.file and sender.is_done else After.PAUSE
        return _Bursts(np.concatenate(bursts), list(map(len, bursts)), times, after)

    def stop(self) -> bool:
        self._output.stop(self)
        return super().stop()
