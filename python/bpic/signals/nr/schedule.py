"""Which users send in which slot."""

import collections
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .carrier import FRAMES, Carrier
from .grants import AnyGrant, Granted
from .pucch import Pucch

_MOST_WAITING = 1 << 16  # slots with grants; beyond that, the oldest are lost
KEPT_SLOTS = 1 << 10  #: with grants, that stay once they are over, in case the frames were counted wrongly
_LATE = 0.25  # frames, up to which a grant without a frame is taken to be late, and not for the next frame


class GrantedSlot(NamedTuple):
    count: int  # type: ignore[assignment]
    grants: list[AnyGrant]


class Schedule:
    """Grants in the order of time. One without a frame is for the next slot of its number.

    Slots are *counted* from the start of frame 0, and go on where the frames' numbers begin again.

    Attributes:
        missed: the grants whose slots were over before they came, or were not found.
    """

    def __init__(self, carrier: Carrier, source: Iterable[Granted] = ()) -> None:
        self._a_frame, self._source = carrier.slots_a_frame, iter(source)
        self._past, self._waiting = collections.deque[GrantedSlot](), collections.deque[GrantedSlot]()
        self._latest, self._next_count = GrantedSlot(0, []), -self._a_frame
        self.missed, self.has_any = 0, False
        self.upcoming(1)  # so that a file that cannot be read is refused at once

    def add(self, granted: Granted, not_before: float = -math.inf) -> int:
        """Returns its slot's count. One without a frame gets a count that is `not_before` that."""
        count = self._count_of(granted, not_before)
        is_late, self.has_any = count < self._next_count, True
        slots = self._past if is_late else self._waiting
        index = len(slots)
        while index and slots[index - 1].count >= count:
            index -= 1
        if index == len(slots) or slots[index].count != count:
            slots.insert(index, GrantedSlot(count, []))
        slots[index].grants.append(granted.grant)
        if count >= self._latest.count:
            self._latest = slots[index]
        if is_late:
            self.missed += 1
            self._forget_oldest()
        if len(self._waiting) > _MOST_WAITING:
            self.missed += len(self._waiting.popleft().grants)
        return count

    def _count_of(self, granted: Granted, not_before: float) -> int:
        earliest = max(self._latest.count, math.ceil(max(self._next_count - _LATE * self._a_frame, not_before)))
        if granted.frame is not None:
            period = self._a_frame * FRAMES
            earliest -= period // 2 if self.has_any else 0  # it may be out of order
            return earliest + (self._a_frame * granted.frame + granted.slot_number - earliest) % period
        count = earliest + (granted.slot_number - earliest) % self._a_frame
        is_taken = count == self._latest.count and any(
            _is_same_channel(each, granted.grant) for each in self._latest.grants
        )
        return count + self._a_frame if is_taken else count

    def upcoming(self, most: int) -> list[GrantedSlot]:
        """The first slots that are not over."""
        while len(self._waiting) <= most and (granted := next(self._source, None)):
            self.add(granted)
        return list(itertools.islice(self._waiting, most))

    def known(self) -> Iterator[GrantedSlot]:
        """Also the last ones that are over."""
        return itertools.chain(self._past, self._waiting)

    def of_slot(self, count: int) -> list[AnyGrant]:
        """Go on to a slot, or back to it, and give its grants. Any that this skips are missed."""
        while self._past and self._past[-1].count >= count:
            self._waiting.appendleft(self._past.pop())
        while (first := self.upcoming(1)) and first[0].count < count:
            self.missed += len(first[0].grants)
            self._retire()
        self._next_count = count
        return first[0].grants if first and first[0].count == count else []

    def take(self, count: int) -> list[AnyGrant]:
        """The same, once the slot is over."""
        grants, self._next_count = self.of_slot(count), count + 1
        if grants:
            self._retire()
        return grants

    def remaining(self) -> Iterator[GrantedSlot]:
        """Takes all that are left."""
        while first := self.upcoming(1):
            self.take(first[0].count)
            yield first[0]

    def _retire(self) -> None:
        self._past.append(self._waiting.popleft())
        self._forget_oldest()

    def _forget_oldest(self) -> None:
        if len(self._past) > KEPT_SLOTS:
            self._past.popleft()


def _is_same_channel(a: AnyGrant, b: AnyGrant) -> bool:
    """A handset may have a PUCCH in a slot beside its PUSCH."""
    return a.rnti == b.rnti and isinstance(a, Pucch) == isinstance(b, Pucch)
