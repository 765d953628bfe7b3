"""Runs a user's own function as a detector: (y [S, N], h [S, N, K], noise_variance [S], M) to mean and variance [S, K],
or to LLRs [S, m·K].

It gets white noise and usable slots only, in batches of bounded size, as copies that it may change.
"""

import numpy as np

from ..plugins.user_functions import UserFunction
from ..qam import LLR_LIMIT, Qam
from .problem import Detection, Problem, Settings

_BATCH_ENTRIES = 1 << 21


def run(function: UserFunction, problem: Problem, settings: Settings) -> Detection:
    _, antennas, users = problem.h.shape
    result = Detection.all_erased(len(problem.y), users)
    llr, qam = None, settings.qam
    step = max(1, _BATCH_ENTRIES // (antennas * users))
    for first in range(0, len(problem.y), step):
        slots = problem.usable_slots(np.arange(first, min(first + step, len(problem.y))))
        if len(slots):
            owner = problem.owner[slots]
            output = function(problem.y[slots], problem.h[owner], problem.noise[owner], settings.qam.order)
            if isinstance(output, np.ndarray):
                llr = np.zeros((len(problem.y), users * qam.bits_per_symbol), np.float32) if llr is None else llr
                llr[slots] = _checked_llr(function.name, output, len(slots), users, qam.bits_per_symbol)
                output = _as_observations(qam, llr[slots])
            result.mean[slots], result.variance[slots] = _checked(function.name, output, slots, users)
            result.iterations[slots], result.erased[slots] = 1, False
    return result if llr is None else result.with_llr(llr)


def _checked_llr(name: str, llr: np.ndarray, slots: int, users: int, bits: int) -> np.ndarray:
    if (
        llr.shape not in ((slots, users * bits), (slots, users, bits))
        or llr.dtype.kind not in "iuf"
        or np.isnan(llr).any()
    ):
        raise ValueError(
            f"the detector {name} must return mean and variance, or real LLRs without NaN of shape [slots, bits] = "
            f"[{slots}, {users * bits}], got {llr.dtype} {list(llr.shape)}"
        )
    return llr.reshape(slots, -1).clip(-LLR_LIMIT, LLR_LIMIT)


def _as_observations(qam: Qam, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With 4-QAM they give the same LLRs; else the same decisions, as sure as the weakest."""
    spacing = 2 * np.abs(qam.levels).min()
    sizes = np.abs(llr).reshape(len(llr), -1, qam.bits_per_symbol)
    variance = spacing**2 / np.maximum(sizes.mean(axis=2) if qam.order == 4 else sizes.min(axis=2), 1e-6)
    if qam.order == 4:
        return np.ascontiguousarray(llr).view(np.complex64) * variance / (2 * spacing), variance
    return qam.map(llr < 0), variance


def _checked(name: str, output: object, slots: np.ndarray, users: int) -> tuple[np.ndarray, np.ndarray]:
    if not (isinstance(output, tuple | list) and len(output) == 2):
        raise ValueError(f"the detector {name} must return mean and variance, got {type(output).__name__}")
    arrays = [np.asarray(part) for part in output]
    for what, values in zip(("mean", "variance"), arrays):
        if values.shape != (len(slots), users) or values.dtype.kind not in "iufc":
            raise ValueError(
                f"the detector {name} must return its {what} as numbers of shape [slots, users] = "
                f"[{len(slots)}, {users}], got {values.dtype} {list(values.shape)}"
            )
        if not np.isfinite(values).all():
            slot = slots[np.isfinite(values).all(axis=1).argmin()]
            raise ValueError(f"the detector {name} returned NaN or infinity in its {what}, first for slot {slot}")
    mean, variance = arrays
    if (variance.real < 0).any() or (np.abs(variance.imag) > 1e-3 * np.abs(variance.real)).any():
        raise ValueError(f"the detector {name} returned a variance that is negative or complex")
    return mean, variance.real.clip(1e-12, 1e20)
