"""Scratch memory of the compiled detectors. Each vector lane holds one time slot.

`state[k, ROW]` is one quantity of user k for sixteen slots. A complex quantity takes `ROW` and `ROW + 1`.
"""

from typing import NamedTuple

import numpy as np

from ...simd import LANES, Vec, inline, load, padded, per_thread, scratch, store, where

MATCHED = 0  # Hᴴy
ENERGY = 2  # ‖h_k‖²
GAIN = 3  # 1/‖h_k‖²
X, V = 4, 6  # mean and variance of the estimate that is cancelled
Z, SIGMA = 7, 9  # mean and variance of the observation
NEW, NEW_V = 10, 12  # the BSE's output
OLD, OLD_V, OLD_ERROR = 13, 15, 16  # the BSE's previous output, and its instantaneous error
RESIDUAL = 17  # Hᴴ(y - H·x)
MEAN, VARIANCE = 19, 21  # the observation of each slot's last iteration
SPARE = 22  # three rows
LOADING, DIAGONAL = 25, 26  # what is added to the Gram matrix's diagonal, and the diagonal of the inverse
AXIS_LEVELS = 27  # in its first lane, where the users' constellations differ
LINEAR, LINEAR_V = 28, 30  # EP's first observation, which is that of MMSE
LINEAR_LOADING, LINEAR_PIVOT = 31, 32  # of that iteration: LOADING, and 1 over the Cholesky factor's diagonal
MOVES = 33  # four rows: the cost of moving the decision right, left, up and down
ROWS = 37  # an odd number avoids cache conflicts

SCALE, NOISE, COUPLING = 0, 1, 2  # rows of `per_slot`
FEW_USERS = 4
PANEL = 64  # antennas that are packed at a time


class Workspace(NamedTuple):
    state: np.ndarray  # [user, row, lane]
    gram: np.ndarray  # [user, user, lane]: Re G + Im G, from which both parts follow since G is Hermitian
    power: np.ndarray  # [user, user, lane]: |G|², zero on the diagonal
    factor: np.ndarray  # [user, user, part, lane]: Cholesky factor below the diagonal, its inverse from there up
    prior: np.ndarray  # [user, axis, level, lane]: -log P
    per_slot: np.ndarray  # [row, lane]
    panels: np.ndarray  # [user group, antenna, part, user]
    staged: np.ndarray  # [lane, user·user]: each lane's Gram matrix before it is transposed
    matched: np.ndarray  # [lane, 2·user]: the same for Hᴴy
    rows: np.ndarray  # [2·user, lane]
    few_h: np.ndarray  # [2·antenna·user, lane]: with few users, H itself
    few_y: np.ndarray  # [2·antenna, lane]
    owners: np.ndarray  # [lane]: which H each lane holds
    slots: np.ndarray  # [lane]: which slot each lane holds


def new_workspace(antennas: int, users: int) -> Workspace:
    """Pages that an algorithm never touches cost no memory."""
    wide = padded(users)
    return Workspace(
        state=scratch(wide, ROWS, LANES),
        gram=scratch(wide, wide + 1, LANES),  # odd strides avoid cache conflicts
        power=scratch(wide, wide + 1, LANES),
        factor=scratch(users, users | 1, 2, LANES),
        prior=scratch(users, 2, 16, LANES),
        per_slot=scratch(3, LANES),
        panels=scratch(wide // LANES, PANEL, 2, LANES),
        staged=scratch(LANES, wide * wide + LANES),
        matched=scratch(LANES, 2 * wide),
        rows=scratch(2 * wide, LANES),
        few_h=scratch(padded(2 * antennas * min(users, FEW_USERS)), LANES),
        few_y=scratch(padded(2 * antennas), LANES),
        owners=np.zeros(LANES, np.int64),
        slots=np.zeros(LANES, np.int64),
    )


workspace = per_thread(new_workspace)


@inline
def get(state: np.ndarray, k: int, row: int) -> tuple[Vec, Vec]:
    """Real and imaginary part of a complex row."""
    return load(state, k, row), load(state, k, row + 1)


@inline
def put(re: Vec, im: Vec, state: np.ndarray, k: int, row: int) -> None:
    store(re, state, k, row)
    store(im, state, k, row + 1)


@inline
def keep_observation(state: np.ndarray, users: int, active: Vec) -> None:
    """Make the observation the result of every slot that is still iterating."""
    for k in range(users):
        for part in range(3):
            store(where(active, load(state, k, Z + part), load(state, k, MEAN + part)), state, k, MEAN + part)
