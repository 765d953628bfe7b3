"""Choosing a few bursts from all over a capture for a close look: those that are lost, if any are."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .alignment import align
from .burst_probe import BurstProbe
from .excerpts import spread_out
from .look import Look
from .probe import Probe
from .sounding import Sounder
from .survey import Received, Survey
from .traces import powers_of

_LOST, _HEALTHY = 8, 3  # bursts that are looked at
_HOLES = 3  # and loud places at which the receiver has found none


class _Place(NamedTuple):
    received: Received
    start: int  # in that excerpt
    passed: np.ndarray | None  # None if no whole burst was found there

    @property
    def has_failed(self) -> bool:
        return self.passed is not None and not self.passed.all()


def look_closely(probe: Probe, survey: Survey, left_out: Sequence[int] = ()) -> list[Look]:
    """With all antennas but those that are `left_out`."""
    if survey.best is None:
        return []
    suspects, looker = survey.troubled or [survey.best], _Looker(probe, left_out)
    found = [place for each in suspects for place in _whole_bursts(each)]
    looks: list[Look] = []
    empty_holes = 0
    for place in _places_of_loss(probe, survey, suspects, found):
        if empty_holes == _HOLES and not looks:  # each takes a search of all delays and carriers
            break
        look = looker.look_at(place)
        empty_holes += look is None and place.passed is None
        if look and (place.passed is not None or _is_lost_burst(probe, look, place, looks, survey)):
            looks.append(look)
    if looker.sounder and not found and not _are_bursts(looks):
        return []
    return sorted(looks, key=lambda look: look.start) or looker.look_at_some(found)


def look_at_whole_bursts(probe: Probe, survey: Survey, left_out: Sequence[int]) -> list[Look]:
    """At some that have lost no packet."""
    places = _whole_bursts(survey.best) if survey.best else []
    return _Looker(probe, left_out).look_at_some([place for place in places if not place.has_failed])


class _Looker:
    def __init__(self, probe: Probe, left_out: Sequence[int]) -> None:
        self._probe, self._left_out = probe, left_out
        self.sounder = Sounder(probe.burst) if isinstance(probe, BurstProbe) else None

    def look_at_some(self, healthy: list[_Place]) -> list[Look]:
        return [look for place in _some(healthy, _HEALTHY) if (look := self.look_at(place))]

    def look_at(self, place: _Place) -> Look | None:
        """The nearest whole burst gives the carrier. None if nothing shows."""
        excerpt, outcomes = place.received
        whole = [outcome for outcome in outcomes if not outcome.is_damaged]
        nearest = min(whole, key=lambda outcome: abs(outcome.start - place.start), default=None)
        own_trace = nearest.trace if nearest and place.passed is not None else None
        pilots = self._probe.pilots(own_trace.slot_number if own_trace else 0)
        frequency = nearest.frequency if nearest else 0.0
        alignment = align(pilots, excerpt.samples, place.start, frequency, nearest is None, self._left_out)
        sounding = self.sounder.sound(alignment) if self.sounder else None
        powers = sounding.powers if sounding else None
        if own_trace:
            powers = powers_of(self._probe, own_trace, excerpt.samples, [outcome.start for outcome in whole])
        if not alignment.is_found and powers is None:
            return None
        users = len(pilots.pieces)
        failed = np.ones(users, bool) if place.passed is None else np.broadcast_to(~place.passed, users)
        start = excerpt.start + alignment.origin + round(alignment.start)
        return Look(start, failed, alignment._replace(samples=alignment.samples[:0].copy()), powers, sounding)


def _whole_bursts(received: Received) -> list[_Place]:
    return [_Place(received, each.start, each.passed) for each in received.outcomes if not each.is_damaged]


def _places_of_loss(probe: Probe, survey: Survey, suspects: list[Received], found: list[_Place]) -> list[_Place]:
    """Damaged bursts, failed ones, and holes. The damaged get a third at least."""
    damaged = [_Place(each, burst.start, None) for each in suspects for burst in each.outcomes if burst.is_damaged]
    failed = [place for place in found if place.has_failed]
    places = _some(damaged, max(_LOST - len(failed), _LOST // 3))
    places += _some(failed, _LOST - len(places))

    empty, best = survey.empty, survey.best
    if empty and best and empty is not best and empty.level > best.level / 4:
        suspects = [*suspects, empty]
    holes = [place for each in suspects for place in _holes(probe, each)]
    if len(holes) > len(found):  # then they are the main loss
        return places + _some(holes, _LOST - len(places))
    return places + _some(holes, _HOLES)


def _are_bursts(looks: list[Look]) -> bool:
    """Where the receiver has found none. A wide search also matches data, and mirrored or stretched pilots."""
    return sum(look.has_pilots for look in looks) > 1 or any(look.is_clear for look in looks)


def _some(places: list[_Place], most: int) -> list[_Place]:
    places = sorted(places, key=lambda place: place.received.excerpt.start + place.start)
    return [places[index] for index in spread_out(np.arange(len(places)), most)]


def _holes(probe: Probe, received: Received) -> Iterator[_Place]:
    """Places that are about as loud as the loudest, where a burst would fit and the receiver has found none."""
    samples, length = received.excerpt.samples, probe.length
    cells = samples[: len(samples) // length * length].reshape(-1, length, samples.shape[1])[:, :: max(length >> 9, 1)]
    levels = np.var(cells, axis=1, dtype=complex).real.sum(axis=1)
    starts = np.array([outcome.start for outcome in received.outcomes if not outcome.is_damaged])
    for cell, level in enumerate(levels):
        if level > levels.max() / 4 and not (np.abs(starts - cell * length) < 0.6 * length).any():
            yield _Place(received, cell * length, None)


def _is_lost_burst(probe: Probe, look: Look, place: _Place, looks: list[Look], survey: Survey) -> bool:
    """The search from a guess may end in a burst that has passed, that has been looked at, or that is cut off."""
    excerpt, outcomes = place.received
    is_damaged = any(each.is_damaged and each.start == place.start for each in outcomes)
    if not look.alignment.is_found and not (is_damaged and survey.has_packets):
        return False
    start = look.start - excerpt.start
    if not probe.prefix <= start <= len(excerpt.samples) - probe.length - probe.prefix:
        return False
    reach = probe.fft_size if is_damaged else probe.length // 2
    if isinstance(probe, BurstProbe) and not survey.lost:  # then a likeness that overlaps a good burst is its data's
        reach = probe.length - probe.burst.gap
    if any(abs(start - each.start) < reach for each in outcomes if each.passed.any()):
        return False
    return all(abs(look.start - other.start) > probe.fft_size for other in looks)
