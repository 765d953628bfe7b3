"""Maximum likelihood by a Schnorr-Euchner sphere search, which is exact.

The mean is the ML point itself, with the variance σ²/‖h‖², so its LLRs carry hard decisions only.
"""

import numpy as np

from ...simd import kernel
from .model import Model, Steps

MOST_USERS = 32
MOST_NODES = 20_000_000


@kernel
def _search(
    r: np.ndarray,
    target: np.ndarray,
    levels: np.ndarray,
    shift: float,
    cost: np.ndarray,
    x: np.ndarray,
    path: np.ndarray,
    best: np.ndarray,
) -> bool:
    """Minimise ‖target - r·x‖² + shift·Σ(peak² - x²) for triangular `r`. Returns False if it gives up."""
    size, peak = len(target), 0.0
    for level in levels:
        peak = max(peak, level)
    radius, depth, is_descending = np.inf, size - 1, True
    path[size] = 0
    for _ in range(MOST_NODES):
        if is_descending:
            rest = target[depth]
            for j in range(depth + 1, size):
                rest -= r[depth, j] * x[j]
            for i, level in enumerate(levels):
                cost[depth, i] = (rest - r[depth, depth] * level) ** 2 + shift * (peak * peak - level * level)
        choice = 0
        for i in range(1, len(levels)):
            choice = i if cost[depth, i] < cost[depth, choice] else choice
        total = path[depth + 1] + cost[depth, choice]
        x[depth], cost[depth, choice] = levels[choice], np.inf
        is_descending = total < radius and depth > 0
        if is_descending:
            path[depth] = total
            depth -= 1
            continue
        if total < radius:
            radius = total
            for j in range(size):
                best[j] = x[j]
        depth += 1
        if depth == size:
            return True
    return False


def ml(model: Model) -> Steps:
    if model.users > MOST_USERS:
        raise ValueError(f"ml searches at most {MOST_USERS} users, got {model.users}; ep comes close to it")
    gram = np.block([[model.gram.real, -model.gram.imag], [model.gram.imag, model.gram.real]])
    matched = np.concatenate([model.matched.real, model.matched.imag], axis=1)
    size = matched.shape[1]
    # A ridge makes any G positive definite. The search takes it out again, so the minimum does not move.
    shift = 1e-9
    ridged = gram + shift * np.eye(size)
    order = np.argsort(-np.einsum("skk->sk", np.linalg.inv(ridged)), axis=1)  # the surest symbols are searched first
    cost, x, path, best = np.empty((size, len(model.levels))), np.empty(size), np.empty(size + 1), np.zeros(size)
    found = np.empty_like(matched)
    for slot, permutation in enumerate(order):
        lower = np.linalg.cholesky(ridged[slot][np.ix_(permutation, permutation)])
        target = np.linalg.solve(lower, matched[slot, permutation])
        if not _search(lower.T.copy(), target, model.levels, shift, cost, x, path, best):
            raise ValueError(
                f"ml gave up after {MOST_NODES} nodes on one slot of {model.users} users with "
                f"{model.settings.qam.order}-QAM; use fewer users, a higher SNR, or ep"
            )
        found[slot, permutation] = best
    z = found[:, : model.users] + 1j * found[:, model.users :]
    yield z, model.noise / model.energy, z
