"""From raw antenna samples to y, H and the noise variance: a view of the pipeline that writes H out for each slot."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...support import checks
from ..equaliser.detection import linear, slots
from ..equaliser.equaliser import Equaliser
from ..equaliser.estimate import Estimate
from ..stream import BurstStream
from .format import BurstFormat, check_burst
from .margins import COMFORTABLE, HOPELESS, Margins
from .rehearsal import rehearsal_samples, small_format
from .search import AcquiredBurst, BurstSearch, DamagedBurst, carrier_offsets, snr_db
from .state import quick_ep
from .steps import fitted_to_pilots

_MOST_REFITS = 2
_LEAST_THERMAL_SHARE = 0.25  # of the measured noise level, however large the estimate's own error is thought to be


class Burst(NamedTuple):
    """One received burst, ready for `Receiver.receive(y, h, noise_variance)`."""

    y: np.ndarray  #: [slots, N], whitened to a noise variance of 1
    h: np.ndarray  #: [slots, N, K]
    noise_variance: np.ndarray  #: [slots]: 1 plus `error_variance`, which is how the detector must see that error
    error_variance: np.ndarray  #: [slots]: of the channel estimate, summed over the users
    start: int  #: the index of its first sample in the stream, to within half a prefix
    snr_db: np.ndarray  #: [K]: each user's power on one antenna over the noise
    carrier_offset: np.ndarray  #: [K], in Hz


class FrontEnd:
    """Finds the bursts in a stream of samples. The result does not depend on how the stream is cut into calls.

    Attributes:
        position: samples taken in so far.
        bursts, damaged_bursts: those delivered, and those found but given up since samples were lost inside them.
        bad_samples: rows that held NaN, infinity or more than 1e12; such values are replaced by 0.
    """

    def __init__(self, burst: BurstFormat) -> None:
        self.burst = check_burst(burst)
        self._search = BurstSearch(burst)
        self._margins, self._decider = Margins(burst, self._search.layout), quick_ep(burst.link.qam)
        self._waiting: deque[AcquiredBurst] = deque()
        self._stream = BurstStream(self._search)
        self._earlier_bad_samples = 0  # of streams that have ended
        self.bursts = self.damaged_bursts = 0

    @property
    def position(self) -> int:
        return self._stream.samples.position

    @property
    def bad_samples(self) -> int:
        return self._earlier_bad_samples + self._stream.samples.bad_samples

    @property
    def inside_burst(self) -> bool:
        """Whether a burst has begun whose end has not arrived."""
        return self._search.is_inside_burst(self._stream.samples, self._stream.position)

    def reset(self) -> None:
        """Begin a new stream. The counts go on."""
        self._earlier_bad_samples = self.bad_samples
        self._stream = BurstStream(self._search)
        self._waiting.clear()

    def warm_up(self) -> None:
        """Load or compile the kernels, so that no burst waits for them."""
        small = small_format(self.burst.link.qam)
        FrontEnd(small).push(rehearsal_samples(small, with_codewords=False))

    def push(self, samples: ArrayLike) -> list[Burst]:
        """Take samples [T, N], and return the bursts that they complete."""
        self.feed(samples)
        return list(self.drain())

    def feed(self, samples: ArrayLike) -> None:
        """Take samples [T, N]. The bursts in them wait for `drain`."""
        samples = checks.array("samples", samples, np.complex64, "samples", self.burst.link.antennas)
        for burst in self._stream.push([samples], self._search.acquire):
            if isinstance(burst, DamagedBurst):
                self.damaged_bursts += 1
            else:
                self._waiting.append(burst)

    def drain(self, space: np.ndarray | None = None) -> Iterator[Burst]:
        """The bursts that the samples so far complete, one at a time.

        `space` is complex64 memory, [rows, N·K], in which their channel matrices are built one after another.
        """
        while self._waiting:
            self.bursts += 1
            yield self._write_out(self._waiting.popleft(), space)
            space = None if space is None else space[self.burst.slots :]

    def _equalise(self, first: Estimate) -> Equaliser:
        """With no decoder to say when it is enough, the code's margin decides how far the estimate is refined."""
        first_symbols = linear(first, first.y, first.layout.data_rows[:1])
        if min(self._margins.of_first_estimate(first_symbols, first.offset)) > COMFORTABLE:
            equaliser = Equaliser(first, self._search.pilots.delays, self._decider.settings.qam)
            equaliser.model_leakage()
            equaliser.separate_and_learn_noise()
        else:
            equaliser = fitted_to_pilots(first, self._search.pilots, self._decider.settings.qam)
            equaliser.separate_and_learn_noise(self._decider)
        for _ in range(_MOST_REFITS):
            is_in_doubt = any(HOPELESS < margin < COMFORTABLE for margin in self._margins.of(equaliser.symbols))
            if not is_in_doubt and not equaliser.estimate.doppler:
                break
            equaliser.fit_decisions()
            equaliser.separate_and_learn_noise(self._decider)
        equaliser.update_decisions()
        return equaliser

    def _write_out(self, acquired: AcquiredBurst, space: np.ndarray | None) -> Burst:
        equaliser = self._equalise(acquired.estimate)
        estimate = equaliser.estimate
        problem = slots(estimate, equaliser.without_leakage(), space=space)
        y, h, level = problem.y, problem.h, problem.noise
        thermal = np.maximum(level - estimate.error[estimate.layout.places], _LEAST_THERMAL_SHARE * level)
        scale = thermal**-0.5
        y *= scale[:, None]
        h *= scale[:, None, None]
        error_variance = level / thermal - 1
        return Burst(
            y=y,
            h=h,
            noise_variance=1 + error_variance,
            error_variance=error_variance,
            start=acquired.start,
            snr_db=snr_db(self.burst, estimate.snr),
            carrier_offset=carrier_offsets(self.burst, acquired.phase_step, estimate),
        )
