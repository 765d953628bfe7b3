"""Gray-mapped square QAM of TS 38.211 §5.1, and its bit LLRs."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from .simd import (
    LANES,
    Vec,
    decay,
    floats,
    inline,
    kernel,
    load,
    load_first,
    log,
    maximum,
    minimum,
    per_thread,
    scratch,
    store,
    store_first,
    swap_pairs,
    where,
    zip_high,
    zip_low,
)
from .support import checks

ORDERS = (4, 16, 64, 256)
ERASED = 1e30  # the variance of a symbol about which nothing is known; its LLRs are exactly 0
LLR_LIMIT = 1e6


@functools.cache
def _levels(bits: int) -> np.ndarray:
    """Amplitude on one axis for each label of `bits` bits, first bit most significant."""
    signs = 1 - 2 * (np.arange(2**bits)[:, None] >> np.arange(bits)[::-1] & 1)
    level = signs[:, -1]
    for position in range(bits - 2, -1, -1):
        level = signs[:, position] * (2 ** (bits - 1 - position) - level)
    return level / np.sqrt(2 * np.mean(level**2))


@inline
def _soft_minimum(cost: np.ndarray, count: int, place: int, bit: int, precision: Vec, max_log: bool) -> tuple[Vec, Vec]:
    """Of the labels that have `bit` at `place`: the least cost, and Σ exp((least - cost)·precision)."""
    best, total = load(cost, bit << place), floats(1.0)
    for index in range(1, count // 2):
        above, below = index >> place, index & ((1 << place) - 1)  # the label's other bits
        other = load(cost, (((above << 1) | bit) << place) | below)
        if not max_log:
            ratio = decay(abs(other - best) * precision)
            total = where(other < best, total * ratio + 1.0, total + ratio)
        best = minimum(other, best)
    return best, total


@kernel
def _demap(
    mean: np.ndarray, variance: np.ndarray, levels: np.ndarray, max_log: bool, work: np.ndarray, llr: np.ndarray
) -> None:
    """Eight symbols at a time: the lanes alternate between the real and the imaginary axis."""
    count = len(levels)
    bits = llr.shape[1] // 2
    flat = llr.reshape(llr.size)
    for first in range(0, len(variance), LANES):
        spread = load_first(len(variance) - first, variance, first)
        for start in range(first, min(first + LANES, len(variance)), LANES // 2):
            symbols = min(LANES // 2, len(variance) - start)
            v = zip_low(spread, spread) if start == first else zip_high(spread, spread)
            z = load_first(2 * symbols, mean, 2 * start)
            known = (v >= 0.0) & (v < ERASED) & (abs(z) + abs(swap_pairs(z)) < 1e15)
            precision = 1.0 / maximum(v, 1e-20)
            if count == 2:
                value = maximum(minimum(4 * levels[0] * z * precision, LLR_LIMIT), -LLR_LIMIT)
                store_first(where(known, value, 0.0), 2 * symbols, flat, 2 * start)
                continue
            for label in range(count):
                store((levels[label] - 2.0 * z) * levels[label], work, label)  # |z - a|² less the common z²
            for bit in range(bits):
                place = bits - 1 - bit
                best0, sum0 = _soft_minimum(work, count, place, 0, precision, max_log)
                best1, sum1 = _soft_minimum(work, count, place, 1, precision, max_log)
                value = (best1 - best0) * precision
                if not max_log:
                    value += log(sum0 / sum1)
                store(where(known, maximum(minimum(value, LLR_LIMIT), -LLR_LIMIT), 0.0), work, count)
                for symbol in range(symbols):
                    llr[start + symbol, 2 * bit] = work[count, 2 * symbol]
                    llr[start + symbol, 2 * bit + 1] = work[count, 2 * symbol + 1]


_workspace = per_thread(lambda: scratch(17, LANES))  # a row for each of 256-QAM's 16 levels, and one for the result


class Qam:
    """A constellation of unit mean energy. Even bits set the real part and odd bits the imaginary part.

    >>> Qam(4).llr([0.5 - 1j], 1.0).round(2)
    array([ 1.41, -2.83], dtype=float32)
    """

    def __init__(self, order: int) -> None:
        self.order: int = checks.choice("qam", order, ORDERS)
        self.bits_per_symbol = self.order.bit_length() - 1
        levels = _levels(self.bits_per_symbol // 2)
        self.levels = levels.astype(np.float32)  #: amplitude on one axis, by that axis's bits
        self._weights = (1 << np.arange(self.bits_per_symbol)[::-1]).astype(np.uint8)
        labels = (np.arange(self.order)[:, None] & self._weights) > 0
        axis = self._weights[self.bits_per_symbol // 2 :]
        points = levels[labels[:, 0::2] @ axis] + 1j * levels[labels[:, 1::2] @ axis]
        self.points = points.astype(np.complex64)  #: by label, first bit most significant

    def map(self, bits: ArrayLike) -> np.ndarray:
        """Bits [..., m·K] to symbols [..., K]."""
        bits = checks.bits("bits", bits)
        m = self.bits_per_symbol
        if bits.ndim == 0 or bits.shape[-1] % m:
            raise ValueError(f"bits must have a multiple of {m} on its last axis, got shape {list(bits.shape)}")
        labels = bits[..., ::m]
        for position in range(1, m):
            labels = labels + labels + bits[..., position::m]
        return self.points.take(labels)

    def nearest(self, z: ArrayLike) -> np.ndarray:
        """The point of the constellation for each of `z`."""
        step, top = np.abs(self.levels).min(), self.levels.max()
        parts = np.ascontiguousarray(z, np.complex64).view(np.float32)
        return ((2 * np.floor(parts / (2 * step)) + 1) * step).clip(-top, top).view(np.complex64)

    def llr(self, mean: ArrayLike, variance: ArrayLike, max_log: bool = False) -> np.ndarray:
        """log P(0)/P(1), [..., m·K], of symbols [..., K] seen as `mean` in complex noise of `variance`.

        This is the paper's demapper equation, or its max-log form. Results are clipped at ±1e6. Samples that are
        not finite, and negative variances, give 0.
        """
        mean = checks.array("mean", mean, np.complex64)
        mean = mean if mean.ndim else mean[None]
        variance = checks.array("variance", variance, np.float32)
        if variance.shape != mean.shape:
            try:
                variance = np.broadcast_to(variance, mean.shape).copy(order="C")
            except ValueError:
                raise ValueError(
                    f"variance must be a number or have mean's shape {list(mean.shape)}, got {list(variance.shape)}"
                ) from None
        llr = np.empty((mean.size, self.bits_per_symbol), np.float32)
        _demap(mean.ravel().view(np.float32), variance.ravel(), self.levels, bool(max_log), _workspace(), llr)
        return llr.reshape(*mean.shape[:-1], mean.shape[-1] * self.bits_per_symbol)

    def bit_error_rate(self, variance: ArrayLike) -> np.ndarray:
        """Exact BER of nearest-point decisions in complex Gaussian noise of `variance`."""
        from scipy.special import ndtr

        levels = _levels(self.bits_per_symbol // 2)
        labels = np.argsort(levels)
        levels = levels[labels]
        sigma = np.sqrt(np.maximum(np.asarray(variance, float), 1e-300) / 2)[..., None]
        errors = np.zeros(sigma.shape[:-1])
        for sent, label in enumerate(labels):
            wrong = np.array([int(label ^ other).bit_count() for other in labels])
            edges = (levels[1:] + levels[:-1]) / 2 - levels[sent]
            # Crossing each boundary outwards changes the number of wrong bits by a known step.
            errors += (ndtr(-np.abs(edges) / sigma) * np.diff(wrong) * np.sign(edges)).sum(-1)
        return errors / (len(levels) * self.bits_per_symbol / 2)

    def equivalent_variance(self, variance: np.ndarray) -> np.ndarray:
        """The variance at which 4-QAM has the BER that this constellation has at `variance`."""
        return variance if self.order == 4 else np.interp(variance, *_equivalent_variances(self.order))


@functools.cache
def _equivalent_variances(order: int) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import ndtri

    variance = np.geomspace(0.02 / order, 100, 200)
    return variance, ndtri(Qam(order).bit_error_rate(variance)) ** -2.0
