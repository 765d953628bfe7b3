"""The polar decoder as a block."""

from typing import NamedTuple

import numpy as np

from ...chain.idle import IdleCheck
from ...chain.link import Link, check_link
from ...coding.polar import DECODERS, PolarDecoder
from ...support import checks
from ..runtime.block import setter
from ..runtime.framed import FramedBlock
from ..runtime.ports import Port
from .frame_output import FrameOutput
from .ports import decoded_ports


class _Engine(NamedTuple):
    decoder: PolarDecoder | None  # None on an uncoded link
    positive_is_one: bool
    idle_check: IdleCheck | None = None


class polar_decoder(FramedBlock[_Engine]):
    """llr[E] to bits[A], an optional crc_ok byte, and PDUs. The options are those of `bpic.PolarDecoder`."""

    set_algorithm = setter("algorithm")
    set_list_size = setter("list_size")
    set_positive_is_one = setter("positive_is_one")
    set_plausibility = setter("plausibility")

    def __init__(
        self,
        link: Link,
        algorithm: str = "sequential",
        list_size: int = 16,
        positive_is_one: bool = False,
        plausibility: bool | None = None,
    ) -> None:
        super().__init__(
            link,
            [Port(np.float32, check_link(link).coded_bits)],
            decoded_ports(link),
            algorithm=algorithm,
            list_size=list_size,
            positive_is_one=positive_is_one,
            plausibility=plausibility,
        )
        self._output = FrameOutput(self)

    def build(self, algorithm: str, list_size: int, positive_is_one: bool, plausibility: bool | None) -> _Engine:
        code = self.link.code
        checks.choice("algorithm", algorithm, DECODERS)
        if code is None:
            return _Engine(None, positive_is_one)
        decoder = PolarDecoder(code, algorithm, list_size, plausibility=plausibility)
        decoder.decode(1 - 2.0 * code.encode(np.ones(code.payload_bits)))
        may_be_idle = self.link.qam > 4 and plausibility is not False
        return _Engine(decoder, positive_is_one, IdleCheck(self.link) if may_be_idle else None)

    def frames(self) -> int:
        """Frames decoded so far."""
        return self._output.frames

    def failed_frames(self) -> int:
        """Frames in which a codeword has failed."""
        return self._output.failed_frames

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        decoder, positive_is_one, idle_check = self.engine
        llr = -inputs[0] if positive_is_one else inputs[0]
        llr = llr.reshape(count, -1, self.link.codeword_bits)
        if decoder is None:
            return self._output.deliver(self, bits=llr < 0, crc_ok=(np.abs(llr) > 0).all(axis=2))
        decoded = decoder.decode(llr)
        if idle_check:
            decoded.crc_ok[idle_check.is_idle(llr, decoded.bits)] = False
        return self._output.deliver(self, decoded.bits, decoded.crc_ok)
