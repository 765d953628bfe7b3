"""Imports point down the table in docs/architecture.md."""

import ast
from typing import NamedTuple

from helpers import ROOT, python

PACKAGE = ROOT / "python/bpic"
# For each package, its parts from the top down. Parts in one set may not import each other.
LAYERS = {
    (): [
        {"__main__"},
        {"cli"},
        {"blocks", "simulation", "captures", "nr"},
        {"inspection"},
        {"files", "analysis", "packets"},
        {"signals"},
        {"ofdm"},
        {"stream"},
        {"chain"},
        {"channel", "detection"},
        {"coding"},
        {"qam", "plugins", "parallel"},
        {"simd", "support", "_environment", "_version"},
    ],
    ("blocks",): [{"gui", "radio"}, {"link"}, {"runtime"}],
    ("signals",): [{"table"}, {"nr"}, {"burst", "waveform"}, {"signal"}],
}
# These import by a name that is known only at run time: a table of their own parts, or a user's function.
IMPORTING_BY_NAME = {"__init__.py", "cli/__init__.py", "cli/doctor.py", "plugins/user_modules.py"}


class Import(NamedTuple):
    source: tuple[str, ...]  # within the package
    target: tuple[str, ...]  # from the top, such as ("bpic", "qam") or ("numpy",)


def imports_in(text, source):
    """Every import at any depth, whether relative, absolute, or by `importlib` with a literal name."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (Import(source, tuple(alias.name.split("."))) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ("bpic", *source[: -node.level]) if node.level else ()
            module = tuple(node.module.split(".")) if node.module else ()
            yield from (Import(source, (*base, *module, alias.name)) for alias in node.names)
        elif is_import_call(node) and isinstance(node.args[0], ast.Constant):
            yield Import(source, tuple(node.args[0].value.split(".")))


def is_import_call(node):
    return isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__"))


def imports():
    for path in PACKAGE.rglob("*.py"):
        yield from imports_in(path.read_text(), path.relative_to(PACKAGE).with_suffix("").parts)


def pointing_up(found):
    wrong = set()
    for package, layers in LAYERS.items():
        depth, level = {name: number for number, layer in enumerate(layers) for name in layer}, len(package)
        for source, target in found:
            if source[:level] != package or target[: level + 1] != ("bpic", *package) or len(target) < level + 2:
                continue
            importer, imported = source[level], target[level + 1]
            if importer not in ("__init__", imported) and depth[importer] >= depth.get(imported, -1):
                wrong.add((source, target[1 : level + 2]))
    return wrong


def test_imports_point_down():
    assert not pointing_up(list(imports()))


def test_measurements_pass_no_verdict():
    assert not [source for source, target in imports() if source[:2] == ("inspection", "measure") and "rules" in target]


def test_no_form_of_import_hides():
    for text in ("from .. import packets", "import bpic.packets", "importlib.import_module('bpic.packets.codec')"):
        assert pointing_up(list(imports_in(text, ("chain", "link")))) == {(("chain", "link"), ("packets",))}
    by_name = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if is_import_call(node) and not isinstance(node.args[0], ast.Constant)
    }
    assert by_name == IMPORTING_BY_NAME


def test_only_blocks_import_gnu_radio():
    users = {source[0] for source, target in imports() if target[0] in ("gnuradio", "pmt", "PyQt5", "pyqtgraph")}
    assert users == {"blocks"}
    assert not (ROOT / "python/gnuradio/__init__.py").exists()


def test_heavy_packages_load_only_when_needed():
    code = "import sys, bpic; bpic.Receiver(bpic.Link(payload_bits=128)); print(*sys.modules)"
    assert not {"gnuradio", "matplotlib", "h5py", "sigmf", "rich", "distributed"} & set(python(code).split())
