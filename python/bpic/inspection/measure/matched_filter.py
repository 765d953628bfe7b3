"""A matched filter on each user's own pilots, over delay and frequency."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .spectra import robust_deviation

NEAR, FAR = 1, 14  #: steps of frequency to either side; two oscillators of ±20 ppm at 2.4 GHz lie up to 12 apart
_STEP = 0.56  # of the frequencies that are tried, in cycles over a pilot symbol: half a subcarrier
_SURE = 8.0  # robust standard deviations; the highest of the 10⁵ cells of a search reaches 6.5 in noise
_CONTRAST = 3.0  # over the delays nearby. Another user's pilots on the same subcarriers give a plateau, and no peak.
_SIDE_STEPS = 3  # to either side of a peak, beyond which its pilots no longer match
_SIDE_PEAK = 0.3  # of a peak. Further off in frequency, the likeness of the pilots to themselves reaches 0.17.
_UNFELT = 0.3  # steps; the phases of the pilots measure an offset below this far better
_MOST_PEAKS = 8  # bursts with the same pilots that are looked for


Antennas = Sequence[int] | np.ndarray


class Piece(NamedTuple):
    """Known samples of one user."""

    start: int  #: within the burst
    samples: np.ndarray


class Pilots(NamedTuple):
    """What the matched filter needs of a format."""

    pieces: list[list[Piece]]  #: of each user, all equally long
    length: int  #: of a burst
    prefix: int
    #: by this factor a peak must beat the expected place. It is large if users may share their sequences.
    preference: float


class Peak(NamedTuple):
    delay: float  #: of the paths' centre, in samples
    frequency: float  #: in cycles a sample
    share: float  #: of the received power


class _Cell(NamedTuple):
    """Of a profile."""

    row: int  # the step of frequency
    delay: int


def _around(index: int, reach: int) -> slice:
    return slice(max(index - reach, 0), index + reach + 1)


class MatchedFilter:
    """For delays of up to half a burst to either side of `start`.

    Attributes:
        piece, width: the samples of a piece, and of the paths that make one peak.
        sure: the standard deviations by which a peak must stand out.
    """

    def __init__(self, pilots: Pilots, samples: np.ndarray, start: int) -> None:
        from scipy.fft import next_fast_len

        self._pilots, self._samples, self._start = pilots, samples, start
        self._reach, self.piece = pilots.length // 2, len(pilots.pieces[0][0].samples)
        self._size = next_fast_len(2 * self._reach + self.piece)
        self._step_bins = max(round(_STEP * self._size / self.piece), 1)
        self.step = self._step_bins / self._size  #: in cycles a sample
        self.width = max(pilots.prefix // 2, 2)
        self._windows: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        # With one or two pieces, nothing keeps a chance likeness of the data out, and the noise has a longer tail.
        self.sure = _SURE if min(map(len, pilots.pieces)) > 2 else 2 * _SURE
        self.antennas = samples.shape[1]

    def _window(self, start: int) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum around a piece, and the energy under that piece at each delay, with the antenna first."""
        from scipy.fft import fft

        if start not in self._windows:
            window = self._samples[self._start + start - self._reach :][: 2 * self._reach + self.piece].T
            summed = np.cumsum(np.pad(np.abs(window) ** 2, ((0, 0), (1, 0))), axis=1, dtype=float)
            energy = summed[:, self.piece :] - summed[:, : -self.piece]
            energy = np.maximum(energy, 1e-4 * energy.max(axis=1, keepdims=True) + 1e-20)
            self._windows[start] = fft(window, self._size), energy.astype(np.float32)
        return self._windows[start]

    def profiles(self, users: Sequence[int], antennas: Antennas, steps: int) -> np.ndarray:
        """[frequency, antenna, delay]: the share of the power that these users' pilots explain."""
        from scipy.fft import fft, ifft

        total = np.zeros((2 * steps + 1, len(antennas), 2 * self._reach + 1), np.float32)
        for user in users:
            shares = []
            for piece in self._pilots.pieces[user]:
                spectrum, energy = self._window(piece.start)
                matched = fft(piece.samples / (np.linalg.norm(piece.samples) + 1e-20), self._size).conj()
                # Each window into the wrapped spectrum is the piece at another frequency.
                shifted = sliding_window_view(np.pad(matched, steps * self._step_bins, "wrap"), self._size)
                spectra = spectrum[antennas] * shifted[:: -self._step_bins, None]
                output = ifft(spectra, overwrite_x=True)[..., : total.shape[2]]
                shares.append((output.real**2 + output.imag**2) / energy[antennas])
            total += _in_all_but_one(shares)
        return total

    def peaks(self, users: Sequence[int], antennas: Antennas, steps: int, preference: float) -> Iterator[Peak]:
        """Those that stand out, the strongest first. With a `preference` above 1, the expected one may go first."""
        picker = _PeakPicker(self, self.profiles(users, antennas, steps).mean(axis=1))
        while (cell := picker.next_cell(preference)) is not None:
            yield picker.take(cell)

    def all_peaks(self, user: int, antennas: Antennas, steps: int, preference: float) -> list[Peak]:
        return list(itertools.islice(self.peaks([user], antennas, steps, preference), _MOST_PEAKS))

    def locate(self, users: Sequence[int], antennas: Antennas, usual_share: float) -> Peak | None:
        """All frequencies are tried only if the expected place shows less than half the `usual_share`."""
        peak = next(self.peaks(users, antennas, NEAR, self._pilots.preference), None)
        if peak and peak.share > usual_share / 2 and abs(peak.frequency) < self.step:
            return peak
        return next(self.peaks(users, antennas, FAR, self._pilots.preference), None)


