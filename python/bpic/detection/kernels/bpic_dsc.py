"""B-PIC-DSC and IB-PIC-DSC: Algorithm 1 of Kosasih et al., as the modules BSO, BSE and DSC."""

import numpy as np

from ...simd import Vec, floats, inline, ints, load, mask_bits, maximum, routine, store, where
from .bse import bse
from .gram import residual
from .mmse import mmse, solve
from .state import (
    GAIN,
    MATCHED,
    NEW,
    NEW_V,
    OLD,
    OLD_ERROR,
    OLD_V,
    RESIDUAL,
    SIGMA,
    V,
    X,
    Z,
    get,
    keep_observation,
    put,
)


@inline
def _observe(state: np.ndarray, k: int, noise: Vec, interference: Vec) -> None:
    gain = load(state, k, GAIN)
    (xr, xi), (re, im) = get(state, k, X), get(state, k, RESIDUAL)
    put(xr + re * gain, xi + im * gain, state, k, Z)
    store((interference * gain + noise) * gain, state, k, SIGMA)


@routine
def bso(power: np.ndarray, state: np.ndarray, users: int, noise: Vec, full_variance: bool) -> None:
    """Bayesian symbol observation: cancel the others' estimates X, and add up what their variances V leave."""
    for k in range(0, users, 4):
        s0 = s1 = s2 = s3 = floats(0.0)
        if full_variance:
            for j in range(users):
                v = load(state, j, V)
                s0, s1 = s0 + load(power, k, j) * v, s1 + load(power, k + 1, j) * v
                s2, s3 = s2 + load(power, k + 2, j) * v, s3 + load(power, k + 3, j) * v
        _observe(state, k, noise, s0)
        _observe(state, k + 1, noise, s1)
        _observe(state, k + 2, noise, s2)
        _observe(state, k + 3, noise, s3)


@routine
def dsc(state: np.ndarray, users: int, first: bool) -> Vec:
    """Decision statistics combining: blend the last two estimates by their errors. Returns the largest step²."""
    largest = floats(0.0)
    for k in range(users):
        (re, im), v = get(state, k, NEW), load(state, k, NEW_V)
        er, ei = get(state, k, RESIDUAL)
        error = er * er + ei * ei + 1e-30  # the filter's gain cancels in ρ; the constant turns 0/0 into ½
        xr, xi, xv = re, im, v
        if not first:
            past = error / (error + load(state, k, OLD_ERROR))  # 1 - ρ
            xr, xi = re + past * (load(state, k, OLD) - re), im + past * (load(state, k, OLD + 1) - im)
            xv = v + past * (load(state, k, OLD_V) - v)
        dr, di = xr - load(state, k, X), xi - load(state, k, X + 1)
        largest = maximum(dr * dr + di * di, largest)
        put(xr, xi, state, k, X)
        store(xv, state, k, V)
        put(re, im, state, k, OLD)
        store(v, state, k, OLD_V)
        store(error, state, k, OLD_ERROR)
    return largest


@routine
def bpic_dsc(
    gram: np.ndarray,
    power: np.ndarray,
    factor: np.ndarray,
    state: np.ndarray,
    prior: np.ndarray,
    levels: np.ndarray,
    noise: Vec,
    improved: bool,
    full_variance: bool,
    limit: int,
    tolerance: float,
) -> tuple[Vec, Vec]:
    """Iterate until every slot has settled. Returns each slot's iterations and its last step².

    `improved` takes the first observation from the MMSE filter, and measures the DSC's errors with it.
    """
    users = len(factor)
    count, step = ints(0), floats(0.0)
    active = count == 0
    for t in range(1, limit + 1):
        if t == 1 and improved:
            mmse(gram, state, factor)
        else:
            if t == 1 and not len(prior):
                for k in range(users):
                    put(load(state, k, MATCHED), load(state, k, MATCHED + 1), state, k, RESIDUAL)
            elif t != 2 or improved:  # at t = 2, X is the estimate whose residual the DSC has just used
                residual(gram, state, users, X, RESIDUAL)
            bso(power, state, users, noise, full_variance)
        keep_observation(state, users, active)
        count = where(active, t, count)
        if t == limit:
            break
        bse(state, users, levels, prior)
        residual(gram, state, users, NEW, RESIDUAL)
        if improved:
            solve(factor, state, RESIDUAL, RESIDUAL)
        step = where(active, dsc(state, users, t == 1), step)
        active &= step > tolerance * tolerance
        if not mask_bits(active):
            break
    return count, step
