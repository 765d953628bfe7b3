"""`bpic demo --radios`: stations that all send at once, through a real flowgraph."""

import tempfile
from pathlib import Path

import numpy as np

from .. import blocks
from ..captures.summaries import report_senders
from ..ofdm import default_link
from ..packets.codec import file_bytes
from ..signals.burst.format import BurstFormat
from ..support.report import Report
from .output import progress_bar

_PACKETS, _SNR_DB = 200, 15  # of each station
_SPARE_ANTENNAS = 2


def run(radios: int, seed: int, report: Report) -> int:
    burst = BurstFormat(default_link(radios + _SPARE_ANTENNAS, 1, 16), version=2)
    report.say(f"{radios} stations with no shared clock, {burst.link.antennas} antennas, 16-QAM, {_SNR_DB} dB each")
    with tempfile.TemporaryDirectory() as folder, progress_bar() as bar:
        task = bar.add_task("preparing kernels", total=radios * _PACKETS)
        payload = Path(folder, "payload.bin")
        payload.write_bytes(np.random.default_rng(seed).bytes(_PACKETS * file_bytes(burst, has_origin=True)))
        graph, air = blocks.top_block(), blocks.radios_emulator(burst, radios, _SNR_DB, seed=seed, vector=True)
        for radio in range(radios):
            graph.connect(blocks.packet_transmitter(burst, str(payload), station=radio + 1), (air, radio))
        receiver, plain = (blocks.packet_receiver(burst, vector=True, radios=count) for count in (None, 1))
        plain.set_log_level("error")  # it would tell us that nothing decodes
        graph.connect(air, receiver)
        graph.connect(air, plain)
        bar.update(task, description="receiving")
        blocks.run(graph, lambda: bar.update(task, completed=receiver.packets()))
    report_senders(report, {f"Station {number}": figures for number, figures in receiver.stations().items()})
    report.say(
        f"{receiver.packets()} of {radios * _PACKETS} packets arrived; "
        f"a receiver that loses collisions got {plain.packets()}",
        sent=radios * _PACKETS,
        packets=receiver.packets(),
        packets_without_separation=plain.packets(),
    )
    return 0
