"""What the baseline detectors share: batches of slots in float64 NumPy, in terms of G = HᴴH and Hᴴy."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from ..problem import NOISE_FLOOR, Detection, Problem, Settings

Pair = tuple[np.ndarray, np.ndarray]  # a mean and a variance
_BATCH_ENTRIES = 1 << 19


def adjoint(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().swapaxes(-1, -2)


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return (matrix @ vector[..., None])[..., 0]


def diagonal(matrix: np.ndarray) -> np.ndarray:
    return np.einsum("...kk->...k", matrix).real


@dataclasses.dataclass
class Model:
    """Usable slots, scaled so that the strongest user has energy 1."""

    y: np.ndarray  # [S, N]
    h: np.ndarray  # [S, N, K]
    noise: np.ndarray  # [S, 1]
    gram: np.ndarray  # [S, K, K]
    settings: Settings
    prior: np.ndarray | float  # [S, K, axis, level]: -log P

    def __post_init__(self) -> None:
        self.matched = times(self.h.swapaxes(1, 2), self.y.conj()).conj()
        self.energy = np.maximum(diagonal(self.gram), 1e-12)
        self.users = self.h.shape[2]
        self.levels = self.settings.qam.levels.astype(float)

    def residual(self, x: np.ndarray) -> np.ndarray:
        """Hᴴ(y - H·x)."""
        return self.matched - times(self.gram, x)

    def interference(self, v: np.ndarray) -> np.ndarray:
        """The variance of each user's matched filter, after cancelling estimates of variance `v`."""
        power = np.abs(self.gram) ** 2 * (1 - np.eye(self.users))
        return (times(power, v) / self.energy + self.noise) / self.energy

    def start(self) -> Pair:
        """Each symbol's mean and variance before any observation."""
        return self.posterior(np.zeros_like(self.matched), np.full(self.matched.shape, np.inf))

    def posterior(self, z: np.ndarray, sigma: np.ndarray) -> Pair:
        """Mean and variance of symbols seen as `z` in noise of variance `sigma`."""
        axes = np.stack([z.real, z.imag], axis=-1)[..., None]
        cost = (axes - self.levels) ** 2 / sigma[..., None, None] + self.prior
        weight = np.exp(np.maximum(cost.min(axis=-1, keepdims=True) - cost, -60))
        weight /= weight.sum(axis=-1, keepdims=True)
        mean = weight @ self.levels
        variance = (weight * (self.levels - mean[..., None]) ** 2).sum(axis=(-1, -2))
        return mean[..., 0] + 1j * mean[..., 1], variance

    def lmmse(self, x: np.ndarray, v: np.ndarray) -> Pair:
        """Each user's unbiased linear MMSE observation, given the others' means `x` and variances `v`."""
        loading = self.noise / v
        inverse = np.linalg.inv(self.gram + loading[..., None] * np.eye(self.users))
        missed = loading * diagonal(inverse)
        gain = np.maximum(1 - missed, 1e-12)
        return x + times(inverse, self.residual(x)) / gain, v * missed / gain

    def damp(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        return new + self.settings.damping * (old - new)


# A baseline yields, for each iteration, its observation (mean, variance) and the estimate that it watches to stop.
Steps = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]
Baseline = Callable[[Model], Steps]


def run(baseline: Baseline, problem: Problem, settings: Settings) -> Detection:
    """Detect every slot with a baseline, in batches of bounded size."""
    _, antennas, users = problem.h.shape
    result = Detection.all_erased(len(problem.y), users)
    step = max(1, _BATCH_ENTRIES // (users * max(antennas, 2 * users, 2 * len(settings.qam.levels))))
    for first in range(0, len(problem.y), step):
        slots = problem.usable_slots(np.arange(first, min(first + step, len(problem.y))))
        if not len(slots):
            continue
        with np.errstate(all="ignore"):
            model = _model_of(problem, settings, slots)
            mean, variance, result.iterations[slots] = _iterate(baseline, model)
            good = (np.abs(mean).sum(axis=1) < 1e15) & (variance >= 0).all(axis=1)
        slots = slots[good]
        result.mean[slots], result.variance[slots] = mean[good], variance[good].clip(1e-12, 1e20)
        result.erased[slots] = False
    return result


def _model_of(problem: Problem, settings: Settings, slots: np.ndarray) -> Model:
    owners, owner = np.unique(problem.owner[slots], return_inverse=True)
    h, y = problem.h[owners].astype(complex), problem.y[slots].astype(complex)
    gram = adjoint(h) @ h
    strongest = diagonal(gram).max(axis=1)[owner, None]
    noise = problem.noise[owners][owner, None] / strongest
    prior: np.ndarray | float = 0.0
    if problem.prior is not None:
        bits = settings.qam.bits_per_symbol // 2
        labels = np.arange(2**bits) >> np.arange(bits)[::-1, None] & 1
        prior = problem.prior[slots].reshape(len(slots), h.shape[2], bits, 2).swapaxes(2, 3) @ labels
    root = np.sqrt(strongest)
    return Model(
        y / root,
        h[owner] / root[..., None],
        np.maximum(noise, NOISE_FLOOR),
        gram[owner] / strongest[..., None],
        settings,
        prior,
    )


def _iterate(baseline: Baseline, model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Keep each slot's observation from the iteration at which it settles."""
    mean, variance = np.zeros_like(model.matched), np.zeros(model.matched.shape)
    count, active = np.zeros(len(mean), int), np.ones(len(mean), bool)
    previous = np.full_like(mean, np.inf)
    for _, (z, sigma, estimate) in zip(range(model.settings.iterations), baseline(model)):
        mean[active], variance[active] = z[active], np.broadcast_to(sigma, z.shape)[active]
        count += active
        active &= ~(np.abs(estimate - previous).max(axis=1) <= model.settings.tolerance)
        if not active.any():
            break
        previous = estimate
    return mean, variance, count
