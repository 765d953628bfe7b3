"""A sample-level channel: multipath, each user's delay and carrier offset, each antenna's gain and phase."""

from typing import Any

import numpy as np

from .. import checks
from ..simd import LANES, kernel, load_first, store_first
from .flat import power_profile
from .random import normal, stream_key

LONGEST = 4096  # samples of delay


@kernel
def _convolve(x: np.ndarray, delays: np.ndarray, taps: np.ndarray, y: np.ndarray) -> None:
    """y += taps * x. `x` starts with its history; `taps` is [user, tap, part, antenna], for x's two parts."""
    history, width = len(x) - len(y), y.shape[1]
    for n in range(len(y)):
        for at in range(0, width, LANES):
            re = load_first(width - at, y, n, at)
            im = re * 0.0
            for k in range(len(taps)):
                for tap in range(taps.shape[1]):
                    then = history + n - delays[k] - tap
                    re += load_first(width - at, taps, k, tap, 0, at) * x[then, 2 * k]
                    im += load_first(width - at, taps, k, tap, 1, at) * x[then, 2 * k + 1]
            store_first(re + im, width - at, y, n, at)


class WidebandChannel:
    """Static Rayleigh multipath for K sample streams. The output does not depend on how they are cut into calls.

    Args:
        snr_db: all users' received power per antenna over the noise, for inputs of unit power.
        delay_spread: the delay of the last path in samples. There is a path at every sample, and their mean powers
            fall by 10 dB from the first to the last.
        delays: each user's own delay in whole samples.
        carrier_offsets: in Hz, one number or one for each user.
        antenna_gain_db, antenna_phase_deg: one for each antenna; they act on signal and noise alike.
        user_power_db: as in `Channel`.

    Attributes:
        taps: [K, tap, N], without the antennas' gains.
    """

    def __init__(
        self,
        antennas: int,
        users: int,
        snr_db: float = 20,
        delay_spread: int = 8,
        delays: Any = 0,
        carrier_offsets: Any = 0,
        sample_rate: float = 2e6,
        antenna_gain_db: Any = 0,
        antenna_phase_deg: Any = 0,
        user_power_db: Any = None,
        seed: int = 0,
    ) -> None:
        self.antennas = checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
        self.users = checks.integer("users", users, 1, checks.MAX_USERS)
        self.noise_variance = self.users / 10 ** (checks.number("snr_db", snr_db, -200, 300) / 10)
        most = min(LONGEST, (1 << 24) // (self.antennas * self.users))
        count = checks.integer("delay_spread", delay_spread, 0, most) + 1
        self.delays = np.array([checks.integer("delays", d, 0, LONGEST) for d in _each("delays", delays, self.users)])
        rate = checks.number("sample_rate", sample_rate, 1e-3)
        self._cycles = _each("carrier_offsets", carrier_offsets, self.users) / rate
        gain = np.sqrt(
            checks.decibels("antenna_gain_db", _each("antenna_gain_db", antenna_gain_db, antennas), antennas)
        )
        gain = gain * np.exp(1j * np.radians(_each("antenna_phase_deg", antenna_phase_deg, self.antennas)))
        profile = np.logspace(0, -1, count)
        power = np.outer(power_profile("user_power_db", user_power_db, self.users), profile / profile.sum())
        seed = checks.integer("seed", seed, 0)
        self.taps = normal(stream_key(seed, 0), 0, power.size, self.antennas).reshape(*power.shape, -1)
        self.taps *= np.sqrt(power)[..., None]
        self._taps = np.stack([self.taps * gain, self.taps * gain * 1j], axis=2).astype(np.complex64, order="C")
        self._noise = (np.abs(gain) * np.sqrt(self.noise_variance)).repeat(2).astype(np.float32)
        self._key = stream_key(seed, 1)
        self.position = 0  #: samples passed so far
        self.history = np.zeros((self.delays.max() + count - 1, self.users), np.complex64)  #: the last inputs

    def continue_from(self, other: "WidebandChannel") -> None:
        """Take over the place in the stream from `other`."""
        kept = min(len(self.history), len(other.history))
        self.history[len(self.history) - kept :] = other.history[len(other.history) - kept :]
        self.position = other.position

    def apply(self, x: Any) -> np.ndarray:
        """Samples [T, K] to [T, N]."""
        x = checks.array("x", x, np.complex64, "samples", self.users)
        if self._cycles.any():
            times = self.position + np.arange(len(x))
            x = (x * np.exp(2j * np.pi * (np.outer(times, self._cycles) % 1))).astype(np.complex64)
        y = normal(self._key, self.position, len(x), self.antennas)
        parts = y.view(np.float32)
        parts *= self._noise
        extended = np.concatenate([self.history, x])
        _convolve(extended.view(np.float32), self.delays, self._taps.view(np.float32), parts)
        self.history, self.position = extended[len(x) :].copy(), self.position + len(x)
        return y


def _each(name: str, value: Any, count: int) -> np.ndarray:
    values = checks.array(name, value, np.float64)
    if values.shape not in ((), (count,)) or not np.isfinite(values).all():
        raise ValueError(f"{name} must be one finite number or {count}, got {value!r}")
    return np.broadcast_to(values, count)
