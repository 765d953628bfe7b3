"""The goodput of stations that follow their feedback, beside that of fixed rates. It prints the manual's table.

Usage: goodput.py [SECONDS OF AIR]
"""

import sys
import tempfile
from typing import Any

import numpy as np
import pmt

from bpic.packets.rates import ladder_of
from bpic.signals.burst.shapes import Scheme
from gnuradio import blocks, bpic, gr

_ANTENNAS, _STRONGEST_DB, _DOPPLER_HZ = 8, 25, 2
_FEEDBACK_LOST = 0.2
_CELLS = (1, 0), (2, 10), (2, 25), (4, 0), (4, 25), (6, 25)  # stations, and their spread in dB


class _LossyPath(gr.basic_block):
    def __init__(self) -> None:
        super().__init__("lossy path", [], [])
        self._port, self._rng = pmt.intern("pdus"), np.random.default_rng(0)
        self.message_port_register_in(self._port)
        self.message_port_register_out(self._port)
        self.set_msg_handler(self._port, self.carry)

    def carry(self, message: Any) -> None:
        if self._rng.random() > _FEEDBACK_LOST:
            self.message_port_pub(self._port, message)


def goodputs(burst: Any, power_db: np.ndarray, schemes: list[Scheme] | None, seconds: float) -> np.ndarray:
    """Each station's, in Mb/s, as all send without pause. Without `schemes` they adapt."""
    graph, path, receiver = gr.top_block(), _LossyPath(), bpic.packet_receiver(burst, vector=True)
    receiver.set_log_level("error")
    air = bpic.radios_emulator(
        burst, len(power_db), _STRONGEST_DB, power_db=power_db, doppler_hz=_DOPPLER_HZ, vector=True
    )
    graph.connect(air, blocks.head(gr.sizeof_gr_complex * _ANTENNAS, round(seconds * burst.sample_rate)), receiver)
    with tempfile.NamedTemporaryFile() as file:
        np.random.default_rng(0).integers(0, 256, round(seconds * 1e6), np.uint8).tofile(file.name)  # more than fits
        for radio in range(len(power_db)):
            rate = {"qam": schemes[radio].qam, "code_rate": schemes[radio].code_rate} if schemes else {"adapt": True}
            station = bpic.packet_transmitter(burst, file.name, station=radio, **rate)
            graph.connect(station, (air, radio))
            if not schemes:
                graph.msg_connect(path, "pdus", station, "feedback")
        if not schemes:
            graph.msg_connect(receiver, "feedback", path, "pdus")
        graph.run()
    heard = [receiver.stations().get(radio, {}).get("payload_bytes", 0) for radio in range(len(power_db))]
    return 8e-6 * np.array(heard) / seconds


def main(seconds: float) -> None:
    burst = bpic.BurstFormat(bpic.ofdm.default_link(_ANTENNAS, 1), version=2)
    ladder = ladder_of(burst)[1]
    for stations, spread_db in _CELLS:
        power_db = np.linspace(0, -spread_db, stations)
        fixed = np.array([goodputs(burst, power_db, [scheme] * stations, seconds / 8) for scheme in ladder])
        best = goodputs(burst, power_db, [ladder[index] for index in fixed.argmax(axis=0)], seconds)
        usual = fixed[ladder.index(Scheme.of(16, 1 / 2))].sum()
        adapted = goodputs(burst, power_db, None, seconds)
        figures = (f"{each:.2f}" for each in (usual, best.sum(), adapted.sum()))
        print(f"| {stations} | {spread_db} dB |", " | ".join(figures), f"| {(adapted / best).min():.0%} |", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 2.0)
