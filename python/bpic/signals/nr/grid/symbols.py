"""Between the grid and a user's codeword: layer mapping, QAM and scrambling, in both directions."""

import math

import numpy as np

from ....coding.ldpc.decoder import LARGEST_INPUT, STEPS
from ....coding.ldpc.rate_matching import symbols_of
from ....coding.ldpc.segmentation import Segmentation
from ....qam import ERASED
from ....simd import (
    LANES,
    SIGN,
    as_bits,
    evens,
    floats,
    from_bits,
    inline,
    kernel,
    lane_index,
    lane_sum,
    load,
    mask_bits,
    maximum,
    minimum,
    odds,
    store,
    to_floats,
    where,
)
from ....simd.octets import read_ints, write_floats


@inline
def _is_run(elements: np.ndarray, index: int) -> bool:
    """Whether a vector of them from `index` on are neighbours. Punctured ones lie elsewhere, so each is looked at."""
    if index + LANES > len(elements):
        return False
    apart = load(elements.view(np.int32), index) - lane_index()
    return not mask_bits(~(apart == np.int32(elements[index])))


@kernel
def gather(
    mean: np.ndarray,
    variance: np.ndarray,
    layers: tuple[int, int],
    first: int,
    elements: np.ndarray,
    out: np.ndarray,
    spread: np.ndarray,
) -> None:
    """From `State.mean` and `variance` to the order of a codeword, with a vector of zeros after it.

    `layers` are the first and their number.
    """
    count, pairs = layers[1], out.view(np.float32)
    for layer in range(count):
        own_mean = mean[layers[0] + layer].reshape(-1)[2 * first :]
        own_variance, symbols, index = variance[layers[0] + layer].reshape(-1)[first:], own_mean.view(np.complex64), 0
        while index < len(elements):
            element = np.int64(elements[index])
            if count == 1 and _is_run(elements, index):
                store(load(own_mean, 2 * element), pairs, 2 * index)
                store(load(own_mean, 2 * element + LANES), pairs, 2 * index + LANES)
                store(load(own_variance, element), spread, index)
                index += LANES
            else:
                symbol = np.uint64(index * count + layer)
                out[symbol], spread[symbol] = symbols[np.uint64(element)], own_variance[np.uint64(element)]
                index += 1
    out[count * len(elements) :], spread[count * len(elements) :] = 0, 0


@inline
def _demap(mean: np.ndarray, variance: np.ndarray, scrambling: np.ndarray, planes: np.ndarray, bits: int) -> None:
    """In units of half the spacing, the first bit of an axis at u has the largest 4·(k + 1)·(|u| - k), with k less than
    half the levels. The Gray code then mirrors the axis, and the next bit is the first of one with half the levels.
    """
    axis_bits, axes = (bits + 1) // 2, min(bits, 2)
    step, length = math.sqrt(1.5 / ((1 << 2 * axis_bits) - 1)), planes.shape[1]
    for at in range(0, len(variance) - LANES, LANES):
        low, high, spread = load(mean, 2 * at), load(mean, 2 * at + LANES), load(variance, at)
        re, im = evens(low, high), odds(low, high)
        total = abs(re) + abs(im)
        is_usable = (spread < ERASED) & (total > 0.0) & (total < ERASED)
        slope = where(is_usable, 4 * STEPS * step * step / maximum(spread, 1e-12), 0.0)
        flips = read_ints(scrambling, at)
        if axes == 1:  # BPSK has its bit on both
            re += im
        for axis in range(axes):
            u = where(is_usable, im if axis else re, 0.0) * (1 / step)
            for place in range(axis_bits):
                size, half, bit = abs(u), 1 << axis_bits - 1 - place, 2 * place + axis
                cost = size
                for k in range(1, half):
                    cost = maximum(cost, size * (k + 1.0) - k * (k + 1.0))
                steps = minimum(cost * slope + 0.5, LARGEST_INPUT)  # it is rounded toward 0
                sign = (as_bits(u) ^ flips << 31 - bit) & SIGN
                write_floats(from_bits(as_bits(steps) ^ sign), planes, bit * length + at)
                u = half - size


@kernel
def demap(mean: np.ndarray, variance: np.ndarray, scrambling: np.ndarray, planes: np.ndarray) -> None:
    """Descrambled max-log LLRs of what `gather` gives. A mean of 0 is an erasure. Each order gets its own loop."""
    pairs = mean.view(np.float32)
    if len(planes) == 1:
        _demap(pairs, variance, scrambling, planes, 1)
    elif len(planes) == 2:
        _demap(pairs, variance, scrambling, planes, 2)
    elif len(planes) == 4:
        _demap(pairs, variance, scrambling, planes, 4)
    elif len(planes) == 6:
        _demap(pairs, variance, scrambling, planes, 6)
    else:
        _demap(pairs, variance, scrambling, planes, 8)


@kernel
def power(mean: np.ndarray, variance: np.ndarray) -> tuple[float, float]:
    """Of the symbols themselves, without their noise; and the sum of their weights, which is its precision."""
    pairs, total, weights = mean.view(np.float32), floats(0.0), floats(0.0)
    for at in range(0, len(variance) - LANES + 1, LANES):
        low, high = load(pairs, 2 * at), load(pairs, 2 * at + LANES)
        seen, spread = evens(low * low, high * high) + odds(low * low, high * high), minimum(load(variance, at), 1e7)
        weight = where(seen > 0.0, 1.0 / ((1.0 + spread) * (1.0 + spread)), 0.0)
        total, weights = total + weight * (seen - spread), weights + weight
    return lane_sum(total) / (lane_sum(weights) + 1e-20), lane_sum(weights) + 1e-20


@kernel
def spread_priors(planes: np.ndarray, scrambling: np.ndarray, elements: np.ndarray, prior: np.ndarray) -> None:
    """From descrambled LLRs to some layers' `State.prior`."""
    layers, index = len(prior), 0
    while index < len(elements):
        element = np.int64(elements[index])
        if layers == 1 and _is_run(elements, index):
            flips = read_ints(scrambling, index)
            for bit in range(len(planes)):
                llr = maximum(to_floats(read_ints(planes[bit], index)), -127.0)
                write_floats(from_bits(as_bits(llr) ^ flips << 31 - bit & SIGN), prior[0, bit], element)
            index += LANES
            continue
        for layer in range(layers):
            symbol = np.uint64(index * layers + layer)
            for bit in range(len(planes)):
                sign = 1 - 2 * (np.int64(scrambling[symbol]) >> bit & 1)
                prior[layer, bit, np.uint64(element)] = max(planes[bit, symbol], -127) * sign
        index += 1


@kernel
def spread_known(
    cut: Segmentation,
    blocks: np.ndarray,
    planes: np.ndarray,
    scrambling: np.ndarray,
    points: np.ndarray,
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
                element = elements[index]
                sent[layer, element], is_open[layer, element] = points[label], 0
