"""Measured channel sets, for the emulator."""

import logging
from collections.abc import Callable

import numpy as np

from ..support.file_io import PathLike
from ..support.terminal import printable
from .array_file import H_NAMES, ArrayFile, typical_peak
from .axes import arrange, orders, sizes_under


def read_channels(
    path: PathLike, antennas: int, users: int, variable: str | None = None, axes: str | None = None
) -> np.ndarray:
    """Matrices [count, N, K] from a NumPy or MATLAB file. Each choice made is logged as a warning.

    Matrices that hold NaN or are all zero are dropped. An array with no user axis is taken as single users' channel
    vectors, which are dealt into matrices in a fixed random order. Of more antennas the first are taken, and more users
    are dealt into groups.

    Args:
        variable: its name in the file, if that is not clear.
        axes: a letter for each axis, if that is not clear: n for antennas, k for users, c for real and
            imaginary part, and s for the others.
    """
    file = ArrayFile(path, [])
    name = file.array("h", H_NAMES, variable, "--matrices-variable (variable= in Python)")
    order = _order_of_axes(file, name, antennas, users, axes)
    h = arrange(file.variables[name], order, "snk")  # a set has no order that could be wrong
    if order != "snk":
        file.notes.append(f"the axes of {name} are {order}")
    if h.shape[1] > antennas:
        file.notes.append(f"took the first {antennas} of {h.shape[1]} antennas")
        h = h[:, :antennas]
    if h.shape[2] > users:
        groups = np.random.RandomState(0).permutation(h.shape[2])[: h.shape[2] // users * users].reshape(-1, users)
        file.notes.append(f"dealt the {h.shape[2]} users into {len(groups)} groups of {users}")
        h = h[:, :, groups].swapaxes(1, 2).reshape(-1, antennas, users)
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
        logging.getLogger("bpic").warning("%s: %s", path, printable(note))
    return (h / typical_peak(h)).astype(np.complex64, order="C")


def _order_of_axes(file: ArrayFile, name: str, antennas: int, users: int, axes: str | None) -> str:
    array, flag = file.variables[name], "--matrices-axes (axes= in Python)"
    shapes = {order: sizes_under(array.shape, order, "nk") for order in orders(array, "snk", axes, flag)}
    long_axes = sum(size > 1 for size in array.shape)
    if any("c" in order for order in shapes):
        long_axes -= 1
    may_be_vectors = bool(axes) or long_axes <= 2  # of single users
    preferences: list[Callable[[int, int], bool]] = [
        lambda n, k: (n, k) == (antennas, users),
        lambda n, k: may_be_vectors and (n, k) == (antennas, 1),
        lambda n, k: n >= antennas and k >= users and (n == antennas or k == users),
        lambda n, k: n >= antennas and (k >= users or (may_be_vectors and k == 1)),
    ]
    for fits in preferences:
        fitting = [order for order, shape in shapes.items() if fits(*shape)]
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            raise file.error(f"the axes of {name} could be {' or '.join(fitting)}; give their order with {flag}")
    if axes:
        ((n, k),) = shapes.values()
        raise file.error(f"as {axes}, {name} has {n} antennas and {k} users, too few for {antennas} and {users}")
    raise file.error(
        f"the axes of {name} do not fit {antennas} antennas and {users} users; give their order with {flag}"
    )
