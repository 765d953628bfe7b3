"""Finding each user and each antenna in time and in frequency, by a matched filter on that user's own pilots.

This asks nothing of the receiver, which takes all users and all antennas to be in step.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .excerpts import spread_out
from .nulling import without_known, without_strongest
from .spectra import robust_deviation

_SURE = 8.0  # robust standard deviations; the highest of the 10⁵ cells of a search reaches 6.5 in noise
_CONTRAST = 3.0  # over the delays nearby. Another user's pilots on the same subcarriers give a plateau, and no peak.
_STEP = 0.56  # of the frequencies that are tried, in cycles over a pilot symbol: half a subcarrier
_NEAR, _FAR = 1, 14  # steps to either side; two oscillators of ±20 ppm at 2.4 GHz lie up to 12 apart
_SIDE_STEPS = 3  # to either side of a peak, beyond which its pilots no longer match
_SIDE_PEAK = 0.3  # of a peak. Further off in frequency, the likeness of the pilots to themselves reaches 0.17.
_FAINT = 0.5  # of the strongest user's share. Paths add up the likeness of its pilots to another's, to as much as 0.4.
_UNFELT = 0.3  # steps; the phases of the pilots measure an offset below this far better
_MOST_ANTENNAS, _MOST_USERS, _MOST_OTHERS = 6, 3, 7  # that are summed; and other bursts that are looked for
_MOST_NULLING_ANTENNAS = 32
_FEWEST_NULLING_SAMPLES = 1 << 13  # which give each frequency 32 snapshots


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


class Alignment(NamedTuple):
    """Where one burst lies. A user or an antenna that does not show is taken to be with the others."""

    samples: np.ndarray  #: around the burst, with each antenna's delay and frequency taken out
    origin: int  #: the index of the first of them in the excerpt
    start: float  #: of the burst in them, by the first user who shows
    frequency: float  #: that has been taken out of all antennas
    is_found: bool  #: whether any user shows
    user_delay: np.ndarray  #: [K], against `start`; NaN for those who do not show
    user_frequency: np.ndarray
    antenna_delay: np.ndarray  #: [N]; NaN likewise
    antenna_frequency: np.ndarray
    others: list[Peak]  #: further bursts with the same pilots; their delays and shares are against this one's


class _MatchedFilter:
    """For delays of up to half a burst to either side of `start`."""

    def __init__(self, pilots: Pilots, samples: np.ndarray, start: int) -> None:
        from scipy.fft import next_fast_len

        self._pilots, self._samples, self._start = pilots, samples, start
        self._reach, self._piece = pilots.length // 2, len(pilots.pieces[0][0].samples)
        self._size = next_fast_len(2 * self._reach + self._piece)
        self._step_bins = max(round(_STEP * self._size / self._piece), 1)
        self.step = self._step_bins / self._size  #: in cycles a sample
        self._width = max(pilots.prefix // 2, 2)
        self._windows: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        # With one or two pieces, nothing keeps a chance likeness of the data out, and the noise has a longer tail.
        self._sure = _SURE if min(map(len, pilots.pieces)) > 2 else 2 * _SURE
        self.antennas = samples.shape[1]

    def _window(self, start: int) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum around a piece, and the energy under that piece at each delay, with the antenna first."""
        from scipy.fft import fft

        if start not in self._windows:
            window = self._samples[self._start + start - self._reach :][: 2 * self._reach + self._piece].T
            summed = np.cumsum(np.pad(np.abs(window) ** 2, ((0, 0), (1, 0))), axis=1, dtype=float)
            energy = summed[:, self._piece :] - summed[:, : -self._piece]
            energy = np.maximum(energy, 1e-4 * energy.max(axis=1, keepdims=True) + 1e-20)
            self._windows[start] = fft(window, self._size), energy.astype(np.float32)
        return self._windows[start]

    def profiles(self, users: Sequence[int], antennas: Sequence[int] | np.ndarray, steps: int) -> np.ndarray:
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

    def peaks(self, profile: np.ndarray, preference: float) -> Iterator[Peak]:
        """Those of a profile [frequency, delay] that stand out, the strongest first, or first the expected one."""
        from scipy.ndimage import uniform_filter1d

        smooth = uniform_filter1d(profile, self._width, axis=1)
        sampled = smooth[:, :: self._width]
        floor = float(np.median(sampled))
        spread = max(robust_deviation(sampled - floor), 0.02 / self._piece)
        expected, centre = self._around(self._reach, self._width), len(smooth) // 2
        here, rest = expected.start + int(smooth[centre, expected].argmax()), smooth.copy()

        def is_clear(row: int, delay: int) -> bool:
            stands_out = rest[row, delay] > floor + self._sure * spread
            return stands_out and rest[row, delay] > self._backdrop(smooth, row, delay)

        def gives_way(row: int, delay: int) -> bool:
            """To the expected place: as a side peak that noise may have lifted, or as another burst's peak."""
            height, distance = rest[row, delay], abs(delay - here)
            if distance > self._width and height - rest[centre, here] < _SURE / 2 * spread:
                return True
            return is_clear(centre, here) and (height < preference * rest[centre, here] or distance > self._piece)

        while clear := [place for place in enumerate(rest.argmax(axis=1).tolist()) if is_clear(*place)]:
            row, delay = max(clear, key=lambda place: rest[place])
            if preference > 1 and gives_way(row, delay):
                row, delay = centre, here
            yield self._refined(profile - floor, smooth - floor, row, delay)
            # A peak has high side peaks at its own frequency and at its own delay, and low ones all around.
            nearby = rest[:, self._around(delay, 2 * self._piece)]
            nearby[nearby < _SIDE_PEAK * rest[row, delay]] = 0
            nearby[self._around(row, _SIDE_STEPS)] = 0
            rest[:, self._around(delay, 2 * self._width)] = 0

    @staticmethod
    def _around(index: int, reach: int) -> slice:
        return slice(max(index - reach, 0), index + reach + 1)

    def _backdrop(self, smooth: np.ndarray, row: int, delay: int) -> float:
        return _CONTRAST * float(np.quantile(smooth[row, self._around(delay, max(4 * self._width, 16))], 0.3))

    def _refined(self, profile: np.ndarray, smooth: np.ndarray, row: int, delay: int) -> Peak:
        """The centroid in delay, and the top of a parabola in frequency."""
        near = self._around(delay, self._width)
        weights = np.maximum(profile[row, near], 0) + 1e-20
        centroid = np.average(np.arange(profile.shape[1])[near], weights=weights)
        steps = float(row - len(smooth) // 2)
        if 0 < row < len(smooth) - 1:
            below, top, above = np.sqrt(np.maximum(smooth[row - 1 : row + 2, delay], 0))
            if top > max(below, above):
                steps += 0.5 * (above - below) / (2 * top - below - above)
        frequency = steps * self.step if abs(steps) > _UNFELT else 0.0
        return Peak(float(centroid) - self._reach, frequency, float(weights.sum()))

    def all_peaks(self, user: int, antennas: np.ndarray, steps: int, preference: float) -> list[Peak]:
        peaks = self.peaks(self.profiles([user], antennas, steps).mean(axis=1), preference)
        return list(itertools.islice(peaks, 1 + _MOST_OTHERS))

    def locate(self, users: Sequence[int], antennas: Sequence[int] | np.ndarray, usual_share: float) -> Peak | None:
        """All frequencies are tried only if the expected place shows less than half the `usual_share`."""
        peak = None
        for steps in (_NEAR, _FAR):
            profile = self.profiles(users, antennas, steps).mean(axis=1)
            peak = next(self.peaks(profile, self._pilots.preference), None)
            if peak and peak.share > usual_share / 2 and abs(peak.frequency) < self.step:
                break
        return peak


def _in_all_but_one(shares: list[np.ndarray]) -> np.ndarray:
    """The second least of three or more, so that a chance likeness in one or two pieces makes no peak."""
    if len(shares) < 3:
        return np.mean(shares, axis=0)
    least, second = np.minimum(shares[0], shares[1]), np.maximum(shares[0], shares[1])
    for share in shares[2:]:
        second = np.minimum(second, np.maximum(least, share))
        least = np.minimum(least, share)
    return second


def _derotated(samples: np.ndarray, frequency: float) -> np.ndarray:
    if not frequency:
        return samples
    return samples * np.exp(-2j * np.pi * frequency * np.arange(len(samples))).astype(np.complex64)[:, None]


def _cut_out(samples: np.ndarray, first: int, stop: int) -> np.ndarray:
    """Without DC, and with zeros where the excerpt has ended."""
    part = samples[max(first, 0) : stop]
    part = part - part.mean(axis=0, dtype=complex).astype(np.complex64) * part.any(axis=1, keepdims=True)
    return np.pad(part, ((max(-first, 0), stop - max(first, 0) - len(part)), (0, 0)))


def align(
    pilots: Pilots, excerpt: np.ndarray, start: int, frequency: float, is_guess: bool, left_out: Sequence[int] = ()
) -> Alignment:
    """The burst near `start` and `frequency`. If these are a guess, any place within half a burst is as likely.

    The antennas that are `left_out` count as silent.
    """
    (_, antennas), users = excerpt.shape, len(pilots.pieces)
    margin = 2 * pilots.length  # the burst, an antenna and a user may each lie half a length off
    samples = _derotated(_cut_out(excerpt, start - margin, start + pilots.length + margin), frequency)
    samples[:, list(left_out)] = 0
    some_antennas = spread_out(np.flatnonzero(samples.any(axis=0)), _MOST_ANTENNAS)
    nowhere = Alignment(
        samples, start - margin, margin, frequency, False, np.full(users, np.nan), np.zeros(users),
        np.full(antennas, np.nan), np.zeros(antennas), [],
    )  # fmt: skip
    if not len(some_antennas):
        return nowhere
    found = _first_user(_MatchedFilter(pilots, samples, margin), pilots, some_antennas, is_guess)
    if found is None:
        return nowhere
    first_user, (first, *others) = found
    at = margin + round(first.delay)
    samples = _derotated(samples, first.frequency)

    antenna_peaks = _antenna_peaks(_MatchedFilter(pilots, samples, at), pilots, first_user, first.share, some_antennas)
    samples = np.concatenate(
        [_brought_in_step(samples[:, [antenna]], peak, pilots.prefix) for antenna, peak in enumerate(antenna_peaks)], 1
    )
    shows = np.array([peak is not None for peak in antenna_peaks])
    some_antennas = spread_out(np.flatnonzero(shows), _MOST_ANTENNAS) if shows.any() else some_antennas
    matched = _MatchedFilter(pilots, samples, at)
    user_peaks = [matched.locate([user], some_antennas, first.share) for user in range(users)]
    user_peaks = _with_buried_users(user_peaks, pilots, samples[:, shows], at)
    user_peaks = _without_ghosts(user_peaks, pilots, samples[:, shows], at)
    if others:  # they may have been the same burst on other antennas
        peaks = matched.all_peaks(first_user, some_antennas, _FAR, pilots.preference)
        others = [peak._replace(share=peak.share / peaks[0].share) for peak in peaks[1:]]
    return Alignment(
        samples, start - margin, at, frequency + first.frequency, True, *_columns(user_peaks), *_columns(antenna_peaks),
        others,
    )  # fmt: skip


def _with_buried_users(peaks: list[Peak | None], pilots: Pilots, samples: np.ndarray, start: int) -> list[Peak | None]:
    """Out of step, a weak user's pilots lie under the others' data. They show once those users are taken out."""
    shown, samples = sum(peak is not None for peak in peaks), samples[:, :_MOST_NULLING_ANTENNAS]
    if shown in (0, len(peaks)) or shown >= samples.shape[1] or len(samples) < _FEWEST_NULLING_SAMPLES:
        return peaks
    matched = _MatchedFilter(pilots, without_strongest(samples, shown), start)
    antennas = spread_out(np.arange(samples.shape[1]), _MOST_ANTENNAS)
    return [peak or matched.locate([user], antennas, usual_share=0.0) for user, peak in enumerate(peaks)]


def _without_ghosts(peaks: list[Peak | None], pilots: Pilots, samples: np.ndarray, start: int) -> list[Peak | None]:
    """At some frequencies, one user's pilots resemble another's. A faint peak there must show without the others'."""
    strongest = max((peak.share for peak in peaks if peak), default=0.0)
    sure = [None if peak and peak.frequency and peak.share < _FAINT * strongest else peak for peak in peaks]
    if sure == peaks or not samples.size:
        return peaks
    rest = _without_pilots(sure, pilots, samples, start)
    matched, antennas = _MatchedFilter(pilots, rest, start), spread_out(np.arange(rest.shape[1]), _MOST_ANTENNAS)
    again = [peak or matched.locate([user], antennas, usual_share=strongest) for user, peak in enumerate(sure)]
    again = _with_buried_users(again, pilots, rest, start)

    def is_same(one: Peak, other: Peak) -> bool:
        is_as_late = abs(one.delay - other.delay) <= max(pilots.prefix, 4)
        return is_as_late and abs(one.frequency - other.frequency) < matched.step

    return [peak if peak and other and is_same(peak, other) else None for peak, other in zip(peaks, again)]


def _without_pilots(peaks: list[Peak | None], pilots: Pilots, samples: np.ndarray, start: int) -> np.ndarray:
    """Those of the users who have a peak are taken out, with their echoes."""
    rest, reach = samples.copy(), max(pilots.prefix // 2, 2)
    for peak, pieces in zip(peaks, pilots.pieces):
        if peak is None:
            continue
        for piece in pieces:
            first = start + piece.start + round(peak.delay) - reach
            span = slice(first, first + len(piece.samples) + 2 * reach)
            as_heard = _derotated(piece.samples[:, None], -peak.frequency)[:, 0]
            rest[span] = without_known(rest[span], as_heard)
    return rest


def as_received(pilots: Pilots, excerpt: np.ndarray, start: int, frequency: float) -> Alignment:
    """With no search: all users and antennas are taken to be where the receiver has found the burst."""
    antennas, users, margin = excerpt.shape[1], len(pilots.pieces), 4 * pilots.prefix + 4
    samples = _derotated(_cut_out(excerpt, start - margin, start + pilots.length + margin), frequency)
    return Alignment(
        samples, start - margin, margin, frequency, True, np.zeros(users), np.zeros(users), np.zeros(antennas),
        np.zeros(antennas), [],
    )  # fmt: skip


def _columns(peaks: list[Peak | None]) -> tuple[np.ndarray, np.ndarray]:
    delays = np.array([peak.delay if peak else np.nan for peak in peaks])
    return delays, np.array([peak.frequency if peak else 0.0 for peak in peaks])


def _first_user(
    matched: _MatchedFilter, pilots: Pilots, antennas: np.ndarray, is_guess: bool
) -> tuple[int, list[Peak]] | None:
    """The clearest of a few users, with all the peaks of its pilots."""
    users = spread_out(np.arange(len(pilots.pieces)), 2 * _MOST_USERS).tolist()
    users.sort(key=lambda user: -matched.profiles([user], antennas, 0).mean(axis=1).max())
    for user in users[:_MOST_USERS]:
        steps, preference = (2 * _FAR, 1.0) if is_guess else (_FAR, pilots.preference)
        if found := matched.all_peaks(user, antennas, steps, preference):
            return user, found
    return None


def _antenna_peaks(
    matched: _MatchedFilter, pilots: Pilots, first_user: int, share: float, some_antennas: np.ndarray
) -> list[Peak | None]:
    """By the first user and a few who are in step with it, since any one may have faded on an antenna."""
    users = [first_user]
    for user in [other for other in range(len(pilots.pieces)) if other != first_user][:_MOST_USERS]:
        peak = next(matched.peaks(matched.profiles([user], some_antennas, _NEAR).mean(axis=1), 1.0), None)
        if peak and abs(peak.delay) <= pilots.prefix / 2 and not peak.frequency:
            users.append(user)
            share += peak.share
    return [matched.locate(users, [antenna], share) for antenna in range(matched.antennas)]


def _brought_in_step(column: np.ndarray, peak: Peak | None, prefix: int) -> np.ndarray:
    if peak is None:
        return column
    is_shifted = abs(peak.delay) > max(prefix / 2, 2)  # less is the channel's own doing
    return _derotated(np.roll(column, -round(peak.delay), axis=0) if is_shifted else column, peak.frequency)
