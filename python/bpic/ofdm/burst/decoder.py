"""From a burst that has been found to its payload bits, with no more work than the burst needs.

MMSE on the first estimate is enough for a clean burst. One that has no margin, or fails, gets the thorough estimate and
the chosen detector. After that, each further try refits the channel to the codewords that have passed.
"""

import functools
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...chain.link import Link
from ...chain.receiver import Receiver
from ...chain.transmitter import Transmitter
from ...chain.verdict import Verdict
from ...qam import ERASED
from ...support import checks
from ..equaliser.detection import Seen, detect, linear, slots
from ..equaliser.equaliser import Equaliser
from ..equaliser.estimate import Estimate
from .effort import COMFORTABLE, HOPELESS, Effort
from .format import BurstFormat
from .modulator import Modulator
from .quick import QuickDecoder
from .search import Heard, Search, carrier_offsets, snr_db

Unpack = Callable[[np.ndarray], list[Any]]
_MOST_REFITS = 3
_HASTY_LIST = 2  # for a burst that has no hope, or no time


class Decoded(NamedTuple):
    """One burst."""

    packets: list[Any]  #: what `unpack` made of each codeword stream; None where that failed
    bits: np.ndarray  #: [frames, streams, A]
    crc_ok: np.ndarray  #: [frames, streams]
    start: int  #: the index of its first sample in the stream, to within half a prefix
    snr_db: np.ndarray  #: [K]: each user's power on one antenna over the noise
    carrier_offset: np.ndarray  #: [K], in Hz
    tries: int  #: 1 for a clean burst
    symbols: np.ndarray | None  #: [slots, K], equalised; only if `keep_symbols` is set
    estimate: Estimate | None  #: only if `keep_estimates` is set
    mixer: np.ndarray | None  #: [N, N]: what the samples were whitened with before that estimate


class _Progress:
    """The codewords of one burst over its tries."""

    def __init__(self, burst: BurstFormat, audible: list[bool], unpack: Unpack) -> None:
        self._link, self._unpack, self._frames = burst.link, unpack, burst.frames
        self.lacking = audible if burst.link.per_user else [True]  #: the streams that are on the air and have no packet
        self.packets: list[Any] = [None] * len(self.lacking)
        self.tries = 0

    def open(self) -> np.ndarray:
        """[frames, streams]: the codewords to try next. A packet that fails with all of its own passed reopens them."""
        if not self.tries:
            return np.broadcast_to(self.lacking, (self._frames, len(self.lacking)))
        return self.lacking & (~self.passed | self.passed.all(axis=0))

    def has_margin(self, margins: np.ndarray, least: float) -> bool:
        return all(margin > least for margin, lacking in zip(margins.tolist(), self.lacking) if lacking)

    def decode(self, receiver: Receiver, mean: np.ndarray, variance: np.ndarray) -> None:
        """Try the open codewords."""
        link, wanted = self._link, self.open()
        frames = np.flatnonzero(wanted.any(axis=1)) if self.tries else np.arange(self._frames)
        mean, variance = (values.reshape(-1, link.slots, link.users)[frames] for values in (mean, variance))
        variance = np.where(wanted[frames, None, :], variance, np.float32(ERASED))  # erasures cost the decoder nothing
        decoded = receiver.decode(mean.reshape(-1, link.users), variance.reshape(-1, link.users))[1]
        self.take(decoded.bits, decoded.crc_ok, frames)

    def take(self, bits: np.ndarray, crc_ok: np.ndarray, frames: np.ndarray | None = None) -> None:
        """The result of a try. The first has all frames."""
        bits, crc_ok = bits.reshape(len(bits), len(self.lacking), -1), crc_ok.reshape(len(bits), -1)
        if self.tries:
            wanted = self.open()[frames]
            self.bits[frames] = np.where(wanted[..., None], bits, self.bits[frames])
            self.passed[frames] = np.where(wanted, crc_ok, self.passed[frames])
        else:
            self.bits: np.ndarray = bits
            self.passed: np.ndarray = crc_ok if all(self.lacking) else crc_ok & self.lacking
        self.tries, self.packets = self.tries + 1, self._unpack(self.bits)
        self.lacking = [lacking and packet is None for lacking, packet in zip(self.lacking, self.packets)]

    def payloads(self) -> np.ndarray:
        return self.bits.reshape(-1, *self._link.payload_shape)


