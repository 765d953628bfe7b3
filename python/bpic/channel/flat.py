"""The paper's flat-fading channel, y = H·x + noise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..plugins.user_functions import Function, is_user_function
from ..simd.products import multiply
from ..support import checks
from .custom import CustomModel
from .fading import emulate
from .line_array import line_array
from .random import normal, stream_key

# The random streams of a seed. The first three are the kernel's: H, the noise and the estimation error.
_INTERFERER_DIRECTIONS, _EVM, _INTERFERER_SIGNALS = 3, 4, 5

MODELS = ("rayleigh", "line-array")


class Observation(NamedTuple):
    """What a receiver gets."""

    y: np.ndarray  #: [S, N]
    h: np.ndarray  #: [S/coherence, N, K], with the estimation error added
    noise_variance: float | np.ndarray  #: a number, or [1, N] if the antennas differ


class Channel:
    """Block fading between `users` transmitters and `antennas` receive antennas.

    Calls to `apply` continue one stream: the same seed gives the same output however the slots are cut into calls.

    Args:
        snr_db: all users' received power per antenna over the noise; `noise_variance` is K / 10^(snr_db/10).
        correlation: ψ; antennas i and j have correlation ψ^|i-j| in the scattered part.
        rician_factor: power of the line of sight over that of the scattered part.
        estimation_error: γ; the reported matrix is H + γ·Δ, with unit-variance Δ.
        coherence: slots that share one matrix.
        user_power_db: one level for each user. The levels are scaled to a mean power of 1, so `snr_db` holds.
        antenna_noise_db: one noise level for each antenna, scaled likewise.
        model: "rayleigh" (the paper's, with its correlation and Rician options), "line-array", or your own function,
            as it is or as "module:function". It takes (rng, count, antennas, users), with a NumPy generator, and
            returns [count, N, K]. `snr_db` holds if the entries have a mean power of 1.
        sector_deg, angular_spread_deg: for the line array, the width of the sector that holds the users and the
            standard deviation of each user's rays.
        matrices: measured matrices [count, N, K] to replay in a loop, in place of a model. The set is scaled to
            unit mean power.
        interference_db: the power of one Gaussian interferer, or a list with that of each, against all users' power
            on one antenna. Each comes from a direction that the seed fixes. `noise_variance` leaves it out.
        evm: each transmitter's RMS error over its RMS signal, such as 0.05: one number, or one for each user.

    Attributes:
        noise_covariance: [N, N], of noise and interference together.
    """

    def __init__(
        self,
        antennas: int,
        users: int,
        snr_db: float = 0,
        correlation: float = 0,
        rician_factor: float = 0,
        estimation_error: float = 0,
        coherence: int = 1,
        seed: int = 0,
        *,
        user_power_db: ArrayLike | None = None,
        antenna_noise_db: ArrayLike | None = None,
        model: str | Function = "rayleigh",
        sector_deg: float = 120,
        angular_spread_deg: float = 10,
        matrices: ArrayLike | None = None,
        interference_db: ArrayLike | None = None,
        evm: ArrayLike = 0,
    ) -> None:
        self.antennas = checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
        self.users = checks.integer("users", users, 1, checks.MAX_USERS)
        self.snr_db = checks.number("snr_db", snr_db, -200, 300)
        self.correlation = checks.number("correlation", correlation, 0, 1)
        self.rician_factor = checks.number("rician_factor", rician_factor, 0)
        self.estimation_error = checks.number("estimation_error", estimation_error, 0)
        self.coherence = checks.integer("coherence", coherence, 1, 2**31)
        self.seed = checks.integer("seed", seed, 0)
        self._custom = CustomModel(model, self.antennas, self.users, self.seed) if is_user_function(model) else None
        self.model = self._custom.name if self._custom else checks.choice("model", model, MODELS)
        if self._custom and (self.correlation or self.rician_factor):
            raise ValueError(f"correlation and rician_factor must be 0 with your own model {self.model}")
        self.sector_deg = checks.number("sector_deg", sector_deg, 0, 180)
        self.angular_spread_deg = checks.number("angular_spread_deg", angular_spread_deg, 0, 180)
        self.matrices = None if matrices is None else self._normalised(matrices)
        if self.correlation and (matrices is not None or model != "rayleigh"):
            raise ValueError(f"correlation must be 0 with a line array or measured matrices, got {correlation!r}")
        if matrices is not None and (self.rician_factor or model != "rayleigh"):
            raise ValueError("matrices take the place of a model: leave model and rician_factor at their defaults")
        self.position = 0  #: slots passed so far; set it to jump within the stream
        level = self.users / 10 ** (self.snr_db / 10)
        noise = level * power_profile("antenna_noise_db", antenna_noise_db, self.antennas)
        self.noise_variance: float | np.ndarray = level if antenna_noise_db is None else noise[None].astype(np.float32)
        self._noise = np.sqrt(noise).repeat(2).astype(np.float32)
        self._amplitude = (
            np.sqrt(power_profile("user_power_db", user_power_db, self.users)).repeat(2).astype(np.float32)
        )
        self._keys = np.array([stream_key(self.seed, stream) for stream in range(3)])
        self._evm = one_or_each("evm", evm, self.users).astype(np.float32)
        if (self._evm < 0).any():
            raise ValueError(f"evm must not be negative, got {evm!r}")
        levels = np.ravel([] if interference_db is None else interference_db)
        checks.integer("the number of interferers", len(levels), 0, checks.MAX_INTERFERERS)
        power = self.users * checks.powers_in_db("interference_db", levels, len(levels))
        rays = normal(stream_key(self.seed, _INTERFERER_DIRECTIONS), 0, len(power), self.antennas)
        self._interferers = rays * np.sqrt(power / np.mean(np.abs(rays) ** 2, axis=1))[:, None]

    @property
    def noise_covariance(self) -> np.ndarray:
        return np.diag(self._noise[::2].astype(float) ** 2) + self._interferers.T @ self._interferers.conj()

    def _normalised(self, matrices: ArrayLike) -> np.ndarray:
        matrices = checks.array("matrices", matrices, np.complex128)
        matrices = matrices[None] if matrices.ndim == 2 else matrices
        matrices = checks.array("matrices", matrices, np.complex128, "count", self.antennas, self.users)
        if not np.isfinite(matrices).all() or not matrices.any():
            raise ValueError("matrices must be finite and not all zero; drop the rows that hold NaN")
        matrices = matrices / np.abs(matrices).max()
        return (matrices / np.sqrt(np.mean(np.abs(matrices) ** 2))).astype(np.complex64)

    def apply(self, x: ArrayLike) -> Observation:
        """Send the symbols `x`, [S, K]. S must be a multiple of `coherence`."""
        x = checks.array("x", x, np.complex64, "slots", self.users)
        if len(x) % self.coherence:
            raise ValueError(f"x must hold a multiple of coherence = {self.coherence} slots, got {len(x)}")
        result = self.apply_at(x, self.position)
        self.position += len(x)
        return result

    def apply_at(self, x: np.ndarray, position: int, space: np.ndarray | None = None) -> Observation:
        """Send any number of slots from slot `position` on. `h` holds every matrix that they touch.

        `space` is complex64 memory, with a row for each matrix, that `h` may be built in.
        """
        x = checks.array("x", x, np.complex64, "slots", self.users)
        if self._evm.any():
            x = x + self._evm * normal(stream_key(self.seed, _EVM), position, len(x), self.users)
        first = position // self.coherence
        count = -(-(position + len(x)) // self.coherence) - first if len(x) else 0
        drawn = self.matrices is None and self.model == "rayleigh"
        if drawn:
            shape = count, self.antennas, self.users
            h = np.empty(shape, np.complex64) if space is None else space[:count].reshape(shape)
        elif self._custom:
            h = self._custom.matrices(first, count)
        elif self.matrices is not None:
            h = self.matrices[(first + np.arange(count)) % len(self.matrices)]
        else:
            h = line_array(
                int(self._keys[0]),
                first,
                count,
                self.antennas,
                self.users,
                self.sector_deg,
                self.angular_spread_deg,
                self.rician_factor,
            )
        y = np.empty((len(x), self.antennas), np.complex64)
        spare = np.empty(2 * self.antennas * self.users, np.float32)
        emulate(
            x.view(np.float32),
            position,
            self.coherence,
            self._keys,
            drawn,
            self.correlation,
            self.rician_factor if drawn else 0.0,
            self._amplitude,
            self._noise,
            self.estimation_error,
            spare,
            h.view(np.float32),
            y.view(np.float32),
        )
        if len(self._interferers):
            y += multiply(
                normal(stream_key(self.seed, _INTERFERER_SIGNALS), position, len(x), len(self._interferers)),
                self._interferers,
            )
        return Observation(y, h, self.noise_variance)


def one_or_each(name: str, value: ArrayLike, count: int) -> np.ndarray:
    """One finite number, or `count` of them, as `count`."""
    values = checks.array(name, value, np.float64)
    if values.shape not in ((), (1,), (count,)) or not np.isfinite(values).all():
        raise ValueError(f"{name} must be one finite number or {count}, got {value!r}")
    return np.broadcast_to(values, count)


def power_profile(name: str, levels_db: ArrayLike | None, count: int) -> np.ndarray:
    power = np.ones(count) if levels_db is None else checks.powers_in_db(name, levels_db, count)
    return power / power.mean()


def spread(total_db: float, count: int) -> list[float] | None:
    """`count` levels evenly spaced over `total_db`, strongest first; None for no spread."""
    return np.linspace(0, -total_db, count).tolist() if total_db else None
