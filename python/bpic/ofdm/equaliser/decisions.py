"""What is believed of each symbol of the grid: known for sure, or decided softly from a detector's output."""

from typing import NamedTuple

import numpy as np

from ...detection.kernels.decisions import posterior
from ...simd import (
    LANES,
    aligned,
    floats,
    kernel,
    load,
    mask_bits,
    maximum,
    minimum,
    sqrt,
    store,
    zip_high,
    zip_low,
)
from ...simd.products import pairs
from ..layout import Layout
from .estimate import Estimate


class SymbolEstimates(NamedTuple):
    """A mean and a variance for each symbol, [T, K, width]."""

    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def empty(cls, layout: Layout) -> "SymbolEstimates":
        return cls(aligned(*layout.known.shape, dtype=np.complex64), aligned(*layout.known.shape))


class KnownSymbols(NamedTuple):
    """The pilots, and the data of codewords that have passed, [T, K, width]."""

    values: np.ndarray  #: 0 where the symbol is not known
    is_open: np.ndarray  #: 1.0 where it is not known, and else 0.0

    @classmethod
    def pilots(cls, layout: Layout) -> "KnownSymbols":
        return cls(layout.known, layout.data_weights)

    def copy(self) -> "KnownSymbols":
        return KnownSymbols(self.values.copy(), self.is_open.copy())


@kernel
def _decide(
    z: np.ndarray,
    sigma: np.ndarray,
    known: np.ndarray,
    is_open: np.ndarray,
    levels: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
) -> None:
    for t in range(len(sigma)):
        for k in range(sigma.shape[1]):
            count = levels[min(k, len(levels) - 1)]
            for at in range(0, sigma.shape[2], LANES):
                re = im = spread = floats(0.0)
                weight, low, high = load(is_open, t, k, at), 2 * at, 2 * at + LANES
                if mask_bits(weight > 0.0):
                    re, im, spread = posterior(load(z, t, k, low), load(z, t, k, high), load(sigma, t, k, at), count)
                    re, im, spread = re * weight, im * weight, spread * weight
                store(load(known, t, k, low) + zip_low(re, im), mean, t, k, low)
                store(load(known, t, k, high) + zip_high(re, im), mean, t, k, high)
                store(spread, variance, t, k, at)


def decide(levels: np.ndarray, symbols: SymbolEstimates, known: KnownSymbols, out: SymbolEstimates) -> None:
    """The posterior of `symbols`, which are observations in Gaussian noise. `levels` is what `axis_levels` gives."""
    _decide(
        pairs(symbols.mean), symbols.variance, pairs(known.values), known.is_open, levels, pairs(out.mean), out.variance
    )


@kernel
def _dither(
    mean: np.ndarray,
    variance: np.ndarray,
    sigma: np.ndarray,
    noise: np.ndarray,
    gain: np.ndarray,
    phasors: np.ndarray,
    out: np.ndarray,
) -> None:
    for t in range(len(mean)):
        for k in range(len(gain)):
            for at in range(0, noise.shape[1], LANES):
                by_noise = minimum(load(noise, t, at) / maximum(load(sigma, t, k, at) * gain[k], 1e-30), 1.0)
                size = sqrt(load(variance, t, k, at) * by_noise)
                low, high = 2 * at, 2 * at + LANES
                store(load(mean, t, k, low) + load(phasors, t, k, low) * zip_low(size, size), out, t, k, low)
                store(load(mean, t, k, high) + load(phasors, t, k, high) * zip_high(size, size), out, t, k, high)


def dithered(estimate: Estimate, symbols: SymbolEstimates, decisions: SymbolEstimates, out: np.ndarray) -> np.ndarray:
    """Soft decisions follow the noise, which hides it in the users' own directions. These have it put back.

    That is each decision's variance, times the share of its observation's variance that noise has caused.
    """
    gain = estimate.power * np.float32(estimate.y.shape[1])
    phasors = pairs(estimate.layout.dither)
    _dither(pairs(decisions.mean), decisions.variance, symbols.variance, estimate.noise, gain, phasors, pairs(out))
    return out
