"""Keeping the symbols of any number of bursts on the disk, and writing them out as `bpic decode --output` does."""

import contextlib
import os
import tempfile
import zipfile
from collections.abc import Iterator
from typing import IO

import numpy as np

from ..support.file_io import PathLike, replacing, writing

_VERSION = 1  # of the .npz file
_BLOCK_BYTES = 1 << 20


class SpooledArray:
    """It grows along its first axis, in a temporary file."""

    def __init__(self) -> None:
        self._file, self._count = tempfile.TemporaryFile(), 0  # noqa: SIM115
        self._row = np.zeros(0, np.float32)

    def __del__(self) -> None:
        with contextlib.suppress(OSError):  # a full disk has been reported
            self._file.close()

    def append(self, row: np.ndarray) -> None:
        with writing(f"the temporary folder {tempfile.gettempdir()} (see TMPDIR)"):
            self._file.write(np.ascontiguousarray(row).data)
            self._file.flush()
        self._row, self._count = row, self._count + 1

    def mapped(self) -> np.ndarray:
        """It takes memory only as it is read."""
        if not self._count:
            return self._row
        return np.asarray(np.memmap(self._file, self._row.dtype, "c", shape=(self._count, *self._row.shape)))

    def write_npy(self, file: IO[bytes]) -> None:
        shape = self._count, *self._row.shape
        np.lib.format.write_array_header_1_0(
            file, {"descr": self._row.dtype.str, "fortran_order": False, "shape": shape}
        )
        for block in self._blocks():
            file.write(block)

    def _blocks(self) -> Iterator[bytes]:
        self._file.seek(0)
        while block := self._file.read(_BLOCK_BYTES):
            yield block


def is_archive(path: PathLike) -> bool:
    """Only a name that asks for the bits alone goes without the LLRs."""
    return not os.fspath(path).lower().endswith(".npy")


def save_archive(path: PathLike, arrays: dict[str, SpooledArray]) -> None:
    with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                array.write_npy(member)
        with archive.open("format_version.npy", "w") as member:
            np.save(member, _VERSION)


def save_one(path: PathLike, array: SpooledArray) -> None:
    with replacing(path) as draft, open(draft, "wb") as file:
        array.write_npy(file)
