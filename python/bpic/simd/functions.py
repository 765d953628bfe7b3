"""Elementary functions on vectors, good to about one part in a million."""

import math

from .compiler import inline
from .vector import Vec, as_bits, floats, from_bits, lane_index, swap_pairs, to_floats, where

_LN2 = math.log(2)
ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in a float's low bits
SIGN = -(2**31)


@inline
def minimum(a: Vec, b: Vec) -> Vec:
    """The smaller of the two; `b` if either is NaN."""
    return where(a < b, a, b)


@inline
def maximum(a: Vec, b: Vec) -> Vec:
    """The larger of the two; `b` if either is NaN."""
    return where(a > b, a, b)


@inline
def times_sign(a: Vec, b: Vec) -> Vec:
    """`a`, negated where `b` is negative."""
    return from_bits(as_bits(a) ^ (as_bits(b) & SIGN))


@inline
def decay(x: Vec) -> Vec:
    """exp(-x) for x >= 0. It stops falling at exp(-40), which keeps later products clear of slow denormals."""
    power = minimum(x, 40.0) * (-1 / _LN2)
    shifted = power + ROUNDER
    r = power - (shifted - ROUNDER)
    fraction = 1.0 + r * (0.69314718 + r * (0.24022211 + r * (0.05550357 + r * (0.00967076 + r * 0.00133909))))
    return from_bits(as_bits(fraction) + (as_bits(shifted) << 23))


@inline
def log(x: Vec) -> Vec:
    """Natural logarithm of a positive, normal number."""
    shifted = as_bits(x) + (0x3F800000 - 0x3F3504F3)  # puts the mantissa between 1/√2 and √2
    mantissa = from_bits((shifted & 0x007FFFFF) + 0x3F3504F3)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    q = s * s
    return to_floats((shifted >> 23) - 127) * _LN2 + s * (2.0 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7))))


@inline
def cos_sin(x: Vec) -> tuple[Vec, Vec]:
    """Cosine and sine for |x| <= π/2."""
    q = x * x
    cos = 1.0 + q * (-1 / 2 + q * (1 / 24 + q * (-1 / 720 + q * (1 / 40320 - q * (1 / 3628800)))))
    sin = 1.0 + q * (-1 / 6 + q * (1 / 120 + q * (-1 / 5040 + q * (1 / 362880 - q * (1 / 39916800)))))
    return cos, sin * x


@inline
def times_j(z: Vec) -> Vec:
    """j·z, for eight complex numbers stored as pairs of lanes."""
    return swap_pairs(z) * where((lane_index() & 1) == 1, floats(1.0), -1.0)


@inline
def pair_sums(a: Vec) -> Vec:
    """The sum of each pair of lanes, in both of them."""
    return a + swap_pairs(a)
