"""Stored y, H and noise variance."""

import dataclasses
import itertools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..link import Link
from .layout import H_NAMES, Y_NAMES, ArrayFile, arrange, level, orders, sizes
from .safety import PathLike

VERSION = 1
NOISE_NAMES = ("noisevariance", "noisevar", "nvar", "n0", "sigma2", "noisepower")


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
    path: PathLike,
    h_file: PathLike | None = None,
    noise_variance: float | None = None,
    y_variable: str | None = None,
    h_variable: str | None = None,
    y_axes: str | None = None,
    h_axes: str | None = None,
    *,
    x_variable: str | None = None,
    **link: Any,
) -> Observations:
    """Read a NumPy or MATLAB file. `link` holds arguments of `Link`, which take the place of the file's own.

    Axes are letters: s for slots, n for antennas and k for users. A `payload_bits` of 0 means uncoded.
    """
    notes: list[str] = []
    file = ArrayFile(path, notes)
    version = _scalar(file, "format_version")
    if version not in (None, VERSION):
        raise ValueError(f"{path}: has format_version {version}, and this gr-bpic reads {VERSION}; upgrade it")
    other = file if h_file is None else ArrayFile(h_file, notes)
    if h_file is None and len(file.variables) == 1:
        raise file.error("both y and h are needed; name the file that holds h with --h-file")
    known_h = "" if h_file else h_variable or file.named(H_NAMES, "--h-variable") or ""
    y_name = file.array("y", Y_NAMES, y_variable, "--y-variable", known_h)
    h_name = other.array("h", H_NAMES, h_variable, "--h-variable", "" if h_file else y_name)
    values: dict[str, Any] = {field.name: link.get(field.name) for field in dataclasses.fields(Link)}
    values = {name: _scalar(file, name) if value is None else value for name, value in values.items()}
    standard = Path(path).suffix == ".npz" and (y_name, h_name) == ("y", "h")
    y, h = _arrange(file, file.variables[y_name], other.variables[h_name], y_axes, h_axes, values, standard)

    missing = [f"--{name.replace('_', '-')}" for name in ("qam", "slots", "payload_bits") if values[name] is None]
    if "--qam" in missing:
        raise file.error(f"it does not give the link's sizes; supply --qam, or for a coded link {' '.join(missing)}")
    if not values["payload_bits"] and values["slots"] is None:
        notes.append("it gives no frame sizes, so it is taken as uncoded")
        values |= {"slots": 1, "payload_bits": 0}
        values["interleaver"] = "none" if values["interleaver"] is None else values["interleaver"]
    elif missing:
        raise file.error(f"it does not give the link's sizes; supply {' '.join(missing)}")
    values = {name: value for name, value in values.items() if value is not None}
    values |= {"antennas": h.shape[1], "users": h.shape[2], "payload_bits": values["payload_bits"] or None}
    values.setdefault("coherence", max(len(y) // max(len(h), 1), 1))
    found = Link(**values)
    scale = level(h)
    with np.errstate(all="ignore"):
        noise = _noise(file, noise_variance, len(h), found.antennas)
        noise = None if noise is None else (noise / scale / scale).astype(np.float32)
        y, h = ((array / scale).astype(np.complex64, order="C") for array in (y, h))
    result = Observations(found, y, h, noise, _sent_bits(file, found, len(y) // found.slots), scale, notes)
    result.symbols = file.variables.get(x_variable or "x")
    return result


def _scalar(file: ArrayFile, name: str) -> Any:
    found = file.named([name.replace("_", "")], f"--{name.replace('_', '-')}")
    value = None if found is None else file.variables[found]
    return None if value is None else value.item() if value.size == 1 else value.ravel()


def _arrange(
    file: ArrayFile,
    y: np.ndarray,
    h: np.ndarray,
    y_axes: str | None,
    h_axes: str | None,
    link: dict[str, Any],
    standard: bool,
) -> tuple[np.ndarray, np.ndarray]:
    for name in ("antennas", "users", "coherence"):
        if link[name] is not None:
            checks.integer(name, link[name])
    fitting = []
    for y_order, h_order in itertools.product(
        orders(y.shape, "sn", y_axes, "--y-axes"), orders(h.shape, "snk", h_axes, "--h-axes")
    ):
        (slots, antennas), (count, rows, users) = sizes(y.shape, y_order, "sn"), sizes(h.shape, h_order, "snk")
        coherence = link["coherence"] or max(slots // max(count, 1), 1)
        whole = count == -(-slots // coherence) if link["coherence"] else count * coherence == slots
        if whole and antennas == rows and link["antennas"] in (None, rows) and link["users"] in (None, users):
            fitting.append((y_order, h_order))
    usual = [pair for pair in fitting if (y.ndim, h.ndim) == (2, 3)
             and (sizes(y.shape, pair[0], "sn"), sizes(h.shape, pair[1], "snk")) == (y.shape, h.shape)]  # fmt: skip
    if standard and usual:  # the layout that this project documents
        if len(fitting) > 1:
            file.notes.append("y is taken as [slots, antennas] and h as [slots, antennas, users]")
        fitting = usual[:1]
    if not fitting:
        given = "".join(f", {link[name]} {name}" for name in ("antennas", "users") if link[name])
        raise file.error(f"no order of axes makes y {list(y.shape)} fit h {list(h.shape)}{given}")
    if len(fitting) > 1:
        choices = "; ".join(f"--y-axes {a} --h-axes {b}" for a, b in fitting[:6])
        raise file.error(f"the axes are ambiguous; give --antennas and --users, or one of: {choices}")
    if fitting[0] != ("sn", "snk"):
        file.notes.append("the axes of y are {} and those of h are {}".format(*fitting[0]))
    return arrange(y, fitting[0][0], "sn"), arrange(h, fitting[0][1], "snk")


def _noise(file: ArrayFile, given: float | None, count: int, antennas: int) -> np.ndarray | None:
    if given is not None:
        return np.full((count, 1), checks.number("noise_variance", given, 0))
    name = file.named(NOISE_NAMES, "--noise-variance")
    if name is None:
        return None
    noise = checks.array(name, file.variables[name], np.float64)
    if (noise < 0).any() or (noise.size == 1 and not np.isfinite(noise).all()):
        raise file.error(f"{name} must be finite and not negative; or supply --noise-variance")
    if noise.size in (1, count) and max(noise.shape, default=1) in (1, count):
        return np.broadcast_to(noise.reshape(-1, 1), (count, 1))
    if noise.size == antennas or noise.shape == (count, antennas):
        return np.broadcast_to(noise.reshape(-1, antennas), (count, antennas))
    raise file.error(f"{name} must be one number, or one for each of {count} matrices or {antennas} antennas")


def _sent_bits(file: ArrayFile, link: Link, frames: int) -> np.ndarray | None:
    bits = file.variables.get("bits")
    if bits is not None and (bits.shape != (frames, *link.payload_shape) or bits.dtype.kind not in "biuf"):
        file.notes.append(f"bits is ignored, since it is not numbers of shape {[frames, *link.payload_shape]}")
        return None
    return bits
