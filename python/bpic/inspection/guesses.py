"""Guesses at why nothing is found or decoded. Each is tried on the samples before it is offered."""

import itertools
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..files import Recording
from ..files.raw import SampleFormat, Stored
from ..files.recordings import side_by_side
from .measure import numerology
from .measure.corrections import Corrections
from .measure.excerpts import SampleSource
from .measure.probe import Probe, Trial
from .measure.spectra import band_centre, spectrum
from .rules.finding import Finding

_SHIFTS = (0.15, -0.15, 0.3, -0.3, 0.45, -0.45)  # of the sample rate; the search itself reaches half a step
_SEARCHED_SHIFT = 0.1  # of the sample rate, to either side: what the search for pilots covers
_DATATYPES = ("cf32_le", "ci16_le", "ci8", "ci32_le", "cf64_le", "cf32_be", "ci16_be", "cu8", "ci32_be", "cu16_le")
# Those of RTL-SDRs and of LTE, which are no simple fractions of ours.
_USUAL_RATES = (1.024e6, 1.92e6, 2.048e6, 2.56e6, 3.84e6, 7.68e6)
_LAG_ERROR, _SINC_REACH = 0.15, 12  # samples: of a measured lag; and of the interpolation between lags
_RATIO_WORDS = {2: "twice", 0.5: "half", 3: "three times", 4: "four times"}
_SLIGHT_RATE_ERROR = 1e-3  # a measured rate is off by nearly as much, so this counts only if bursts then decode
_HIGHEST_RATIO = 12  # of a recording's rate to the signal's
_EMPTY_DB = -5.0  # how far below its mean a part of the spectrum lies that holds no signal
_GLIMPSE = 256  # samples that give the level at one place
_ANTENNAS = (*range(1, 9), 10, 12, 16, 24, 32, 64, 128)


class Guess(NamedTuple):
    code: str
    text: str  #: until it has been tried, with {} in the place of what then happens
    probe: Probe
    samples: np.ndarray
    corrections: Corrections = Corrections()
    is_read_anew: bool = False  #: whether `samples` are the same bytes under another type or number of antennas

    def findings(self) -> list[Finding]:
        found, (swap_iq, shift, ratio) = [Finding(self.code, self.text)], self.corrections
        if shift and self.code != "carrier-offset":
            hertz = _in_hertz(shift * ratio, self.probe)
            text = f"the signal also lies {hertz / 1e3:+g} kHz off the centre: retune, or add --shift {hertz:.0f}"
            found.append(Finding("carrier-offset", text))
        if swap_iq and self.code != "iq-swapped":
            found.append(Finding("iq-swapped", "that takes I and Q swapped as well"))
        return found


def _in_hertz(shift: float, probe: Probe) -> float:
    return round(shift * probe.sample_rate, -2)


def _corrected(code: str, text: str, probe: Probe, samples: np.ndarray, corrections: Corrections) -> Guess:
    return Guess(code, text, probe, corrections.roughly_of(samples), corrections)


def _ratio_by_spacing(probe: Probe, trial: Trial) -> list[float]:
    """Of bursts that follow each other closely. A rate that is a little off still lets their preambles be found."""
    spacings = np.diff(sorted(trial.damaged + [trace.start for trace in trial.traces])) / probe.length
    near = spacings[np.abs(spacings - 1) < 0.03]
    return [round(float(np.median(near)), 4)] if len(near) else []


