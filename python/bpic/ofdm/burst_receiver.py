"""From raw antenna samples to each burst's payload bits, with no more work than the burst needs.

MMSE on the first estimate is enough for a clean burst. One that has no margin, or fails, gets the thorough estimate and
the chosen detector. After that, each further try refits the channel to the codewords that have passed.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..link import Link
from ..qam import ERASED
from ..receiver import Receiver
from ..threads import Workers
from ..transmitter import Transmitter
from ..verdict import Verdict
from .detection import detect, linear, slots
from .effort import COMFORTABLE, HOPELESS, Effort
from .equaliser import Equaliser
from .estimate import Estimate
from .format import BurstFormat, check_burst
from .modulator import Modulator
from .search import Heard, Outcome, Search, carrier_offsets, snr_db

Unpack = Callable[[np.ndarray], list[Any]]
_MOST_REFITS = 3
_QUICK_LIST = 4  # of the first try; what it cannot decode is better left to a better estimate


class Decoded(NamedTuple):
    """One burst."""

    packets: list[Any]  #: what `unpack` made of each codeword stream; None where that failed
    crc_ok: np.ndarray  #: [frames, streams]
    start: int  #: the index of its first sample in the stream, to within half a prefix
    snr_db: np.ndarray  #: [K]: each user's power on one antenna over the noise
    carrier_offset: np.ndarray  #: [K], in Hz
    symbols: np.ndarray  #: [slots, K], equalised
    tries: int  #: 1 for a clean burst
    estimate: Estimate | None  #: only if `keep_estimates` is set
    mixer: np.ndarray | None  #: [N, N]: what the samples were whitened with before that estimate


class _Progress:
    """The codewords of one burst over its tries."""

    def __init__(self, burst: BurstFormat, audible: np.ndarray, unpack: Unpack) -> None:
        self._link, self._unpack = burst.link, unpack
        streams = burst.link.codewords_per_frame
        self._audible = audible if burst.link.per_user else np.ones(1, bool)
        self.bits = np.empty((burst.frames, streams, burst.link.payload_shape[-1]), np.uint8)
        self.passed = np.zeros((burst.frames, streams), bool)
        self.packets: list[Any] = [None] * streams
        self.symbols = np.empty((0, 0))
        self.tries = 0

    @property
    def lacking(self) -> np.ndarray:
        """[streams]: those that are on the air and have no packet yet."""
        return np.array([packet is None for packet in self.packets]) & self._audible

    def open(self) -> np.ndarray:
        """[frames, streams]: the codewords to try next. A packet that fails with all of its own passed reopens them."""
        return self.lacking & (~self.passed | self.passed.all(axis=0))

    def decode(self, receiver: Receiver, mean: np.ndarray, variance: np.ndarray) -> None:
        """Try the open codewords."""
        link, self.symbols = self._link, mean
        self.tries += 1
        if self.tries == 1 and self._audible.all():
            decoded = receiver.decode(mean, variance)[1]
            self.bits, self.passed = decoded.bits.reshape(self.bits.shape), decoded.crc_ok.reshape(self.passed.shape)
            self.packets = self._unpack(self.bits)
            return
        wanted = self.open()
        frames = np.flatnonzero(wanted.any(axis=1))
        mean, variance = (values.reshape(-1, link.slots, link.users)[frames] for values in (mean, variance))
        variance = np.where(wanted[frames, None, :], variance, np.float32(ERASED))  # erasures cost the decoder nothing
        decoded = receiver.decode(mean.reshape(-1, link.users), variance.reshape(-1, link.users))[1]
        self.take(frames, decoded.bits, decoded.crc_ok)

    def take(self, frames: np.ndarray, bits: np.ndarray, crc_ok: np.ndarray) -> None:
        wanted, shape = self.open()[frames], (len(frames), *self.bits.shape[1:])
        self.bits[frames] = np.where(wanted[..., None], bits.reshape(shape), self.bits[frames])
        self.passed[frames] = np.where(wanted, crc_ok.reshape(shape[:2]), self.passed[frames])
        self.packets = self._unpack(self.bits)

    def payloads(self) -> np.ndarray:
        return self.bits.reshape(-1, *self._link.payload_shape)


class BurstDecoder:
    """Decodes bursts that have been found. It keeps nothing from one to the next, so threads can share it.

    Args:
        unpack: from a burst's bits [frames, streams, A] to each stream's packet, or None where its own check fails.

    Attributes:
        hurried: while set, a burst gets no further tries after the thorough one.
        keep_estimates: while set, each `Decoded` has its estimate.
    """

    def __init__(
        self, search: Search, unpack: Unpack, detector: Any = "auto", list_size: int = 16, rounds: int = 1
    ) -> None:
        self._burst, self._layout, self._audible = search.burst, search.layout, search.pilots.audible
        link, self._unpack, self._effort = search.burst.link, unpack, Effort(search)
        self._receiver = Receiver(link, detector, list_size, rounds)
        self._quick = Receiver(link, "mmse", min(checks.integer("list_size", list_size), _QUICK_LIST))
        self._detector, self._transmitter, self._verdict = self._receiver.detector, Transmitter(link), Verdict(link)
        self._first = self._quick.detector if self._detector.algorithm == "auto" else self._detector
        self.hurried = self.keep_estimates = False

    def __call__(self, heard: Heard) -> Decoded:
        estimate, snr = heard.estimate, heard.snr
        progress = _Progress(self._burst, snr > self._audible, self._unpack)
        seen = linear(estimate, estimate.y, self._layout.data_rows)
        if (self._effort.margins(seen, estimate.offset)[progress.lacking] > COMFORTABLE).all():
            seen = seen if self._first.algorithm == "mmse" else detect(estimate, estimate.y, self._first)
            progress.decode(self._quick, *self._layout.gather(*seen))
        if not progress.tries or (None in progress.packets and progress.lacking.any()):
            estimate = self._work_harder(self._effort.equaliser(estimate, thorough=True), progress)
            snr = estimate.snr
        return Decoded(
            progress.packets,
            progress.passed,
            heard.start,
            snr_db(self._burst, snr),
            carrier_offsets(self._burst, heard.turn, estimate),
            progress.symbols,
            progress.tries,
            estimate if self.keep_estimates else None,
            heard.mixer,
        )

    def _work_harder(self, equaliser: Equaliser, progress: _Progress) -> Estimate:
        link, layout, failed = self._burst.link, self._layout, np.inf
        margins = self._effort.margins(equaliser.follow())
        if self._first is not self._detector and not progress.tries and (margins[progress.lacking] > COMFORTABLE).all():
            progress.decode(self._quick, *layout.gather(*equaliser.detect(self._first)))
        for refits in range(_MOST_REFITS + 1):
            if progress.tries and not progress.lacking.any():
                return equaliser.estimate
            seen = equaliser.detect(self._detector)
            hopeless = (self._effort.margins(seen)[progress.lacking] < HOPELESS).all()
            progress.decode(self._quick if hopeless or self.hurried else self._receiver, *layout.gather(*seen))
            before, failed = failed, np.count_nonzero(progress.open())
            if not failed or self.hurried or failed >= before or refits == _MOST_REFITS:
                break
            if link.code is not None:
                certain = np.broadcast_to(progress.passed.repeat(link.slots, axis=0), (len(layout.rows), link.users))
                equaliser.know(certain, self._transmitter.transmit(progress.payloads()))
            equaliser.believe(seen)
            equaliser.fit_decisions()
            equaliser.follow()
        if link.code is not None and progress.lacking.any():
            self._last_resort(equaliser, progress)
        return equaliser.estimate

    def _last_resort(self, equaliser: Equaliser, progress: _Progress) -> None:
        """Rounds with the decoder's feedback; then the verdict on the codewords that no packet vouches for."""
        rounds = self._receiver.rounds > 1 and not self.hurried
        if not rounds and not progress.passed[:, progress.lacking].any():
            return
        problem = slots(equaliser.estimate, equaliser.cleaned())
        if rounds:
            frames = np.flatnonzero(progress.open().any(axis=1))
            progress.take(frames, *self._receiver.solve(problem.frames(frames, self._burst.link.slots))[:2])
        erased = np.zeros((len(progress.passed), self._burst.link.slots), bool)
        progress.passed &= (
            self._verdict.holds(problem, progress.payloads(), progress.passed, erased) | ~progress.lacking
        )


