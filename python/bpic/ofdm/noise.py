"""Learning a burst's noise from its residual: the covariance across antennas, and levels by symbol and subcarrier."""

import numpy as np

from ..detection.covariance import is_white, shrink
from ..simd.products import multiply, outer_sum
from .estimate import Estimate

_DEVIATIONS = 3.0  # by which a symbol's or subcarrier's level must differ from the mean to count
_FLOOR = 1e-6  # of the received power


def _levels(power: np.ndarray, samples: int) -> np.ndarray:
    """`power` over its mean, with the deviations that so many `samples` cannot vouch for shrunk to nothing."""
    deviation = power / power.mean() - 1
    return 1 + deviation * np.maximum(1 - _DEVIATIONS**2 / (samples * deviation**2 + 1e-9), 0)


def learn_noise(
    estimate: Estimate, residual: np.ndarray, rows: np.ndarray, fitted: float = 0.0
) -> tuple[np.ndarray, float]:
    """Whiten the estimate and set its noise levels. `fitted` is the share of the residual that a fit has used up.

    Returns the residual after that, and how much has changed: the largest ratio of the old model to the new.
    """
    layout, antennas = estimate.layout, residual.shape[1]
    count = len(rows) * layout.subcarriers
    covariance, change = outer_sum(residual) / count, 1.0
    if not is_white(covariance, count):
        colour = shrink(covariance, count)
        estimate.whiten(colour.whitener)
        residual, change = multiply(colour.whitener, residual), colour.values[0] / colour.values[-1]
    parts = residual.view(np.float32)
    power = np.einsum("tnf,tnf->tf", parts, parts)
    power = (power[:, ::2] + power[:, 1::2])[:, : layout.subcarriers] / antennas
    power = np.maximum(power / (1 - min(fitted, 0.8)), _FLOOR * estimate.power.sum() + 1e-30)
    measured = _levels(power.mean(axis=1), antennas * layout.subcarriers)
    by_subcarrier = _levels((power / measured[:, None]).mean(axis=0), antennas * len(rows))
    by_symbol = np.full(layout.symbols, np.median(measured) if len(rows) < layout.symbols else 1, np.float32)
    by_symbol[rows] = measured
    estimate.noise = np.ones((layout.symbols, layout.width), np.float32)
    estimate.noise[:, : layout.subcarriers] = np.outer(by_symbol * power.mean(), by_subcarrier)
    return residual, max(change, measured.max() / measured.min())
