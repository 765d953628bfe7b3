"""The tapped delay lines of TR 38.901 §7.7.2, as responses on a grid of frequencies and times."""

from typing import NamedTuple

import numpy as np

from ..support import checks


class _Profile(NamedTuple):
    delays: tuple[float, ...]  # over the RMS delay spread
    powers_db: tuple[float, ...]
    has_line_of_sight: bool = False  # which is then the first tap


# Tables 7.7.2-1 to -5
_PROFILES = {
    "tdl-a": _Profile(
        (0, 0.3819, 0.4025, 0.5868, 0.461, 0.5375, 0.6708, 0.575, 0.7618, 1.5375, 1.8978, 2.2242, 2.1718, 2.4942,
         2.5119, 3.0582, 4.081, 4.4579, 4.5695, 4.7966, 5.0066, 5.3043, 9.6586),
        (-13.4, 0, -2.2, -4, -6, -8.2, -9.9, -10.5, -7.5, -15.9, -6.6, -16.7, -12.4, -15.2, -10.8, -11.3, -12.7,
         -16.2, -18.3, -18.9, -16.6, -19.9, -29.7),
    ),
    "tdl-b": _Profile(
        (0, 0.1072, 0.2155, 0.2095, 0.287, 0.2986, 0.3752, 0.5055, 0.3681, 0.3697, 0.57, 0.5283, 1.1021, 1.2756,
         1.5474, 1.7842, 2.0169, 2.8294, 3.0219, 3.6187, 4.1067, 4.279, 4.7834),
        (0, -2.2, -4, -3.2, -9.8, -1.2, -3.4, -5.2, -7.6, -3, -8.9, -9, -4.8, -5.7, -7.5, -1.9, -7.6, -12.2, -9.8,
         -11.4, -14.9, -9.2, -11.3),
    ),
    "tdl-c": _Profile(
        (0, 0.2099, 0.2219, 0.2329, 0.2176, 0.6366, 0.6448, 0.656, 0.6584, 0.7935, 0.8213, 0.9336, 1.2285, 1.3083,
         2.1704, 2.7105, 4.2589, 4.6003, 5.4902, 5.6077, 6.3065, 6.6374, 7.0427, 8.6523),
        (-4.4, -1.2, -3.5, -5.2, -2.5, 0, -2.2, -3.9, -7.4, -7.1, -10.7, -11.1, -5.1, -6.8, -8.7, -13.2, -13.9, -13.9,
         -15.8, -17.1, -16, -15.7, -21.6, -22.8),
    ),
    "tdl-d": _Profile(
        (0, 0, 0.035, 0.612, 1.363, 1.405, 1.804, 2.596, 1.775, 4.042, 7.937, 9.424, 9.708, 12.525),
        (-0.2, -13.5, -18.8, -21, -22.8, -17.9, -20.1, -21.9, -22.9, -27.8, -23.6, -24.8, -30, -27.7),
        has_line_of_sight=True,
    ),
    "tdl-e": _Profile(
        (0, 0, 0.5133, 0.544, 0.563, 0.544, 0.7112, 1.9092, 1.9293, 1.9589, 2.6426, 3.7136, 5.4524, 12.0034, 20.6519),
        (-0.03, -22.03, -15.8, -18.1, -19.8, -22.9, -22.4, -18.6, -20.8, -22.6, -22.3, -25.6, -20.2, -29.8, -29.2),
        has_line_of_sight=True,
    ),
}  # fmt: skip
GRID_MODELS = ("awgn", *_PROFILES)
_SINUSOIDS = 16  # that make a tap's Jakes spectrum
_LINE_OF_SIGHT_DOPPLER = 0.7  # of the largest


class GridChannel:
    """Each layer fades by itself, with a mean power of 1 on each antenna.

    Args:
        model: a TDL; or "awgn", in which the layers' directions are orthogonal as far as there are antennas.
        delay_spread: RMS, in seconds.
        correlation: ψ; antennas i and j have correlation ψ^|i-j| in the scattered part.
    """

    def __init__(self, model: str, delay_spread: float = 100e-9, doppler_hz: float = 0, correlation: float = 0) -> None:
        self.model = checks.choice("channel", model, GRID_MODELS)
        self.delay_spread = checks.number("delay_spread", delay_spread, 0, 1e-4)
        self.doppler_hz = checks.number("doppler_hz", doppler_hz, 0)
        self.correlation = checks.number("correlation", correlation, 0, 1)

    def __call__(
        self, rng: np.random.Generator, frequencies: np.ndarray, times: np.ndarray, antennas: int, layers: int
    ) -> np.ndarray:
        """[times, frequencies, N, layers]. A generator in the same state gives the same channel at other times."""
        if self.model == "awgn":
            directions = np.exp(2j * np.pi * np.outer(np.arange(antennas), np.arange(layers)) / antennas)
            return np.broadcast_to(directions.astype(np.complex64), (len(times), len(frequencies), antennas, layers))
        profile = _PROFILES[self.model]
        powers = 10 ** (np.array(profile.powers_db) / 10)
        taps = self._taps(rng, times if self.doppler_hz else times[:1], profile, antennas, layers)
        delays = np.exp(-2j * np.pi * np.outer(frequencies, profile.delays) * self.delay_spread) * np.sqrt(
            powers / powers.sum()
        )
        response = delays.astype(np.complex64) @ taps.reshape(*taps.shape[:2], -1).astype(np.complex64)
        return np.broadcast_to(
            response.reshape(len(taps), -1, antennas, layers), (len(times), len(frequencies), antennas, layers)
        )

    def _taps(
        self, rng: np.random.Generator, times: np.ndarray, profile: _Profile, antennas: int, layers: int
    ) -> np.ndarray:
        """[times, tap, N, layers], of unit power."""
        shape = len(profile.delays), antennas, layers, _SINUSOIDS
        gains = rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2 * _SINUSOIDS)
        rates = 2 * np.pi * self.doppler_hz * np.cos(rng.uniform(0, np.pi, shape))
        taps = np.array([(gains * np.exp(1j * rates * time)).sum(axis=3) for time in times])
        for n in range(1, antennas):
            taps[:, :, n] = self.correlation * taps[:, :, n - 1] + np.sqrt(1 - self.correlation**2) * taps[:, :, n]
        if profile.has_line_of_sight:  # on a line array of half-wavelength spacing, from a sector of 120°
            angles, phases = rng.uniform(-np.pi / 3, np.pi / 3, layers), rng.uniform(0, 2 * np.pi, layers)
            across = phases + np.pi * np.outer(np.arange(antennas), np.sin(angles))
            taps[:, 0] = np.exp(
                1j * (across + 2 * np.pi * _LINE_OF_SIGHT_DOPPLER * self.doppler_hz * times[:, None, None])
            )
        return taps
