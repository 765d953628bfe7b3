"""Importing a user's file.

Python knows a module by its name alone, and for good. Here `a/mine.py` is not `b/mine.py`, nor are the modules that lie
beside them, and a file that has been edited is read again.
"""

import contextlib
import hashlib
import importlib
import importlib.util
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import NamedTuple


class _Origin(NamedTuple):
    folder: Path  # that was on the path for it
    file: Path
    digest: str


_imported: dict[str, _Origin] = {}  # by module name: those that came in through this file
_lock = threading.RLock()


def import_user_module(name: str, folder: Path) -> ModuleType:
    """`name` is a file's path, or a module on Python's path or else in `folder`."""
    file = (folder / name).resolve() if name.endswith(".py") else None
    home = file.parent if file else folder.resolve()
    with _lock, on_path(home):
        _forget_unless_current(home)
        before = set(sys.modules)
        try:
            return _import_file(file) if file else importlib.import_module(name)
        finally:
            for new in set(sys.modules) - before:
                _note_origin(new, home)


def imported_user_modules() -> list[ModuleType]:
    """The users' files that are loaded now, and the modules beside them that they have imported."""
    with _lock:
        return [sys.modules[name] for name in _imported if name in sys.modules]


def user_file(module: ModuleType | None) -> Path | None:
    """The module's source, unless it is part of Python, of an installed package or of gr-bpic."""
    path = getattr(module, "__file__", None)
    if module is None or not path or not path.endswith(".py") or "-packages" in path:
        return None
    if module.__name__.split(".")[0] in (*sys.stdlib_module_names, "bpic", "gnuradio", "__main__"):
        return None
    return Path(path)


def file_digest(path: Path) -> str:
    """Its SHA-256; empty if it has gone."""
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""


@contextlib.contextmanager
def on_path(folder: Path) -> Iterator[None]:
    """Let imports look in `folder`, after all other places."""
    with _lock:
        importlib.invalidate_caches()
        index = len(sys.path)
        sys.path.append(str(folder))
        try:
            yield
        finally:
            del sys.path[sys.path.index(str(folder), index)]


def _forget_unless_current(folder: Path) -> None:
    """Functions of a forgotten module go on working, since they hold its globals."""
    if any(origin.folder != folder or file_digest(origin.file) != origin.digest for origin in _imported.values()):
        for name in _imported:
            sys.modules.pop(name, None)
        _imported.clear()


def _note_origin(name: str, folder: Path) -> None:
    file = user_file(sys.modules.get(name))
    if file is None:
        return
    file = file.resolve()
    if file.parent == folder or file.is_relative_to(folder / name.split(".")[0]):
        _imported[name] = _Origin(folder, file, file_digest(file))


def _import_file(file: Path) -> ModuleType:
    """Under its own name if Python takes that to mean this file, and else under one that is free."""
    if _is_meant_by_its_name(file):
        return importlib.import_module(file.stem)
    name = f"{file.stem.replace('.', '_')}_{hashlib.sha256(bytes(file)).hexdigest()[:8]}"
    if name in sys.modules:
        return sys.modules[name]
    specification = importlib.util.spec_from_file_location(name, file)
    assert specification is not None and specification.loader is not None  # as for any name that ends in .py
    sys.modules[name] = module = importlib.util.module_from_spec(specification)
    try:
        specification.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _is_meant_by_its_name(file: Path) -> bool:
    try:
        found = importlib.util.find_spec(file.stem)
    except (ImportError, ValueError):
        return False
    return found is not None and found.origin is not None and Path(found.origin).resolve() == file
