"""Where CMake has put the dependencies that the system's Python lacks. Only importers of this package see them."""

import sys
from pathlib import Path


def add_private_packages() -> None:
    note = Path(__file__).with_name("environment.txt")
    if note.exists() and (folder := note.read_text(encoding="utf-8").strip()) not in sys.path:
        # Before the system's packages, some of which they replace by newer ones.
        first = next((n for n, path in enumerate(sys.path) if path.endswith("-packages")), len(sys.path))
        sys.path.insert(first, folder)
