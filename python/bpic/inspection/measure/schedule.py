"""When one user's bursts begin, all over an excerpt, and where they jump ahead of their period.

A sender that keeps a period never comes early, so such a jump shows lost samples. This needs neither a packet nor the
receiver, which another fault may keep from finding most bursts.
"""

from collections.abc import Iterator

import numpy as np

from .antenna_pairs import against_most
from .burst_probe import BurstProbe
from .excerpts import Excerpt, spread_out
from .look import Look
from .matched_filter import Piece
from .probe import Probe
from .spectra import robust_deviation
from .survey import Jump

_MOST_ANTENNAS = 4
_BLOCKS = 2  # of pilots, that are matched. They lie close to the start, so most torn bursts still have them.
_LEAST_HEIGHT, _SURE = 0.4, 8.0  # of a peak: against the lowest of the few highest; and in robust standard deviations
_CONTRAST = 3.0  # over the delays nearby; a tone or DC gives a plateau
_LEAST_AT_ENDS = 0.7  # of the lowest peak between them
_FEWEST_SPACINGS = 6  # between bursts, of which half must be alike to show a period
_LEAST_JUMP = 3.0  # samples. The paths' centre moves by less between two bursts, unless the channel fades.


def _explained_share(samples: np.ndarray, piece: Piece, frequency: float) -> np.ndarray:
    """Of one antenna's power, by a piece of pilots, for each sample at which the burst may begin."""
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import correlate

    size = len(piece.samples)
    known = piece.samples / np.linalg.norm(piece.samples) * np.exp(2j * np.pi * frequency * np.arange(size))
    matched = np.abs(correlate(samples, known.astype(np.complex64), "valid", "fft")) ** 2
    energy = size * uniform_filter1d(np.abs(samples) ** 2, size, output=float)[size // 2 :][: len(matched)]
    return np.pad(matched / np.maximum(energy, 1e-4 * energy.max() + 1e-30), (0, piece.start + size))[piece.start :]


def _starts(excerpt: Excerpt, probe: Probe, look: Look) -> np.ndarray:
    """In the excerpt, of the bursts of the user who is strongest in this `look`, at that user's carrier."""
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import find_peaks

    alignment = look.alignment
    assert look.powers is not None
    user = int(np.where(np.isnan(alignment.user_delay), -np.inf, look.powers.signal.sum(axis=1)).argmax())
    is_in_step = np.abs(against_most(alignment.antenna_delay, probe.prefix / 2)) <= probe.prefix / 2
    antennas = spread_out(np.flatnonzero(is_in_step), _MOST_ANTENNAS)
    frequencies = alignment.frequency + alignment.user_frequency[user] + alignment.antenna_frequency[antennas]
    columns = (excerpt.samples[:, antennas] - excerpt.samples[:, antennas].mean(axis=0)).T
    by_block = [
        np.mean([_explained_share(own, piece, frequency) for own, frequency in zip(columns, frequencies)], axis=0)
        for piece in probe.pilots(0).pieces[user][:_BLOCKS]
    ]
    profile, width = np.min(by_block, axis=0), max(probe.prefix // 2, 2)
    smooth = uniform_filter1d(profile, width)

    floor = np.median(smooth)
    spread = robust_deviation(smooth - floor)
    peaks, _ = find_peaks(smooth, floor + _SURE * spread, distance=probe.length // 4)
    around = smooth.take(peaks[:, None] + np.arange(-probe.fft_size, probe.fft_size), mode="clip")
    peaks = peaks[smooth[peaks] > _CONTRAST * np.median(around, axis=1)]
    if len(peaks) > _FEWEST_SPACINGS:
        peaks = peaks[smooth[peaks] > _LEAST_HEIGHT * np.sort(smooth[peaks])[-_FEWEST_SPACINGS]]
        # A false start among others is found out by its two spacings. At either end it has only one.
        peaks = peaks[smooth[peaks] >= _LEAST_AT_ENDS * smooth[peaks[1:-1]].min()]
    near = peaks[:, None] + np.arange(-2 * width, 2 * width + 1)
    weights = np.maximum(profile.take(near, mode="clip") - floor, 0) ** 2
    return (near * weights).sum(axis=1) / weights.sum(axis=1)


def _period(spacings: np.ndarray, length: int, prefix: int) -> float | None:
    """The spacing of which most others are multiples, since some bursts may not have been found."""
    candidates = spacings[spacings >= length - prefix]
    if len(spacings) < _FEWEST_SPACINGS or not len(candidates):
        return None
    multiples = np.maximum(np.round(spacings / candidates[:, None]), 1)
    fits = np.abs(spacings - multiples * candidates[:, None]) <= prefix / 2 + 1
    best = fits.sum(axis=1).argmax()
    return float(np.median((spacings / multiples[best])[fits[best]])) if fits[best].mean() >= 0.5 else None


def _has_torn_burst(samples: np.ndarray, start: int, next_start: int, probe: Probe) -> bool:
    """Whether some stretch between two bursts is nearer the first one's level than the quietest stretch's."""
    cell = probe.fft_size + probe.prefix
    part = samples[start : next_start - cell]
    levels = np.var(part[: len(part) // cell * cell].reshape(-1, cell, part.shape[1]), axis=1).sum(axis=1)
    in_burst, after = levels[: probe.length // cell], levels[probe.length // cell + 2 :]
    if not len(after):
        return False
    quiet = min(after.min(), np.median(in_burst) / 2)
    return bool((after > (np.median(in_burst) + quiet) / 2).sum() > 1)


def _is_side_peak(error: float, tolerance: float, probe: BurstProbe) -> bool:
    """Whether a start that is off by so many samples lies where the comb of pilots repeats."""
    repeats = np.arange(1, probe.burst.comb) * probe.fft_size / probe.burst.comb
    return bool((np.abs(repeats - abs(error)) <= tolerance).any())


def _jumps_in(
    excerpt: Excerpt, starts: np.ndarray, slips: np.ndarray, probe: BurstProbe, has_other_senders: bool
) -> Iterator[Jump]:
    """An antenna that has slipped takes the pilots with it, by one of the `slips` either way."""
    spacings = np.diff(starts)
    if (period := _period(spacings, probe.length, probe.prefix)) is None:
        return
    errors = spacings - np.round(spacings / period) * period
    # Lost samples only shorten spacings, so those that are a little long show how exact the starts are.
    tolerance = _LEAST_JUMP + 2 * errors[errors < probe.prefix].max(initial=0)
    for index, spacing in enumerate(spacings):
        if abs(errors[index]) <= tolerance or abs(spacing - probe.length) <= tolerance:
            continue
        if (np.abs(slips - abs(errors[index])) < probe.prefix / 2).any():
            continue
        # A false start is made up for by another spacing.
        if ((np.delete(spacings, index) + spacing + tolerance) % period <= 2 * tolerance).any():
            continue
        # At either end there is no such spacing, so a side peak of the pilots must be known by its distance.
        if index in (0, len(spacings) - 1) and _is_side_peak(errors[index], tolerance, probe):
            continue
        # Another radio on the same carrier may be followed for a burst or two.
        is_bracketed = 0 < index < len(spacings) - 1 and np.abs(errors[[index - 1, index + 1]]).max() <= tolerance
        if has_other_senders and not is_bracketed:
            continue
        start, next_start = round(starts[index]), round(starts[index + 1])
        # A long spacing may be the sender's own pause, but then nothing is on the air in it.
        if spacing < period or (not has_other_senders and _has_torn_burst(excerpt.samples, start, next_start, probe)):
            yield Jump(excerpt.start + next_start, round(-spacing % period))


def _shows_where_to_search(look: Look) -> bool:
    delays = look.alignment.user_delay, look.alignment.antenna_delay
    return look.powers is not None and not any(np.isnan(each).all() for each in delays)


def jumps_ahead(excerpt: Excerpt, looks: list[Look], probe: BurstProbe, has_other_senders: bool) -> list[Jump]:
    """The clearest of the `looks` tells whose bursts to follow, and on which carrier."""
    usable = [look for look in looks if _shows_where_to_search(look)]
    if not usable:
        return []
    clearest = max(usable, key=lambda look: look.powers.pilot_sinr if look.powers else 0.0)
    starts = _starts(excerpt, probe, clearest)
    delays = np.array([look.alignment.antenna_delay for look in usable])
    spreads = np.nanmax(delays, axis=1) - np.nanmin(delays, axis=1)
    slips = spreads[spreads > probe.prefix / 2]
    return list(_jumps_in(excerpt, starts[starts < excerpt.own], slips, probe, has_other_senders))
