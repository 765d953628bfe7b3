"""A described waveform as a block."""

import os
from typing import Any

import numpy as np
import pmt

from ...detection.detector import DetectorChoice
from ...files import read_waveform
from ...ofdm.equaliser.constellations import QamChoice
from ...signals.table import signal_of
from ...signals.waveform.limits import check_antennas
from ...signals.waveform.symbols import Equalised
from ...stream.receiver import DecodeOptions, StreamReceiver
from ...stream.search import Scanner
from ..runtime.block import setter
from ..runtime.messages import BURST, CODEWORDS, PACKET_LEN, REPORTS, dictionary, has_subscribers, with_fields
from ..runtime.ports import Port
from .stream_block import StreamBlock


class waveform_receiver(StreamBlock[Equalised]):
    """N sample streams, or one of vectors, to mean[K], variance[K] and llr[m·K] for each data element of each burst.

    `waveform` is a `bpic.Waveform`, or the name of a file that describes one. A burst's first item has the tag `burst`,
    a dictionary that also goes out on the message port `reports`, and `packet_len` for tagged-stream blocks.

    With a `bpic.nr.Uplink`, a burst is a slot and K counts the layers. `codewords` then gives a PDU of floats for each
    user and slot, with its descrambled LLRs.

    Behind a `live` source it keeps to its air time, by leaving out refits. None takes a radio for live.
    """

    set_refits = setter("refits")

    def __init__(
        self,
        waveform: Any,
        antennas: int,
        qam: QamChoice = 16,
        detector: DetectorChoice = "auto",
        refits: int = 3,
        positive_is_one: bool = False,
        vector: bool = False,
        workers: int = 1,
        live: bool | None = None,
    ) -> None:
        signal = signal_of(read_waveform(waveform) if isinstance(waveform, str | os.PathLike) else waveform, qam)
        self.waveform, self._qam = signal.waveform, signal.qam
        antennas = check_antennas(antennas, self.waveform.layout.shape, signal.length)
        outputs = [
            Port(np.complex64, signal.users),
            Port(np.float32, signal.users, optional=True),
            Port(np.float32, sum(self._qam.bits), optional=True),
        ]
        super().__init__(signal, antennas, vector, outputs, live, detector=detector, refits=refits, workers=workers)
        self.message_port_register_out(REPORTS)
        self.message_port_register_out(CODEWORDS)
        self.set_positive_is_one(positive_is_one)

    @staticmethod
    def user_bits(waveform: Any, qam: QamChoice) -> list[int]:
        """Each user's bits a symbol, from which GRC sizes the ports."""
        return signal_of(waveform, qam).qam.bits

    def set_positive_is_one(self, positive_is_one: bool) -> None:
        self._llr_sign = -1.0 if positive_is_one else 1.0

    def scanner(self, receiver: StreamReceiver[Any], ports: int, seconds: float | None) -> Scanner[Any]:
        return receiver.scanner(DecodeOptions(keep_symbols=True), seconds=seconds)

    def deliver(self, burst: Equalised, ports: int) -> None:
        report = dictionary(
            burst=self.bursts() - 1, sample=burst.start, snr_db=burst.snr_db, carrier_offset=burst.carrier_offset
        )
        if burst.slot_number is not None:
            report = with_fields(report, slot_number=burst.slot_number)
        for port in range(ports):
            item = self.nitems_written(port) + len(self.queue)
            self.add_item_tag(port, item, BURST, report)
            self.add_item_tag(port, item, PACKET_LEN, pmt.from_long(len(burst.mean)))
        self.message_port_pub(REPORTS, report)
        if has_subscribers(self, CODEWORDS):
            for user, (llr, labels) in enumerate(burst.codewords()):
                values = pmt.init_f32vector(len(llr), (self._llr_sign * llr).tolist())
                self.message_port_pub(CODEWORDS, pmt.cons(with_fields(report, user=user, **labels), values))
        for_ports = [burst.mean, burst.variance]
        if ports > len(for_ports):  # the port `llr` is connected
            for_ports.append(self._llr_sign * self._qam.llr(burst.mean, burst.variance))
        self.queue.add(for_ports)
