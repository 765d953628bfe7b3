"""From a burst that has been found to its payload bits, with no more work than the burst needs."""

import dataclasses
import functools
import math
from typing import Generic, NamedTuple

import numpy as np

from ...chain.verdict import Verdict
from ...detection.detector import Detector
from ...ofdm.equaliser.detection import linear, slots
from ...ofdm.equaliser.estimate import Estimate
from ...stream.info import BurstInfo, in_db
from ...stream.receiver import DecodeOptions
from . import ladder, steps
from .acquisition import CLEAR_SHARE, AcquiredBurst, BurstAcquisition
from .codewords import Packet, Unpacker
from .format import BurstFormat
from .grid import carriers_of
from .header import Header
from .shapes import KEPT_SHAPES
from .state import BurstState, LadderTools


class Leftover(NamedTuple):
    """Power in the air that no decoded burst explains."""

    over_noise_db: float
    has_prefixes: bool  #: as a station's bursts have


@dataclasses.dataclass
class DecodedBurst(BurstInfo, Generic[Packet]):
    packets: list[Packet | None]  #: what `unpack` made of each codeword stream; None where that failed
    shed: list[bool]  #: the streams whose packets still had hope when the time ran out
    bits: np.ndarray | None  #: [frames, streams, A]; only with one user, or `every_codeword`
    crc_ok: np.ndarray  #: [frames, streams]. Once a packet is lost, its other codewords may go untried.
    is_faint: bool  #: noise or an interferer shows even in its preamble
    tries: int  #: at decoding; 1 for a clean burst, and 0 for a hopeless one
    symbols: np.ndarray | None  #: [slots, K], equalised; only with `keep_symbols`
    estimate: Estimate | None  #: only with `keep_estimate`
    header: Header | None = None  #: in version 2
    channel: np.ndarray | None = None  #: as `channel_of` gives it; only with `keep_channel`
    #: after the detector. Only in version 2, and not if it has failed under a stronger burst that has failed too.
    sinr_db: float = math.nan
    #: the mean and the variance of its symbols, each [slots, 1]; only if it has a header, and its packet has failed
    soft: tuple[np.ndarray, np.ndarray] | None = None
    copies: int = 1  #: of its packet, that have been combined
    has_company: bool = False  #: the bursts of other radios have been decoded around it
    leftover: Leftover | None = None  #: of the air around it, if that has been measured

    @property
    def is_hurried(self) -> bool:
        return any(self.shed)


def channel_of(burst: BurstFormat, estimate: Estimate, prewhitener: np.ndarray | None = None) -> np.ndarray:
    """[K, subcarriers, N] at the antennas, in the middle of the burst. The mean of |H|² is the power of its samples."""
    h, whitener = estimate.h[:, estimate.h.shape[1] // 2, :, : burst.subcarriers], estimate.whitener
    if whitener.ndim == 1 and prewhitener is None:
        h = h * (1 / np.where(whitener > 0, whitener, np.inf)).astype(np.float32)[:, None]
    else:
        whitener = whitener if whitener.ndim == 2 else np.diag(whitener)
        h = np.linalg.pinv(whitener if prewhitener is None else whitener @ prewhitener).astype(np.complex64) @ h
    return (h * _to_middle_of_prefix(burst)).swapaxes(1, 2)


@functools.lru_cache(maxsize=KEPT_SHAPES)
def _to_middle_of_prefix(burst: BurstFormat) -> np.ndarray:
    """The receiver puts the paths there. This gives them delays around 0, and takes out the FFT's gain."""
    ramp = np.exp(1j * np.pi * carriers_of(burst) * burst.prefix / burst.fft_size)
    return (ramp * burst.subcarriers**0.5 / burst.fft_size).astype(np.complex64)


class BurstDecoder(Generic[Packet]):
    """Decodes bursts that have been acquired. It keeps nothing from one to the next, so threads may share it."""

    def __init__(self, unpacker: Unpacker[Packet], detector: Detector, list_size: int = 16, rounds: int = 1) -> None:
        @functools.lru_cache(maxsize=KEPT_SHAPES)
        def tools_for(tables: BurstAcquisition) -> LadderTools[Packet]:
            return LadderTools(tables, unpacker(tables.burst), detector, list_size, rounds)

        self.tools_for = tools_for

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
        state = BurstState(self.tools_for(acquired.tables), acquired)
        ladder.take(ladder.LADDER[0], state)
        return state

    def finish(self, state: BurstState[Packet], options: DecodeOptions) -> DecodedBurst[Packet]:
        """What the steps so far have made of the burst."""
        layout, burst = state.tools.layout, state.tools.burst
        acquired, estimate, codewords = state.acquired, state.estimate, state.codewords
        is_refined = state.step > 1 and not any(codewords.missing)  # wrong decisions would bias the SNR
        may_be_repeated = burst.has_header and any(codewords.missing)
        if (options.keep_symbols or may_be_repeated) and not state.has_symbols:
            linear(estimate, estimate.y, layout.data_rows, state.symbols)
        result = DecodedBurst(
            packets=codewords.packets,
            shed=state.hopeful if ladder.next_step(state) else [False] * len(state.hopeful),
            bits=codewords.bits if options.every_codeword or burst.link.users == 1 else None,
            crc_ok=codewords.crc_ok(),
            start=acquired.start,
            snr_db=in_db(estimate.snr if is_refined else acquired.snr),
            carrier_offset=acquired.carrier_offset + estimate.offset,
            is_faint=acquired.preamble_share < CLEAR_SHARE,
            tries=codewords.tries,
            symbols=layout.gather(*state.symbols)[0] if options.keep_symbols else None,
            estimate=estimate if options.keep_estimate else None,
            header=acquired.header,
            channel=channel_of(burst, estimate, acquired.prewhitener) if options.keep_channel else None,
        )
        if burst.has_header:
            result.sinr_db = state.tools.margins.sinr_db(state.margins[0])
        if may_be_repeated:
            result.soft = layout.gather(*state.symbols)
        return result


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
