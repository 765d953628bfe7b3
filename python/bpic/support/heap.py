"""Having the C library keep the memory that one burst frees, for the next.

Left alone, glibc gives a few megabytes back to the system as soon as they are free, and the next burst takes a page
fault for each 4 kB of them. At 64×16 that is a fifth of a clean burst's time.
"""

import functools

import numpy as np

_BLOCK_BYTES = 31 << 20  # just under the largest that glibc adapts to


@functools.cache
def keep_freed_memory() -> None:
    """Once a large block has been freed, glibc keeps up to twice its size; see `M_MMAP_THRESHOLD` in mallopt(3).

    The block is never touched, so it costs nothing. A user's own `MALLOC_*_THRESHOLD_` settings stay in force.
    """
    np.empty(_BLOCK_BYTES, np.uint8)
