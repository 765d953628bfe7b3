"""Runs the compiled detectors: sixteen slots go into the lanes, iterate together, and come out again."""

from typing import NamedTuple

import numpy as np

from ...qam import ERASED
from ...simd import (
    LANES,
    Vec,
    inline,
    ints,
    kernel,
    load,
    mask_bits,
    maximum,
    minimum,
    routine,
    store,
    store_first,
    to_floats,
    transpose,
    where,
)
from ..problem import NOISE_FLOOR, Detection, Problem, Settings
from .auto import in_doubt
from .bpic_dsc import bpic_dsc
from .bse import start
from .calibration import calibrate
from .ep import ep
from .few_users import gather, lane_gram, lane_matched
from .gram import gram_matrix, matched_filter, normalise, spread_gram, spread_matched
from .mmse import invert, mmse
from .state import COUPLING, FEW_USERS, MEAN, NOISE, SCALE, VARIANCE, Workspace, get, keep_observation, workspace

# `auto` is SCREEN, which is B-PIC-DSC that also marks the slots in doubt, and then CALIBRATED_EP on those.
BPIC, IMPROVED, MMSE, EP, SCREEN, CALIBRATED_EP = range(6)
_NO_PRIOR = np.empty((0, 0), np.float32)


class Inputs(NamedTuple):
    """The arrays of a `Problem`, with complex numbers as pairs of floats."""

    y: np.ndarray
    h: np.ndarray
    noise: np.ndarray
    owner: np.ndarray
    llr: np.ndarray  # empty without priors


class KernelSettings(NamedTuple):
    levels: np.ndarray  # of one axis of the QAM
    limit: int
    tolerance: float
    damping: float
    full_variance: bool


