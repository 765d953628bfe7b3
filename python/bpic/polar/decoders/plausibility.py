"""How unlikely it is that noise alone would fit a codeword as well as these LLRs do.

If the signs of the LLRs are random, then for any s > 0 a given codeword has a discrepancy (the sum of |LLR| over
the bits that disagree) of d or less with probability at most 2^-evidence, where

    evidence = Σ log2(2 / (1 + exp(-s·|LLR|))) - s·d / ln 2.

Over all 2^A codewords, noise therefore reaches an evidence of A + margin with probability at most 2^-margin. This
is a Chernoff bound, and it does not depend on the scale of the LLRs.

If the noise is also Gaussian, the sizes of the LLRs count too: n of them have a squared correlation of ρ or more
with a given codeword with probability at most (1 - ρ)^((n - 1)/2).
"""

import math

import numpy as np

from ...simd import (
    LANES,
    as_bits,
    count_ones,
    decay,
    floats,
    from_bits,
    lane_sum,
    load,
    log,
    mask_bits,
    maximum,
    routine,
    where,
)
from ..words import signs

_SLOPES = (4.0, 7.0, 3.2, 5.0, 2.5, 1.9, 1.4, 1.0, 0.7, 12.0, 40.0, 400.0)  # s times the mean |LLR|; likeliest first
_UNSENT = 1e19  # above this an LLR is that of a shortened bit, which is no evidence


@routine
def evidence(llr: np.ndarray, words: np.ndarray, enough: float) -> tuple[int, float, float]:
    """The number of non-zero LLRs, and both kinds of evidence in bits. The search over s stops at `enough`."""
    total = against = squares = floats(0.0)
    informed = 0
    for at in range(0, len(llr), LANES):
        value = from_bits(as_bits(load(llr, at)) ^ signs(words[at >> 4]))
        value = where(value < _UNSENT, value, 0.0)
        total, against = total + abs(value), against + maximum(-value, 0.0)
        squares += value * value
        informed += count_ones(mask_bits(abs(value) > 0.0))
    best = gaussian = 0.0
    if informed:
        mean, discrepancy = lane_sum(total) / informed, lane_sum(against)
        fit = max(mean * informed - 2 * discrepancy, 0) ** 2 / (informed * lane_sum(squares))
        gaussian = -0.5 * (informed - 1) * math.log2(max(1 - fit, 1e-9))
        for slope in _SLOPES:
            logs, product = floats(0.0), floats(1.0)
            for at in range(0, len(llr), LANES):
                size = abs(load(llr, at))
                product *= 0.5 + 0.5 * decay(where(size < _UNSENT, size, 0.0) * (slope / mean))
                if at & 1023 == 1008:  # before the product underflows
                    logs, product = logs + log(product), floats(1.0)
            best = max(best, -(lane_sum(logs + log(product)) + slope / mean * discrepancy) / math.log(2))
            if best >= enough:
                break
    return informed, best, gaussian
