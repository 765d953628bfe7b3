"""From what callers give to a `Problem` with a known channel and white noise."""

from typing import Any

import numpy as np

from .. import checks
from .problem import Problem


def absorb_error(h: np.ndarray, noise: np.ndarray, error: Any) -> tuple[np.ndarray, np.ndarray]:
    """Turn an estimate h = H + Δ, [B, N, K], into the expected H, and count what is left unknown as noise.

    Δ is independent of H, with variance `error`, which broadcasts to [B, K]. So part of each column's energy is not
    the channel's, and the column shrinks by that share.
    """
    parts = h.view(np.float32)
    energy = np.einsum("bnk,bnk->bk", parts, parts)
    energy = (energy[:, ::2] + energy[:, 1::2]) / h.shape[1]
    shrink = np.fmax(1 - error / energy, 0.05).astype(np.float32)
    return h * shrink[:, None, :], (noise + (shrink * error).sum(axis=1)).astype(np.float32)


def _variances(name: str, value: Any, matrices: int, antennas: int | None = None) -> np.ndarray:
    """A variance as [B], or as [B, N] if it is given for each antenna. Bad entries of an array erase their slots."""
    if type(value) is float and 0 <= value < 1e38:
        return np.array([value], np.float32).repeat(matrices)
    given = checks.array(name, value, np.float32)
    if given.ndim == 0:
        checks.number(name, float(given), 0)
    if (given < 0).any():
        raise ValueError(f"{name} must not be negative, got {given[given < 0].ravel()[0]:g}")
    if given.ndim == 0 or given.shape in ((1,), (matrices,), (matrices, 1), (1, 1)):
        return given.ravel() if given.size == matrices else given.ravel().repeat(matrices)
    if antennas and given.shape in ((antennas,), (1, antennas), (matrices, antennas)):
        return np.broadcast_to(given, (matrices, antennas))
    each_antenna = f", or one for each antenna as [1, {antennas}] or [{matrices}, {antennas}]" * bool(antennas)
    raise ValueError(
        f"{name} must be a number, one for each H as [{matrices}]{each_antenna}, got shape {list(given.shape)}"
    )


def pose(
    y: Any,
    h: Any,
    noise_variance: Any,
    channel_error_variance: Any = 0.0,
    coherence: int | None = None,
    offset: int = 0,
    antennas: int | str = "antennas",
    users: int | str = "users",
) -> Problem:
    """Check the arguments of `Detector.detect`, and reduce them to a `Problem`."""
    h = checks.array("h", h, np.complex64, "matrices", antennas, users)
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
    noise = _variances("noise_variance", noise_variance, len(h), h.shape[1])
    known = type(channel_error_variance) in (int, float) and channel_error_variance == 0
    if known and noise.ndim == 1:
        return Problem(y, h, noise, owner)
    error = _variances("channel_error_variance", channel_error_variance, len(h))
    with np.errstate(all="ignore"):
        if noise.ndim == 2:
            total = noise + h.shape[2] * error[:, None]
            level = total.max(axis=1, keepdims=True)
            # An antenna that claims no noise is trusted a million times more than the worst, not without limit.
            weight = np.where(level == 0, 1, level / np.maximum(total, 1e-6 * level)).astype(np.float32)
            weight /= weight.max(axis=1, keepdims=True)
            y, h = y * np.sqrt(weight)[owner], h * np.sqrt(weight)[:, :, None]
            noise, error = (noise * weight).mean(axis=1), error * weight.mean(axis=1)
        if error.any():
            h, noise = absorb_error(h, noise, error[:, None])
    return Problem(y, h, noise, owner)
