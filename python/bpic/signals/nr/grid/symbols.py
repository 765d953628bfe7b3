"""Between the grid and a user's codeword: layer mapping, QAM and scrambling, in both directions."""

import math

import numpy as np

from ....coding.ldpc.blocks import quantised
from ....coding.ldpc.rate_matching import symbols_of
from ....coding.ldpc.segmentation import Segmentation
from ....qam import ERASED
from ....simd import (
    LANES,
    ROUNDER,
    SIGN,
    as_bits,
    evens,
    from_bits,
    kernel,
    load,
    maximum,
    minimum,
    odds,
    times_sign,
    where,
)
from ....simd.octets import read_ints, write_floats


@kernel
def gather(
    mean: np.ndarray, variance: np.ndarray, first: int, elements: np.ndarray, out: np.ndarray, spread: np.ndarray
) -> None:
    """From some layers' grids to the order of the codeword. Complex numbers move as int64."""
    layers = np.uint64(len(mean))
    for layer in range(layers):
        own_mean, own_variance = mean[layer, first:], variance[layer, first:]
        for index in range(np.uint64(len(elements))):
            element, symbol = elements[index], index * layers + layer
            out[symbol], spread[symbol] = own_mean[element], own_variance[element]


@kernel
def demap(mean: np.ndarray, variance: np.ndarray, count: int, scrambling: np.ndarray, planes: np.ndarray) -> None:
    """Descrambled max-log LLRs of `count` symbols. The inputs have a vector to spare. A mean of 0 is an erasure.

    In units of half the spacing, the first bit of an axis at u has 4·(k + 1)·(|u| - k), with k = ⌊|u|/2⌋ up to the
    outermost level's. The Gray code then mirrors the axis, and the next bit is the first of one with half the levels.
    """
    axis_bits = len(planes) // 2
    step = math.sqrt(1.5 / ((1 << 2 * axis_bits) - 1))
    for at in range(0, count, LANES):
        low, high, spread = load(mean, 2 * at), load(mean, 2 * at + LANES), load(variance, at)
        re, im = evens(low, high), odds(low, high)
        slope = where((spread < ERASED) & (abs(re) + abs(im) > 0.0), 4 * step * step / maximum(spread, 1e-12), 0.0)
        flips = read_ints(scrambling, at)
        for axis, values in enumerate((re, im)):
            u = values * (1 / step)
            for place in range(axis_bits):
                size, half, bit = abs(u), 1 << axis_bits - 1 - place, 2 * place + axis
                k = minimum((size * 0.5 - 0.5 + ROUNDER) - ROUNDER, half - 1)
                llr = times_sign((k + 1.0) * (size - k) * slope, u)
                write_floats(quantised(from_bits(as_bits(llr) ^ (flips << 31 - bit & SIGN))), planes[bit], at)
                u = half - size


@kernel
def spread_priors(
    planes: np.ndarray, scrambling: np.ndarray, first: int, elements: np.ndarray, prior: np.ndarray
) -> None:
    """From descrambled LLRs to some layers' `State.prior`."""
    layers = np.uint64(len(prior))
    for layer in range(layers):
        for bit in range(len(planes)):
            plane, out = planes[bit], prior[layer, bit, first:]
            for index in range(np.uint64(len(elements))):
                symbol = index * layers + layer
                out[elements[index]] = max(plane[symbol], -127) * (1 - 2 * (np.int64(scrambling[symbol]) >> bit & 1))


@kernel
def spread_known(
    cut: Segmentation,
    blocks: np.ndarray,
    planes: np.ndarray,
    scrambling: np.ndarray,
    points: np.ndarray,
    first: int,
    elements: np.ndarray,
    sent: np.ndarray,
    is_open: np.ndarray,
) -> None:
    """From the coded bits of some code `blocks` to some layers' `State.sent`."""
    layers = len(sent)
    for block in blocks:
        start, stop = symbols_of(cut, block)
        for index in range(start // layers, stop // layers):
            for layer in range(layers):
                symbol, label = np.uint64(index * layers + layer), 0
                for bit in range(len(planes)):
                    label = label << 1 | (planes[bit, symbol] ^ np.int64(scrambling[symbol]) >> bit & 1)
                element = np.uint64(first + elements[index])
                sent[layer, element], is_open[layer, element] = points[label], 0
