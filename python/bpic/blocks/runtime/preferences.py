"""Where GNU Radio keeps a user's preferences."""

import functools
import os
from pathlib import Path

from gnuradio import blocks, gr

from ...simd import cache_folder


def user_folder() -> Path:
    """It moved in GNU Radio 3.10.11."""
    return Path(gr.paths.userconf() if hasattr(gr, "paths") else gr.userconf_path())


@functools.cache
def ensure_writable() -> None:
    """GNU Radio notes its kind of buffer in that folder when it makes its first, and cannot start if that fails.

    So where the folder is not writable, the first buffer is made here, with the kernel cache standing in.
    """
    folder = user_folder() / "prefs"
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    is_writable = nearest.is_dir() and os.access(nearest, os.W_OK)
    if is_writable or cache_folder() is None:
        return
    from unittest import mock

    gr.prefs()  # reads the user's own settings first
    with mock.patch.dict(os.environ, HOME=str(cache_folder()), GR_PREFS_PATH=str(cache_folder())):
        graph = gr.top_block()
        graph.connect(blocks.vector_source_b([]), blocks.null_sink(1))
        graph.run()
