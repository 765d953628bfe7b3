"""Choosing how to read a capture: as it is given, or under a guess that makes more of it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..files import Recording
from .guesses import Guess, last_resorts, other_data_format, why_nothing_is_found
from .measure.burst_probe import BurstProbe
from .measure.excerpts import Excerpt
from .measure.look import Look
from .measure.looks import look_closely
from .measure.probe import Probe, Trial
from .measure.spectra import spectrum
from .measure.survey import Survey, survey
from .rules.description import misfit
from .rules.no_bursts import why_no_bursts

# By this a guess must raise the pilots' SNR, if they show without it, perhaps by chance. None may lower it so much.
_CLEARER = 3.0


class Interpretation(NamedTuple):
    """A capture under one format and one set of corrections, and what shows in it then."""

    probe: Probe
    samples: np.ndarray  #: of its best excerpt
    survey: Survey
    looks: list[Look]
    guesses: list[Guess]  #: that have led to it: one about the samples, one about the data's format, or both

    @property
    def shows_pilots(self) -> bool:
        return sum(look.is_intact for look in self.looks) > len(self.looks) / 3

    @property
    def pilot_snr(self) -> float:
        every = [look.powers.pilot_sinr for look in self.looks if look.powers]
        return float(np.median(every)) if every else 0.0


def best_interpretation(probe: Probe, surveyed: Survey, recording: Recording | None) -> Interpretation:
    """The `recording` may be read anew, in another way."""
    assert surveyed.best is not None
    given = Interpretation(probe, surveyed.best.excerpt.samples, surveyed, look_closely(probe, surveyed), [])
    for guesses in _guesses_to_try(given, recording):
        guessed = _under(guesses, given.samples)
        if guessed.survey.has_packets or _is_plausible(guessed, given):
            return guessed
    return given


def _under(guesses: list[Guess], samples: np.ndarray) -> Interpretation:
    first, probe = guesses[0], guesses[-1].probe
    corrected = first.samples if first.is_read_anew else first.corrections.of(samples)
    surveyed = survey(probe, [Excerpt.whole(corrected)])
    return Interpretation(probe, corrected, surveyed, look_closely(probe, surveyed), guesses)


def _is_plausible(guessed: Interpretation, given: Interpretation) -> bool:
    """Whether to keep a guess under which nothing decodes. Some make bursts show by chance."""
    if misfit(guessed.probe, guessed.samples):
        return False
    least_gain = _CLEARER if given.shows_pilots else 1 / _CLEARER
    if given.looks and guessed.pilot_snr < least_gain * given.pilot_snr:
        return False
    return guessed.shows_pilots


def _guesses_to_try(given: Interpretation, recording: Recording | None) -> Iterator[list[Guess]]:
    probe, samples, has_packets = given.probe, given.samples, given.survey.has_packets
    if has_packets and isinstance(probe, BurstProbe):  # whose CRC has settled it
        return
    trial = probe.run(samples, 2, hurried=True)
    if not has_packets and (guess := why_nothing_is_found(probe, samples, trial, given.shows_pilots, recording)):
        yield _with_data_format(guess)
        return
    if of_data := _of_data(probe, samples, trial):
        yield of_data
    if not has_packets and not (given.shows_pilots and given.survey.starts) and not _is_only_noise(given):
        yield from map(_with_data_format, last_resorts(probe, samples))


def _is_only_noise(given: Interpretation) -> bool:
    """Then no correction can make pilots show."""
    return not given.looks and why_no_bursts(given.probe, given.samples, spectrum(given.samples)[1]).code == "no-signal"


def _with_data_format(guess: Guess) -> list[Guess]:
    return [guess, *_of_data(guess.probe, guess.samples, guess.probe.run(guess.samples, 2))]


def _of_data(probe: Probe, samples: np.ndarray, trial: Trial) -> list[Guess]:
    may_be_misread = trial.traces and (not trial.decoded_share or trial.traces[0].misfit)
    guess = other_data_format(probe, samples, trial) if may_be_misread else None
    return [guess] if guess else []
