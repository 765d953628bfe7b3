"""Starting another Python that imports what this one would, but nothing from the working folder."""

import os
import sys
from pathlib import Path


def python_command(code: str) -> list[str]:
    """`python -c` puts that folder first on the path, so the path is set before anything is imported."""
    here, own = Path.cwd(), Path(__file__).parents[2]
    paths = [os.fspath(path) for path in sys.path if Path(path).resolve() != here or here == own]
    return [sys.executable, "-c", f"import sys; sys.path[:] = {paths!r}\n{code}"]
