"""How the channel differs between a burst's pilot blocks, and which cause explains how much of that.

Each cause leaves its own pattern. A user's oscillator turns that user on all antennas alike, an antenna's oscillator
turns all users alike, a gain scales them, and a shift in time tilts the band. Only fading changes each path by itself.
"""

import itertools
from typing import NamedTuple

import numpy as np

_SHIFT_STEP = 0.25  # samples
_SHIFT_GAIN, _SHIFT_LIKENESS = 1.15, 0.8  # a shift must raise two blocks' likeness by this factor, and to this
_STRAIGHT = 0.98  # the mean phasor about a line, with errors of 0.2 rad
_MOST_BLOCKS = 6  # that are compared in pairs


class Motion(NamedTuple):
    """The shares are of the signal's power, as a mean over pairs of blocks, without noise and the users' phases."""

    by_antenna_phases: float
    by_antenna_gains: float
    by_user_gains: float
    by_fading: float  #: what none of those explains
    doubt: float  #: the standard deviation that the noise gives these
    first_change: float  #: all of them together, from the first block to the second
    is_bent: bool  #: whether the phases stray from straight lines, which carrier offsets alone give
    antenna_phases: np.ndarray  #: [block, N], in radians against the first block
    user_phases: np.ndarray  #: [block, K]
    antenna_gain_db: np.ndarray  #: [N]: the range over the blocks
    user_gain_db: np.ndarray  #: [K]

    @property
    def total(self) -> float:
        return self.by_antenna_phases + max(self.by_antenna_gains, self.by_user_gains) + self.by_fading


def time_shifts(raw: np.ndarray, cycles: np.ndarray, reach: int) -> np.ndarray:
    """[block]: samples by which each comes later than the first, to within `reach` of the one before.

    `raw` is the channel at the pilots, [block, K, N, pilot], and `cycles` their frequencies [K, pilot].
    """
    shifts = np.arange(-reach, reach, _SHIFT_STEP)
    steering = np.exp(2j * np.pi * cycles[:, :, None] * shifts)
    steps = [0.0]
    for earlier, later in itertools.pairwise(raw):
        likeness = np.abs((later * earlier.conj()) @ steering).sum(axis=(0, 1))
        highest = (np.abs(later) * np.abs(earlier)).sum()
        best, unshifted = int(likeness.argmax()), likeness[len(shifts) // 2]
        is_shifted = likeness[best] > max(_SHIFT_GAIN * unshifted, _SHIFT_LIKENESS * highest)
        steps.append(shifts[best] if is_shifted else 0.0)
    return np.cumsum(steps)


def _phases(cross: np.ndarray, reference: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of the users and of the antennas whose sums best fit the phases of `cross` [K, N]; `reference` has 0."""
    of_users = np.angle(np.linalg.svd(cross, full_matrices=False)[0][:, 0])
    of_antennas = np.angle(np.exp(-1j * of_users) @ cross)
    of_antennas -= of_antennas[reference]
    return np.angle(cross @ np.exp(-1j * of_antennas)), of_antennas


def _unexplained(cross: np.ndarray, first: np.ndarray, second: np.ndarray) -> list[float]:
    """Of two blocks with these powers [K, N]: given the users' phases; the antennas' too; and either's gains too."""
    of_users, of_antennas = _phases(cross, 0)
    in_phase = (np.exp(-1j * of_users) @ cross @ np.exp(-1j * of_antennas)).real
    power = (first.sum() + second.sum()) / 2
    scaled = [np.sqrt(np.maximum(first.sum(axis), 0) * np.maximum(second.sum(axis), 0)).sum() for axis in (0, 1)]
    alike = [np.abs(cross.sum(axis=1)).sum(), in_phase, in_phase, in_phase]
    return [1 - each / max(whole, 1e-30) for each, whole in zip(alike, [power, power, *scaled])]


def _range_db(power: np.ndarray) -> np.ndarray:
    power = np.maximum(power, 1e-3 * power.max() + 1e-30)
    return 10 * np.log10(power.max(axis=0) / power.min(axis=0))


def _is_bent(phases: np.ndarray, times: np.ndarray, power: np.ndarray) -> bool:
    """Judged by those of the columns of `phases` that have much `power`."""
    straightened = phases - 2 * np.pi * np.outer(times, frequencies_of(phases, times, 1 / times[1]))
    fit = np.abs(np.exp(1j * straightened).mean(axis=0))
    return bool(np.average(fit, weights=np.maximum(power, 0) ** 2 + 1e-30) < _STRAIGHT)


def motion_of(modes: np.ndarray, power: np.ndarray, doubt: np.ndarray, times: np.ndarray) -> Motion:
    """From the channel [block, K, N, mode], its `power` [block, K, N] without the noise, and the `doubt` in that."""

    def cross(first: int, second: int) -> np.ndarray:
        return (modes[second] * modes[first].conj()).sum(axis=2)

    compared = np.unique(np.linspace(0, len(modes) - 1, _MOST_BLOCKS).astype(int))
    pairs = [_unexplained(cross(a, b), power[a], power[b]) for a, b in itertools.combinations(compared, 2)]
    with_users, with_antennas, with_antenna_gains, with_user_gains = np.mean(pairs, axis=0)
    strongest = int(power.sum(axis=(0, 1)).argmax())
    user_phases, antenna_phases = zip(*(_phases(cross(0, block), strongest) for block in range(len(modes))))
    return Motion(
        by_antenna_phases=with_users - with_antennas,
        by_antenna_gains=with_antennas - with_antenna_gains,
        by_user_gains=with_antennas - with_user_gains,
        by_fading=min(with_antenna_gains, with_user_gains),
        doubt=float(np.sqrt((doubt**2).sum()) / max(power.sum(), 1e-30)),
        is_bent=_is_bent(np.array(user_phases), times, power.sum(axis=(0, 2)))
        or _is_bent(np.array(antenna_phases), times, power.sum(axis=(0, 1))),
        first_change=_unexplained(cross(0, 1), power[0], power[1])[0],
        antenna_phases=np.array(antenna_phases),
        user_phases=np.array(user_phases),
        antenna_gain_db=_range_db(power.sum(axis=1)),
        user_gain_db=_range_db(power.sum(axis=2)),
    )


def frequencies_of(phases: np.ndarray, times: np.ndarray, reach: float) -> np.ndarray:
    """For each column of `phases` [block, ...] at these `times`, the frequency within `reach` that fits it best."""
    tried = np.linspace(-reach, reach, 2 * int(32 * reach * np.ptp(times)) + 3)
    fit = np.abs(np.exp(-2j * np.pi * np.outer(tried, times)) @ np.exp(1j * phases))
    return tried[(fit * (1 - 0.1 * (tried[:, None] / reach) ** 2)).argmax(axis=0)]  # of two aliases, the nearer
