"""Where a slot lies in a stream, and cutting its grid out of that."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....ofdm.demodulate import demodulate
from ....simd import kernel, padded, per_thread, scratch
from ....simd.products import power_of
from ....stream.samples import SampleBuffer
from ..carrier import Carrier
from ..dmrs import SYMBOLS
from ..grants import AnyGrant
from ..results import Reading

_EARLY = 0.45  # of the prefix, by which a window begins before the users' mean delay


@dataclasses.dataclass(frozen=True)
class Lock:
    """What stays the same from slot to slot."""

    carrier: Carrier  #: with the `readings` in it
    has_dc: bool = False  #: whether the receiver has an offset to remove
    readings: tuple[Reading, ...] = ()


class Place(NamedTuple):
    start: int  #: the slot's first sample, at the users' mean delay
    count: int  # type: ignore[assignment]  #: as in `Schedule`
    offset: float  #: of the carrier, in subcarriers
    lock: Lock
    grants: Sequence[AnyGrant] = ()
    is_granted: bool = False  #: these are of a schedule, and not the standing users
    is_shed: bool = False  #: there is no time to receive it

    @property
    def number(self) -> int:
        return self.count % self.lock.carrier.slots_a_frame

    @property
    def windows(self) -> "Windows":
        return windows_of(self.lock.carrier, self.count % self.lock.carrier.slots_a_subframe)


def is_elsewhere(found: Place, due: Place) -> bool:
    """Whether it is on another timing, or carrier. Which frame it is in does not count."""
    carrier = due.lock.carrier
    slots = round((found.start - due.start) / carrier.mean_length)
    is_on_time = abs(found.start - due.start - slots * carrier.mean_length) < carrier.usual_prefix / 2
    has_its_number = (found.count - due.count - slots) % carrier.slots_a_frame == 0
    return not (is_on_time and has_its_number and abs(found.offset - due.offset) < 0.1)


class Windows(NamedTuple):
    """Each begins early and on a whole sample."""

    firsts: np.ndarray  #: [14], from the slot's start
    factors: np.ndarray  #: [14, 2·width]: the ramp that takes that out again, and the turn of §5.4
    bins: np.ndarray
    span: range  #: of all their samples


@functools.lru_cache(maxsize=32)
def windows_of(carrier: Carrier, slot_number: int) -> Windows:
    exact, size = carrier.timing(slot_number).starts, carrier.fft_size
    firsts = np.round(exact - _EARLY * carrier.usual_prefix).astype(int)
    factors = scratch(SYMBOLS, padded(carrier.subcarriers), dtype=np.complex64)
    ramp = np.exp(2j * np.pi * np.outer(exact - firsts, carrier.carriers) / size)
    factors[:, : carrier.subcarriers] = ramp * carrier.symbol_phases(slot_number).conj()[:, None]
    bins = (carrier.carriers % size).astype(np.uint32)
    return Windows(firsts, factors.view(np.float32), bins, range(firsts[0], firsts[-1] + size))


_space = per_thread(lambda antennas, size: np.empty(((SYMBOLS + 2) * 2 * size, antennas), np.complex64))


def cut(samples: SampleBuffer, place: Place, symbols: np.ndarray | slice = slice(None)) -> np.ndarray:
    """[symbols, N, 2·width], as pairs of floats."""
    windows, size = place.windows, place.lock.carrier.fft_size
    firsts, factors = windows.firsts[symbols], windows.factors[symbols]
    first, last = int(firsts[0]), int(firsts[-1])
    y = samples.read(place.start + first, place.start + last + size, _space(samples.antennas, size))
    return demodulate(y, firsts - first, place.offset, size, windows.bins, place.lock.has_dc, factors).view(np.float32)


def has_dc(samples: SampleBuffer, place: Place) -> bool:
    """The subcarrier at 0 Hz has data, so a mean counts only where it is far more than that would leave."""
    y = samples.window(place.start, place.start + place.windows.span.stop)
    mean = y.mean(axis=0)
    by_chance = np.mean(np.abs(y[:: place.lock.carrier.fft_size // 16 + 1] - mean) ** 2) * 2 / len(y)
    return bool(np.mean(np.abs(mean) ** 2) > SYMBOLS * by_chance)


@kernel
def _repeats(y: np.ndarray, ends: np.ndarray, length: int, size: int, antennas: int) -> tuple[complex, float]:
    """The correlation of the `length` samples before the `ends` with those a symbol later, and their energy."""
    total, energy = 0j, 0.0
    for n in range(np.uint64(antennas)):
        of_early = of_late = 0j  # their sums, which take any DC out
        for end in ends:
            product = first = second = np.complex64(0)
            power = np.float32(0)
            for at in range(np.uint64(end - length), np.uint64(end)):
                early, late = y[at, n], y[at + np.uint64(size), n]
                product, first, second = product + late * early.conjugate(), first + early, second + late
                power += power_of(early) + power_of(late)
            total, energy = total + complex(product), energy + float(power) / 2
            of_early, of_late = of_early + complex(first), of_late + complex(second)
        total -= of_late * of_early.conjugate() / (len(ends) * length)
        energy -= (power_of(of_early) + power_of(of_late)) / (2 * len(ends) * length)
    return total, max(energy, 0.0)


class Prefixes(NamedTuple):
    """What the cyclic prefixes show."""

    offset: float  #: of the carrier, from -½ to ½ subcarrier
    deviation: float  #: of that
    coherence: float
    power: float  #: of the samples


def measure_prefixes(samples: SampleBuffer, place: Place, antennas: int) -> Prefixes:
    """On the first `antennas`, in the samples before each window."""
    carrier, windows = place.lock.carrier, place.windows
    size, length = carrier.fft_size, max(int(_EARLY * carrier.usual_prefix), 1)
    y = samples.read(
        place.start + windows.span.start - length, place.start + windows.span.stop, _space(samples.antennas, size)
    )
    antennas = min(antennas, samples.antennas)
    total, energy = _repeats(y, windows.firsts - windows.span.start + length, length, size, antennas)
    coherence = min(abs(total) / (energy + 1e-30), 0.9999)
    count = SYMBOLS * length * carrier.subcarriers / size  # that are independent
    is_clear = coherence**2 * count > 9
    deviation = math.sqrt((1 - coherence**2) / (2 * count)) / (2 * math.pi * coherence) if is_clear else math.inf
    return Prefixes(
        math.atan2(total.imag, total.real) / (2 * math.pi), deviation, coherence, energy / (SYMBOLS * length * antennas)
    )
