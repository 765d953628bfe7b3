"""A close look at a few bursts from all over a capture: those that are lost, if any are."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .alignment import Alignment, align
from .excerpts import spread_out
from .measurements import channel_and_noise, fitted_share
from .probes import BurstProbe, Probe, ProbedBurst, WaveformProbe
from .sounding import Powers, Sounder, Sounding
from .spectra import coherence, guard_band
from .survey import Received, Survey

_LOST, _HEALTHY, _HOLES = 8, 3, 3  # bursts that are looked at; and places at which the receiver has found none
_FILLED_GAP = 3.0  # the gap's power over the residual's; noise alone gives up to 2 on one antenna
_CLEAR = 0.3  # the pilots' power over the residual's. Below -5 dB, single antennas and users show at chance places.


class _Place(NamedTuple):
    received: Received
    start: int
    passed: np.ndarray | None  # None if no whole burst was found there


class Look(NamedTuple):
    """At one burst."""

    start: int  #: in the capture
    failed: np.ndarray  #: [K]: the users whose packets it has lost
    alignment: Alignment
    powers: Powers | None  #: None for a waveform's burst that the receiver has not found
    sounding: Sounding | None  #: None for a waveform

    @property
    def has_pilots(self) -> bool:
        """Whether their power stands out of its own error."""
        return self.powers is not None and bool(self.powers.signal.sum() > 3 * np.linalg.norm(self.powers.doubt))

    @property
    def is_clear(self) -> bool:
        """Whether its pilots are strong enough to be believed without a second burst."""
        if self.sounding is None:
            return True
        return self.sounding.powers.pilot_sinr > _CLEAR

    @property
    def lacks_blocks(self) -> bool:
        """Whether its pilots stop, as they do where samples have been lost."""
        return self.sounding is not None and self.sounding.motion is None

    @property
    def is_torn(self) -> bool:
        """Whether its pilots stop, or the rest of another burst fills the gap before it."""
        return self.lacks_blocks or (self.powers is not None and self.powers.floor_share > _FILLED_GAP)

    @property
    def is_intact(self) -> bool:
        """Whether all of its pilots are where the format has them."""
        if self.sounding and (self.lacks_blocks or self.sounding.shifts.any() or self.sounding.echo_share > 0.5):
            return False
        return self.alignment.is_found


def look_closely(probe: Probe, survey: Survey, left_out: Sequence[int] = ()) -> list[Look]:
    """With all antennas but those that are `left_out`."""
    if survey.best is None:
        return []
    sounder = Sounder(probe.burst) if isinstance(probe, BurstProbe) else None
    suspect = survey.troubled or [survey.best]
    outcomes = [(each, outcome) for each in suspect for outcome in each.outcomes]
    found = [_Place(each, outcome.start, outcome.passed) for each, outcome in outcomes if not outcome.is_damaged]
    damaged = [_Place(each, outcome.start, None) for each, outcome in outcomes if outcome.is_damaged]
    failed = [place for place in found if place.passed is not None and not place.passed.all()]
    if survey.empty and survey.empty.level > survey.best.level / 4 and survey.empty is not survey.best:
        suspect = [*suspect, survey.empty]
    holes = [place for each in suspect for place in _holes(probe, each)]

    places = _some(damaged, max(_LOST - len(failed), _LOST // 3))
    places += _some(failed, _LOST - len(places))
    places += _some(holes, max(min(_LOST - len(places), len(holes)), 0) if len(found) < len(holes) else _HOLES)
    looks: list[Look] = []
    for place in places:
        look = _look(probe, sounder, place, left_out)
        if look and (place.passed is not None or _is_lost_burst(probe, look, place, looks, survey)):
            looks.append(look)
    if sounder and not found and not _are_bursts(looks):
        return []
    if looks:
        return sorted(looks, key=lambda look: look.start)
    return [look for place in _some(found, _HEALTHY) if (look := _look(probe, sounder, place, left_out))]


def look_at_whole_bursts(probe: BurstProbe, survey: Survey, left_out: Sequence[int]) -> list[Look]:
    """At some that have lost no packet."""
    if survey.best is None:
        return []
    places = [_Place(survey.best, each.start, each.passed) for each in survey.best.outcomes if not each.is_damaged]
    whole = [place for place in places if place.passed is not None and place.passed.all()]
    sounder = Sounder(probe.burst)
    return [look for place in _some(whole, _HEALTHY) if (look := _look(probe, sounder, place, left_out))]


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


def _look(probe: Probe, sounder: Sounder | None, place: _Place, left_out: Sequence[int]) -> Look | None:
    excerpt, outcomes = place.received
    whole = [outcome for outcome in outcomes if not outcome.is_damaged]
    nearest = min(whole, key=lambda outcome: abs(outcome.start - place.start), default=None)
    pilots = probe.pilots(nearest.slot_number if nearest and place.passed is not None else 0)
    frequency = nearest.frequency if nearest else 0.0
    alignment = align(pilots, excerpt.samples, place.start, frequency, nearest is None, left_out)
    sounding = sounder.sound(alignment) if sounder else None
    powers = sounding.powers if sounding else None
    if isinstance(probe, WaveformProbe) and nearest and nearest.trace and place.passed is not None:
        powers = _powers_of(probe, nearest.trace, excerpt.samples, [outcome.start for outcome in whole])
    if not alignment.is_found and powers is None:
        return None
    users = len(pilots.pieces)
    failed = np.ones(users, bool) if place.passed is None else np.broadcast_to(~place.passed, users)
    start = excerpt.start + alignment.origin + round(alignment.start)
    return Look(start, failed, alignment._replace(samples=alignment.samples[:0]), powers, sounding)


def _powers_of(probe: WaveformProbe, trace: ProbedBurst, samples: np.ndarray, starts: list[int]) -> Powers:
    """Of a waveform, by the receiver's own fit. The floor is that of a pause, or else of the band's edges."""
    channel, covariance = channel_and_noise(trace)
    fitted = fitted_share([trace])
    residual = covariance.diagonal().real / (1 - fitted)
    layout = trace.estimate.layout
    signal = (np.abs(channel) ** 2).sum(axis=0).T / layout.band_sizes[:, None] - fitted * residual / layout.users
    pause = samples[max(trace.start - 2 * probe.prefix - 128, 0) : max(trace.start - 2 * probe.prefix, 0)]
    if len(pause) < 64 or any(0 < trace.start - start < probe.length + 2 * probe.prefix + 128 for start in starts):
        floor = guard_band(samples[max(trace.start, 0) :][: probe.length], probe.fft_size, probe.waveform.carriers)
    else:
        floor = np.var(pause, axis=0)
    floor = floor * probe.fft_size if floor.any() else residual
    at_antennas = np.linalg.pinv(trace.whitener, 1e-12) @ trace.residual[:4, :, : layout.subcarriers]
    doubt = np.broadcast_to(fitted * residual / layout.users, signal.shape)
    drawn = channel[spread_out(np.arange(len(channel)), 64)]
    return Powers(drawn, signal, doubt, residual, floor, coherence(np.concatenate(list(at_antennas), axis=1)))
