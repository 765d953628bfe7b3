"""How unlikely it is that noise alone would fit a codeword as well as these LLRs do.

If the signs of the LLRs are random, then for any s > 0 a given codeword has a discrepancy (the sum of |LLR| over
the bits that disagree) of d or less with probability at most 2^-evidence, where

    evidence = Σ log2(2 / (1 + exp(-s·|LLR|))) - s·d / ln 2.

That is a Chernoff bound, and it does not depend on the scale of the LLRs. The saddle-point factor of Bahadur and Rao
makes it tight. Over all 2^A codewords, noise therefore reaches an evidence of A + margin with probability at most
2^-margin, however many words a decoder tries.
"""

import math

import numpy as np

from ....simd import (
    LANES,
    Vec,
    as_bits,
    bits_float,
    count_ones,
    decay,
    floats,
    from_bits,
    inline,
    lane_min,
    lane_sum,
    load,
    log,
    mask_bits,
    maximum,
    minimum,
    routine,
    where,
)
from ..words import signs

_SLOPES = (4.0, 7.0, 3.2, 5.0, 2.5, 1.9, 1.4, 1.0, 0.7, 12.0, 40.0, 400.0)  # s times the mean |LLR|; likeliest first
_UNSENT = 1e19  # above this an LLR is that of a shortened bit, which is no evidence


@inline
def _sizes(llr: np.ndarray, at: int) -> Vec:
    size = abs(load(llr, at))
    return where(size < _UNSENT, size, 0.0)


@routine
def _chernoff(llr: np.ndarray, s: float, discrepancy: float) -> float:
    logs, product = floats(0.0), floats(1.0)
    for at in range(0, len(llr), LANES):
        product *= 0.5 + 0.5 * decay(_sizes(llr, at) * s)
        if at & 1023 == 1008:  # before the product underflows
            logs, product = logs + log(product), floats(1.0)
    return -(lane_sum(logs + log(product)) + s * discrepancy) / math.log(2)


@routine
def _saddle_point(llr: np.ndarray, s: float) -> float:
    """The bits by which the bound is loose at its best `s`. Coarse LLRs, such as hard decisions, make that fewer."""
    variance, least = floats(0.0), floats(_UNSENT)
    for at in range(0, len(llr), LANES):
        size = _sizes(llr, at)
        odds = decay(size * s)
        variance += size * size * odds / ((1.0 + odds) * (1.0 + odds))
        least = minimum(where(size > 0.0, size, _UNSENT), least)
    step = bits_float(lane_min(as_bits(least)))
    slope = -math.expm1(-s * step) / step
    return 0.5 * math.log2(max(2 * math.pi * slope * slope * lane_sum(variance), 1.0))


@routine
def evidence(llr: np.ndarray, words: np.ndarray, enough: float) -> tuple[int, float]:
    """The number of non-zero LLRs, and the evidence in bits. The search over s stops at `enough`."""
    total = against = floats(0.0)
    informed = 0
    for at in range(0, len(llr), LANES):
        value = from_bits(as_bits(load(llr, at)) ^ signs(words[at >> 4]))
        value = where(value < _UNSENT, value, 0.0)
        total, against = total + abs(value), against + maximum(-value, 0.0)
        informed += count_ones(mask_bits(abs(value) > 0.0))
    discrepancy = lane_sum(against)
    if discrepancy == 0:  # only one choice of the signs does that
        return informed, float(informed)
    mean, best, best_s = lane_sum(total) / informed, 0.0, 0.0
    for slope in _SLOPES:
        bound = _chernoff(llr, slope / mean, discrepancy)
        if bound >= enough:
            return informed, bound
        if bound > best:
            best, best_s = bound, slope / mean
    return informed, best + _saddle_point(llr, best_s)
