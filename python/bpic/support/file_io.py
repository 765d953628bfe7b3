"""Reading files that may be broken, and writing files so that they are never left half done."""

import contextlib
import json
import os
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .terminal import printable

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

LARGEST_TEXT = 64 << 20
PathLike = str | os.PathLike


@contextlib.contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Whatever a parser raises on a broken file becomes a ValueError that names the file."""
    if not Path(path).is_file():
        raise ValueError(f"{path}: {'not a file' if Path(path).exists() else 'no such file'}")
    try:
        yield
    except PermissionError:
        raise
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise ValueError(f"{path}: line {line} of its text is not UTF-8; save it as UTF-8") from None
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(f"{path}:"):
            raise
        raise ValueError(printable(f"{path}: not a readable {kind} ({error or type(error).__name__})")) from error


@contextlib.contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """An error that names no file, such as that of a full disk, names this one."""
    try:
        yield
    except OSError as error:
        if error.filename is not None or isinstance(error, ConnectionError | ChildProcessError):
            raise
        raise OSError(f"{path}: cannot be written: {error.strerror or error}") from error


def read_small_file(path: PathLike) -> bytes:
    """One that holds text."""
    if Path(path).stat().st_size > LARGEST_TEXT:
        raise ValueError(f"{path}: larger than the {LARGEST_TEXT >> 20} MB that a text file may have")
    return Path(path).read_bytes()


def write_json(path: PathLike, value: object) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(value, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def check_target(path: PathLike) -> Path:
    """`path`, with links followed, if a file can be put there."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise ValueError(f"{path}: cannot write there, since it is not a regular file")
    if not target.parent.is_dir():
        raise ValueError(f"{path}: its folder does not exist")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"{path}: its folder is not writable")
    return target


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Gives a path to write to, which takes the place of `path` only if all goes well."""
    target = check_target(path)
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        with writing(path):
            yield draft
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def save_array(path: PathLike, values: np.ndarray) -> None:
    """As a .npy file of exactly this name."""
    with replacing(path) as draft, open(draft, "wb") as file:
        np.save(file, values)


def read_toml(path: PathLike) -> dict[str, Any]:
    with reading(path, "TOML file"):
        text = read_small_file(path).decode("utf-8-sig")
        if "\0" in text:  # as in UTF-16 without a mark
            raise ValueError(f"{path}: its text is not UTF-8; save it as UTF-8")
        return tomllib.loads(text)