class _PeakPicker:
    """Takes one peak after another out of a profile [frequency, delay], whose centre is the expected place."""

    def __init__(self, matched: MatchedFilter, profile: np.ndarray) -> None:
        from scipy.ndimage import uniform_filter1d

        self._matched, self._profile = matched, profile
        self._smooth = uniform_filter1d(profile, matched.width, axis=1)
        self._rest = self._smooth.copy()  # without the peaks that have been taken
        sampled = self._smooth[:, :: matched.width]
        self._floor = float(np.median(sampled))
        self._deviation = max(robust_deviation(sampled - self._floor), 0.02 / matched.piece)
        self._centre = _Cell(len(profile) // 2, profile.shape[1] // 2)
        near = _around(self._centre.delay, matched.width)
        self._expected = self._centre._replace(delay=near.start + int(self._smooth[self._centre.row, near].argmax()))

    def next_cell(self, preference: float) -> _Cell | None:
        highest_of_rows = map(_Cell._make, enumerate(self._rest.argmax(axis=1).tolist()))
        best = max(filter(self._is_clear, highest_of_rows), key=lambda cell: self._rest[cell], default=None)
        if best is not None and preference > 1 and self._gives_way(best, preference):
            return self._expected
        return best

    def take(self, cell: _Cell) -> Peak:
        """A peak has high side peaks at its own frequency and at its own delay, and low ones all around."""
        nearby = self._rest[:, _around(cell.delay, 2 * self._matched.piece)]
        nearby[nearby < _SIDE_PEAK * self._rest[cell]] = 0
        nearby[_around(cell.row, _SIDE_STEPS)] = 0
        self._rest[:, _around(cell.delay, 2 * self._matched.width)] = 0
        return self._refined(cell)

    def _is_clear(self, cell: _Cell) -> bool:
        if not self._rest[cell] > self._floor + self._matched.sure * self._deviation:
            return False
        backdrop = np.quantile(self._smooth[cell.row, _around(cell.delay, max(4 * self._matched.width, 16))], 0.3)
        return bool(self._rest[cell] > _CONTRAST * float(backdrop))

    def _gives_way(self, cell: _Cell, preference: float) -> bool:
        """To the expected place: as a side peak that noise may have lifted, or as another burst's peak."""
        height, expected_height = self._rest[cell], self._rest[self._expected]
        distance = abs(cell.delay - self._expected.delay)
        if distance > self._matched.width and height - expected_height < _SURE / 2 * self._deviation:
            return True
        if not self._is_clear(self._expected):
            return False
        return bool(height < preference * expected_height or distance > self._matched.piece)

    def _refined(self, cell: _Cell) -> Peak:
        """The centroid in delay, and the top of a parabola in frequency."""
        near = _around(cell.delay, self._matched.width)
        weights = np.maximum(self._profile[cell.row, near] - self._floor, 0) + 1e-20
        centroid = np.average(np.arange(self._profile.shape[1])[near], weights=weights)
        steps = float(cell.row - self._centre.row)
        if 0 < cell.row < len(self._smooth) - 1:
            below, top, above = np.sqrt(np.maximum(self._smooth[_around(cell.row, 1), cell.delay] - self._floor, 0))
            if top > max(below, above):
                steps += 0.5 * (above - below) / (2 * top - below - above)
        frequency = steps * self._matched.step if abs(steps) > _UNFELT else 0.0
        return Peak(float(centroid) - self._centre.delay, frequency, float(weights.sum()))


def _in_all_but_one(shares: list[np.ndarray]) -> np.ndarray:
    """The second least of three or more, so that a chance likeness in one or two pieces makes no peak."""
    if len(shares) < 3:
        return np.mean(shares, axis=0)
    least, second = np.minimum(shares[0], shares[1]), np.maximum(shares[0], shares[1])
    for share in shares[2:]:
        second = np.minimum(second, np.maximum(least, share))
        least = np.minimum(least, share)
    return second
