"""Tuning a whole process, for those who own one: the `bpic` command, our workers, and a script that GRC has made."""

import gc

import numpy as np

_BLOCK_BYTES = 31 << 20  # just under the largest that glibc adapts to


def keep_freed_memory() -> None:
    """Have the C library keep the memory that one burst frees, for the next.

    Left alone, glibc gives a few megabytes back to the system as soon as they are free, and the next burst takes a page
    fault for each 4 kB of them. Once a large block has been freed, it keeps up to twice its size; see
    `M_MMAP_THRESHOLD` in mallopt(3). The block is never touched, so it costs nothing.
    """
    np.empty(_BLOCK_BYTES, np.uint8)


def freeze_objects() -> None:
    """Have the garbage collector pass by all objects so far.

    A full collection visits every object of Numba and GNU Radio. That holds the GIL for about 0.1 s, which is longer
    than a radio waits.
    """
    gc.freeze()
