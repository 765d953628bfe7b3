"""Stored y, H and noise variance."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ..chain.link import Link
from ..support import checks
from ..support.file_io import PathLike
from .array_file import H_NAMES, Y_NAMES, ArrayFile, typical_peak
from .axes import arrange, orders, sizes_under
from .readings import Readings

VERSION = 1
NOISE_NAMES = ("noisevariance", "noisevar", "nvar", "n0", "sigma2", "noisepower", "no", "noiseest")
X_NAMES = ("x", "tx", "sent", "txsymbols", "sentsymbols")


class _Fields(NamedTuple):
    link: Link
    y: np.ndarray  #: [S, N]
    h: np.ndarray  #: [S/coherence, N, K]
    noise_variance: np.ndarray | None  #: [S/coherence, 1] or [S/coherence, N], if the file has it
    bits: np.ndarray | None  #: the sent payloads, if the file has them
    scale: float  #: what y and h were divided by
    notes: list[str]  #: the choices made in reading


class Observations(_Fields):
    """y and h are scaled alike so that h is near 1, with the noise variance to match."""

    symbols: np.ndarray | None = None  #: the sent symbols [S, K], if the file has them


def read_observations(
    path: PathLike | ArrayFile,
    h_file: PathLike | None = None,
    noise_variance: float | None = None,
    y_variable: str | None = None,
    h_variable: str | None = None,
    y_axes: str | None = None,
    h_axes: str | None = None,
    *,
    x_variable: str | None = None,
    axis_order: str | None = None,
    **link: Any,
) -> Observations:
    """Read a NumPy or MATLAB file. `link` holds arguments of `Link`, which take the place of the file's own.

    Axes are letters: s for slots, n for antennas, k for users and c for real and imaginary part. `axis_order` is
    "first" or "last": of axes that share a letter, the one that runs fastest. A `payload_bits` of 0 means uncoded.
    """
    file = path if isinstance(path, ArrayFile) else ArrayFile(path, [])
    file.check_version(VERSION)
    h_source = file if h_file is None else ArrayFile(h_file, file.notes)
    y_name, h_name = _names_of_y_and_h(file, h_source, y_variable, h_variable)
    sizes = {}
    for field in dataclasses.fields(Link):
        given = link.get(field.name)
        sizes[field.name] = file.scalar(field.name) if given is None else given
    has_our_names = (y_name, h_name) == ("y", "h")
    readings = Readings(file, file.variables[y_name], h_source.variables[h_name], sizes, has_our_names)
    reading = readings.choose(y_axes, h_axes)
    first_fastest = readings.first_fastest(reading, axis_order)
    readings.check_matrices(reading, first_fastest)
    y, h = readings.arrays(reading, first_fastest)

    found, scale = _link(file, sizes, len(y), h.shape), typical_peak(h)
    with np.errstate(all="ignore"):
        noise = _noise(file, noise_variance, len(h), found.antennas)
        noise = None if noise is None else (noise / scale / scale).astype(np.float32)
        y, h = ((array / scale).astype(np.complex64, order="C") for array in (y, h))
    result = Observations(found, y, h, noise, _sent_bits(file, found, len(y) // found.slots), scale, file.notes)
    result.symbols = _sent_symbols(file, x_variable, reading.y_order, (len(y), found.users), first_fastest)
    return result


def _names_of_y_and_h(
    file: ArrayFile, h_source: ArrayFile, y_variable: str | None, h_variable: str | None
) -> tuple[str, str]:
    if h_source is not file:
        y_name = file.array("y", Y_NAMES, y_variable, "--y-variable")
        return y_name, h_source.array("h", H_NAMES, h_variable, "--h-variable")
    if len(file.variables) == 1:
        raise file.error("both y and h are needed; name the file that holds h with --h-file")
    known_h = h_variable or file.named(H_NAMES, "--h-variable") or ""
    y_name = file.array("y", Y_NAMES, y_variable, "--y-variable", taken=known_h)
    return y_name, file.array("h", H_NAMES, h_variable, "--h-variable", taken=y_name)


def _link(file: ArrayFile, sizes: dict[str, Any], slots: int, h_shape: tuple[int, ...]) -> Link:
    """From the `sizes` that the caller or the file gives, with None for the others, and from the arrays' shapes."""
    missing = " ".join(
        f"--{name.replace('_', '-')}" for name in ("qam", "slots", "payload_bits") if sizes[name] is None
    )
    if sizes["qam"] is None:
        raise file.error(f"it does not give the link's sizes; supply --qam, or for a coded link {missing}")
    matrices, antennas, users = h_shape
    arguments: dict[str, Any] = {"coherence": max(slots // max(matrices, 1), 1)}
    if not sizes["payload_bits"] and sizes["slots"] is None:
        file.notes.append("it gives no frame sizes, so it is taken as uncoded")
        arguments |= {"slots": 1, "interleaver": "none"}
    elif missing:
        raise file.error(f"it does not give the link's sizes; supply {missing}")
    arguments |= {name: value for name, value in sizes.items() if value is not None}
    arguments |= {"antennas": antennas, "users": users, "payload_bits": sizes["payload_bits"] or None}
    return Link(**arguments)


def _noise(file: ArrayFile, given: float | None, count: int, antennas: int) -> np.ndarray | None:
    if given is not None:
        return np.full((count, 1), checks.number("noise_variance", given, 0))
    name = file.named(NOISE_NAMES, "--noise-variance")
    if name is None:
        return None
    noise = checks.array(name, file.variables[name], np.float64)
    if (noise < 0).any() or (noise.size == 1 and not np.isfinite(noise).all()):
        raise file.error(f"{name} must be finite and not negative; or supply --noise-variance")
    if noise.size == count == antennas > 1 and np.ptp(noise) > 0:
        if noise.shape == (1, antennas) and not file.first_fastest:
            return np.broadcast_to(noise, (count, antennas))
        file.notes.append(f"{name} is taken as one value for each matrix, though there are as many antennas")
    if noise.size in (1, count) and max(noise.shape, default=1) in (1, count):
        return np.broadcast_to(noise.reshape(-1, 1), (count, 1))
    if noise.size == antennas or noise.shape == (count, antennas):
        return np.broadcast_to(noise.reshape(-1, antennas), (count, antennas))
    if noise.size == count:  # on the same axes as H's slots
        return noise.reshape(-1, 1, order="F" if file.first_fastest else "C")
    raise file.error(f"{name} must be one number, or one for each of {count} matrices or {antennas} antennas")


def _sent_symbols(
    file: ArrayFile, chosen: str | None, y_order: str, shape: tuple[int, int], first_fastest: bool
) -> np.ndarray | None:
    if chosen is None and file.named(X_NAMES, "--x-variable") is None:
        return None
    x = file.variables[file.array("x", X_NAMES, chosen, "--x-variable")]
    fitting = [order for order in orders(x, "sk", None, "") if sizes_under(x.shape, order, "sk") == shape]
    fitting = [order for order in fitting if order == y_order.replace("n", "k")] or fitting
    if len(fitting) != 1:
        file.notes.append(
            f"the sent symbols are ignored, since {list(x.shape)} is not plainly {shape[0]} slots of {shape[1]} users"
        )
        return None
    return arrange(x, fitting[0], "sk", first_fastest).astype(np.complex64)


def _sent_bits(file: ArrayFile, link: Link, frames: int) -> np.ndarray | None:
    bits, shape = file.variables.get("bits"), (frames, *link.payload_shape)
    if bits is None:
        return None
    if bits.dtype.kind in "biuf" and np.isin(bits, (0, 1)).all():
        if bits.shape == shape or (bits.size == math.prod(shape) == max(bits.shape, default=1)):
            return bits.reshape(shape)
        if bits.shape == shape[::-1]:
            return bits.T
    file.notes.append(f"bits is ignored, since it is not zeros and ones of shape {list(shape)}")
    return None
