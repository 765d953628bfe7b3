"""Measured channel sets, for the emulator."""

import logging

import numpy as np

from .layout import H_NAMES, ArrayFile, arrange, level, orders, sizes
from .safety import PathLike


def read_channels(
    path: PathLike, antennas: int, users: int, variable: str | None = None, axes: str | None = None
) -> np.ndarray:
    """Matrices [count, N, K] from a NumPy or MATLAB file. Each choice made is logged as a warning.

    Matrices that hold NaN or are all zero are dropped. An array with no user axis is taken as single users' channel
    vectors, which are dealt into matrices in a fixed random order.

    Args:
        variable: its name in the file, if that is not clear.
        axes: a letter for each axis, if that is not clear: n for antennas, k for users and s for the others.
    """
    file = ArrayFile(path, [])
    name = file.array("h", H_NAMES, variable, "--matrices-variable (variable= in Python)")
    array, flag = file.variables[name], "--matrices-axes (axes= in Python)"
    options = orders(array.shape, "snk", axes, flag)
    fitting = [order for order in options if sizes(array.shape, order, "snk")[1:] == (antennas, users)]
    if not fitting and (axes or sum(size > 1 for size in array.shape) == 2):
        fitting = [order for order in options if sizes(array.shape, order, "snk")[1:] == (antennas, 1)]
    if len(fitting) != 1:
        problem = f"could be {' or '.join(fitting)}" if fitting else f"do not fit {antennas} antennas and {users} users"
        raise file.error(f"the axes of {name} {problem}; give their order with {flag}")
    h = arrange(array, fitting[0], "snk")
    if fitting[0] != "snk":
        file.notes.append(f"the axes of {name} are {fitting[0]}")
    usable = np.isfinite(h).all(axis=(1, 2)) & h.any(axis=(1, 2))
    if not usable.all():
        file.notes.append(f"dropped {np.sum(~usable)} of {len(h)} entries that hold NaN or only zeros")
    h = h[usable]
    if h.shape[2] != users:
        dealt = np.random.RandomState(0).permutation(len(h))[: len(h) // users * users]
        h = h[dealt].reshape(-1, users, antennas).swapaxes(1, 2)
        file.notes.append(f"dealt single users' vectors into {len(h)} matrices")
    if not len(h):
        raise file.error(f"{name} has no usable matrix")
    for note in file.notes:
        logging.getLogger("bpic").warning("%s: %s", path, note)
    return (h / level(h)).astype(np.complex64, order="C")
