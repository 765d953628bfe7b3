"""The state of one burst on its way down the ladder, and the tools that all bursts of a format share."""

from typing import Generic

import numpy as np

from ...chain.receiver import Receiver
from ...detection.detector import Detector
from ...ofdm.equaliser.decisions import KnownSymbols, SymbolEstimates
from ...ofdm.equaliser.equaliser import Equaliser
from ...ofdm.equaliser.estimate import Estimate
from ...qam import Qam
from .acquisition import AcquiredBurst, BurstAcquisition
from .codewords import CodewordDecoder, Codewords, Packet, Unpack
from .margins import COMFORTABLE, Margins


def quick_ep(qam: int) -> Detector:
    """EP's usual damping of 0.9 takes ten iterations. Three with less deliver as many packets, up to a load of 3/4."""
    return Detector(qam, "ep", iterations=3, tolerance=1e-2, damping=0.5)


class LadderTools(Generic[Packet]):
    """It does not change, so threads may share it.

    Attributes:
        receiver: for rounds with feedback.
        decider: for the decisions that the estimate learns from.
        detector, late_detector: for the LLRs. With `auto`, they are EP with few iterations and with all.
        is_crowded: there are more than half as many users as antennas.
        allows_mmse: whether MMSE's output may be decoded, where it has the margin.
    """

    def __init__(
        self, tables: BurstAcquisition, unpack: Unpack[Packet], detector: Detector, list_size: int, rounds: int
    ) -> None:
        self.burst, self.layout, self.pilots = tables.burst, tables.layout, tables.pilots
        link = self.burst.link
        self.receiver = Receiver(link, detector.for_qam(link.qam), list_size, rounds)
        self.margins = Margins(self.burst, self.layout, list_size)
        self.codewords = CodewordDecoder(self.burst, self.layout, unpack, list_size)
        self.qam, self.decider = Qam(link.qam), quick_ep(link.qam)
        self.late_detector = self.receiver.detector
        self.detector = self.decider if self.late_detector.algorithm == "auto" else self.late_detector
        self.is_crowded = 2 * link.users > link.antennas
        self.allows_mmse = self.late_detector.algorithm in ("auto", "mmse")


class BurstState(Generic[Packet]):
    """All that is known of one burst. The steps of `ladder.py` read and change it.

    Attributes:
        symbols: the latest detector's output.
        margins: each stream's, in those symbols; before there are any, its ceiling.
        hopeful: the streams whose packets are missing, and worth more work.
        is_plain: the pilots have shown white noise in a still channel, and too little margin: noise is the trouble.
        is_patient: codewords are wanted for their own sake, even those of a lost packet.
        is_stuck: no further refit is worth its time, as the last has let too few codewords pass.
        refits: to the decisions, so far.
        step: the row of the ladder to go on from.
    """

    def __init__(self, tools: LadderTools[Packet], acquired: AcquiredBurst) -> None:
        self.tools, self.acquired = tools, acquired
        on_air = [snr > tools.pilots.least_snr for snr in acquired.snr.tolist()]
        self.codewords = Codewords(tools.codewords, on_air if tools.burst.link.per_user else [True])
        self.symbols = SymbolEstimates.empty(tools.layout)
        self.has_symbols = False
        self.margins: list[float] = []
        self.hopeful = self.codewords.missing
        self.is_plain = self.is_patient = self.is_stuck = False
        self.refits = self.step = 0
        self._equaliser: Equaliser | None = None
        self._is_known: np.ndarray | None = None  # [frames, streams]: the codewords that the equaliser knows of

    @property
    def estimate(self) -> Estimate:
        return self.acquired.estimate if self._equaliser is None else self._equaliser.estimate

    @property
    def equaliser(self) -> Equaliser:
        """A clean burst never needs it."""
        if self._equaliser is None:
            tools = self.tools
            self._equaliser = Equaliser(self.acquired.estimate, tools.pilots.delays, tools.qam, self.symbols)
            self._equaliser.decider = tools.decider if tools.is_crowded else None
        return self._equaliser

    def with_margin(self, least: float) -> list[bool]:
        """The hopeful streams that have at least this margin."""
        return [hopeful and margin >= least for hopeful, margin in zip(self.hopeful, self.margins)]

    def is_comfortable(self) -> bool:
        """Whether every hopeful stream has a comfortable margin."""
        return all(margin >= COMFORTABLE for hopeful, margin in zip(self.hopeful, self.margins) if hopeful)

    def least_failed_share(self) -> float:
        """Of the codewords of any hopeful stream."""
        return min(
            (share for share, hopeful in zip(self.codewords.failed_shares(), self.hopeful) if hopeful), default=0
        )

    def keep_hope_for(self, streams: list[bool]) -> None:
        """The others are still detected, as interference, but cost nothing more."""
        self.hopeful = [hopeful and kept for hopeful, kept in zip(self.hopeful, streams)]

    def try_to_decode(self, streams: list[bool]) -> None:
        if any(streams):
            self.codewords.try_thoroughly(self.symbols, streams, self.is_patient)
            self.keep_hope_for(self.codewords.missing)

    def has_new_codewords(self) -> bool:
        """Whether any have passed that the equaliser does not know of."""
        passed = self.codewords.passed
        return bool((passed if self._is_known is None else passed & ~self._is_known).any())

    def confirm_codewords(self) -> None:
        """Make the symbols of the codewords that have passed known to the equaliser."""
        if self.tools.burst.link.code is None or not self.codewords.tries:
            return
        trusted = self.codewords.trusted()
        if self._is_known is None or (self._is_known & ~trusted).any():
            self.equaliser.known = KnownSymbols.pilots(self.tools.layout).copy()
            self._is_known = np.zeros_like(trusted)
        if (new := trusted & ~self._is_known).any():
            self.codewords.make_known(new, self.equaliser.known)
        self._is_known = trusted

    def detect(self, detector: Detector) -> None:
        """Only where the hopeful streams have open codewords."""
        rows = self.tools.codewords.map.rows_of(self.codewords.open(self.hopeful)) if self.codewords.tries else None
        self.equaliser.detect(detector, rows)
        self.margins = self.tools.margins.of(self.symbols)
