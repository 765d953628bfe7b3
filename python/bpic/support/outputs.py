"""Keeping a command's outputs off its inputs, off each other, and off earlier results."""

import contextlib
import itertools
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

from .file_io import PathLike, check_target

PICTURES = (".png", ".pdf", ".svg", ".eps", ".ps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
# Suffixes that name a format. A name may also end in anything else, as `run.1` does.
_FORMATS = (
    *PICTURES, ".npy", ".npz", ".mat", ".h5", ".hdf5", ".nc", ".csv", ".tsv", ".xlsx", ".parquet", ".pkl", ".json",
    ".jsonl", ".toml", ".xml", ".html", ".htm", ".md", ".txt", ".wav", ".sigmf", ".iq", ".bin", ".pcap", ".zip", ".gz",
)  # fmt: skip


def check_suffix(flag: str, path: PathLike | None, written: Collection[str]) -> None:
    """Refuse an output whose name promises a format that is not among those `written`."""
    suffix = Path(path or "").suffix.lower()
    if suffix in _FORMATS and suffix not in written:
        raise ValueError(
            f"{flag} {path}: cannot be written as {suffix}; let it end in {' or '.join(list(written)[:3])}"
        )


def new_partial_file(path: PathLike) -> Path:
    """An empty one for unfinished output: NAME.partial, or if that is taken, NAME.2.partial and so on."""
    for number in itertools.count(1):
        partial = Path(f"{path}.partial" if number == 1 else f"{path}.{number}.partial")
        with contextlib.suppress(FileExistsError):
            partial.touch(exist_ok=False)
            break
    return partial


@contextlib.contextmanager
def exclusive(*paths: PathLike | None) -> Iterator[None]:
    """Keep other runs from writing to these."""
    import filelock

    with contextlib.ExitStack() as stack:
        for path in filter(None, paths):
            target = check_target(path)
            name = target.with_name(f".{target.name[-200:]}.lock")
            try:
                stack.enter_context(filelock.FileLock(name).acquire(timeout=0))
            except filelock.Timeout:
                raise ValueError(f"{path}: another run is writing to it") from None
            stack.callback(name.unlink, missing_ok=True)
        yield


def _identity(name: PathLike) -> object:
    """The same for all names of one file: links, other spellings, and "-" if standard input is that file."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        status = os.fstat(sys.stdin.fileno()) if os.fspath(name) == "-" else os.stat(name)
        return status.st_dev, status.st_ino
    return os.path.realpath(name)


def _with_partial_files(target: Path) -> list[Path]:
    """And those that exist of NAME.partial, NAME.2.partial and so on, in which unfinished output lies."""
    pattern = re.compile(re.escape(target.name) + r"(\.\d+)?\.partial")
    return [target, *(path for path in target.parent.glob("*.partial") if pattern.fullmatch(path.name))]


def check_outputs(outputs: Mapping[str, PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuse an output, given by its flag, that cannot be written or that would destroy something."""
    taken = {_identity(name): name for name in inputs if name}
    targets = {flag: check_target(path) for flag, path in outputs.items() if path}
    for flag, target in targets.items():
        for identity in map(_identity, _with_partial_files(target)):
            if identity in taken:
                raise ValueError(f"{flag} {outputs[flag]} would overwrite an input, {taken[identity]}")
    for first, second in itertools.combinations(targets, 2):
        if _identity(targets[first]) == _identity(targets[second]):
            raise ValueError(f"{first} and {second} name the same file, {outputs[first]}")
