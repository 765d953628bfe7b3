"""The named arrays in a NumPy, MATLAB, HDF5 or NetCDF file. Nothing is ever unpickled."""

import math
import subprocess
import warnings
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..support.file_io import PathLike, reading
from ..support.fresh_python import python_command
from .packing import unpacked

LARGEST = 8 << 30  # bytes that the arrays of one file may declare
_DEEPEST = 16  # levels of groups and cells
_BARE_DIMENSION = "This is a netCDF dimension but not"  # how NetCDF-4 labels the empty data set that stands for one
Variables = dict[str, np.ndarray]


class Contents(NamedTuple):
    variables: Variables
    first_fastest: bool  #: whether the program that wrote them lets an array's first axis run fastest, as MATLAB does


def read_variables(path: PathLike) -> Contents:
    """Numbers and strings by name. Fields of MATLAB structs are named `struct.field`.

    The entries of a cell or struct array make one array, with one more axis at its end. Where they differ in shape,
    they are named `cell{1}` and so on.
    """
    with reading(path, "NumPy, MATLAB, HDF5 or NetCDF file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with open(path, "rb") as file:
            head = file.read(520)
        if head.startswith(b"\x93NUMPY"):
            with open(path, "rb") as file:
                if _npy_bytes(path, file, Path(path).stat().st_size) is None:
                    raise ValueError(f"{path}: holds pickled objects, which are never loaded; save a numeric array")
            return Contents({Path(path).stem: np.load(path, allow_pickle=False)}, False)
        if head.startswith(b"PK"):
            return Contents(_read_npz(path), False)
        if b"\x89HDF" in (head[:4], head[512:516]):
            return _read_hdf5(path, head.startswith(b"MATLAB"))
        if head.startswith((b"CDF\x01", b"CDF\x02")):
            return Contents(_read_netcdf(path), False)
        if head[126:128] in (b"IM", b"MI"):
            return Contents(_read_mat5(path), True)
        raise ValueError(f"{path}: not a .npy, .npz, MATLAB v5 or v7.3, HDF5 or NetCDF file, by its first bytes")


def _cells(name: str, entries: list[Variables]) -> Variables:
    """The variables of a cell or struct array, from those of each entry, which are all named as if they were it."""
    if len(entries) == 1:
        return entries[0]
    joined: Variables = {}
    for key in dict.fromkeys(key for entry in entries for key in entry):
        parts = [entry[key] for entry in entries if key in entry]
        if len(parts) == len(entries) and len({(part.shape, part.dtype.kind == "U") for part in parts}) == 1:
            same = parts[0].size == 1 and all(part == parts[0] for part in parts)  # a size that each entry repeats
            joined[key] = parts[0] if same else np.stack(parts, axis=-1)
        else:
            field = key.removeprefix(name)
            joined[key] = np.array(
                f"a cell or struct array whose entries differ in shape; name one, as {name}{{1}}{field}"
            )
            for number, entry in enumerate(entries, 1):
                if key in entry:
                    joined[f"{name}{{{number}}}{field}"] = entry[key]
    return joined


def _check_size(path: PathLike, size: int) -> None:
    if size > LARGEST:
        raise ValueError(f"{path}: declares {size / 2**30:.3g} GiB of arrays, over the limit of {LARGEST >> 30} GiB")


def _npy_bytes(path: PathLike, file: IO[bytes], stored: int) -> int | None:
    """The size that a header declares, or None for pickled objects."""
    major, _ = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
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
        variables = {}
        for name, size in sizes.items():
            if size is None:
                value = np.array("pickled, so not loaded")
            else:
                value = np.lib.format.read_array(archive.open(name), allow_pickle=False)
            variables[name.removesuffix(".npy")] = value
        return variables


def _crashes_scipy(path: PathLike) -> bool:
    """SciPy's parser can crash the interpreter on a corrupt file, so another process tries it first."""
    trial = (
        "import math, sys, scipy.io as s\n"
        f"if sum(8 * math.prod(v[1]) for v in s.whosmat(sys.argv[1])) <= {LARGEST}: s.loadmat(sys.argv[1])"
    )
    return subprocess.run([*python_command(trial), str(path)], capture_output=True).returncode < 0


def _read_mat5(path: PathLike) -> Variables:
    from scipy.io import loadmat, whosmat

    if _crashes_scipy(path):
        raise ValueError(f"{path}: a corrupt MATLAB file")
    _check_size(path, sum(8 * math.prod(shape) for _, shape, _ in whosmat(str(path))))

    def walk(name: str, value: object) -> Variables:
        if not isinstance(value, np.ndarray) or not value.size:
            return {}
        if value.dtype.names:
            records = value.ravel(order="F")
            return _cells(
                name, [_merged(walk(f"{name}.{f}", record[f]) for f in value.dtype.names) for record in records]
            )
        if value.dtype.kind == "O":
            return _cells(name, [walk(name, entry) for entry in value.ravel(order="F")])
        return {name: value} if value.dtype.kind in "biufcU" else {}

    return _merged(walk(key, value) for key, value in loadmat(str(path)).items())


def _merged(parts: Iterable[Variables]) -> Variables:
    return {name: value for part in parts for name, value in part.items()}


def _read_netcdf(path: PathLike) -> Variables:
    from scipy.io import netcdf_file

    with netcdf_file(path, mmap=False, maskandscale=False) as file:
        attributes = {name: _text_or_numbers(value) for name, value in file._attributes.items()}
        numbers = {name: variable for name, variable in file.variables.items() if variable.typecode() != "c"}
        return attributes | {
            name: _text_or_numbers(variable.data, variable._attributes, is_netcdf=True).astype(float)
            for name, variable in numbers.items()
        }


def _text_or_numbers(
    stored: object, attributes: Mapping[str, Any] | None = None, is_netcdf: bool = False
) -> np.ndarray:
    value, attributes = np.asarray(stored), attributes or {}
    fields = value.dtype.names or ()
    if [name[0].lower() for name in fields] in (["r", "i"], ["i", "q"]):  # HDF5 has no complex type
        return _joined([value[name] for name in fields], attributes, is_netcdf)
    if value.dtype.kind == "c" and attributes:  # h5py has joined them
        return _joined([value.real, value.imag], attributes, is_netcdf)
    if value.dtype.kind in "SO" and value.size == 1 and isinstance(text := value.item(), bytes | str):
        return np.array(text.decode(errors="replace") if isinstance(text, bytes) else text)
    return unpacked(value, attributes, is_netcdf)


def _joined(parts: list[np.ndarray], attributes: Mapping[str, Any], is_netcdf: bool) -> np.ndarray:
    """Real and imaginary part. A fill value has two parts too, of which the first marks either."""
    if "_FillValue" in attributes:
        attributes = {**attributes, "_FillValue": np.ravel(np.ravel(attributes["_FillValue"])[0].tolist())[:1].real}
    real, imaginary = (unpacked(part, attributes, is_netcdf) for part in parts)
    return real + 1j * imaginary


def _read_hdf5(path: PathLike, is_matlab: bool) -> Contents:
    """Only MATLAB's own files have their axes reversed, which is how it stores its order of them."""
    import h5py

    declared = 0

    def walk(name: str, node: h5py.HLObject, depth: int) -> Variables:
        nonlocal declared, is_matlab
        if depth > _DEEPEST:
            raise ValueError("its groups nest without end")
        if isinstance(node, h5py.Group):
            keys = [
                key
                for key in node
                if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink)
            ]
            return _merged(walk(f"{name}.{key}".lstrip("."), node[key], depth + 1) for key in keys)
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual or node.attrs.get("MATLAB_empty"):
            return {}
        if _BARE_DIMENSION in str(node.attrs.get("NAME")):
            return {}
        declared += math.prod(node.shape or ()) * node.dtype.itemsize
        _check_size(path, declared)
        kind = node.attrs.get("MATLAB_class")
        is_matlab |= kind is not None
        if h5py.check_dtype(ref=node.dtype):
            return _cells(name, [walk(name, node.file[entry], depth + 1) for entry in np.ravel(node[()])])
        value = _text_or_numbers(node[()], node.attrs, is_netcdf="_NCProperties" in node.file.attrs)
        if kind in (b"char", "char"):
            value = np.array("".join(map(chr, value.ravel())))
        return {name: value.T if is_matlab else value} if value.dtype.kind in "biufcU" else {}

    with h5py.File(path, "r") as file:
        attributes = {name: _text_or_numbers(value) for name, value in file.attrs.items() if name[:1] != "_"}
        variables = {name: value for name, value in attributes.items() if value.dtype.kind in "biufU"}
        variables |= walk("", file, 0)
    return Contents(variables, is_matlab)
