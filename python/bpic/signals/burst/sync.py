"""Finding our burst's preamble: where it starts, and its carrier offset."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...ofdm.fft import Plan, average, butterflies, derotation, plan, scaled
from ...simd import (
    LANES,
    floats,
    kernel,
    lane_index,
    lane_sum,
    load,
    padded,
    pair_sums,
    per_thread,
    routine,
    scratch,
    sqrt,
    store,
    times_j,
    typed_once,
    where,
)
from ...simd.products import fetch, power_of
from .format import BurstFormat
from .grid import Grid

LEAD = 16  #: hops before a peak that locating its burst may look at
TRAIL = 24  #: and hops after it
_REACH = 4  # hops on either side that a peak must top
_PAST = 10  # hops after which the short symbol has left the metric's window
_SPAN = 7  # hops beyond its own that the metric looks at

_PEAK_DEVIATIONS = 3.4  # noise tops this at one hop in 100 000
_CONFIRM_DEVIATIONS, _CERTAIN_DEVIATIONS = 5.0, 7.0  # of the long symbol's share in noise
# The first two where a header's CRC follows. They find bursts 3 dB weaker, and cost two more looks in a burst's length.
_PEAK_BEFORE_HEADER, _CONFIRM_BEFORE_HEADER = 1.8, 3.3
_LEAST_SHARE = 0.4  # of what the short symbol's periodicity promises
_SHIFT_DEVIATIONS, _SHIFT_LEAD = 3.3, 1.5  # a shift of the carrier must stand out of the noise, and beat none by this
MOST_OFFSET = 0.095  #: of the sample rate; the default subcarriers then reach the band's edge


class Preamble(NamedTuple):
    hop: int  # of the short symbol's peak
    start: int  # the burst's first sample, if every path's delay lay in the middle of the prefix
    carrier_offset: float  # in subcarriers
    share: float  # of the received power that the known symbol explains


class _Tables(NamedTuple):
    fft: Plan
    reference: np.ndarray  # [size]: the long symbol's conjugate, turned so that delay 0 comes out in the middle
    reference_steps: np.ndarray  # [size]: each bin of that times the conjugate of the one before
    window: np.ndarray  # weights for a delay profile
    threshold: float
    least_share: float


class _Scratch(NamedTuple):
    sums: np.ndarray  # [hop, 4, LANES]
    metric: np.ndarray
    spectrum: np.ndarray  # [antenna group, size, LANES]
    taps: np.ndarray  # [size, LANES]
    phasors: np.ndarray
    steps: np.ndarray  # [size]: each bin times the conjugate of the one before
    profile: np.ndarray
    mean: np.ndarray


@per_thread
def _workspace(size: int, antennas: int, hops: int) -> _Scratch:
    return _Scratch(
        scratch(hops, 4, LANES),
        np.empty(hops, complex),
        scratch(padded(2 * antennas) // LANES, size, LANES),
        scratch(size, LANES),
        np.empty(size, np.complex64),
        np.empty(size, complex),
        np.empty(size),
        scratch(1, 2 * antennas),
    )


@routine
def periodicity(samples: np.ndarray, hop: int, sums: np.ndarray, metric: np.ndarray) -> None:
    """At every `hop`, the correlation of the next six hops with the samples two hops later, averaged over antennas.

    Each antenna's mean is removed and its level divided out, so a DC offset or a loud antenna does not count. The
    products have the same phase on every antenna, so they cannot cancel.
    """
    width = samples.shape[1]
    share = 1 / (6 * hop)
    for position in range(len(metric)):
        metric[position] = 0
    for at in range(0, width, LANES):
        for block in range(len(metric) + _SPAN):
            total = energy = re = im = floats(0.0)
            lag = 2 * hop if block < len(metric) + 5 else 0  # the last two blocks' products are never used
            for n in range(block * hop, (block + 1) * hop):
                now, later = fetch(samples, n, at), fetch(samples, n + lag, at)
                total, energy = total + now, energy + now * now
                re, im = re + later * now, im + later * times_j(now)
            for row, value in enumerate((total, energy, re, im)):
                store(value, sums, block, row)
        for position in range(len(metric)):
            early = late = energy = re = im = floats(0.0)
            for block in range(position, position + 6):
                early, late = early + load(sums, block, 0), late + load(sums, block + 2, 0)
                energy += load(sums, block, 1) + load(sums, block + 2, 1)
                re, im = re + load(sums, block, 2), im + load(sums, block, 3)
            varying = pair_sums(energy - (early * early + late * late) * share)
            weight = where(varying > 1e-5 * pair_sums(energy) + 1e-36, (4 / width) / varying, 0.0)
            re, im = (re - late * early * share) * weight, (im - late * times_j(early) * share) * weight
            metric[position] += complex(lane_sum(re), lane_sum(im))


@routine
def _spectrum(samples: np.ndarray, start: int, t: _Tables, w: _Scratch) -> None:
    """The spectrum of one window, with each antenna at unit energy."""
    size = len(t.reference)
    for group in range(len(w.spectrum)):
        rows, mean, energy = w.spectrum[group], fetch(w.mean, 0, group * LANES), floats(0.0)
        for n in range(size):
            z = fetch(samples, start + n, group * LANES) - mean
            energy += z * z
            store(scaled(z, w.phasors[n]), rows, t.fft.order[n])
        energy = pair_sums(energy)
        scale = where(energy > 1e-36, 1.0 / sqrt(energy * size), 0.0)
        for n in range(size):
            store(load(rows, n) * scale, rows, n)
        butterflies(rows, t.fft.twiddle)


@routine
def _carrier_shift(t: _Tables, w: _Scratch) -> int:
    """The short symbol leaves the carrier open by multiples of four bins. Steps from bin to bin tell which."""
    size, squares = len(t.reference), 1e-60
    for place in range(size):
        re = im = floats(0.0)
        for group in range(len(w.spectrum)):
            now, before = load(w.spectrum, group, place), load(w.spectrum, group, (place - 1) & (size - 1))
            re, im = re + now * before, im + now * times_j(before)
        w.steps[place] = complex(lane_sum(re), lane_sum(im))
        squares += power_of(w.steps[place])
    chosen, best, unshifted = 0, _SHIFT_DEVIATIONS * math.sqrt(squares), 0.0
    most = int(MOST_OFFSET * size) // 4 * 4
    for shift in range(-most, most + 1, 4):
        total = 0j
        for place in range(size):
            total += w.steps[(place + shift) & (size - 1)] * t.reference_steps[place]
        if shift == 0:
            unshifted = abs(total)
        elif abs(total) > best:
            chosen, best = shift, abs(total)
    return chosen if best > _SHIFT_LEAD * unshifted else 0


@routine
def _delay_profile(shift: int, antennas: int, t: _Tables, w: _Scratch) -> None:
    """The share of the power that the long symbol explains at each delay, less what noise would."""
    size = len(t.reference)
    for delay in range(size):
        w.profile[delay] = -1 / size
    conjugate = where((lane_index() & 1) == 1, floats(-1.0), 1.0)
    for group in range(len(w.spectrum)):
        energy = floats(0.0)
        for place in range(size):  # a second FFT, of the conjugate, stands in for the inverse
            z = scaled(load(w.spectrum, group, (place + shift) & (size - 1)), t.reference[place])
            energy += z * z
            store(z * conjugate, w.taps, t.fft.order[place])
        butterflies(w.taps, t.fft.twiddle)
        energy = pair_sums(energy)
        weight = where(energy > 1e-12, (1 / (size * antennas)) / energy, 0.0)
        for delay in range(size):
            w.profile[delay] += lane_sum(load(w.taps, delay) * load(w.taps, delay) * weight)


@routine
def best_window(profile: np.ndarray, window: np.ndarray) -> int:
    """Where `window` catches the most of a delay profile."""
    first, best = 0, -np.inf
    for start in range(len(profile) - len(window) + 1):
        total = 0.0
        for offset in range(len(window)):
            total += profile[start + offset] * window[offset]
        if total > best:
            first, best = start, total
    return first


@routine
def _confirm(samples: np.ndarray, peak: int, phase_step: float, t: _Tables, w: _Scratch) -> tuple[int, float, float]:
    """Look for the long symbol after the sample `peak`. Returns the burst's start, its phase step and the share."""
    size, prefix = len(t.reference), len(t.window) - 1
    average(samples[peak : peak + 2 * size], w.mean)
    derotation(phase_step, w.phasors)
    guess, shift, first = peak + size + prefix, 0, 0
    for look in range(2):  # the second look has the whole symbol in its window
        _spectrum(samples, guess, t, w)
        if look == 0:
            shift = _carrier_shift(t, w)
        _delay_profile(shift, samples.shape[1] // 2, t, w)
        first = best_window(w.profile, t.window)
        move = first - size // 2
        guess = min(max(guess + move, peak), peak + TRAIL * size // 8 - size)
        if abs(move) <= size // 8:
            break
    share = 0.0
    for delay in range(first, first + prefix + 1):
        share += w.profile[delay]
    return guess - size - 2 * prefix, phase_step + 2 * math.pi * shift / size, share


@routine
def _tops_its_neighbours(metric: np.ndarray, index: int) -> bool:
    """Of equal values, the first does."""
    power = power_of(metric[index])
    for distance in range(1, _REACH + 1):
        if power_of(metric[index - distance]) >= power or power_of(metric[index + distance]) > power:
            return False
    return True


@kernel
def _find(samples: np.ndarray, count: int, t: _Tables, w: _Scratch) -> tuple[int, int, float, float]:
    """The fields of the first `Preamble` among `count` hops, counted from these samples; a hop of -1 if none."""
    hop = len(t.reference) // 8
    metric = w.metric[: _REACH + count + _PAST]
    periodicity(samples[(LEAD - _REACH) * hop :], hop, w.sums, metric)
    for index in range(count):
        at_peak, after_peak = metric[index + _REACH], metric[index + _REACH + _PAST]
        size = math.sqrt(power_of(at_peak))
        is_peak = size > t.threshold and _tops_its_neighbours(metric, index + _REACH)
        if is_peak and abs(after_peak) > t.threshold:  # a tone is periodic too, but it goes on
            at_peak -= after_peak
            is_peak = abs(at_peak) > max(t.threshold, 0.3 * size)
        if is_peak:
            start, phase_step, share = _confirm(samples, (LEAD + index) * hop, cmath.phase(at_peak) / (2 * hop), t, w)
            if share >= max(t.least_share, _LEAST_SHARE * abs(at_peak)):
                return index, start, phase_step, share
    return -1, 0, 0.0, 0.0


def path_window(burst: BurstFormat) -> np.ndarray:
    """Weights for a delay profile: flat over the prefix, and a little higher in its middle."""
    return 1 - 0.2 * np.linspace(-1, 1, burst.prefix + 1) ** 2


class Synchroniser:
    """Looks at hops of an eighth of a symbol. What it finds at one depends only on the samples around it.

    Attributes:
        hop: in samples.
        most_hops: that one call may search.
    """

    def __init__(self, burst: BurstFormat, grid: Grid, most_hops: int) -> None:
        self._size, self._antennas = burst.fft_size, burst.link.antennas
        self.hop, self.most_hops = self._size // 8, most_hops
        self._deviation = math.sqrt(burst.prefix + 1) / burst.subcarriers  # of `share` in one antenna's noise
        peak, self._confirm = (
            (_PEAK_BEFORE_HEADER, _CONFIRM_BEFORE_HEADER)
            if burst.has_header
            else (_PEAK_DEVIATIONS, _CONFIRM_DEVIATIONS)
        )
        reference = np.zeros(self._size, np.complex64)
        reference[grid.bins] = grid.long.conj() * (-1.0) ** grid.carriers
        self._tables = typed_once(
            _Tables(
                plan(self._size),
                reference,
                reference * np.roll(reference, 1).conj(),
                path_window(burst),
                peak / math.sqrt(6 * self.hop * self._antennas),
                self.least_share(self._antennas),
            )
        )

    def least_share(self, independent_antennas: float) -> float:
        """That stands out of chance. `find` takes all antennas as independent, which an interferer undoes."""
        return self._confirm * self._deviation / math.sqrt(independent_antennas)

    def find(self, samples: np.ndarray, first: int) -> Preamble | None:
        """The first preamble in `samples`, which reach from `LEAD` hops before `first` to `TRAIL` after the last."""
        work = _workspace(self._size, self._antennas, self.most_hops + _REACH + _PAST + _SPAN)
        count = len(samples) // self.hop - LEAD - TRAIL
        index, start, phase_step, share = _find(samples.view(np.float32), count, self._tables, work)
        if index < 0:
            return None
        return Preamble(first + index, (first - LEAD) * self.hop + start, phase_step * self._size / math.tau, share)

    def is_certain(self, preamble: Preamble) -> bool:
        """Whether the data of another burst, which is alike on all antennas, could not have passed for it."""
        return preamble.share > _CERTAIN_DEVIATIONS * self._deviation