@routine
def _load_priors(llr: np.ndarray, slots: np.ndarray, levels: int, prior: np.ndarray) -> None:
    """From bit LLRs to a cost for each level of each axis."""
    m = llr.shape[1] // len(prior)
    for lane in range(LANES):
        for k in range(len(prior)):
            for axis in range(2):
                for label in range(levels):
                    cost = np.float32(0)
                    for bit in range(m // 2):
                        if label >> (m // 2 - 1 - bit) & 1:
                            cost += llr[slots[lane], k * m + 2 * bit + axis]
                    prior[k, axis, label, lane] = cost


@inline
def _copy_lane(rows: np.ndarray, lane: int, size: int) -> None:
    for at in range(0, size, LANES):
        store(load(rows, lane - 1, at), rows, lane, at)


@routine
def _stage(y: np.ndarray, h: np.ndarray, changed: int, w: Workspace) -> None:
    """Hᴴy for each lane, and G for those with a bit in `changed`. A lane that repeats the one before it is copied."""
    for lane in range(LANES):
        slot, index = w.slots[lane], w.owners[lane]
        if changed >> lane & 1:
            if lane and index == w.owners[lane - 1]:
                _copy_lane(w.staged, lane, len(w.factor) * len(w.gram))
            else:
                gram_matrix(h[index], w.panels, w.staged[lane])
        if lane and slot == w.slots[lane - 1]:
            _copy_lane(w.matched, lane, w.matched.shape[1])
        else:
            matched_filter(h[index], y[slot], w.matched[lane])


@routine
def _load_slots(y: np.ndarray, h: np.ndarray, noise: np.ndarray, owner: np.ndarray, w: Workspace) -> bool:
    """Bring the slots in `w.slots` into the lanes. Returns whether any lane's H has changed."""
    antennas, users = h.shape[1], len(w.factor)
    changed = 0
    for lane in range(LANES):
        changed |= (owner[w.slots[lane]] != w.owners[lane]) << lane
        w.owners[lane] = owner[w.slots[lane]]
    if users > FEW_USERS:
        _stage(y, h, changed, w)
    if changed:
        if users > FEW_USERS:
            spread_gram(w.staged, users, w.gram)
        else:
            gather(h.reshape(len(h), antennas * 2 * users), w.owners, w.few_h)
            lane_gram(w.few_h, antennas, users, w.gram)
        normalise(w.gram, users, w.power, w.state, w.per_slot)
        for lane in range(LANES):
            w.per_slot[NOISE, lane] = noise[w.owners[lane]]
        level = load(w.per_slot, NOISE) * load(w.per_slot, SCALE)
        store(where(level >= 0.0, maximum(level, NOISE_FLOOR), np.nan), w.per_slot, NOISE)
    if users > FEW_USERS:
        spread_matched(w.matched, users, w.rows, w.state, load(w.per_slot, SCALE))
    else:
        gather(y, w.slots, w.few_y)
        lane_matched(w.few_h, w.few_y, antennas, users, w.state, load(w.per_slot, SCALE))
    return changed != 0


@inline
def _scatter(rows: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
    """out[slots[lane]] = rows[:, lane]. It overwrites `rows`."""
    for at in range(0, out.shape[1], LANES):
        square = rows[at : at + LANES]
        transpose(square, 0, square, 0)
        for lane in range(LANES):
            store_first(load(square, lane), out.shape[1] - at, out, slots[lane], at)


@routine
def _unload(
    state: np.ndarray,
    users: int,
    noise: Vec,
    slots: np.ndarray,
    rows: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
) -> int:
    """Write the results out. Returns a bit for each lane whose input was unusable."""
    size = noise * 1e-20
    for k in range(users):
        re, im = get(state, k, MEAN)
        size += abs(re) + abs(im) + 0.0 * load(state, k, VARIANCE)
    usable = size < 1e15
    for row in range(2 * users):
        store(where(usable, load(state, row >> 1, MEAN + (row & 1)), 0.0), rows, row)
    _scatter(rows, slots, mean)
    for k in range(users):
        store(where(usable, minimum(load(state, k, VARIANCE), 1e20), ERASED), rows, k)
    _scatter(rows, slots, variance)
    return mask_bits(~usable)


@kernel
def _detect(
    inputs: Inputs, chosen: np.ndarray, algorithm: int, settings: KernelSettings, w: Workspace, out: Detection
) -> None:
    """Detect the `chosen` slots. `out.mean` holds pairs of floats, and `out.used_ep` marks the slots in doubt."""
    y, h, noise, owner, llr = inputs
    levels, limit, tolerance, damping, full_variance = settings
    users = len(w.factor)
    prior = w.prior[: users if len(llr) else 0]
    is_ep = algorithm in (EP, CALIBRATED_EP)
    for lane in range(LANES):
        w.owners[lane] = -1
    done = 0
    while done < len(chosen):
        # Each lane takes a run of slots, as long as one H lasts, so that what depends on H alone is done once.
        run = 1
        while done + run * LANES < len(chosen) and owner[chosen[done + run]] == owner[chosen[done]]:
            run += 1
        for position in range(done, done + run):
            for lane in range(LANES):
                w.slots[lane] = chosen[min(position + lane * run, len(chosen) - 1)]
            changed = _load_slots(y, h, noise, owner, w)
            level = load(w.per_slot, NOISE)
            if len(prior):
                _load_priors(llr, w.slots, len(levels), prior)
            start(w.state, users, levels, prior)
            if (algorithm == IMPROVED or algorithm == MMSE) and (changed or len(prior)):  # noqa: SIM109
                invert(w.gram, w.state, w.factor, level)
            count, doubted = ints(1), 0
            if algorithm == MMSE:
                mmse(w.gram, w.state, w.factor)
                keep_observation(w.state, users, count == 1)
            elif is_ep:
                count = ep(w.gram, w.factor, w.state, prior, levels, level, damping, limit, tolerance)
                if algorithm == CALIBRATED_EP:
                    calibrate(w.gram, w.state, users, levels, prior, level)
            else:
                count, step = bpic_dsc(
                    w.gram,
                    w.power,
                    w.factor,
                    w.state,
                    prior,
                    levels,
                    level,
                    algorithm == IMPROVED,
                    full_variance,
                    limit,
                    tolerance,
                )
                if algorithm == SCREEN:
                    doubted = mask_bits(
                        in_doubt(w.state, users, load(w.per_slot, COUPLING), level, step, levels, prior)
                    )
            unusable = _unload(w.state, users, level, w.slots, w.rows, out.mean, out.variance)
            store(to_floats(count), w.rows, 0)
            for lane in range(LANES):
                slot = w.slots[lane]
                out.iterations[slot], out.erased[slot] = w.rows[0, lane], unusable >> lane & 1
                out.used_ep[slot] = is_ep or (doubted & ~unusable) >> lane & 1
        done += run * LANES


def run(algorithm: int, problem: Problem, settings: Settings) -> Detection:
    """Detect every slot with one of the compiled algorithms."""
    y, h = problem.y, problem.h
    prior = _NO_PRIOR if problem.prior is None else problem.prior
    if algorithm in (SCREEN, CALIBRATED_EP) and problem.is_linear:
        algorithm = MMSE
    elif algorithm == SCREEN and h.shape[2] <= FEW_USERS:  # EP is then the faster of the two, as it settles sooner
        algorithm = CALIBRATED_EP
    result = Detection.empty(len(y), h.shape[2])
    inputs = Inputs(y.view(np.float32), h.view(np.float32), problem.noise, problem.owner, prior)
    for_kernel = KernelSettings(
        settings.qam.levels, settings.iterations, settings.tolerance, settings.damping, settings.full_variance
    )
    memory, out = workspace(*h.shape[1:]), result._replace(mean=result.mean.view(np.float32))
    _detect(inputs, np.arange(len(y)), algorithm, for_kernel, memory, out)
    if algorithm == SCREEN and len(doubted := result.used_ep.nonzero()[0]):
        _detect(inputs, doubted, CALIBRATED_EP, for_kernel, memory, out)
    return result
