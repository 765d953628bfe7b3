"""From what callers give to a `Problem` with a known channel and white noise."""

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks
from .covariance import DEEPEST, whiten
from .problem import Problem, column_energies

LEARN = "learn"  #: as a noise variance: learn the noise from the samples
NoiseVariance = ArrayLike | str | None
_ROUNDING = 1e-4  # of a covariance, relative to its largest eigenvalue


def absorb_error(h: np.ndarray, noise: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn an estimate h = H + Δ, [B, N, K], into the expected H, and count what is left unknown as noise.

    Δ is independent of H, with variance `error`, which broadcasts to [B, K]. So part of each column's energy is not
    the channel's, and the column shrinks by that share.
    """
    energy = column_energies(h) / h.shape[1]
    shrink = np.fmax(1 - error / energy, 0.05).astype(np.float32)
    return h * shrink[:, None, :], (noise + (shrink * error).sum(axis=1)).astype(np.float32)


def _variances(name: str, value: object, matrices: int, antennas: int | None = None) -> np.ndarray:
    """A variance as [B], or as [B, N] if it is given for each antenna. Bad entries of an array erase their slots."""
    if type(value) is float and 0 <= value < 1e38:
        return np.array([value], np.float32).repeat(matrices)
    given = checks.array(name, value, np.float32)
    if given.ndim == 0:
        checks.number(name, float(given), 0)
    if (given < 0).any():
        raise ValueError(f"{name} must not be negative, got {given[given < 0].ravel()[0]:g}")
    if given.shape == (matrices,) == (antennas,) and np.ptp(given) > 0:
        raise ValueError(
            f"{name} has {matrices} values, and there are that many matrices and that many antennas; give it the "
            f"shape [{matrices}, 1] for one for each H, or [1, {antennas}] for one for each antenna"
        )
    if given.ndim == 0 or given.shape in ((1,), (matrices,), (matrices, 1), (1, 1)):
        return given.ravel() if given.size == matrices else given.ravel().repeat(matrices)
    if antennas and given.shape in ((antennas,), (1, antennas), (matrices, antennas)):
        return np.broadcast_to(given, (matrices, antennas))
    each_antenna = f", or one for each antenna as [1, {antennas}] or [{matrices}, {antennas}]" if antennas else ""
    raise ValueError(
        f"{name} must be a number, one for each H as [{matrices}]{each_antenna}, got shape {list(given.shape)}"
    )


def is_learnt(noise_variance: NoiseVariance) -> bool:
    """Whether a noise variance asks for the noise to be learnt."""
    if isinstance(noise_variance, str):
        if noise_variance != LEARN:
            raise ValueError(f'noise_variance must be numbers or "{LEARN}", got {noise_variance!r}')
        return True
    return False


def _with_covariance(problem: Problem, covariance: ArrayLike, channel_error_variance: ArrayLike) -> Problem:
    """Whiten a problem. One of many covariances that is not finite erases its slots."""
    matrices, antennas, _ = problem.h.shape
    given = checks.array("noise_covariance", covariance, np.complex128)
    if given.shape not in ((antennas, antennas), (1, antennas, antennas), (matrices, antennas, antennas)):
        raise ValueError(
            f"noise_covariance must have shape [{antennas}, {antennas}], or [{matrices}, {antennas}, {antennas}] with "
            f"one for each H, got {list(given.shape)}"
        )
    stack = given.reshape(-1, antennas, antennas)
    finite = np.isfinite(stack).all(axis=(1, 2))
    if given.ndim == 2 and not finite.all():
        raise ValueError("noise_covariance must be finite, got NaN or infinity")
    stack = np.where(finite[:, None, None], stack, np.eye(antennas))
    if np.any(error := _variances("channel_error_variance", channel_error_variance, matrices)):
        with np.errstate(all="ignore"):
            h, extra = absorb_error(problem.h, np.zeros(matrices), error[:, None])
        problem, stack = problem._replace(h=h), stack + np.nan_to_num(extra)[:, None, None] * np.eye(antennas)
    values, vectors = np.linalg.eigh(stack)
    largest = values[:, -1:]
    skew = np.abs(stack - stack.conj().swapaxes(1, 2)).max(axis=2)
    if (skew > _ROUNDING * np.abs(largest)).any() or (values < -_ROUNDING * largest).any() or not largest.all():
        raise ValueError("noise_covariance must be Hermitian, with no negative eigenvalue, and not all zero")
    scales = np.where(finite[:, None], np.maximum(values, DEEPEST * largest) ** -0.5, np.nan)
    whitener = ((vectors * scales[:, None, :]) @ vectors.conj().swapaxes(1, 2)).astype(np.complex64)
    return whiten(problem, whitener[0] if len(whitener) == 1 else whitener)


def checked_problem(
    y: ArrayLike,
    h: ArrayLike,
    noise_variance: NoiseVariance,
    channel_error_variance: ArrayLike = 0.0,
    coherence: int | None = None,
    offset: int = 0,
    antennas: int | str = "antennas",
    users: int | str = "users",
    noise_covariance: ArrayLike | None = None,
) -> Problem:
    """Check the arguments of `Detector.detect`, and reduce them to a `Problem`.

    Where the noise is to be learnt, its level here is a placeholder.
    """
    h = checks.array("h", h, np.complex64)
    h = checks.array("h", h[None] if h.ndim == 2 else h, np.complex64, "matrices", antennas, users)
    checks.integer("the number of antennas in h", h.shape[1], 1, checks.MAX_ANTENNAS)
    checks.integer("the number of users in h", h.shape[2], 1, checks.MAX_USERS)
    y = checks.array("y", y, np.complex64, "slots", h.shape[1])
    if coherence is None:
        if len(y) and (not len(h) or len(y) % len(h)):
            raise ValueError(
                f"y must hold a whole number of slots for each H, got {len(y)} slots and {len(h)} matrices"
            )
        coherence, offset = max(len(y) // max(len(h), 1), 1), 0
    owner = np.arange(checks.integer("offset", offset, 0), offset + len(y), dtype=np.int64)
    if checks.integer("coherence", coherence) > 1:
        owner //= int(coherence)
    if len(y) and owner[-1] >= len(h):
        raise ValueError(
            f"h must hold {owner[-1] + 1} matrices for {len(y)} slots at coherence {coherence}, got {len(h)}"
        )
    if (noise_variance is None) == (noise_covariance is None):
        raise ValueError(f'give either noise_variance, which may be "{LEARN}", or noise_covariance')
    if noise_covariance is not None:
        return _with_covariance(
            Problem(y, h, np.ones(len(h), np.float32), owner), noise_covariance, channel_error_variance
        )
    if is_learnt(noise_variance):
        noise_variance = 1.0
    noise = _variances("noise_variance", noise_variance, len(h), h.shape[1])
    is_channel_known = type(channel_error_variance) in (int, float) and channel_error_variance == 0
    if is_channel_known and noise.ndim == 1:
        return Problem(y, h, noise, owner)
    error = _variances("channel_error_variance", channel_error_variance, len(h))
    with np.errstate(all="ignore"):
        if noise.ndim == 2:
            weight = _antenna_weights(noise + h.shape[2] * error[:, None])
            y, h = y * np.sqrt(weight)[owner], h * np.sqrt(weight)[:, :, None]
            noise, error = (noise * weight).mean(axis=1), error * weight.mean(axis=1)
        if error.any():
            h, noise = absorb_error(h, noise, error[:, None])
    return Problem(y, h, noise, owner)


def _antenna_weights(noise: np.ndarray) -> np.ndarray:
    """Powers [B, N] that make each antenna's noise equal, with 1 for the quietest."""
    level = noise.max(axis=1, keepdims=True)
    # An antenna that claims no noise is trusted a million times more than the worst, not without limit.
    weight = np.where(level == 0, 1, level / np.maximum(noise, 1e-6 * level)).astype(np.float32)
    return weight / weight.max(axis=1, keepdims=True)
