"""Decoding a long stream of samples, on this machine's cores or in stretches on a cluster."""

import collections
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

import numpy as np

from ..ofdm.burst.format import BurstFormat
from ..ofdm.burst.receiver import BurstReceiver
from ..ofdm.burst.search import Outcome
from ..ofdm.samples import LARGEST
from .codec import PacketCodec

_STRETCH_BYTES = 16 << 20


class Stretch(NamedTuple):
    """The samples that decide the bursts which start from `first` up to `stop`."""

    samples: np.ndarray
    origin: int  # the stream's index of `samples[0]`
    first: int
    stop: int | None  # None for the last


class StreamDecoder:
    """Decodes chunks of samples.

    Attributes:
        bad_samples: rows so far that were not finite.
        inside_burst: whether the stream has ended inside one.
    """

    def __init__(self, burst: BurstFormat, workers: int = 1, keep_symbols: bool = False, **receiving: Any) -> None:
        self._burst, self._receiving = burst, receiving
        self._receiver = BurstReceiver(burst, PacketCodec(burst).unpack, workers=workers, **receiving)
        self._receiver.decoder.keep_symbols = keep_symbols
        self.bad_samples, self.inside_burst = 0, False

    def decode(self, chunks: Iterable[np.ndarray], origin: int = 0) -> Iterator[Outcome]:
        """Each burst, in order."""
        search = self._receiver.search
        search.reset(origin)
        for chunk in chunks:
            yield from self._receiver.push([np.ascontiguousarray(chunk, np.complex64)])
        self.inside_burst, self.bad_samples = search.inside_burst, search.bad_samples

    def decode_on(self, executor: Executor, at_once: int, chunks: Iterable[np.ndarray]) -> Iterator[Outcome]:
        """The same, with up to `at_once` stretches under way. The samples travel with them, so workers need no file."""
        waiting: collections.deque[Future] = collections.deque()
        resume = -np.inf
        for stretch in self._stretches(chunks):
            waiting.append(executor.submit(_decode_stretch, self._burst, self._receiving, stretch))
            while waiting and (len(waiting) >= at_once or stretch.stop is None):
                outcomes, bad_samples, self.inside_burst = waiting.popleft().result()
                self.bad_samples += bad_samples
                for outcome in outcomes:
                    if outcome.hop >= resume:  # else it lies inside a burst of the stretch before
                        resume = outcome.resume
                        yield outcome

    def _stretches(self, chunks: Iterable[np.ndarray]) -> Iterator[Stretch]:
        before, after = self._receiver.search.history, self._burst.length + 2 * self._burst.symbol_length
        own = max(_STRETCH_BYTES // (8 * self._burst.link.antennas), 4 * self._burst.length)
        held, origin, first = [np.empty((0, self._burst.link.antennas), np.complex64)], 0, 0
        for chunk in chunks:
            held.append(chunk)
            while origin + sum(map(len, held)) >= first + own + after:
                samples = np.concatenate(held)
                yield Stretch(samples[: first + own + after - origin], origin, first, first + own)
                first += own
                held, origin = [samples[first - before - origin :]], first - before
        yield Stretch(np.concatenate(held), origin, first, None)


def _decode_stretch(burst: BurstFormat, receiving: dict[str, Any], stretch: Stretch) -> tuple[list[Outcome], int, bool]:
    decoder, (samples, origin, first, stop) = StreamDecoder(burst, **receiving), stretch
    outcomes = list(decoder.decode([samples.copy()], origin))
    own = samples[first - origin : None if stop is None else stop - origin].astype(np.complex64, order="C")
    bad = int(np.count_nonzero(~(np.abs(own.view(np.float32)) < LARGEST).all(axis=1)))
    mine = [o for o in outcomes if (not first or o.start >= first) and (stop is None or o.start < stop)]
    return mine, bad, decoder.inside_burst
