"""One block a side: PDUs in and samples out; samples in and PDUs out."""

from collections.abc import Callable, Sequence
from typing import Any

from gnuradio import gr

from ..ofdm import BurstFormat
from .base import Port
from .ofdm import ofdm_frontend, ofdm_modulator
from .packets import packet_deframer, packet_framer
from .receive import receiver
from .transmit import transmitter


def _signature(ports: Sequence[Port]) -> Any:
    return gr.io_signature(len(ports), len(ports), ports[0].item_bytes if ports else 0)


def _method_of(part: str, name: str) -> Callable[..., Any]:
    def forward(self: Any, *arguments: Any) -> Any:
        return getattr(getattr(self, part), name)(*arguments)

    forward.__doc__ = f"`{name}` of the {part}."
    return forward


class packet_transmitter(gr.hier_block2):
    """`packet_framer`, `transmitter` and `ofdm_modulator`. PDUs come in on `pdus`, unless it sends a `file`."""

    set_amplitude, refused_pdus = _method_of("modulator", "set_amplitude"), _method_of("framer", "refused_pdus")

    def __init__(
        self, burst: BurstFormat, file: str = "", user: int | None = None, amplitude: float = 1.0, vector: bool = False
    ) -> None:
        modulator = ofdm_modulator(burst, user, amplitude, vector)
        super().__init__("bpic_packet_transmitter", _signature([]), _signature(modulator.outputs))
        self.framer, self.modulator = packet_framer(burst, file, user), modulator
        self.message_port_register_hier_in("pdus")
        self.msg_connect(self, "pdus", self.framer, "pdus")
        self.connect(self.framer, transmitter(burst.link), modulator)
        for port in range(len(modulator.outputs)):
            self.connect((modulator, port), (self, port))


class packet_receiver(gr.hier_block2):
    """`ofdm_frontend`, `receiver` and `packet_deframer`. It has the message outputs `pdus` and `reports`."""

    set_detector, set_list_size = _method_of("receiver", "set_detector"), _method_of("receiver", "set_list_size")
    set_rounds, set_workers = _method_of("receiver", "set_rounds"), _method_of("receiver", "set_workers")
    bursts, damaged_bursts = _method_of("frontend", "bursts"), _method_of("frontend", "damaged_bursts")
    overflows, packets = _method_of("frontend", "overflows"), _method_of("deframer", "packets")
    failed_packets, missing_packets = (
        _method_of("deframer", "failed_packets"),
        _method_of("deframer", "missing_packets"),
    )

    def __init__(
        self,
        burst: BurstFormat,
        file: Any = "",
        detector: str = "auto",
        list_size: int = 16,
        rounds: int = 1,
        workers: int = 1,
        vector: bool = False,
    ) -> None:
        frontend = ofdm_frontend(burst, vector)
        super().__init__("bpic_packet_receiver", _signature(frontend.inputs), _signature([]))
        self.frontend, self.deframer = frontend, packet_deframer(burst, file)
        self.receiver = receiver(burst.link, detector=detector, list_size=list_size, rounds=rounds, workers=workers)
        for port in range(len(frontend.inputs)):
            self.connect((self, port), (frontend, port))
        for port in range(3):
            self.connect((frontend, port), (self.receiver, port))
        for port in range(2):
            self.connect((self.receiver, port), (self.deframer, port))
        for name in ("pdus", "reports"):
            self.message_port_register_hier_out(name)
            self.msg_connect(self.deframer, name, self, name)
