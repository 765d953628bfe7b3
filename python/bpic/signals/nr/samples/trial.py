"""How a search asks the receiver whether a slot is where it thinks."""

import enum
from collections.abc import Callable

from ..results import PuschResult
from .place import Place


class Depth(enum.Enum):
    SYMBOLS = enum.auto()  #: the first pass, without the decoders
    FIRST_PASS = enum.auto()
    ROUNDS = enum.auto()  #: a few; one that fails takes ten to thirty times as long as the first pass


#: Receives a place, with no HARQ.
Receive = Callable[[Place, Depth], list[PuschResult]]
