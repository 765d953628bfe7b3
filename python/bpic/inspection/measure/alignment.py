"""Finding each user and each antenna in time and in frequency, by a matched filter on that user's own pilots.

This asks nothing of the receiver, which takes all users and all antennas to be in step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .excerpts import spread_out
from .matched_filter import FAR, NEAR, MatchedFilter, Peak, Pilots
from .nulling import without_known, without_strongest

_FAINT = 0.5  # of the strongest user's share. Paths add up the likeness of its pilots to another's, to as much as 0.4.
_MOST_ANTENNAS, _MOST_USERS = 6, 3  # that are summed
_MOST_NULLING_ANTENNAS = 32
_FEWEST_NULLING_SAMPLES = 1 << 13  # which give each frequency 32 snapshots

Peaks = Sequence[Peak | None]  #: of each user or each antenna; None for those that do not show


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

    @classmethod
    def of(cls, window: "_Window", users: Peaks, antennas: Peaks, others: Sequence[Peak] = ()) -> "Alignment":
        def delays(peaks: Peaks) -> np.ndarray:
            return np.array([peak.delay if peak else np.nan for peak in peaks])

        def frequencies(peaks: Peaks) -> np.ndarray:
            return np.array([peak.frequency if peak else 0.0 for peak in peaks])

        return cls(
            samples=window.samples,
            origin=window.origin,
            start=window.start,
            frequency=window.frequency,
            is_found=window.is_found,
            user_delay=delays(users),
            user_frequency=frequencies(users),
            antenna_delay=delays(antennas),
            antenna_frequency=frequencies(antennas),
            others=list(others),
        )


class _Window(NamedTuple):
    """The samples around a burst. The fields are those of `Alignment`."""

    samples: np.ndarray
    origin: int
    start: int
    frequency: float
    is_found: bool = False

    @classmethod
    def around(cls, excerpt: np.ndarray, burst: range, margin: int, frequency: float) -> "_Window":
        """Without DC, and with zeros where the excerpt has ended."""
        first, stop = burst.start - margin, burst.stop + margin
        part = excerpt[max(first, 0) : stop]
        part = part - part.mean(axis=0, dtype=complex).astype(np.complex64) * part.any(axis=1, keepdims=True)
        part = np.pad(part, ((max(-first, 0), stop - max(first, 0) - len(part)), (0, 0)))
        return cls(_derotated(part, frequency), first, margin, frequency)

    def moved_to(self, peak: Peak) -> "_Window":
        samples, start = _derotated(self.samples, peak.frequency), self.start + round(peak.delay)
        return _Window(samples, self.origin, start, self.frequency + peak.frequency, is_found=True)


def as_received(pilots: Pilots, excerpt: np.ndarray, start: int, frequency: float) -> Alignment:
    """With no search: all users and antennas are taken to be where the receiver has found the burst."""
    here = Peak(delay=0.0, frequency=0.0, share=1.0)
    window = _Window.around(excerpt, range(start, start + pilots.length), 4 * pilots.prefix + 4, frequency)
    return Alignment.of(window.moved_to(here), [here] * len(pilots.pieces), [here] * excerpt.shape[1])


def align(
    pilots: Pilots, excerpt: np.ndarray, start: int, frequency: float, is_guess: bool, left_out: Sequence[int] = ()
) -> Alignment:
    """The burst near `start` and `frequency`. If these are a guess, any place within half a burst is as likely.

    The antennas that are `left_out` count as silent.
    """
    margin = 2 * pilots.length  # the burst, an antenna and a user may each lie half a length off
    window = _Window.around(excerpt, range(start, start + pilots.length), margin, frequency)
    window.samples[:, list(left_out)] = 0
    summed = _some_antennas(window.samples.any(axis=0))

    # One user gives the burst's place.
    first_user, own_peaks = _clearest_user(pilots, window, summed, is_guess)
    if not own_peaks:
        return Alignment.of(window, [None] * len(pilots.pieces), [None] * excerpt.shape[1])
    window, share = window.moved_to(own_peaks[0]), own_peaks[0].share

    # Each antenna is found against that, and brought in step.
    antennas = _antenna_peaks(pilots, window, first_user, share, summed)
    columns = [_brought_in_step(column, peak, pilots.prefix) for column, peak in zip(window.samples.T, antennas)]
    window = window._replace(samples=np.concatenate(columns, axis=1))
    shows = np.array([peak is not None for peak in antennas])
    if shows.any():
        summed = _some_antennas(shows)

    # Then each user is found on the antennas that show.
    matched = MatchedFilter(pilots, window.samples, window.start)
    users: Peaks = [matched.locate([user], summed, share) for user in range(len(pilots.pieces))]
    users = _with_buried_users(users, pilots, window.samples[:, shows], window.start)
    users = _without_ghosts(users, pilots, window.samples[:, shows], window.start)
    others = []
    if len(own_peaks) > 1:  # the further ones may have been the same burst on other antennas
        own_peaks = matched.all_peaks(first_user, summed, FAR, pilots.preference)
        others = [peak._replace(share=peak.share / own_peaks[0].share) for peak in own_peaks[1:]]
    return Alignment.of(window, users, antennas, others)


def _some_antennas(is_usable: np.ndarray) -> np.ndarray:
    return spread_out(np.flatnonzero(is_usable), _MOST_ANTENNAS)


def _derotated(samples: np.ndarray, frequency: float) -> np.ndarray:
    if not frequency:
        return samples
    return samples * np.exp(-2j * np.pi * frequency * np.arange(len(samples))).astype(np.complex64)[:, None]


def _clearest_user(pilots: Pilots, window: _Window, antennas: np.ndarray, is_guess: bool) -> tuple[int, list[Peak]]:
    """Of a few, with all the peaks of its pilots. There are none if nobody shows."""
    if not len(antennas):
        return 0, []
    matched = MatchedFilter(pilots, window.samples, window.start)
    users = spread_out(np.arange(len(pilots.pieces)), 2 * _MOST_USERS).tolist()
    users.sort(key=lambda user: -matched.profiles([user], antennas, 0).mean(axis=1).max())
    steps, preference = (2 * FAR, 1.0) if is_guess else (FAR, pilots.preference)
    for user in users[:_MOST_USERS]:
        if peaks := matched.all_peaks(user, antennas, steps, preference):
            return user, peaks
    return 0, []


def _antenna_peaks(pilots: Pilots, window: _Window, first_user: int, share: float, summed: np.ndarray) -> Peaks:
    """By the first user and a few who are in step with it, since any one may have faded on an antenna."""
    matched, users = MatchedFilter(pilots, window.samples, window.start), [first_user]
    for user in [other for other in range(len(pilots.pieces)) if other != first_user][:_MOST_USERS]:
        peak = next(matched.peaks([user], summed, NEAR, preference=1.0), None)
        if peak and abs(peak.delay) <= pilots.prefix / 2 and not peak.frequency:
            users.append(user)
            share += peak.share
    return [matched.locate(users, [antenna], share) for antenna in range(matched.antennas)]


def _brought_in_step(stream: np.ndarray, peak: Peak | None, prefix: int) -> np.ndarray:
    """One antenna's samples, as a column."""
    if peak is None:
        return stream[:, None]
    if abs(peak.delay) > max(prefix / 2, 2):  # less is the channel's own doing
        stream = np.roll(stream, -round(peak.delay))
    return _derotated(stream[:, None], peak.frequency)


