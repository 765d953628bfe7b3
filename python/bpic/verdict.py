"""Whether a decoded frame explains the received samples better than a lucky codeword explains noise."""

import numpy as np

from .detection.problem import Problem
from .polar import SURE


def explains(problem: Problem, x: np.ndarray, slots: int, payload_bits: int) -> np.ndarray:
    """For each frame of `slots` slots, whether the re-encoded symbols `x` are plausible.

    n samples of white noise, at any level, have a squared correlation of ρ or more with a given H·x with probability
    (1 - ρ)^(n - 1). A frame passes if that stays under 2^-SURE after trying all 2^A codewords. Where a link is too
    weak for true frames to get that far, the bar drops to four standard deviations below what they should reach.
    """
    y = problem.y.astype(complex)
    with np.errstate(all="ignore"):
        signal = (problem.h[problem.owner].astype(complex) @ x[..., None])[..., 0]
        noise = problem.noise[problem.owner]
        usable = np.isfinite(y + signal).all(axis=1) & signal.any(axis=1) & (noise >= 0)

        def total(values: np.ndarray) -> np.ndarray:
            return np.where(usable, values, 0).reshape(-1, slots).sum(axis=1)

        samples = total(np.array(y.shape[1]))
        energy = total((np.abs(signal) ** 2).sum(axis=1))
        match = np.maximum(total((signal.conj() * y).real.sum(axis=1)), 0)
        fit = match**2 / (energy * total((np.abs(y) ** 2).sum(axis=1)))
        evidence = -np.maximum(samples - 1, 1) * np.log(np.maximum(1 - fit, 1e-12))
        expected_fit = energy / (energy + y.shape[1] * total(noise))
        expected = -samples * np.log1p(-np.minimum(expected_fit, 1 - 1e-6))
        bar = np.minimum((payload_bits + SURE) * np.log(2), expected - 4 * np.sqrt(2 * samples * expected_fit))
        return evidence >= bar
