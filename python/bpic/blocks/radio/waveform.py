"""A user's own waveform as a block."""

import os
from typing import Any

import numpy as np
import pmt

from ...files import read_waveform
from ...ofdm import Waveform, WaveformReceiver
from ..runtime.block import Block, Port, setter
from ..runtime.messages import BURST, REPORTS, extended
from .sources import Spill, sample_ports

_BATCH_BURSTS = 4


class waveform_receiver(Block):
    """N sample streams, or one of vectors, to mean[K], variance[K] and llr[m·K] for each data element of each burst.

    `waveform` is a `bpic.Waveform`, or the name of a file that describes one. A burst's first item has the tag `burst`,
    a dictionary that also goes out on the message port `reports`, and `packet_len` for tagged-stream blocks.
    """

    set_detector, set_refits, set_positive_is_one = setter("detector"), setter("refits"), setter("positive_is_one")

    def __init__(
        self,
        waveform: Waveform | str,
        antennas: int,
        qam: int = 16,
        detector: Any = "auto",
        refits: int = 3,
        positive_is_one: bool = False,
        vector: bool = False,
    ) -> None:
        self.waveform = read_waveform(waveform) if isinstance(waveform, str | os.PathLike) else waveform
        sizes = WaveformReceiver(self.waveform, antennas, qam)
        self._antennas, self._qam, users = sizes.antennas, sizes.qam, self.waveform.users
        super().__init__(
            sample_ports(antennas, vector),
            [
                Port(np.complex64, users),
                *(Port(np.float32, users * size, optional=True) for size in (1, self._qam.bits_per_symbol)),
            ],
            _BATCH_BURSTS * self.waveform.length,
            detector=detector,
            refits=refits,
            positive_is_one=positive_is_one,
        )
        self.message_port_register_out(REPORTS)
        self._bursts = 0
        self.restart(True)

    def build(self, **options: Any) -> tuple[WaveformReceiver, float]:
        sign = -1.0 if options.pop("positive_is_one") else 1.0
        receiver = WaveformReceiver(self.waveform, self._antennas, self._qam.order, **options)
        sent = np.nan_to_num(self.waveform.layout, nan=0.5).sum(axis=2, keepdims=True)
        receiver.receive_grid(sent.repeat(self._antennas, axis=2))  # loads the kernels
        return receiver, sign

    def bursts(self) -> int:
        """Bursts received so far."""
        return self._bursts

    def restart(self, new_run: bool) -> None:
        self._stream, self._spill = self.engine[0].new_stream(), Spill()

    def forecast(self, outputs: int, inputs: int) -> list[int]:
        return [0 if self._spill else 1] * inputs

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not self._spill:
            (receiver, sign), count = self.engine, min(map(len, inputs))
            for found in receiver.push(self._stream, [items[:count] for items in inputs]):
                report = extended(
                    pmt.make_dict(),
                    burst=self._bursts,
                    sample=found.start,
                    snr_db=found.snr_db,
                    carrier_offset=found.carrier_offset,
                )
                for port in range(len(outputs)):
                    item = self.nitems_written(port) + len(self._spill)
                    self.add_item_tag(port, item, BURST, report)
                    self.add_item_tag(port, item, pmt.intern("packet_len"), pmt.from_long(len(found.mean)))
                self.message_port_pub(REPORTS, report)
                self._spill.add([found.mean, found.variance, sign * self._qam.llr(found.mean, found.variance)])
                self._bursts += 1
            self.consume_each(count)
        return self._spill.pour(outputs)