class BurstReceiver:
    """Finds and decodes the bursts of a stream. Neither the workers nor the cuts between calls change the result.

    Attributes:
        search, decoder: its two halves. The decoder may be replaced between calls.
    """

    def __init__(
        self,
        burst: BurstFormat,
        unpack: Unpack,
        detector: Any = "auto",
        list_size: int = 16,
        rounds: int = 1,
        workers: int = 1,
    ) -> None:
        self.burst = check_burst(burst)
        self.search, self.threads = Search(burst), Workers(workers)
        self.decoder = BurstDecoder(self.search, unpack, detector, list_size, rounds)

    def push(self, ports: Sequence[np.ndarray]) -> list[Outcome]:
        """Take C-ordered complex64 samples, one array [T, N] or N arrays [T, 1], and return the bursts they complete."""
        self.search.samples.borrow(ports)
        return self.search.advance(self.decoder, self.threads)


def warm_up(qam: int, detector: Any, rounds: int, separate_streams: bool) -> None:
    """Load or compile every kernel that a `BurstReceiver` may need, on a small burst whose packet always fails."""
    small = BurstFormat(Link(2, 1, qam, 32, 20), fft_size=64, prefix=8, data_symbols=5)
    sent = Transmitter(small.link).transmit(np.ones((small.frames, 20)))
    noise = np.random.RandomState(0).normal(0, 0.01, (small.length, 2))
    samples = (Modulator(small).modulate(sent) + noise).astype(np.complex64)
    receiver = BurstReceiver(small, lambda bits: [None], detector, 2, min(rounds, 2))
    receiver.push([samples[:, [0]].copy(), samples[:, [1]].copy()] if separate_streams else [samples])