def _ratios_by_prefix(probe: Probe, samples: np.ndarray) -> Iterator[float]:
    """By the lags at which the samples repeat, as a prefix does. A usual rate or a simple fraction goes first."""
    from scipy.fft import fft, ifft

    part = samples[: 1 << 17, :8] - samples[:, :8].mean(axis=0)
    part = part / np.maximum(part.std(axis=0), 1e-18)  # so that a noisy antenna does not rule
    power = (np.abs(fft(part, 2 * len(part), axis=0)) ** 2).sum(axis=1)
    by_lag = ifft(power)
    correlation = np.abs(by_lag)[: min(_HIGHEST_RATIO * probe.fft_size, len(part))]
    lags = range(max(probe.fft_size // 3, 2), len(correlation) - 1)
    peaks = [lag for lag in lags if correlation[lag - 1] < correlation[lag] >= correlation[lag + 1]]
    between = np.linspace(-0.6, 0.6, 7)
    for lag in sorted(peaks, key=lambda lag: -correlation[lag])[:4]:
        near = np.arange(lag - _SINC_REACH, lag + _SINC_REACH + 1)
        finely = np.abs(np.sinc(lag + between[:, None] - near) @ by_lag.take(near, mode="wrap"))
        curvature, slope, _ = np.polyfit(between, finely, 2, w=(finely / finely.max()) ** 8)
        measured = (lag + np.clip(-slope / min(2 * curvature, -1e-30), -0.6, 0.6)) / probe.fft_size
        likely = [rate / probe.sample_rate for rate in _USUAL_RATES]
        likely += [float(Fraction(measured).limit_denominator(most)) for most in (2, 8, 50)]
        yield from [ratio for ratio in likely if abs(ratio - measured) * probe.fft_size < _LAG_ERROR][:1]
        yield round(measured, 4)


def _rates(probe: Probe, samples: np.ndarray, trial: Trial) -> Iterator[Guess]:
    for ratio in dict.fromkeys([*_ratio_by_spacing(probe, trial), *_ratios_by_prefix(probe, samples), 2.0, 4.0, 0.5]):
        if abs(ratio - 1) > 3e-4:  # the receiver follows less by itself
            yield _at_rate(probe, samples, ratio)


def _at_rate(probe: Probe, samples: np.ndarray, ratio: float) -> Guess:
    times = _RATIO_WORDS.get(ratio, f"{ratio:.6g} times")
    text = f"recorded at {times} the rate, and {{}} at the right one: pass --resample {ratio:.6g}"
    return _corrected("sample-rate", text, probe, _enough(samples, ratio), Corrections(ratio=ratio))


def _enough(samples: np.ndarray, ratio: float) -> np.ndarray:
    """So many that a quarter of their number is left after resampling."""
    return samples[: int(len(samples) * min(ratio, 4) / 4)]


def _other_readings(probe: Probe, recording: Recording) -> Iterator[Guess]:
    """Other ways to read the same bytes."""
    parts = [part for part in recording.parts if isinstance(part, Stored) and not part.is_certain]
    if len(parts) < len(recording.parts):
        return
    stated = parts[0].format.datatype
    if len(parts) == 1:
        counts = sorted({*_ANTENNAS, 2 * probe.antennas} - {probe.antennas})
        # Reading a multiple of the true count also shows bursts at times, so the likeliest go first.
        for count in sorted(counts, key=lambda count: abs(np.log(count / probe.antennas))):
            samples = _read_loud_part([Stored(parts[0].spans, SampleFormat(stated, count))], probe.length)
            if samples is not None and (other := probe.with_antennas(count)):
                text = f"{{}} with {count} antennas: pass --antennas {count}"
                yield Guess("wrong-format", text, other, samples, is_read_anew=True)
    for datatype in _DATATYPES:
        if datatype != stated:
            reread = [Stored(part.spans, SampleFormat(datatype, part.channels)) for part in parts]
            if (samples := _read_loud_part(reread, probe.length)) is not None:
                text = f"{{}} as {datatype}: pass --datatype {datatype}"
                yield Guess("wrong-format", text, probe, samples, is_read_anew=True)


def _read_loud_part(parts: list[Stored], burst_length: int) -> np.ndarray | None:
    """A few bursts' worth of files side by side, from where they first get loud; None if one of them is empty."""

    def chunks(first: int, rows: int) -> Iterator[np.ndarray]:
        return side_by_side([part.chunks(rows, first) for part in parts])

    source = SampleSource(chunks, min(part.samples or 0 for part in parts), sum(part.channels for part in parts))
    if not source.samples:
        return None
    return source.read(
        max(int(source.loud_places(min(burst_length, _GLIMPSE), 32)[0]) - burst_length, 0), 5 * burst_length
    )


def _candidates(probe: Probe, samples: np.ndarray, trial: Trial, recording: Recording | None) -> Iterator[Guess]:
    short = samples[: max(len(samples) // 4, 3 * probe.length)]
    yield _swapped(probe, short)
    yield from _shifts(probe, short)
    # Twice the antennas and twice the rate can each pass for the other, but only the second leaves half the band empty.
    _, power_db = spectrum(short)
    is_oversampled = np.mean(power_db < _EMPTY_DB) > 0.35
    if is_oversampled:
        yield from _rates(probe, samples, trial)
    for what, flags, other in probe.other_frames():
        yield Guess(
            "wrong-format", f"{{}} with {what}: pass {flags}", other, samples[: max(len(short), 3 * other.length)]
        )
    if recording is not None:
        yield from _other_readings(probe, recording)
    if not is_oversampled:
        yield from _rates(probe, samples, trial)
    for guess in [*_shifts(probe, short), *itertools.islice(_rates(probe, samples, trial), 3)]:
        yield _with_iq_swapped(guess)
    if rate := _measured_rate(probe, samples):
        yield from _shifted_too(rate, samples)


def _measured_rate(probe: Probe, samples: np.ndarray) -> Guess | None:
    """If the samples have prefixes, and these lie further from their symbols' ends than ours do, or nearer."""
    measured = numerology.measure(samples, _HIGHEST_RATIO * probe.fft_size)
    if measured is None or measured.fft_size == probe.fft_size:
        return None
    for ratio in _ratios_by_prefix(probe, samples):
        if abs(ratio * probe.fft_size - measured.fft_size) < 1:
            return _at_rate(probe, samples, ratio)
    return None


def _shifted_too(rate: Guess, samples: np.ndarray) -> Iterator[Guess]:
    """A recording that is wider than the signal seldom has it in the centre."""
    ratio = rate.corrections.ratio
    for size in np.arange(_SHIFTS[0] / ratio, 0.5, _SHIFTS[0] / ratio).tolist():
        for shift in (size, -size):
            corrections = Corrections(shift=shift, ratio=ratio)
            yield rate._replace(samples=corrections.roughly_of(_enough(samples, ratio)), corrections=corrections)


def _swapped(probe: Probe, samples: np.ndarray) -> Guess:
    return _corrected(
        "iq-swapped", "{} with I and Q swapped: pass --swap-iq", probe, samples, Corrections(swap_iq=True)
    )


def _shifts(probe: Probe, samples: np.ndarray) -> Iterator[Guess]:
    for shift in _SHIFTS:
        yield _corrected("carrier-offset", "", probe, samples, Corrections(shift=shift))


def _shift_text(shift: float, probe: Probe) -> str:
    hertz = _in_hertz(shift, probe)
    return f"the signal lies {hertz / 1e3:+g} kHz off the centre, and {{}} there: retune, or pass --shift {hertz:.0f}"


def _measured_shift(probe: Probe, samples: np.ndarray) -> Guess | None:
    """If the spectrum puts the signal beyond the search's reach."""
    shift = band_centre(samples, np.ptp(probe.carriers) / probe.fft_size) - probe.carriers.mean() / probe.fft_size
    if abs(shift) <= _SEARCHED_SHIFT:
        return None
    return _corrected("carrier-offset", _shift_text(shift, probe), probe, samples, Corrections(shift=shift))


def _with_iq_swapped(guess: Guess) -> Guess:
    """Swapping mirrors the spectrum, and comes first among the corrections."""
    corrections = guess.corrections._replace(swap_iq=True, shift=-guess.corrections.shift)
    return guess._replace(samples=Corrections(swap_iq=True).of(guess.samples), corrections=corrections)


def _loud_part(samples: np.ndarray, burst_length: int) -> np.ndarray:
    source = SampleSource(lambda first, rows: iter([samples[first:]]), len(samples), samples.shape[1])
    first = max(int(source.loud_places(burst_length, 64)[0]) - burst_length, 0)
    return samples[first : first + 16 * max(burst_length, 4096)]


def why_nothing_is_found(
    probe: Probe, samples: np.ndarray, trial: Trial, shows_pilots: bool, recording: Recording | None
) -> Guess | None:
    """The first guess under which bursts decode, or else, if no pilots show, the first under which bursts are found."""
    samples, found = _loud_part(samples, probe.length), None
    for guess in _candidates(probe, samples, trial, recording):
        if guess.probe.count(guess.samples) < 1:
            continue
        tried = guess.probe.run(guess.samples, 2, hurried=True)
        if guess.corrections.shift:
            rest = float(tried.traces[0].carrier_offset.mean()) / guess.probe.fft_size / guess.corrections.ratio
            guess = guess._replace(corrections=guess.corrections._replace(shift=guess.corrections.shift + rest))
        if guess.code == "carrier-offset":
            guess = guess._replace(text=_shift_text(guess.corrections.shift, probe))
        if guess.corrections.swap_iq and guess.code != "iq-swapped":
            guess = guess._replace(text=f"{guess.text} --swap-iq")
        if tried.decoded_share:
            return guess._replace(text=guess.text.format("decodes"))
        is_slight_change_of_rate = 0 < abs(guess.corrections.ratio - 1) < _SLIGHT_RATE_ERROR
        if not is_slight_change_of_rate:
            found = found or guess._replace(text=guess.text.format("shows bursts"))
    return None if shows_pilots else found


def last_resorts(probe: Probe, samples: np.ndarray) -> Iterator[Guess]:
    """A second fault may hide the bursts under every guess. These are the likeliest, in which to look for pilots."""
    samples = _loud_part(samples, probe.length)
    if rate := _measured_rate(probe, samples):
        guesses = [rate]
    elif shift := _measured_shift(probe, samples):
        guesses = [shift, _swapped(probe, samples)]
    else:
        guesses = [_swapped(probe, samples)]
    for guess in guesses:
        yield guess._replace(text=guess.text.format("shows pilots"))


def other_data_format(probe: Probe, samples: np.ndarray, trial: Trial) -> Guess | None:
    """A constellation or a code under which the first burst decodes, or fits far better."""
    first = trial.traces[0]
    burst = samples[max(first.start - probe.length // 8, 0) : first.start + probe.length + probe.length // 8]
    best, least_misfit = None, first.misfit - 0.5
    for what, flags, other in probe.other_data():
        tried = other.run(burst, 1, hurried=True)
        guess = Guess("wrong-format", f"decodes as {what}: pass {flags}", other, samples)
        if not first.misfit:  # our burst, whose CRC settles it
            if tried.decoded_share:
                return guess
        elif tried.decoded_share > 0.5 and tried.traces[0].misfit < least_misfit:
            best, least_misfit = guess, tried.traces[0].misfit
    return best
