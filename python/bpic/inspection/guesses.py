"""Guesses at why nothing is found or decoded. Each is tried on the samples before it is offered."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..files import Recording
from ..files.raw import Format, Stored
from .corrections import Corrections
from .measurements import cleaned, spectrum
from .probes import Probe, Trial

_SHIFTS = (0.15, -0.15, 0.3, -0.3, 0.45, -0.45)  # of the sample rate; the search itself reaches half a step
_DATATYPES = ("cf32_le", "ci16_le", "ci8", "cf64_le", "cf32_be", "ci16_be", "cu8")
_RATIO_WORDS = {2: "twice", 0.5: "half", 3: "three times", 4: "four times"}
_EMPTY_DB = -10.0  # how far below its mean a part of the spectrum lies that holds no signal


class Guess(NamedTuple):
    code: str
    text: str
    probe: Probe
    samples: np.ndarray
    corrections: Corrections = Corrections()


def _corrected(code: str, text: str, probe: Probe, samples: np.ndarray, corrections: Corrections) -> Guess:
    return Guess(code, text, probe, corrections.of(samples), corrections)


def _ratios(probe: Probe, samples: np.ndarray, trial: Trial) -> list[float]:
    """From the spacing of bursts, and from the lags at which prefixes repeat their symbols."""
    from scipy.fft import fft, ifft

    spacings = np.diff(sorted(trial.damaged + [trace.start for trace in trial.traces])) / probe.length
    near = spacings[np.abs(spacings - 1) < 0.03]
    ratios = [round(float(np.median(near)), 4)] if len(near) else []
    part = samples[: 1 << 17, :8] - samples[:, :8].mean(axis=0)
    lags = np.abs(ifft((np.abs(fft(part, 2 * len(part), axis=0)) ** 2).sum(axis=1)))[
        : min(12 * probe.fft_size, len(part))
    ]
    peaks = [
        lag for lag in range(max(probe.fft_size // 3, 2), len(lags) - 1) if lags[lag - 1] < lags[lag] >= lags[lag + 1]
    ]
    for lag in sorted(peaks, key=lambda lag: -lags[lag])[:6]:
        simple = {Fraction(lag, probe.fft_size).limit_denominator(most) for most in (1, 2, 4, 8, 16, 25, 50)}
        ratios += [
            float(ratio)
            for ratio in sorted(simple, key=lambda r: r.denominator)
            if abs(ratio * probe.fft_size - lag) <= 0.6
        ][:2]
    return [ratio for ratio in dict.fromkeys([*ratios, 2.0, 4.0, 0.5]) if ratio != 1]


def _rates(probe: Probe, samples: np.ndarray, trial: Trial) -> Iterator[Guess]:
    for ratio in _ratios(probe, samples, trial):
        times = _RATIO_WORDS.get(ratio, f"{ratio:.6g} times")
        text = f"recorded at {times} the rate, and {{}} at the right one: pass --resample {ratio:.6g}"
        yield _corrected(
            "sample-rate", text, probe, samples[: int(len(samples) * min(ratio, 4) / 4)], Corrections(ratio=ratio)
        )


def _layouts(probe: Probe, samples: np.ndarray, recording: Recording | None) -> Iterator[Guess]:
    """Other ways to read the same bytes."""
    if recording is None or not all(isinstance(part, Stored) for part in recording.parts):
        return
    parts = [part for part in recording.parts if isinstance(part, Stored)]
    if len(parts) == 1:
        counts = sorted({*range(1, 9), 10, 12, 16, 24, 32, 64, 128, 2 * probe.antennas} - {probe.antennas})
        # Reading a multiple of the true count also shows bursts at times, so the likeliest go first.
        for count in sorted(counts, key=lambda count: abs(np.log(count / probe.antennas))):
            first = next(Stored(parts[0].spans, Format(parts[0].format.datatype, count)).chunks(3 * probe.length), None)
            if first is None:
                continue
            for other in probe.with_antennas(count):
                yield Guess(
                    "wrong-format", f"{{}} with {count} antennas: pass --antennas {count}", other, cleaned(first)
                )
    for datatype in _DATATYPES:
        if datatype != parts[0].format.datatype:
            firsts = [next(Stored(p.spans, Format(datatype, p.channels)).chunks(3 * probe.length), None) for p in parts]
            if all(first is not None for first in firsts):
                joined = np.concatenate([first[: min(map(len, firsts))] for first in firsts], axis=1)  # type: ignore[index,arg-type]
                yield Guess("wrong-format", f"{{}} as {datatype}: pass --datatype {datatype}", probe, cleaned(joined))


def _candidates(probe: Probe, samples: np.ndarray, trial: Trial, recording: Recording | None) -> Iterator[Guess]:
    short = samples[: max(len(samples) // 4, 3 * probe.length)]
    yield _corrected("iq-swapped", "{} with I and Q swapped: pass --swap-iq", probe, short, Corrections(swap_iq=True))
    for shift in _SHIFTS:
        yield _corrected("carrier-offset", "", probe, short, Corrections(shift=shift))
    # Twice the antennas and twice the rate can each pass for the other, but only the second leaves half the band empty.
    is_oversampled = np.mean(spectrum(short)[1] < _EMPTY_DB / 2) > 0.35
    if is_oversampled:
        yield from _rates(probe, samples, trial)
    for what, flags, other in probe.other_frames():
        yield Guess(
            "wrong-format", f"{{}} with {what}: pass {flags}", other, samples[: max(len(short), 3 * other.length)]
        )
    yield from _layouts(probe, short, recording)
    if not is_oversampled:
        yield from _rates(probe, samples, trial)


def why_nothing_is_found(probe: Probe, samples: np.ndarray, trial: Trial, recording: Recording | None) -> Guess | None:
    """The first guess under which bursts decode, or else, if none were found, the first under which they are."""
    found = None
    for guess in _candidates(probe, samples[: 16 * max(probe.length, 4096)], trial, recording):
        if guess.probe.count(guess.samples) < 1:
            continue
        tried = guess.probe.run(guess.samples, 2, hurried=True)
        if guess.code == "carrier-offset":
            shift = guess.corrections.shift + float(tried.traces[0].carrier_offset.mean())
            hertz = round(shift * probe.sample_rate, -2)
            where = f"the signal lies {hertz / 1e3:+g} kHz off the centre"
            text = f"{where}, and {{}} there: retune, or pass --shift {hertz:.0f}"
            guess = guess._replace(text=text, corrections=Corrections(shift=shift))
        if tried.share:
            return guess._replace(text=guess.text.format("decodes"))
        found = found or guess._replace(text=guess.text.format("shows bursts"))
    return None if trial.traces else found


def other_data_format(probe: Probe, samples: np.ndarray, trial: Trial) -> Guess | None:
    """A constellation or a code under which the first burst decodes, or fits far better."""
    first = trial.traces[0]
    burst = samples[max(first.start - probe.length // 8, 0) : first.start + probe.length + probe.length // 8]
    best, least = None, first.misfit - 0.5
    for what, flags, other in probe.other_data():
        tried = other.run(burst, 1, hurried=True)
        if tried.share > (0.5 if first.misfit else 0) and (not first.misfit or tried.traces[0].misfit < least):
            best, least = (
                Guess("wrong-format", f"decodes as {what}: pass {flags}", other, samples),
                tried.traces[0].misfit,
            )
            if not first.misfit:
                break
    return best