class BurstDecoder:
    """Decodes bursts that have been found. It keeps nothing from one to the next.

    Args:
        unpack: from a burst's bits [frames, streams, A] to each stream's packet, or None where its own check fails.

    Attributes:
        hurried: while set, a burst gets no further tries after the thorough one.
        keep_symbols, keep_estimates: while set, each `Decoded` has those.
        show_next: the next burst gets both, and then this clears itself.
    """

    def __init__(
        self, search: Search, unpack: Unpack, detector: Any = "auto", list_size: int = 16, rounds: int = 1
    ) -> None:
        self._burst, self._layout, self._audible = search.burst, search.layout, search.pilots.audible
        link, self._unpack, self._effort = search.burst.link, unpack, Effort(search)
        self._receiver = Receiver(link, detector, list_size, rounds)
        self._hasty = Receiver(link, "mmse", _HASTY_LIST)
        self._quick = QuickDecoder(link, self._layout, checks.integer("list_size", list_size))
        self._detector, self._transmitter, self._verdict = self._receiver.detector, Transmitter(link), Verdict(link)
        self._first = self._hasty.detector if self._detector.algorithm == "auto" else self._detector
        self.hurried = self.keep_symbols = self.keep_estimates = self.show_next = False
        self._arguments = search.burst, unpack, detector, list_size, rounds

    @functools.cached_property
    def recipe(self) -> bytes:
        """What another process needs to build the same. It is empty for a user's function that cannot be pickled."""
        import cloudpickle

        try:
            return cloudpickle.dumps(self._arguments)
        except (pickle.PicklingError, TypeError, AttributeError):
            return b""

    @property
    def switches(self) -> dict[str, bool]:
        return {"hurried": self.hurried, "keep_symbols": self.keep_symbols, "keep_estimates": self.keep_estimates}

    def __call__(self, heard: Heard) -> Decoded:
        estimate, snr = heard.estimate, heard.snr
        progress = _Progress(self._burst, [level > self._audible for level in snr.tolist()], self._unpack)
        seen = linear(estimate, estimate.y, self._layout.data_rows)
        if comfortable := progress.has_margin(self._effort.margins(seen, estimate.offset), COMFORTABLE):
            seen = seen if self._first.algorithm == "mmse" else detect(estimate, estimate.y, self._first)
            self._try_quickly(seen, progress)
        if any(progress.lacking):
            equaliser, seen = self._climb(self._effort.equaliser(estimate), comfortable, progress)
            if any(progress.lacking):
                seen = self._work_hard(equaliser, progress)
            estimate = equaliser.estimate
            snr = snr if any(progress.lacking) else estimate.snr  # wrong decisions would bias it
        shown, self.show_next = self.show_next, False
        return Decoded(
            progress.packets,
            progress.bits,
            progress.passed,
            heard.start,
            snr_db(self._burst, snr),
            carrier_offsets(self._burst, heard.turn, estimate),
            progress.tries,
            self._layout.gather(*seen)[0] if self.keep_symbols or shown else None,
            estimate if self.keep_estimates or shown else None,
            heard.mixer,
        )

    def _try_quickly(self, seen: Seen, progress: _Progress) -> None:
        if self._burst.link.per_user and not all(progress.lacking):
            seen = seen._replace(variance=np.where(np.c_[progress.lacking], seen.variance, np.float32(ERASED)))
        progress.take(*self._quick.decode(seen), np.arange(self._burst.frames) if progress.tries else None)

    def _climb(self, equaliser: Equaliser, comfortable: bool, progress: _Progress) -> tuple[Equaliser, Seen]:
        """Take the cheap steps in turn, with a quick try after each that leaves a margin, until one is enough.

        Where the pilots looked `comfortable`, the trouble lies between them, and fitting them again would not help.
        """

        def is_enough(seen: Seen) -> bool:
            if self._first.algorithm == "mmse" and progress.has_margin(self._effort.margins(seen), COMFORTABLE):
                self._try_quickly(seen, progress)
            return not any(progress.lacking)

        if not comfortable:
            equaliser = self._effort.refitted(equaliser)
        seen = equaliser.track()
        if not is_enough(seen):
            if not progress.has_margin(self._effort.margins(seen), COMFORTABLE):
                seen = equaliser.sharpen(seen, self._effort.decider)
            is_enough(seen := equaliser.learn_noise(seen))
        return equaliser, seen

    def _work_hard(self, equaliser: Equaliser, progress: _Progress) -> Seen:
        """The chosen detector and list size, and after each failure a fit to the decisions and the passed codewords."""
        link, layout, failed = self._burst.link, self._layout, np.inf
        for refits in range(_MOST_REFITS + 1):
            seen = equaliser.detect(self._detector)
            hopeless = (self._effort.margins(seen)[progress.lacking] < HOPELESS).all()
            progress.decode(self._hasty if hopeless or self.hurried else self._receiver, *layout.gather(*seen))
            before, failed = failed, np.count_nonzero(~progress.passed & progress.lacking)
            if not any(progress.lacking) or self.hurried or failed >= before or refits == _MOST_REFITS:
                break
            if link.code is not None:
                certain = np.broadcast_to(progress.passed.repeat(link.slots, axis=0), (len(layout.rows), link.users))
                equaliser.know(certain, self._transmitter.transmit(progress.payloads()))
            equaliser.believe(seen)
            equaliser.fit_decisions()
            equaliser.follow(self._effort.decider)
        if link.code is not None and any(progress.lacking):
            self._last_resort(equaliser, progress)
        return seen

    def _last_resort(self, equaliser: Equaliser, progress: _Progress) -> None:
        """Rounds with the decoder's feedback; then the verdict on the codewords that no packet vouches for."""
        rounds = self._receiver.rounds > 1 and not self.hurried
        if not rounds and not progress.passed[:, progress.lacking].any():
            return
        problem = slots(equaliser.estimate, equaliser.cleaned())
        if rounds:
            frames = np.flatnonzero(progress.open().any(axis=1))
            result = self._receiver.solve(problem.frames(frames, self._burst.link.slots))
            progress.take(result.bits, result.crc_ok, frames)
        erased = np.zeros((len(progress.passed), self._burst.link.slots), bool)
        progress.passed &= self._verdict.holds(problem, progress.payloads(), progress.passed, erased) | ~np.array(
            progress.lacking
        )


def warm_up(qam: int, detector: Any, rounds: int, separate_streams: bool) -> None:
    """Load or compile every kernel that search and decoder may need, on a small burst whose packet always fails."""
    small = BurstFormat(Link(2, 1, qam, 32, 20), fft_size=64, prefix=8, data_symbols=5)
    sent = Transmitter(small.link).transmit(np.ones((small.frames, 20)))
    noise = np.random.RandomState(0).normal(0, 0.01, (small.length, 2))
    samples = (Modulator(small).modulate(sent) + noise).astype(np.complex64)
    search = Search(small)
    search.samples.borrow([samples[:, [0]].copy(), samples[:, [1]].copy()] if separate_streams else [samples])
    search.advance(BurstDecoder(search, lambda bits: [None], detector, 2, min(rounds, 2)))
