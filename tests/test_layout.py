import ast

from helpers import ROOT, python

LAYERS = [
    {"__main__"},
    {"cli"},
    {"blocks", "simulation"},
    {"inspection"},
    {"files", "analysis"},
    {"packets"},
    {"ofdm"},
    {"receiver"},
    {"verdict"},
    {"retries"},
    {"transmitter", "reception"},
    {"interleaver"},
    {"link"},
    {"channel", "detection", "polar"},
    {"qam"},
    {"threads", "helpers", "plugins", "figures"},
    {"simd", "checks", "safety", "folders", "_environment", "_version"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}


def imports():
    """Each import in the package, as (importing part, imported name, whether that is one of ours)."""
    for path in (ROOT / "python/bpic").rglob("*.py"):
        parts = path.relative_to(ROOT / "python/bpic").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level in (0, len(parts)) and parts != ("__init__",):
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    yield parts[0], name.split(".")[0], node.level > 0
            elif isinstance(node, ast.Import):
                yield from ((parts[0], alias.name.split(".")[0], False) for alias in node.names)


def test_imports_point_one_way():
    edges = {(source, target) for source, target, ours in imports() if ours}
    assert ("receiver", "detection") in edges
    assert not [edge for edge in edges if DEPTH[edge[0]] >= DEPTH[edge[1]]]


def test_only_blocks_import_gnu_radio():
    assert {source for source, target, _ in imports() if target in ("gnuradio", "pmt", "PyQt5", "pyqtgraph")} == {
        "blocks"
    }
    assert not (ROOT / "python/gnuradio/__init__.py").exists()


def test_heavy_packages_load_only_when_needed():
    code = "import sys, bpic; bpic.Receiver(bpic.Link(payload_bits=128)); print(*sys.modules)"
    assert not {"gnuradio", "matplotlib", "h5py", "sigmf", "rich", "distributed"} & set(python(code).split())
