"""Other people's signals at the antennas. Each sample depends only on the seed and its place in the stream."""

import math

import numpy as np

from ..simd.products import multiply
from .conditions import Conditions
from .random import normal, stream_key

_TAPS = 3
_STREAMS = 10  # the first of the seed's random streams that are used here
_PATHS, _PACKET_TIMES, _INTERFERER, _TRAFFIC, _ANTENNA_NOISE = range(5)  # counted from there


class Interferers:
    """Those that the `Conditions` turn on."""

    def __init__(self, conditions: Conditions, antennas: int, power: float, sample_rate: float, seed: int) -> None:
        """`power` is all users' on one antenna."""
        self._conditions, self._power, self._antennas = conditions, power, antennas
        self._keys = [stream_key(seed, _STREAMS + index) for index in range(5)]
        self._paths = normal(self._keys[_PATHS], 0, 2 * _TAPS + 1, antennas)
        self._packet = max(round(conditions.traffic_seconds * sample_rate), 1)

    def _amplitude(self, level_db: float) -> np.float32:
        return np.float32(math.sqrt(self._power * 10 ** (level_db / 10)))

    def _spread(self, source: np.ndarray, paths: np.ndarray, level_db: float) -> np.ndarray:
        """One stream, which begins with its history, through `paths` [tap, N]."""
        delayed = np.lib.stride_tricks.sliding_window_view(source, len(paths))[:, ::-1]
        return multiply(
            delayed, paths * (self._amplitude(level_db) / np.sqrt(np.mean(np.abs(paths) ** 2) * len(paths)))
        )

    def _is_on(self, position: int, count: int) -> np.ndarray:
        """Time is cut into periods, and each holds one packet at a random place."""
        period = max(round(self._packet / max(self._conditions.traffic_share, 1e-9)), self._packet)
        number, within = np.divmod(np.arange(position, position + count), period)
        draws = normal(self._keys[_PACKET_TIMES], int(number[0]), int(number[-1] - number[0]) + 1, 1)[:, 0]
        draws = np.angle(draws) / (2 * np.pi) + 0.5  # uniform from 0 to 1
        start = (draws * (period - self._packet)).astype(int)[number - number[0]]
        return (within >= start) & (within < start + self._packet)

    def add(self, y: np.ndarray, position: int) -> None:
        """Add them to the samples `y`, which begin at `position`."""
        c, count = self._conditions, len(y)
        with_history = count + _TAPS - 1
        if c.interference_db is not None:
            source = normal(self._keys[_INTERFERER], position, with_history, 1)[:, 0]
            y += self._spread(source, self._paths[:_TAPS], c.interference_db)
        if c.traffic_db is not None:
            source = normal(self._keys[_TRAFFIC], position, with_history, 1)[:, 0] * self._is_on(position, with_history)
            y += self._spread(source, self._paths[_TAPS:-1], c.traffic_db)
        if c.tone_db is not None:
            tone = np.exp(2j * np.pi * (np.arange(position, position + count) * c.tone_frequency % 1))
            y += self._spread(tone, self._paths[-1:], c.tone_db)
        if c.noisy_antenna_db is not None:
            y[:, :1] += normal(self._keys[_ANTENNA_NOISE], position, count, 1) * self._amplitude(c.noisy_antenna_db)
