"""From raw antenna samples to y, H and the noise variance."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..link import Link
from .estimation import Estimator
from .format import BurstFormat, check_burst
from .grid import Grid
from .kernels import copy_clean
from .modulator import Modulator
from .sync import LEAD, REACH, TRAIL, Preamble, Synchroniser

_FIRST_LOOK, _LONGEST_LOOK = 16, 1024  # hops searched at a time; the next burst is often close
_LARGEST = 1e12  # samples beyond this would overflow the sums of squares


class Burst(NamedTuple):
    """One received burst, ready for `Receiver.receive(y, h, noise_variance)`."""

    y: np.ndarray  #: [slots, N], with each antenna scaled to a noise variance of 1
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
        grid = Grid(burst)
        self._sync, self._estimator = Synchroniser(burst, grid), Estimator(burst, grid)
        self.bursts = self.damaged_bursts = self.bad_samples = 0
        self.reset()

    def reset(self) -> None:
        """Begin a new stream. The counts go on."""
        self._origin = -LEAD * self._sync.hop - self.burst.symbol_length  # stream index of the buffer's first row
        self._buffer = np.zeros((-self._origin, self.burst.link.antennas), np.complex64)
        self.position = 0
        self._next_hop = -REACH
        self._pending: Preamble | None = None

    def warm_up(self) -> None:
        """Load or compile the kernels, so that no burst waits for them."""
        small = BurstFormat(Link(1, 1, 4, 8, None))
        FrontEnd(small).push(Modulator(small).modulate(np.ones((small.slots, 1))))

    def push(self, samples: Any) -> list[Burst]:
        """Take samples [T, N], and return the bursts that they complete."""
        self.feed(samples)
        return list(self.drain())

    def feed(self, samples: Any) -> None:
        """Take samples [T, N] without looking at them yet."""
        samples = checks.array("samples", samples, np.complex64, "samples", self.burst.link.antennas)
        end = self.position - self._origin
        if end + len(samples) > len(self._buffer):
            needed = (self._next_hop - LEAD) * self._sync.hop - self.burst.symbol_length
            kept = self._buffer[min(max(needed - self._origin, 0), end) : end]
            if len(kept) + len(samples) > len(self._buffer) // 2:
                self._buffer = np.empty((2 * (len(kept) + len(samples)), samples.shape[1]), np.complex64)
            self._buffer[: len(kept)] = kept
            self._origin, end = self.position - len(kept), len(kept)
        self.bad_samples += copy_clean(samples.view(np.float32), _LARGEST, self._buffer[end:].view(np.float32))
        self.position += len(samples)

    def drain(self, space: np.ndarray | None = None) -> Iterator[Burst]:
        """The bursts that the samples so far complete, one at a time.

        `space` is complex64 memory, [rows, N·K], in which their channel matrices are built one after another.
        """
        burst, hop = self.burst, self._sync.hop
        span = burst.symbols * burst.symbol_length
        while (found := self._pending or self._search()) is not None:
            if found.start + span + burst.prefix > self.position:
                self._pending = found
                return
            self._pending = None
            lead = burst.prefix
            window = self._window(found.start - lead, found.start + span + burst.prefix)
            spectra, start, turn = self._sync.demodulate(window, lead, found.turn)
            estimate = self._estimator.estimate(spectra, found.share, space)
            if estimate is None:
                # The search goes on inside it: after lost samples, the next burst comes early.
                if self._sync.is_certain(found):
                    self.damaged_bursts += 1
                    self._next_hop = max(self._next_hop, (found.start + burst.symbol_length) // hop)
                continue
            self.bursts += 1
            space = None if space is None else space[burst.slots :]
            self._next_hop = (found.start + span - 3 * burst.symbol_length // 4) // hop  # past the periodic last pilots
            offset = (turn + estimate.drift / burst.symbol_length) * burst.sample_rate / (2 * np.pi)
            yield Burst(
                estimate.y,
                estimate.h,
                1 + estimate.error_variance,
                estimate.error_variance,
                max(found.start - lead + start + burst.prefix // 2, 0),
                10 * np.log10(estimate.snr),
                offset,
            )

    @property
    def inside_burst(self) -> bool:
        """Whether a burst has begun whose end has not arrived."""
        return self._pending is not None and self._sync.is_certain(self._pending)

    def _window(self, start: int, stop: int) -> np.ndarray:
        return self._buffer[start - self._origin : stop - self._origin]

    def _search(self) -> Preamble | None:
        hop, look = self._sync.hop, _FIRST_LOOK
        while (count := min(look, self.position // hop - TRAIL - self._next_hop)) > 0:
            first = self._next_hop
            for index, metric in self._sync.peaks(
                self._window((first - REACH) * hop, (first + count + REACH + 7) * hop)
            ):
                origin = (first + index - LEAD) * hop
                found = self._sync.confirm(self._window(origin, (first + index + TRAIL) * hop), LEAD * hop, metric)
                if found is not None:
                    self._next_hop = first + index + 1
                    return found._replace(start=origin + found.start)
            self._next_hop, look = first + count, min(4 * look, _LONGEST_LOOK)
        return None
