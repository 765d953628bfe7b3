"""A clustered channel for a uniform line array with half-wavelength spacing."""

import numpy as np

from .fading import sum_rays
from .random import normal

RAYS = 16


def line_array(
    key: int,
    first: int,
    count: int,
    antennas: int,
    users: int,
    sector_deg: float,
    angular_spread_deg: float,
    rician_factor: float,
) -> np.ndarray:
    """Matrices `first` onwards, [count, antennas, users], with entries of unit mean power.

    Each user stands at an angle drawn uniformly from a sector about broadside. Its signal arrives on `RAYS`
    Rayleigh rays with Gaussian offsets from that angle, and on a direct ray of relative power `rician_factor`.
    """
    gain, angle = normal(key, first, count, 2 * (RAYS + 1) * users).reshape(count, 2, RAYS + 1, users).swapaxes(0, 1)
    degrees = np.angle(angle[:, :1]) * (sector_deg / (2 * np.pi)) + np.zeros((RAYS + 1, 1))
    degrees[:, 1:] += angle[:, 1:].real * (np.sqrt(2) * angular_spread_deg)
    gain[:, 0] = np.exp(1j * np.angle(gain[:, 0]).astype(float)) * np.sqrt(rician_factor * RAYS)
    gain /= np.float32(np.sqrt(RAYS * (rician_factor + 1)))
    phase = np.pi * np.sin(np.radians(degrees))
    h = np.empty((count, antennas, users), np.complex64)
    step = np.stack([np.cos(phase), np.sin(phase)], axis=2).astype(np.float32, order="C")
    sum_rays(np.ascontiguousarray(np.stack([gain.real, gain.imag], axis=2)), step, h.view(np.float32))
    return h
