"""A sample-level channel: multipath and motion, the users' and the antennas' radios, and other people's signals."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..simd import LANES, kernel, load_first, store_first, times_j
from ..simd.products import multiply
from ..support import checks
from . import radios
from .conditions import Conditions
from .flat import one_or_each, power_profile
from .interferers import Interferers
from .random import normal, stream_key

LONGEST = 4096  # samples of delay
_RAYS = 32  # that make up a moving path
_TURN_A_STEP = 0.01  # radians of Doppler for which the taps are held, which leaves an error 54 dB down
_MOST_TAPS = 1 << 21  # in memory at once
_USUAL_FULL_SCALE_DB = 12.0
_TAPS, _NOISE, _MOVING_RAYS, _PHASE_NOISE, _IMAGES = range(5)  # the random streams of a seed


@kernel
def _convolve(x: np.ndarray, delays: np.ndarray, taps: np.ndarray, step: np.ndarray, y: np.ndarray) -> None:
    """y += taps * x. `x` starts with its history; `taps` is [step, user, tap, antenna], and sample n has `step[n]`."""
    history, width = len(x) - len(y), y.shape[1]
    for n in range(len(y)):
        now = taps[step[n]]
        for at in range(0, width, LANES):
            re = load_first(width - at, y, n, at)
            im = re * 0.0
            for k in range(len(now)):
                for tap in range(now.shape[1]):
                    then, path = history + n - delays[k] - tap, load_first(width - at, now, k, tap, at)
                    re, im = re + path * x[then, 2 * k], im + path * x[then, 2 * k + 1]
            store_first(re + times_j(im), width - at, y, n, at)


class WidebandChannel:
    """Rayleigh multipath for K sample streams. The output does not depend on how they are cut into calls.

    With a clock offset or a delay that is not whole, the output is not exactly as long as the input.

    Args:
        snr_db: all users' received power per antenna over the noise, for inputs of unit power.
        delay_spread: the delay of the last path in samples. There is a path at every sample, and their mean powers
            fall by 10 dB from the first to the last.
        delays: each user's own delay in samples, which need not be whole.
        carrier_offsets: in Hz, one number or one for each user.
        antenna_gain_db, antenna_phase_deg: one for each antenna; they act on signal and noise alike.
        user_power_db: as in `Channel`.
        preset: one of `PRESETS`.
        conditions: fields of `Conditions`, such as `doppler_hz=100`. They override the preset's.

    Attributes:
        taps: [K, tap, N], without the antennas' gains. With Doppler, only their mean powers hold.
    """

    def __init__(
        self,
        antennas: int,
        users: int,
        snr_db: float = 20,
        delay_spread: int = 8,
        delays: ArrayLike = 0,
        carrier_offsets: ArrayLike = 0,
        sample_rate: float = 2e6,
        antenna_gain_db: ArrayLike = 0,
        antenna_phase_deg: ArrayLike = 0,
        user_power_db: ArrayLike | None = None,
        seed: int = 0,
        *,
        preset: str = "clean",
        **conditions: float | None,
    ) -> None:
        self.antennas = antennas = checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
        self.users = users = checks.integer("users", users, 1, checks.MAX_USERS)
        self.conditions = c = Conditions.of(preset, conditions)
        self.noise_variance = users / 10 ** (checks.number("snr_db", snr_db, -200, 300) / 10)
        count = checks.integer("delay_spread", delay_spread, 0, min(LONGEST, (1 << 24) // (antennas * users))) + 1
        delays = [checks.number("delays", delay, 0, LONGEST) for delay in one_or_each("delays", delays, users)]
        whole, self._fractions = np.divmod(delays, 1)
        self.delays = whole.astype(int)
        self._sample_rate = rate = checks.number("sample_rate", sample_rate, 1e-3)
        spread = c.offset_spread_hz * (np.linspace(-1, 1, users) if users > 1 else 0)
        self._cycles_per_sample = (
            one_or_each("carrier_offsets", carrier_offsets, users) + c.shared_offset_hz + spread
        ) / rate
        gain = np.sqrt(
            checks.powers_in_db("antenna_gain_db", one_or_each("antenna_gain_db", antenna_gain_db, antennas), antennas)
        )
        gain = gain * np.exp(1j * np.radians(one_or_each("antenna_phase_deg", antenna_phase_deg, antennas)))
        self._gain = gain.astype(np.complex64)
        profile = np.logspace(0, -1, count)
        amplitude = np.sqrt(np.outer(power_profile("user_power_db", user_power_db, users), profile / profile.sum()))
        seed = checks.integer("seed", seed, 0)
        self.taps = normal(stream_key(seed, _TAPS), 0, amplitude.size, antennas).reshape(*amplitude.shape, -1)
        self.taps *= amplitude[..., None]
        self._taps = (self.taps * gain).astype(np.complex64)[None]
        if c.doppler_hz:
            rays = normal(stream_key(seed, _MOVING_RAYS), 0, _RAYS * amplitude.size, antennas).reshape(
                _RAYS, *self.taps.shape
            )
            self._taps = (rays * amplitude[..., None] * gain / math.sqrt(_RAYS)).astype(np.complex64)
            angles = (np.arange(_RAYS) + np.random.default_rng(seed).random(_RAYS)) * np.pi / _RAYS
            self._ray_cycles = np.cos(angles) * c.doppler_hz / rate
        self._noise = (np.abs(gain) * np.sqrt(self.noise_variance)).repeat(2).astype(np.float32)
        self._noise_key, self._phase_noise_key = stream_key(seed, _NOISE), stream_key(seed, _PHASE_NOISE)
        self._images = np.exp(1j * np.angle(normal(stream_key(seed, _IMAGES), 0, 1, users + antennas)[0]))
        self._interferers = Interferers(c, antennas, users, rate, seed)
        self._resampler: radios.Resampler | None = None
        self._phase_noise, self._start_cycles = np.zeros((1, users)), np.zeros(users)
        self.position = 0  #: samples passed so far
        self.history = np.zeros((self.delays.max() + count - 1, users), np.complex64)  #: the last inputs

    def continue_from(self, other: "WidebandChannel") -> None:
        """Take over the place in the stream, and each user's phase, from `other`."""
        kept = min(len(self.history), len(other.history))
        self.history[len(self.history) - kept :] = other.history[len(other.history) - kept :]
        self.position, self._resampler, self._phase_noise = other.position, other._resampler, other._phase_noise
        self._start_cycles = (
            other._start_cycles + (other._cycles_per_sample - self._cycles_per_sample) * other.position % 1
        )

    def apply(self, x: ArrayLike) -> np.ndarray:
        """Samples [T, K] to [T, N]."""
        c, x = self.conditions, self._transmitted(checks.array("x", x, np.complex64, "samples", self.users))
        y = normal(self._noise_key, self.position, len(x), self.antennas)
        if not len(y):
            return y
        y.view(np.float32)[:] *= self._noise
        self._propagate(np.concatenate([self.history, x]), y)
        if any(level is not None for level in (c.interference_db, c.tone_db, c.traffic_db, c.noisy_antenna_db)):
            others = np.zeros_like(y)
            self._interferers.add(others, self.position)
            y += others * self._gain
        self.position += len(y)
        if c.image_db is not None:
            y = radios.with_image(y, c.image_db, self._images[self.users :])
        if c.full_scale_db is not None or c.adc_bits is not None:
            level = _USUAL_FULL_SCALE_DB if c.full_scale_db is None else c.full_scale_db
            y = radios.converted(y, math.sqrt(self.users) * 10 ** (level / 20), c.adc_bits)
        return y

    def _transmitted(self, x: np.ndarray) -> np.ndarray:
        """What the users' radios make of their samples."""
        c = self.conditions
        if c.image_db is not None:
            x = radios.with_image(x, c.image_db, self._images[: self.users])
        if c.backoff_db is not None:
            x = radios.compressed(x, c.backoff_db)
        if c.clock_ppm or self._fractions.any() or self._resampler:
            self._resampler = self._resampler or radios.Resampler(self.users)
            x = self._resampler.apply(x, c.clock_ppm, self._fractions)
        if not (self._cycles_per_sample.any() or self._start_cycles.any() or c.linewidth_hz):
            return x
        cycles = np.outer(self.position + np.arange(len(x)), self._cycles_per_sample) % 1 + self._start_cycles
        if c.linewidth_hz:  # the phase's variance grows by 2π·linewidth a second
            steps = normal(self._phase_noise_key, self.position, len(x), self.users).real.astype(float)
            steps *= math.sqrt(c.linewidth_hz / (np.pi * self._sample_rate))
            walk = np.concatenate([self._phase_noise, steps]).cumsum(axis=0)
            cycles, self._phase_noise = cycles + walk[1:], walk[-1:]
        return (x * np.exp(2j * np.pi * cycles)).astype(np.complex64)

    def _propagate(self, extended: np.ndarray, y: np.ndarray) -> None:
        """Add the multipath of `extended`, which begins with the history."""
        doppler, history = self.conditions.doppler_hz, len(self.history)
        hold = max(int(_TURN_A_STEP * self._sample_rate / (2 * np.pi * doppler)), 1) if doppler else 1 << 40
        piece = hold * max(_MOST_TAPS // self.taps.size, 1)
        for at in range(0, len(y), piece):
            part, taps = y[at : at + piece], self._taps
            step = (self.position + at + np.arange(len(part))) // hold
            if doppler:
                rays = np.exp(2j * np.pi * (np.outer(np.arange(step[0], step[-1] + 1) * hold, self._ray_cycles) % 1))
                taps = multiply(rays, taps.reshape(_RAYS, -1)).reshape(-1, *self.taps.shape)
            source = extended[at : at + history + len(part)].view(np.float32)
            _convolve(source, self.delays, taps.view(np.float32), step - step[0], part.view(np.float32))
        self.history = extended[len(y) :].copy()
