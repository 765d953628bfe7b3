"""The one rule for a bad radio sample: its I or Q is NaN, infinite, or too large. Receivers take such a value as 0."""

import numpy as np

LARGEST = 1e12  #: beyond this, sums of squares would overflow a float32


def _is_good_part(samples: np.ndarray) -> np.ndarray:
    return np.abs(np.ascontiguousarray(samples, np.complex64).view(np.float32)) < LARGEST


def bad_rows(samples: np.ndarray) -> np.ndarray:
    """For samples [..., N]: whether any antenna's is bad."""
    return ~_is_good_part(samples).all(axis=-1)


def zero_bad(samples: np.ndarray) -> np.ndarray:
    """A complex64 copy with 0 for each bad I or Q."""
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return np.where(_is_good_part(samples), parts, np.float32(0)).view(np.complex64)
