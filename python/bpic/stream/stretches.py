"""Cutting a search into stretches that run side by side, and merging them into what one pass would have found.

A search goes through whole-numbered positions. At some it finds something, and then skips ahead. Whether it does so at
a position must depend on the data alone, and not on where the search began. A stretch can then be wrong in one way
only: over a find that lies inside an earlier one, it skips or leaves a range that one pass would have searched.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Generic, TypeVar

Result = TypeVar("Result", covariant=True)
Other = TypeVar("Other")


@dataclasses.dataclass(frozen=True)
class Find(Generic[Result]):
    position: int
    resume: int  #: the position at which the search goes on
    result: Result | None  #: None where the search only skips ahead


@dataclasses.dataclass(frozen=True)
class Scan(Generic[Result]):
    """What a search of some positions has found."""

    positions: range
    finds: list[Find[Result]]
    #: where it goes on: short of their end if the data has run out, and beyond it if the last find reaches there
    resume: int

    @property
    def results(self) -> list[Result]:
        return [find.result for find in self.finds if find.result is not None]

    def map(self, function: Callable[[Result], Other]) -> "Scan[Other]":
        """The same finds, with what `function` makes of each result."""
        finds = [
            Find(each.position, each.resume, None if each.result is None else function(each.result))
            for each in self.finds
        ]
        return Scan(self.positions, finds, self.resume)


def cut(positions: range, count: int, first_share: float = 1.0, grain: int = 1) -> list[range]:
    """`count` stretches of about equal length, but for the first, which is `first_share` times as long.

    They are counted from the end in multiples of `grain`.

    >>> cut(range(10, 20), 3)
    [range(10, 13), range(13, 17), range(17, 20)]
    >>> cut(range(10, 20), 2, first_share=1.5)
    [range(10, 16), range(16, 20)]
    """
    length = len(positions) / (count - 1 + first_share)
    stops = [positions.stop - grain * max(round(length * index / grain), index) for index in reversed(range(count))]
    return list(itertools.starmap(range, itertools.pairwise([positions.start, *stops])))


def merge(position: int, stretch: Scan[Result], scan_here: Callable[[range], Scan[Result]]) -> Scan[Result]:
    """Carry a pass that has reached `position` on through a stretch. `scan_here` searches what that has left out."""
    positions = range(position, stretch.positions.stop)
    finds: list[Find[Result]] = []

    def catch_up(stop: int) -> bool:
        """Search up to `stop`. Returns False if the stretch ends first, or the data does."""
        nonlocal position
        if missed := range(position, min(stop, positions.stop)):
            gap = scan_here(missed)
            finds.extend(gap.finds)
            position = gap.resume
        return position >= stop

    searched_from = stretch.positions.start
    for find in stretch.finds:
        if not catch_up(searched_from):
            return Scan(positions, finds, position)
        if find.position >= position:  # else it lies inside an earlier find
            finds.append(find)
            position = find.resume
        searched_from = find.resume
    if catch_up(searched_from):
        if position <= stretch.resume:
            position = stretch.resume
        else:  # whatever the stretch may be waiting for lies inside an earlier find
            catch_up(positions.stop)
    return Scan(positions, finds, position)
