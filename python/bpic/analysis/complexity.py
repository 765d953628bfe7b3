"""The paper's Table I: multiplications for one slot. These are its formulas, not counts of our kernels."""

from collections.abc import Callable

from ..qam import ORDERS
from ..support import checks

# Arguments: N antennas, K users, M points, T iterations, C clusters.
_FORMULAS: dict[str, Callable[[int, int, int, int, int], float]] = {
    "ami": lambda n, k, m, t, c: (4 * n + 4 * t - 2) * k**2 + 2 * (n - 2 * t + 1) * k,
    "hf-admm": lambda n, k, m, t, c: 2 * n * k**2 + (n + 1) * k + (n * k**2 + 9 * k**2) * t,
    "hi": lambda n, k, m, t, c: 5 * k**2 + k - 6 + (2 * k**2 + 8 * k + 6) * t,
    "mmse": lambda n, k, m, t, c: (n + 1) * k**2 + n**2 * k + n * k,
    "mmse-sic": lambda n, k, m, t, c: sum((n + 1) * j**2 + n**2 * j + n * j for j in range(k + 1)),
    "pic-dsc": lambda n, k, m, t, c: 4 * (n + 1) * k * t,
    "amp": lambda n, k, m, t, c: (4 * n * k + 8 * n + 6 * k + 4 * m * k) * t,
    "oamp": lambda n, k, m, t, c: (k - 1) * n * k + (2 * n**2 * k + n * k**2 + 2 * n * k + 12 * k + 4 * m * k + 8) * t,
    "b-pic-dsc": lambda n, k, m, t, c: (4 * n * k + 12 * k + 4 * m * k) * t - (n * k + 5 * k),
    "ib-pic-dsc": lambda n, k, m, t, c: n**2 * k + n * k**2 - 4 * k - 2 * n * k + (4 * n * k + 12 * k + 4 * m * k) * t,
    "ep-nsa": lambda n, k, m, t, c: (
        (n + 1) * k**2 + (n**2 + n + 1) * k + ((k + 1) * 2 * k**2 + (4 * n + 4 * m + 14) * k) * t
    ),
    "epa": lambda n, k, m, t, c: (n + 1) * k**2 + (n**2 - 1) * k + (2 * n + 4 * m + 8) * k * t,
    "d-ep": lambda n, k, m, t, c: (k**2 + k) * n + (n**2 / c + k * c + 3 * c + 4 * m + 17) * k * t,
    "ep": lambda n, k, m, t, c: n * k**2 + (n - 1) * k + (n**2 * k + k**2 + 19 * k + 4 * m * k) * t,
}
COUNTED = tuple(_FORMULAS)


def multiplications(
    detector: str, antennas: int, users: int, qam: int = 4, iterations: int | None = None, clusters: int = 4
) -> int:
    """One row of the table. `iterations` defaults to the paper's: 5 for the MMSE approximations, else 10.

    >>> multiplications("b-pic-dsc", 128, 16)
    84272
    """
    formula = _FORMULAS[checks.choice("detector", detector, COUNTED)]
    if iterations is None:
        iterations = 5 if detector in ("ami", "hf-admm", "hi", "pic-dsc") else 10
    sizes = checks.integer("antennas", antennas, 1, 10**6), checks.integer("users", users, 1, 10**6)
    return round(
        formula(
            *sizes,
            checks.choice("qam", qam, ORDERS),
            checks.integer("iterations", iterations),
            checks.integer("clusters", clusters),
        )
    )
