"""Finding a slot whose timing is not known, and reading from it how the carrier is really sent."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....ofdm.demodulate import demodulate
from ....stream.samples import SampleBuffer
from ..carrier import PREFIX, Carrier
from ..dmrs import SYMBOLS
from ..grants import good_ones
from ..results import PLAIN_FIT, PuschResult, Reading
from . import turn
from .correlation import DELAYS, Correlator
from .place import Lock, Place, has_dc, measure_prefixes
from .trial import Depth, Receive

_HOPS = 4  # windows in a symbol
_SHIFTS = (0, -1, 1)  # subcarriers of carrier offset that are tried; the prefixes give the rest
# Of the correlator's metric: what no chance gives; what noise tops in one of a hundred slots' time; and from which a
# CRC is asked.
_SURE, _LIKELY, _WORTH_A_TRY = 8.0, 5.2, 3.9
_RIVAL = 0.65  # of the best metric, from which a peak may be the true one
_MOST_PEAKS = 6
_LEAST_EVIDENCE = 20.0  # nats
_SMALL_OFFSET = 0.03  # subcarriers
# Users lock to the cell's carrier. One comb of DM-RS is the other a subcarrier off, so such an offset must fit better.
_FAR_OFFSET_COST = 0.85


class Found(NamedTuple):
    place: Place
    is_proven: bool  #: by a CRC, or by every user's constellation. Else the carrier may still be misread.
    is_doubtful: bool = False  #: it may be no slot at all


class Acquisition:
    def __init__(self, samples: SampleBuffer, receive: Receive, given: Carrier) -> None:
        self._samples, self._receive, self._given = samples, receive, given

    def samples_after(self, last_start: int) -> int:
        """Up to which `search` reads."""
        return last_start + math.ceil((SYMBOLS + 2) * (self._given.fft_size + self._given.longer_prefix))

    def search(self, starts: range, correlator: Correlator, lock: Lock, is_known: bool = False) -> Found | None:
        """For a slot that begins at about one of the `starts`. A `lock` that `is_known` is not doubted."""
        peaks = self._peaks(starts, correlator, lock)
        if not peaks:
            return None
        is_likely = peaks[0][0] > _LIKELY
        if not is_likely:
            peaks = [peak for peak in peaks if any(user.is_coded for user in good_ones(peak[1].grants))][:2]
        if peaks:
            lock = dataclasses.replace(lock, has_dc=has_dc(self._samples, peaks[0][1]))
            peaks = [(metric, place._replace(lock=lock)) for metric, place in peaks]
        settled = [self._settled(each) for _, place in peaks for each in self._offsets(place)]
        best, tried = max((score for score, _ in settled), default=0), []
        most_tries = _MOST_PEAKS if is_likely and not is_known else 2
        for score, place in sorted(settled, key=lambda each: -each[0])[:most_tries]:
            if score >= _RIVAL * best:
                tried.append((place, self._receive(place, Depth.ROUNDS)))
                if any(each.crc_ok for each in tried[-1][1]):
                    return Found(place, True)
        heard = [trial for trial in tried if max(each.evidence for each in trial[1]) > _LEAST_EVIDENCE]
        if not is_likely or not heard:
            return None
        place, results = heard[0] if best else max(heard, key=lambda trial: _score(*trial))
        if is_known and any(user.is_coded for user in good_ones(place.grants)):
            return None
        found = self._mended(place, results)
        return found._replace(is_doubtful=not found.is_proven and peaks[0][0] < _SURE)

    def prove(self, place: Place) -> Found:
        results = self._receive(place, Depth.ROUNDS)
        return Found(place, True) if any(each.crc_ok for each in results) else self._mended(place, results)

    def _peaks(self, starts: range, correlator: Correlator, lock: Lock) -> list[tuple[float, Place]]:
        carrier, band = lock.carrier, correlator.band
        size, hop = carrier.fft_size, (carrier.fft_size + carrier.usual_prefix) / _HOPS
        count = math.ceil(len(starts) / hop) + _HOPS + 1  # half a symbol more on either side
        firsts = np.round(hop * np.arange(count + _HOPS * (SYMBOLS - 1))).astype(int)
        origin = starts.start - firsts[_HOPS // 2]
        y = self._samples.window(origin, origin + firsts[-1] + size)
        bins = (np.arange(band.start - 1, band.stop + 1) - carrier.subcarriers // 2) % size
        spectra = demodulate(y, firsts, 0.0, size, bins.astype(np.uint32))[..., : len(bins)]
        metric = correlator.metric(np.ascontiguousarray(spectra), _HOPS, _SHIFTS)
        is_peak = (metric >= np.roll(metric, 1, axis=3)) & (metric >= np.roll(metric, -1, axis=3))
        indices = np.argwhere(is_peak & (metric > max(_WORTH_A_TRY, _RIVAL * metric.max())))
        peaks: list[tuple[float, Place]] = []
        for window, shift, which, delay in indices[np.argsort(-metric[tuple(indices.T)], kind="stable")].tolist():
            slot, users = correlator.hypotheses[which]
            anchor = min(user.dmrs_symbols[0] for user in users)
            start = (
                origin + firsts[window + _HOPS * anchor] + DELAYS[delay] * size - carrier.timing(slot).starts[anchor]
            )
            place = Place(round(start), slot, _SHIFTS[shift], lock, users)
            if not any(_is_same(place, other) for _, other in peaks):
                peaks.append((float(metric[window, shift, which, delay]), place))
            if len(peaks) == _MOST_PEAKS:
                break
        return peaks

    def _offsets(self, place: Place) -> Iterator[Place]:
        """The prefixes give the offset's fraction, unless a tone misleads them."""
        prefixes = measure_prefixes(self._samples, place, self._samples.antennas)
        if math.isfinite(prefixes.deviation):
            offsets = sorted(
                (prefixes.offset + whole for whole in (-1, 0, 1)), key=lambda each: abs(each - place.offset)
            )
            yield from (place._replace(offset=each) for each in offsets[:2] if abs(each - place.offset) < 0.75)
        if not math.isfinite(prefixes.deviation) or abs(prefixes.offset) > _SMALL_OFFSET:
            yield place

    def _settled(self, place: Place) -> tuple[float, Place]:
        """Its score, and its start at the users' mean delay. The score is 0 where the first pass shows too little."""
        for _ in range(2):
            results = self._receive(place, Depth.SYMBOLS)
            if max(each.snr_db for each in results) < 0:  # as under an interferer, until that is nulled
                return 0.0, place
            late = np.average([each.timing for each in results], weights=np.square(_capacities(results)))
            shift = round(late * place.lock.carrier.sample_rate)
            place = place._replace(start=place.start + shift)
            if abs(shift) < 0.1 * place.lock.carrier.usual_prefix:
                break
        return _score(place, results), place

    def _mended(self, place: Place, results: list[PuschResult]) -> Found:
        """Of a slot that is there, but that no CRC has borne out."""
        fits = _fitting(results)
        if not fits or not all(fits):
            for other in self._other_prefixes(place):
                trial = self._receive(other, Depth.ROUNDS)
                if any(each.crc_ok for each in trial) or sum(_fitting(trial)) > sum(fits):
                    place, results, fits = other, trial, _fitting(trial)
                    break
        if any(each.crc_ok for each in results):
            return Found(place, True)
        does_fit, turns = turn.fitting_turns(place, self._receive)
        others = [self._turned(place, each) for each in turns]
        for other in others if any(user.is_coded for user in good_ones(place.grants)) else ():
            if any(each.crc_ok for each in self._receive(other, Depth.ROUNDS)):
                return Found(other, True)
        if not does_fit and sum(trial_fits := _fitting(self._receive(others[0], Depth.ROUNDS))) >= max(sum(fits), 1):
            place, fits = others[0], trial_fits
            is_stated = place.lock.carrier.carrier_frequency in (0, self._given.tuned_to)
            if len(others) > 1 and not is_stated:
                doubted = tuple(each._replace(is_sure=each.name != "carrier_frequency") for each in place.lock.readings)
                return Found(place._replace(lock=dataclasses.replace(place.lock, readings=doubted)), False)
        return Found(place, bool(fits) and all(fits))

    def _other_prefixes(self, place: Place) -> Iterator[Place]:
        """Sionna gives all symbols the first one's prefix, rounded up."""
        carrier, anchor = place.lock.carrier, min(user.dmrs_symbols[0] for user in good_ones(place.grants))
        for prefix in (None, math.ceil(carrier.longer_prefix), math.ceil(PREFIX * carrier.fft_size)):
            if prefix != carrier.prefix:
                lock = locked_to(dataclasses.replace(carrier, prefix=prefix), self._given, place.lock.has_dc)
                moved = carrier.timing(place.count).starts[anchor] - lock.carrier.timing(place.count).starts[anchor]
                other = place._replace(start=place.start + round(moved), lock=lock)
                yield max(
                    (self._settled(each) for each in self._offsets(other._replace(offset=round(place.offset)))),
                    key=lambda each: each[0],
                )[1]

    def _turned(self, place: Place, found: turn.Turn) -> Place:
        """Where the prefixes say nothing of the carrier offset, a steady turn is taken for that."""
        deviation = measure_prefixes(self._samples, place, self._samples.antennas).deviation
        if found.offset is not None and abs(found.offset) < max(_SMALL_OFFSET, 3 * deviation) and not found.is_stated:
            return place._replace(offset=place.offset + found.offset)
        carrier = dataclasses.replace(place.lock.carrier, carrier_frequency=found.frequency)
        return place._replace(lock=locked_to(carrier, self._given, place.lock.has_dc))


