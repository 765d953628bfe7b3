"""A block's stream ports, and the scheduler's buffers as arrays."""

import ctypes
import math
import mmap
from collections.abc import Sequence
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from gnuradio.gr.gateway import py_io_signature

_TYPE_STRINGS: dict[type, str] = {kind: np.dtype(kind).str for kind in (np.uint8, np.float32, np.complex64)}
_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Port(NamedTuple):
    """A stream of vectors. One unit of a block's work, a slot or a frame, takes `items / share` of them."""

    dtype: type[np.generic]
    length: int = 1  #: of a vector
    items: int = 1
    share: int = 1  #: above 1 where an item lasts for several units, as H does over its coherence
    optional: bool = False

    @property
    def item_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * self.length

    def first_item(self, unit: int) -> int:
        """The item in which a unit begins."""
        return unit * self.items // self.share

    def items_touched(self, units: int) -> int:
        """By the first `units` units."""
        return -(-units * self.items // self.share)

    def buffer_items(self, units: int) -> int:
        """Room for two batches, and no less than the whole pages that the scheduler would round up to."""
        return max(2 * self.items_touched(units), mmap.PAGESIZE // math.gcd(mmap.PAGESIZE, self.item_bytes))

    def view(self, capsule: object, count: int) -> np.ndarray:
        """The scheduler's buffer as an array [count, length]."""
        layout = {
            "data": (_capsule_address(capsule, None), False),
            "shape": (count, self.length),
            "typestr": _TYPE_STRINGS[self.dtype],
            "version": 3,
        }
        return np.asarray(SimpleNamespace(__array_interface__=layout))


def signature(ports: Sequence[Port]) -> py_io_signature:
    required = sum(not port.optional for port in ports)
    return py_io_signature(required, len(ports), [(port.dtype, (port.length,)) for port in ports])
