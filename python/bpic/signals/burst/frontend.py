"""From raw antenna samples to y, H and the noise variance: a view of the pipeline that writes H out for each slot."""

import dataclasses

import numpy as np

from ...ofdm.equaliser.detection import linear, slots
from ...ofdm.equaliser.equaliser import Equaliser
from ...ofdm.equaliser.estimate import Estimate
from ...ofdm.refine import Judge, refine
from ...stream.info import BurstInfo, DamagedBurst, in_db
from ...stream.receiver import Request, StreamReceiver
from ...stream.samples import SampleBuffer
from ...stream.stretches import Scan
from .acquisition import AcquiredBurst
from .format import BurstFormat, check_fixed
from .margins import COMFORTABLE, HOPELESS, Margins
from .rehearsal import rehearsal_samples, small_format
from .search import BurstSearch
from .state import quick_ep
from .steps import fitted_to_pilots

_MOST_REFITS = 2
_LEAST_THERMAL_SHARE = 0.25  # of the measured noise level, however large the estimate's own error is thought to be


@dataclasses.dataclass
class ObservedBurst(BurstInfo):
    """Ready for `Receiver.receive(y, h, noise_variance)`."""

    y: np.ndarray  #: [slots, N], whitened to a noise variance of 1
    h: np.ndarray  #: [slots, N, K]
    noise_variance: np.ndarray  #: [slots]: 1 plus the variance of the channel estimate, summed over the users


class _MarginJudge(Judge[Equaliser]):
    """With no decoder to ask, the code's margin says whether a refit could change anything."""

    def __init__(self, margins: Margins) -> None:
        self._margins = margins

    def is_content(self, equaliser: Equaliser) -> bool:
        is_in_doubt = any(HOPELESS < margin < COMFORTABLE for margin in self._margins.of(equaliser.symbols))
        return not is_in_doubt and not equaliser.estimate.doppler


class SlotObserver(StreamReceiver[ObservedBurst | DamagedBurst]):
    """The receiver that stops before detection."""

    def __init__(self, burst: BurstFormat) -> None:
        super().__init__(burst)
        self._search = BurstSearch(check_fixed(burst))
        self._margins, self._decider = Margins(burst, self._search.layout), quick_ep(burst.link.qam)

    @property
    def search(self) -> BurstSearch:
        return self._search

    def scan(self, samples: SampleBuffer, hops: range, request: Request) -> Scan[ObservedBurst | DamagedBurst]:
        return self._search.scan(samples, hops, self.observe, request.may_skip)

    def rehearse(self, separate_streams: bool, seconds: float | None) -> None:
        small = small_format(self._search.burst.link.qam)
        SlotObserver(small).play(rehearsal_samples(small, with_codewords=False), separate_streams, None)

    def observe(self, acquired: AcquiredBurst, space: np.ndarray | None = None) -> ObservedBurst:
        """`space` is complex64 memory, [rows, N·K], in which the channel matrices are built."""
        equaliser = self._equalise(acquired.estimate)
        estimate = equaliser.estimate
        problem = slots(estimate, equaliser.without_leakage(), space=space)
        y, h, level = problem.y, problem.h, problem.noise
        thermal = np.maximum(level - estimate.error[estimate.layout.places], _LEAST_THERMAL_SHARE * level)
        scale = thermal**-0.5
        y *= scale[:, None]
        h *= scale[:, None, None]
        offset = acquired.carrier_offset + estimate.offset
        return ObservedBurst(acquired.start, offset, in_db(estimate.snr), y, h, level / thermal)

    def _equalise(self, first: Estimate) -> Equaliser:
        pilots, qam = self._search.pilots, self._decider.settings.qam
        first_symbols = linear(first, first.y, first.layout.data_rows[:1])
        if min(self._margins.of_first_estimate(first_symbols, first.offset)) > COMFORTABLE:
            equaliser = Equaliser(first, pilots.delays, qam)
            equaliser.model_leakage()
        else:
            equaliser = fitted_to_pilots(first, pilots, qam)
            equaliser.decider = self._decider
        equaliser.detect_again()
        if not (judge := _MarginJudge(self._margins)).is_content(equaliser):
            equaliser.decider = self._decider
            refine(equaliser, judge, _MOST_REFITS)
        equaliser.update_decisions()
        return equaliser
