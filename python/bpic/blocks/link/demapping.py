"""From a detector's symbols to each codeword's LLRs."""

from typing import NamedTuple

import numpy as np

from ...chain.interleaver import Interleaver
from ...chain.link import Link, check_link
from ...qam import Qam
from ..runtime.block import setter
from ..runtime.framed import FramedBlock, batch_slots
from ..runtime.ports import Port


class _Demapper(NamedTuple):
    qam: Qam
    max_log: bool
    positive_is_one: bool


class llr_demapper(FramedBlock[_Demapper]):
    """mean[K] and variance[K] to llr[m·K]. Positive means 0, unless `positive_is_one` as in gr-fec."""

    set_max_log = setter("max_log")
    set_positive_is_one = setter("positive_is_one")

    def __init__(self, link: Link, max_log: bool = False, positive_is_one: bool = False) -> None:
        inputs = [Port(np.complex64, check_link(link).users), Port(np.float32, link.users)]
        super().__init__(
            link,
            inputs,
            [Port(np.float32, link.slot_bits)],
            batch_slots(link),
            max_log=max_log,
            positive_is_one=positive_is_one,
        )

    def build(self, max_log: bool, positive_is_one: bool) -> _Demapper:
        qam = Qam(self.link.qam)
        qam.llr([0], 1)
        return _Demapper(qam, max_log, positive_is_one)

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        demapper, (mean, variance) = self.engine, inputs
        llr = demapper.qam.llr(mean, variance, demapper.max_log)
        return [-llr if demapper.positive_is_one else llr]


class deinterleaver(FramedBlock[Interleaver]):
    """Θ items of llr[m·K] to llr[E]."""

    def __init__(self, link: Link) -> None:
        inputs = [Port(np.float32, check_link(link).slot_bits, link.slots)]
        super().__init__(link, inputs, [Port(np.float32, link.coded_bits)])

    def build(self) -> Interleaver:
        engine = Interleaver(self.link)
        engine.deinterleave(np.zeros((0, self.link.slot_bits), np.float32))
        return engine

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        return [self.engine.deinterleave(inputs[0])]