def locked_to(carrier: Carrier, given: Carrier, with_dc: bool = False) -> Lock:
    """With a reading for all in which the `carrier` is not the `given` one."""
    readings = []
    if (carrier.carrier_frequency or 0) != (given.carrier_frequency or 0):
        readings.append(Reading("carrier_frequency", carrier.carrier_frequency, given.carrier_frequency is not None))
    if carrier.prefix != given.prefix:
        readings.append(Reading("prefix", carrier.prefix, given.prefix is not None))
    return Lock(carrier, with_dc, tuple(readings))


def _capacities(results: list[PuschResult]) -> list[float]:
    return [len(each.mean) * math.log1p(10 ** (each.snr_db / 10)) for each in results]


def _score(place: Place, results: list[PuschResult]) -> float:
    return sum(_capacities(results)) * (_FAR_OFFSET_COST if abs(place.offset) > 0.5 else 1)


def _is_same(a: Place, b: Place) -> bool:
    return (a.count, a.offset) == (b.count, b.offset) and abs(a.start - b.start) < a.lock.carrier.usual_prefix


def _fitting(results: list[PuschResult]) -> list[bool]:
    """For each user who is heard: whether its symbols lie on its constellation."""
    return [each.distance < PLAIN_FIT for each in results if not each.silent]
