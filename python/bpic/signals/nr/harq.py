"""What is kept of each user's transport blocks for their retransmissions."""

import collections
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .grant import Grant
from .grants import AnyGrant

if TYPE_CHECKING:
    from .results import PuschResult

MOST_BYTES = 128 << 20  #: 400 failed blocks of 100 kbit, or 30 of the largest
_ENTRY_BYTES = 1024  # about what Python adds to each


class Held(NamedTuple):
    size: int
    code_rate: float
    packed_bits: bytes  #: `Progress.bits`. Every slot's come back from a worker, so they are kept small.
    passed_blocks: list[int]  #: the code blocks
    llr: np.ndarray | None  #: as in `Progress`; None once the whole block has passed
    transmissions: int

    @property
    def has_passed(self) -> bool:
        return self.llr is None

    @property
    def bits(self) -> np.ndarray:
        return np.unpackbits(np.frombuffer(self.packed_bits, np.uint8))

    @property
    def memory(self) -> int:
        return (0 if self.llr is None else self.llr.nbytes) + len(self.packed_bits) + _ENTRY_BYTES


class HarqBuffers:
    """By RNTI and process. Beyond `MOST_BYTES`, those that have waited the longest are forgotten."""

    def __init__(self) -> None:
        self._held = collections.OrderedDict[tuple[int, int], Held]()
        self.bytes = 0

    def earlier(self, user: Grant) -> Held | None:
        """The block that a grant sends again, if it is here."""
        held = None if user.new_data or not user.has_block else self._held.get((user.rnti, user.harq_process))
        if held is None or held.size == user.tb_size:
            return held
        takes_its_size = user.tb_size is None or ("new_data" not in user.unsaid and "tb_size" in user.unsaid)
        return held if takes_its_size else None

    def earlier_of_each(self, grants: Sequence[AnyGrant]) -> list[Held | None]:
        """Also of bad grants, which have none."""
        return [self.earlier(grant) if isinstance(grant, Grant) else None for grant in grants]

    def note(self, results: "Sequence[PuschResult]") -> None:
        """Take over what a slot's results hold. A silent user's buffer stays, unless that was granted new data."""
        for result in results:
            if result.held is not None or (result.user.new_data and result.user.has_block and not result.error):
                self._keep(result.user, result.held)
            result.held = None

    def _keep(self, user: Grant, held: Held | None) -> None:
        key = user.rnti, user.harq_process
        if key in self._held:
            self.bytes -= self._held.pop(key).memory
        if held is not None:
            self._held[key] = held
            self.bytes += held.memory
        while self.bytes > MOST_BYTES:
            self.bytes -= self._held.popitem(last=False)[1].memory