def _with_buried_users(peaks: Peaks, pilots: Pilots, samples: np.ndarray, start: int) -> Peaks:
    """Out of step, a weak user's pilots lie under the others' data. They show once those users are taken out."""
    shown, samples = sum(peak is not None for peak in peaks), samples[:, :_MOST_NULLING_ANTENNAS]
    if shown in (0, len(peaks)) or shown >= samples.shape[1] or len(samples) < _FEWEST_NULLING_SAMPLES:
        return peaks
    matched = MatchedFilter(pilots, without_strongest(samples, shown), start)
    antennas = spread_out(np.arange(samples.shape[1]), _MOST_ANTENNAS)
    return [peak or matched.locate([user], antennas, usual_share=0.0) for user, peak in enumerate(peaks)]


def _without_ghosts(peaks: Peaks, pilots: Pilots, samples: np.ndarray, start: int) -> Peaks:
    """At some frequencies, one user's pilots resemble another's. A faint peak there must show without the others'."""
    strongest = max((peak.share for peak in peaks if peak), default=0.0)
    sure = [None if peak and peak.frequency and peak.share < _FAINT * strongest else peak for peak in peaks]
    if sure == list(peaks) or not samples.size:
        return peaks
    rest = _without_pilots(sure, pilots, samples, start)
    matched, antennas = MatchedFilter(pilots, rest, start), spread_out(np.arange(rest.shape[1]), _MOST_ANTENNAS)
    again: Peaks = [peak or matched.locate([user], antennas, usual_share=strongest) for user, peak in enumerate(sure)]
    again = _with_buried_users(again, pilots, rest, start)

    def is_same(one: Peak, other: Peak) -> bool:
        is_as_late = abs(one.delay - other.delay) <= max(pilots.prefix, 4)
        return is_as_late and abs(one.frequency - other.frequency) < matched.step

    return [peak if peak and other and is_same(peak, other) else None for peak, other in zip(peaks, again)]


def _without_pilots(peaks: Peaks, pilots: Pilots, samples: np.ndarray, start: int) -> np.ndarray:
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
