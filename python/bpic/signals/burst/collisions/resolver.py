"""Successive cancellation in one segment of a stream.

Beams alone separate most bursts. So a burst that has passed is subtracted only where that can help: under one that has
failed, or where fewer bursts have been found than there are radios. The bursts on either side of the segment are
decoded only as far as its own ones need them.
"""

import dataclasses
import math
import time
from typing import Generic

import numpy as np

from ....stream.info import DamagedBurst, SkippedAir, in_db
from ....stream.receiver import DecodeOptions
from ..codewords import Packet
from ..decoder import DecodedBurst, Leftover
from ..format import BurstFormat
from ..shapes import shortest_of
from .decoder import CollisionDecoder
from .leftover import Probe, probe
from .repeats import Resolved, has_passed, is_repeat
from .scene import Scene, Sighting, passed
from .search import PreambleSearch

#: Burst lengths on either side of a segment. Each radio that must go before another can be decoded takes up to one.
MARGIN_BURSTS = 4
_PROBE_SYMBOLS = 7  # over which the noise is measured
_DEEP_SEARCHES = 3  # the most, while each brings another radio
_LIVE_BURSTS = 2  # burst lengths that are searched at a time when there is a deadline


@dataclasses.dataclass(frozen=True)
class CollisionTables(Generic[Packet]):
    burst: BurstFormat
    radios: int | None  #: None takes as many as have shown
    search: PreambleSearch
    wide_search: PreambleSearch
    decoder: CollisionDecoder[Packet]


