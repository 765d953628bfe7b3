"""From a burst that has been found to its payload bits, with no more work than the burst needs."""

import dataclasses
from typing import Generic

import numpy as np

from ...chain.verdict import Verdict
from ...detection.detector import DetectorChoice
from ...ofdm.equaliser.detection import linear, slots
from ...ofdm.equaliser.estimate import Estimate
from ...stream.info import BurstInfo, in_db
from ...stream.receiver import DecodeOptions
from . import ladder, steps
from .acquisition import CLEAR_SHARE, AcquiredBurst
from .codewords import Packet, Unpack
from .search import BurstSearch
from .state import BurstState, LadderTools


@dataclasses.dataclass
class DecodedBurst(BurstInfo, Generic[Packet]):
    packets: list[Packet | None]  #: what `unpack` made of each codeword stream; None where that failed
    shed: list[bool]  #: the streams whose packets still had hope when the time ran out
    bits: np.ndarray | None  #: [frames, streams, A]; only with `every_codeword`
    crc_ok: np.ndarray  #: [frames, streams]. Once a packet is lost, its other codewords may go untried.
    is_faint: bool  #: noise or an interferer shows even in its preamble
    tries: int  #: at decoding; 1 for a clean burst, and 0 for a hopeless one
    symbols: np.ndarray | None  #: [slots, K], equalised; only with `keep_symbols`
    estimate: Estimate | None  #: only with `keep_estimate`

    @property
    def is_hurried(self) -> bool:
        return any(self.shed)


class BurstDecoder(Generic[Packet]):
    """Decodes bursts that have been acquired. It keeps nothing from one to the next, so threads may share it."""

    def __init__(
        self,
        search: BurstSearch,
        unpack: Unpack[Packet],
        detector: DetectorChoice = "auto",
        list_size: int = 16,
        rounds: int = 1,
    ) -> None:
        self._tools = LadderTools(search, unpack, detector, list_size, rounds)

    def decode(self, acquired: AcquiredBurst, options: DecodeOptions) -> DecodedBurst[Packet]:
        """With all the steps that can help."""
        state = self.begin(acquired)
        state.is_stuck = options.hurried
        ladder.take_all(state)
        if not options.every_codeword or not any(state.codewords.missing):
            return self.finish(state, options)
        packets = state.codewords.packets
        _go_on_patiently(state)
        return dataclasses.replace(self.finish(state, options), packets=packets)

    def begin(self, acquired: AcquiredBurst) -> BurstState[Packet]:
        """The state after the first step."""
        state = BurstState(self._tools, acquired)
        ladder.take(ladder.LADDER[0], state)
        return state

    def finish(self, state: BurstState[Packet], options: DecodeOptions) -> DecodedBurst[Packet]:
        """What the steps so far have made of the burst."""
        layout = self._tools.layout
        acquired, estimate, codewords = state.acquired, state.estimate, state.codewords
        is_refined = state.step > 1 and not any(codewords.missing)  # wrong decisions would bias the SNR
        if options.keep_symbols and not state.has_symbols:
            linear(estimate, estimate.y, layout.data_rows, state.symbols)
        return DecodedBurst(
            packets=codewords.packets,
            shed=state.hopeful if ladder.next_step(state) else [False] * len(state.hopeful),
            bits=codewords.bits if options.every_codeword else None,
            crc_ok=codewords.crc_ok(),
            start=acquired.start,
            snr_db=in_db(estimate.snr if is_refined else acquired.snr),
            carrier_offset=acquired.carrier_offset + estimate.offset,
            is_faint=acquired.preamble_share < CLEAR_SHARE,
            tries=codewords.tries,
            symbols=layout.gather(*state.symbols)[0] if options.keep_symbols else None,
            estimate=estimate if options.keep_estimate else None,
        )


def _go_on_patiently(state: BurstState[Packet]) -> None:
    """Down the ladder again with every open codeword, and then the exact verdict on those that have passed."""
    codewords, link = state.codewords, state.tools.burst.link
    state.is_patient, state.is_stuck, state.hopeful = True, False, codewords.missing
    state.step = min(state.step, [step.run for step in ladder.LADDER].index(steps.follow_phases))
    ladder.take_all(state)
    if link.code is not None and codewords.passed[:, codewords.missing].any():
        state.equaliser.update_decisions()
        problem = slots(state.estimate, state.equaliser.without_leakage())
        payloads = codewords.bits.reshape(-1, *link.payload_shape)
        erased = np.zeros((len(payloads), link.slots), bool)
        codewords.set_plausible(Verdict(link).holds(problem, payloads, codewords.passed, erased))
