"""The last release, from the git history, as the packet receiver's peer."""

import subprocess
from pathlib import Path

LAST_RELEASE = "56f7033"
_ROOT = Path(__file__).parent.parent


def last_release() -> str | None:
    """A folder with its packages; None in a copy that lacks the history."""
    folder = _ROOT / "build" / LAST_RELEASE  # kept, so that its kernels compile only once
    if not folder.exists():
        archive = subprocess.run(["git", "archive", LAST_RELEASE, "python"], cwd=_ROOT, capture_output=True)
        if archive.returncode:
            return None
        folder.mkdir(parents=True)
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    return str(folder / "python")
