"""Items that wait for room in a block's outputs."""

import collections
from collections.abc import Sequence

import numpy as np


class OutputQueue:
    """For a block that makes a whole burst's items at once. It asks for no input while any wait here."""

    def __init__(self) -> None:
        self._parts: collections.deque[Sequence[np.ndarray]] = collections.deque()

    def __len__(self) -> int:
        return sum(len(part[0]) for part in self._parts)

    def add(self, items: Sequence[np.ndarray]) -> None:
        """The same number of items for each output."""
        if len(items[0]):
            self._parts.append(items)

    def write(self, outputs: list[np.ndarray]) -> int:
        """Write what fits, and return how many items that was."""
        written = 0
        while self._parts and written < len(outputs[0]):
            part = self._parts.popleft()
            count = min(len(part[0]), len(outputs[0]) - written)
            for space, items in zip(outputs, part):
                space[written : written + count] = items[:count]
            written += count
            if count < len(part[0]):
                self._parts.appendleft([items[count:] for items in part])
        return written