class Resolver(Generic[Packet]):
    """The work on one segment.

    Args:
        samples: [T, N], from which it subtracts.
        possible: where in them a burst may begin.
        heard: how many of them there are so far.
        deadline: of `time.perf_counter`.
    """

    def __init__(
        self,
        tables: CollisionTables[Packet],
        samples: np.ndarray,
        possible: range,
        heard: int,
        options: DecodeOptions,
        deadline: float,
    ) -> None:
        self._burst, self._preambles, self._decoder = tables.burst, tables.search, tables.decoder
        self._tables, self._samples, self._possible, self._heard = tables, samples, possible, heard
        self._options, self._deadline = options, deadline
        self._scene: Scene[Packet] = Scene(shortest_of(tables.burst), tables.radios or 2)

    def resolve(self, own: range) -> list[Resolved[Packet]]:
        """The bursts that begin at the `own` samples, in order."""
        own = self._within_possible(own.start, own.stop)
        self._search_and_try_once(own)
        skipped = range(self._scene.searched.stop, own.stop)
        self._decode_and_widen(own)
        left = self._probe(own, bool(skipped))
        for _ in range(_DEEP_SEARCHES):
            if not (left and left.may_be_station and self._search_deeply(own)):
                break
            left = self._probe(own, bool(skipped))
        results = self._results(self._own(own), left)
        return [*results, SkippedAir(skipped.start, len(skipped))] if skipped else results

    def _own(self, own: range) -> list[Sighting[Packet]]:
        return [each for each in self._scene.sightings if each.start in own and each.stop <= self._heard]

    def _decode_and_widen(self, own: range) -> None:
        self._decode_all()
        for ring in range(MARGIN_BURSTS):
            if not self._has_time() or not self._widen(own, is_first=ring == 0):
                break
            self._decode_all()

    def _search_deeply(self, own: range) -> bool:
        """For a radio not yet sighted: under every burst, and at any carrier. Returns whether more has passed."""
        scene, before = self._scene, len(passed(self._scene.sightings))
        if not self._has_time():
            return False
        self._preambles, scene.radios = self._tables.wide_search, len(scene.sightings) + 1
        for each in scene.sightings:
            each.was_searched_under = False
        self._decode_and_widen(own)
        return len(passed(scene.sightings)) > before

    def _has_time(self) -> bool:
        return time.perf_counter() < self._deadline

    def _within_possible(self, start: int, stop: int) -> range:
        return range(max(start, self._possible.start), min(stop, self._possible.stop))

    # Finding

    def _search_and_try_once(self, own: range) -> None:
        """Piece by piece if there is a deadline. The search is a quarter of the work, and could leave no time."""
        scene, piece = (
            self._scene,
            max(len(own), 1) if math.isinf(self._deadline) else _LIVE_BURSTS * self._burst.length,
        )
        scene.searched = range(own.start, own.start)
        while scene.searched.stop < own.stop and self._has_time():
            stop = min(scene.searched.stop + piece, own.stop)
            self._search(range(scene.searched.stop, stop))
            scene.searched = range(own.start, stop)
            self._try_each([each for each in scene.sightings if not each.tries])

    def _search(self, starts: range, is_keen: bool = False) -> None:
        """A peak at the very place of a burst that has been subtracted is another radio's."""
        for peak in self._preambles.find(self._samples, starts, is_keen):
            inside = peak.start + self._burst.symbol_length
            in_samples = [each for each in self._scene.on_air(inside, inside) if each.replica is None]
            if not any(self._preambles.is_same(peak, each.preamble) for each in in_samples):
                self._scene.sightings.append(Sighting(peak, min(self._burst.span, self._heard - peak.start)))

    def _search_vacancies(self) -> None:
        """Again, once the bursts there are gone."""
        scene, reach, cleared = self._scene, self._preambles.reach, []
        for vacancy in scene.vacancies():
            covering = passed(scene.on_air(vacancy.start, vacancy.stop + reach))
            if not (new := [each for each in covering if not each.was_searched_under]):
                continue
            self._subtract(new)
            cleared += new
            first, stop = min(each.start for each in new) - reach, max(each.stop for each in new)
            if self._has_time():
                self._search(range(max(vacancy.start, first), min(vacancy.stop, stop)), is_keen=True)
        for each in cleared:
            each.was_searched_under = True

    def _widen(self, own: range, is_first: bool) -> bool:
        """Search a burst's length further on each side near which an own burst has failed. Returns whether it has."""
        scene, length = self._scene, self._burst.length
        failed = [each.start for each in scene.sightings if each.has_failed and each.start in own]
        vacancies = scene.vacancies() if is_first and scene.sightings else []
        before = scene.searched
        start, stop = before.start, before.stop
        # A burst beyond what has been searched can help only through one that has failed, and that it overlaps.
        every_failed = [each for each in scene.sightings if each.has_failed]
        longest = max([length, *(each.span for each in scene.sightings)])
        has_failed_early = any(at < own.start + MARGIN_BURSTS * length for at in failed)
        has_failed_late = any(at >= own.stop - MARGIN_BURSTS * length for at in failed)
        has_early_vacancy = any(vacancy.start < own.start + length for vacancy in vacancies)
        if (has_failed_early and any(each.start < start + longest for each in every_failed)) or has_early_vacancy:
            start -= length
        if has_failed_late and any(each.stop > stop for each in every_failed):
            stop += length
        scene.searched = self._within_possible(start, stop)
        self._search(range(scene.searched.start, before.start))
        self._search(range(before.stop, scene.searched.stop))
        return scene.searched != before

    # Decoding

    def _decode_all(self) -> None:
        """Until nothing more is found or passes. Every burst gets a first try before any gets a second."""
        while self._has_time():
            if not self._scene.due():
                if self._tables.radios is None:
                    self._scene.radios = max(self._scene.radios_shown(), self._scene.radios)
                self._search_vacancies()
            if not (due := self._scene.due()):
                return
            self._try_each(due)

    def _try_each(self, bursts: list[Sighting[Packet]]) -> None:
        for burst in sorted(bursts, key=lambda each: (each.tries, -each.preamble.strength)):
            if self._has_time():
                self._try(burst)

    def _try(self, burst: Sighting[Packet]) -> None:
        scene, is_retry = self._scene, burst.tries > 0
        if is_retry:
            in_the_way = passed(scene.neighbours(burst))
            self._subtract(in_the_way)
            self._polish(in_the_way)
        burst.tries += 1
        burst.is_due = False
        preamble = self._preambles.confirm(self._samples, burst.preamble)
        if preamble is None or preamble.start not in self._possible:
            if not burst.is_confirmed:
                scene.sightings.remove(burst)
            return
        burst.preamble, burst.is_confirmed = preamble, True
        burst.attempt = self._decoder.attempt(self._samples, preamble, self._options, is_retry) or burst.attempt
        burst.span = burst.attempt.span if burst.attempt else burst.span
        if not burst.has_passed:
            burst.is_due = not is_retry
        elif self._is_repeat(burst):
            scene.sightings.remove(burst)
        else:
            for other in scene.neighbours(burst):
                other.is_due |= other.has_failed

    def _is_repeat(self, burst: Sighting[Packet]) -> bool:
        """Two sightings may lead to one burst."""
        assert burst.attempt is not None
        results = [other.attempt.result for other in self._scene.neighbours(burst) if other.attempt]
        return any(is_repeat(self._burst, burst.attempt.result, other) for other in results)

    # Cancelling

    def _subtract(self, bursts: list[Sighting[Packet]]) -> None:
        """Those that have passed, and are still in the samples."""
        for burst in bursts:
            if burst.replica is None and burst.attempt and self._has_time():
                burst.replica = self._decoder.replica(burst.attempt)
                burst.replica.subtract(self._samples)
                for other in self._scene.neighbours(burst):
                    other.is_rough = other.replica is not None

    def _polish(self, bursts: list[Sighting[Packet]]) -> None:
        """Fit the rough replicas to what they have left, and subtract that too."""
        for burst in bursts:
            if burst.replica and burst.is_rough and self._has_time():
                burst.replica.subtract(self._samples)
                burst.is_rough = False

    # Results

    def _results(self, bursts: list[Sighting[Packet]], left: Probe | None) -> list[Resolved[Packet]]:
        has_company = any(passed(self._scene.neighbours(each)) for each in passed(bursts))
        results = [self._result(each, left, has_company) for each in sorted(bursts, key=lambda each: each.start)]
        if unheard := self._scene.of_unheard_radios(bursts):
            snr_db = np.median([each.attempt.result.snr_db for each in unheard if each.attempt])
            for result in results:
                if isinstance(result, DecodedBurst):
                    result.leftover = Leftover(float(snr_db), has_prefixes=True)
        delivered = list(filter(has_passed, results))

        def is_remnant(result: Resolved[Packet]) -> bool:
            """What is left of a burst that has been subtracted may be sighted again, and then fails."""
            return not has_passed(result) and any(is_repeat(self._burst, result, other) for other in delivered)

        return [result for result in results if not is_remnant(result)]

    def _probe(self, own: range, is_hurried: bool) -> Probe | None:
        """Of one place, once all bursts there are gone. None if none has passed, or there is no time."""
        scene, delivered = self._scene, passed(self._own(own))
        middle, length = (scene.searched.start + scene.searched.stop) // 2, _PROBE_SYMBOLS * self._burst.symbol_length

        def doubt(burst: Sighting[Packet]) -> tuple[int, int]:
            return sum(not other.has_passed for other in scene.neighbours(burst)), abs(burst.start - middle)

        if not delivered:
            return None
        clearest = min(delivered, key=doubt)
        start = clearest.start + (clearest.span - length) // 2
        are_all_known = start - self._burst.span >= scene.searched.start and start + length <= scene.searched.stop
        if is_hurried and not (are_all_known and self._options.keep_estimate):  # which only a monitor asks for
            return None
        if any(other.is_due for other in scene.neighbours(clearest)):
            return None
        there, deadline = passed(scene.on_air(start, start + length)), self._deadline
        self._deadline = math.inf  # it is a twentieth of the work, and without it the SNR would be far off
        self._subtract(there + [other for each in there for other in passed(scene.neighbours(each))])
        self._polish(there)
        self._deadline = deadline
        subtracted = sum(float(each.attempt.power.mean()) for each in there if each.attempt)
        left = probe(self._samples[start : start + length], subtracted, self._burst)
        is_explained = any(each.attempt and each.has_failed for each in scene.on_air(start, start + length))
        return left._replace(may_be_station=False) if is_explained else left

    def _result(self, burst: Sighting[Packet], left: Probe | None, has_company: bool) -> Resolved[Packet]:
        if burst.attempt is None:
            return self._decoder.untried(burst.preamble) if burst.is_due else DamagedBurst(burst.start)
        result = burst.attempt.result
        result.shed, result.has_company = [burst.is_due], has_company
        failed = [each.attempt for each in self._scene.neighbours(burst) if each.attempt and each.has_failed]
        if burst.has_failed and any(each.power.sum() > burst.attempt.power.sum() for each in failed):
            result.sinr_db = math.nan
        if left is not None:
            band_share = self._burst.subcarriers / self._burst.fft_size
            result.snr_db = in_db((burst.attempt.power / left.noise).mean(keepdims=True) / band_share)
            result.leftover = left.leftover
        return result
