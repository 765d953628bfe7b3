"""Where GNU Radio keeps a user's preferences."""

import functools
import os
from pathlib import Path

from gnuradio import gr

from ..simd import cache_folder


def user_folder() -> Path:
    """It moved in GNU Radio 3.10.11."""
    return Path(gr.paths.userconf() if hasattr(gr, "paths") else gr.userconf_path())


@functools.cache
def ensure_writable() -> None:
    """GNU Radio notes its kind of buffer in that folder, and cannot start if that fails. So lend it ours."""
    folder = user_folder() / "prefs"
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)) and (ours := cache_folder()):
        gr.prefs()  # reads the user's own settings first
        os.environ["GR_PREFS_PATH"] = str(ours)
