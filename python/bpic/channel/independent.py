"""Radios that share no clock, each on its own way to one array."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks
from .flat import one_or_each
from .radios import Resampler
from .wideband import WidebandChannel

_MIXED_SAMPLES = 1 << 14  # at a time
_SPARE = 32  # samples; more than the resampler holds back


class _Sender:
    """One radio's samples, on the receiver's clock."""

    def __init__(self) -> None:
        self.resampler, self.queue = Resampler(1), np.zeros(0, np.complex64)


class IndependentRadios:
    """Each radio has an oscillator of its own for its carrier and its sample clock, and a delay of part of a sample.

    Args:
        snr_db: each radio's received power on one antenna over the noise, for samples of unit power.
        ppm: the oscillators are drawn evenly from this far below the receiver's to this far above.
        carrier_frequency: in Hz, which turns those into carrier offsets.
        power_db: of each radio, added to `snr_db`.
        delay_spread, sample_rate, seed, preset, conditions: as in `WidebandChannel`.

    Attributes:
        carrier_offsets: each radio's, in Hz.
    """

    def __init__(
        self,
        antennas: int,
        radios: int,
        snr_db: float = 15,
        ppm: float = 20,
        carrier_frequency: float = 2.4e9,
        delay_spread: int = 4,
        power_db: ArrayLike = 0,
        sample_rate: float = 2e6,
        seed: int = 0,
        *,
        preset: str = "clean",
        **conditions: Any,
    ) -> None:
        self.radios = radios = checks.integer("radios", radios, 1, checks.MAX_USERS)
        random = np.random.default_rng([checks.integer("seed", seed, 0), 1])
        self._ppm = checks.number("ppm", ppm, 0, 2000) * random.uniform(-1, 1, radios)
        self._fractions = random.random(radios)
        self.carrier_offsets = self._ppm * 1e-6 * checks.number("carrier_frequency", carrier_frequency, 0, 1e12)
        levels = one_or_each("power_db", power_db, radios)
        total_db = 10 * math.log10(checks.powers_in_db("power_db", levels, radios).sum())
        self._channel = WidebandChannel(
            antennas,
            radios,
            checks.number("snr_db", snr_db, -200, 200) + total_db,
            delay_spread,
            carrier_offsets=self.carrier_offsets,
            sample_rate=sample_rate,
            user_power_db=levels,
            seed=seed,
            preset=preset,
            **conditions,
        )
        self._senders = [_Sender() for _ in range(radios)]

    @property
    def position(self) -> int:
        """Samples received so far."""
        return self._channel.position

    @property
    def echo(self) -> int:
        """The samples after which nothing is left of what the radios have sent."""
        return len(self._channel.history) + 2 * _SPARE

    def continue_from(self, other: "IndependentRadios") -> None:
        """Take over the place in the stream, and all that waits."""
        self._channel.continue_from(other._channel)
        self._senders = other._senders

    def waiting(self, radio: int) -> int:
        """Its samples that have been sent and not yet received."""
        return len(self._senders[radio].queue)

    def send(self, radio: int, samples: ArrayLike) -> None:
        """After those that it has sent before."""
        sender, column = self._senders[radio], checks.array("samples", samples, np.complex64, "samples")[:, None]
        resampled = sender.resampler.apply(column, self._ppm[radio], self._fractions[radio : radio + 1])
        sender.queue = np.concatenate([sender.queue, resampled[:, 0]])

    def receive(self, count: int) -> np.ndarray:
        """About so many samples [T, N]. A radio that has not sent enough falls silent."""
        sent = np.empty((count, self.radios), np.complex64)
        for radio, sender in enumerate(self._senders):
            while len(sender.queue) < count:
                self.send(radio, np.zeros(count - len(sender.queue) + _SPARE, np.complex64))
            sent[:, radio], sender.queue = sender.queue[:count], sender.queue[count:]
        return self._channel.apply(sent)

    def mix(self, streams: Sequence[Iterable[ArrayLike]]) -> Iterator[np.ndarray]:
        """All that the array receives, in pieces, of one stream of pieces for each radio."""
        sending = dict(enumerate(map(iter, streams)))
        while sending:
            for radio, pieces in list(sending.items()):
                while radio in sending and self.waiting(radio) < _MIXED_SAMPLES:
                    if (piece := next(pieces, None)) is None:
                        del sending[radio]
                    else:
                        self.send(radio, piece)
            if sending:
                yield self.receive(_MIXED_SAMPLES)
        yield self.receive(max(map(self.waiting, range(self.radios))) + self.echo)
