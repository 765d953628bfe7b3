"""The paper's closed-form BER (Algorithm 2), for independent Rayleigh fading and a known channel."""

import bisect
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..qam import Qam
from ..support import checks

PREDICTED = ("b-pic-dsc", "ib-pic-dsc")
_POINTS = np.linspace(-10, 10, 401)
_WEIGHTS = np.exp(-(_POINTS**2) / 2) / np.exp(-(_POINTS**2) / 2).sum()


def _bse_error(levels: np.ndarray, variance: float) -> float:
    """The mean squared error of the BSE, for a symbol in complex noise of `variance`."""
    seen = levels[:, None] + math.sqrt(variance / 2) * _POINTS
    cost = (seen[..., None] - levels) ** 2 / variance
    weight = np.exp(cost.min(axis=-1, keepdims=True) - cost)
    error = weight @ levels / weight.sum(axis=-1) - levels[:, None]
    return 2 * float(np.mean(error**2 @ _WEIGHTS))


def predict_variance(antennas: int, users: int, snr_db: float, qam: int = 4, algorithm: str = "b-pic-dsc") -> float:
    """The variance v of the BSO's output once the iterations have settled."""
    n, k = checks.integer("antennas", antennas, 1, 10**6), checks.integer("users", users, 1, 10**6)
    inverse_snr = 10 ** (-checks.number("snr_db", snr_db, -200, 300) / 10)
    levels = Qam(qam).levels.astype(float)
    v = (k - 1 + k * inverse_snr) / n
    if checks.choice("algorithm", algorithm, PREDICTED) == "ib-pic-dsc":
        b = k / n * (inverse_snr + 1) - 1
        v = max((b + math.sqrt(b * b + 4 * k / n * inverse_snr)) / 2, k * inverse_snr / n)
    for _ in range(1000):
        previous, v = v, ((k - 1) * _bse_error(levels, v) + k * inverse_snr) / n
        if abs(v - previous) <= 1e-6 * v:  # relative, as the paper's 1e-4 exceeds v itself for 256-QAM
            break
    return v


def predict_ber(
    antennas: ArrayLike, users: ArrayLike, snr_db: ArrayLike, qam: int = 4, algorithm: str = "b-pic-dsc"
) -> Any:
    """The uncoded BER. For 4-QAM it is ½·erfc(√(1/(2v))); the paper prints this without the 2.

    Arrays of sizes and SNRs broadcast, and give an array.

    >>> round(predict_ber(64, 16, 4), 5)
    0.00079
    """
    points = np.broadcast(*(np.asarray(values, object) for values in (antennas, users, snr_db)))
    rates = [float(Qam(qam).bit_error_rate(predict_variance(n, k, snr, qam, algorithm))) for n, k, snr in points]
    return np.reshape(rates, points.shape) if points.shape else rates[0]


def max_users(
    antennas: int, snr_db: float, target_ber: float = 1e-5, qam: int = 4, algorithm: str = "b-pic-dsc"
) -> int:
    """The most users whose predicted BER meets the target, or 0. `snr_db` is that of all users together."""
    target = checks.number("target_ber", target_ber, 1e-300, 0.25)
    counts = range(1, min(100 * checks.integer("antennas", antennas, 1, 10**6), 10**6))
    return bisect.bisect_right(counts, target, key=lambda users: predict_ber(antennas, users, snr_db, qam, algorithm))
