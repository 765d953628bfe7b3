"""The named arrays in a NumPy or MATLAB file. Nothing is ever unpickled."""

import math
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from .safety import PathLike, reading

LARGEST = 8 << 30  # bytes that the arrays of one file may declare
Variables = dict[str, np.ndarray]


def read_variables(path: PathLike) -> Variables:
    """Numbers and strings by name. Fields of MATLAB structs are named `struct.field`; the rest is left out."""
    with reading(path, "NumPy or MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with open(path, "rb") as file:
            head = file.read(520)
        if head.startswith(b"\x93NUMPY"):
            with open(path, "rb") as file:
                if _npy_bytes(path, file, Path(path).stat().st_size) is None:
                    raise ValueError(f"{path}: holds pickled objects, which are never loaded; save a numeric array")
            return {Path(path).stem: np.load(path, allow_pickle=False)}
        if head.startswith(b"PK"):
            return _read_npz(path)
        if b"\x89HDF" in (head[:4], head[512:516]):
            return _read_hdf5(path)
        if head[126:128] in (b"IM", b"MI"):
            return _read_mat5(path)
        raise ValueError(f"{path}: not a .npy, .npz or MATLAB v5 or v7.3 file, by its first bytes")


def _check_size(path: PathLike, size: int) -> None:
    if size > LARGEST:
        raise ValueError(f"{path}: declares {size / 2**30:.3g} GiB of arrays, over the limit of {LARGEST >> 30} GiB")


def _npy_bytes(path: PathLike, file: IO[bytes], stored: int) -> int | None:
    """The size that a header declares, or None for pickled objects."""
    major, _ = np.lib.format.read_magic(file)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0)(file)
    if dtype.hasobject:
        return None
    size = math.prod(shape) * dtype.itemsize
    if size > stored - file.tell():
        raise ValueError(f"{path}: truncated or corrupt; it declares an array of {size} bytes and holds {stored}")
    _check_size(path, size)
    return size


def _read_npz(path: PathLike) -> Variables:
    with zipfile.ZipFile(path) as archive:
        sizes = {}
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    sizes[member.filename] = _npy_bytes(path, file, member.file_size)
        _check_size(path, sum(filter(None, sizes.values())))
        return {
            name.removesuffix(".npy"): np.array("pickled, so not loaded")
            if size is None
            else np.lib.format.read_array(archive.open(name), allow_pickle=False)
            for name, size in sizes.items()
        }


def _read_mat5(path: PathLike) -> Variables:
    from scipy.io import loadmat, whosmat

    # SciPy's parser can crash the interpreter on a corrupt file, so another process tries it first.
    trial = (
        "import math, sys, scipy.io as s\n"
        f"if sum(8 * math.prod(v[1]) for v in s.whosmat(sys.argv[1])) <= {LARGEST}: s.loadmat(sys.argv[1])"
    )
    if subprocess.run([sys.executable, "-c", trial, str(path)], capture_output=True).returncode < 0:
        raise ValueError(f"{path}: a corrupt MATLAB file")
    _check_size(path, sum(8 * math.prod(shape) for _, shape, _ in whosmat(str(path))))

    def walk(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from walk(f"{name}.{field}", value[field].item())
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufcU":
            yield name, value

    return {name: array for key, value in loadmat(str(path)).items() for name, array in walk(key, value)}


def _read_hdf5(path: PathLike) -> Variables:
    import h5py

    with h5py.File(path, "r") as file:
        found: dict[str, Any] = {}

        def note(name: str, node: Any) -> None:
            if isinstance(node, h5py.Dataset) and not name.startswith("#") and not (node.external or node.is_virtual):
                found[name.replace("/", ".")] = node

        file.visititems(note)
        _check_size(path, sum(math.prod(node.shape or ()) * node.dtype.itemsize for node in found.values()))
        variables = {}
        for name, node in found.items():
            value, kind = np.asarray(node[()]), node.attrs.get("MATLAB_class")
            if value.dtype.names == ("real", "imag"):
                value = value["real"] + 1j * value["imag"]
            if kind in (b"char", "char"):
                value = np.array("".join(map(chr, value.ravel())))
            if value.dtype.kind in "biufcU" and not node.attrs.get("MATLAB_empty"):
                variables[name] = value.T  # MATLAB stores its axes in reverse
        return variables
