"""A user's own function as a fading model: (rng, count, antennas, users) to matrices [count, N, K]."""

from typing import Any

import numpy as np

from ..parallel import user_functions

_BLOCK_ENTRIES, _LONGEST_BLOCK = 1 << 18, 256


class CustomModel:
    """Draws in blocks of a fixed size, each with its own generator, so that a matrix depends only on its number."""

    def __init__(self, function: Any, antennas: int, users: int, seed: int) -> None:
        self._function, self._seed = user_functions.load("channel", function), seed
        self.name = user_functions.name_of(function)
        self._shape = (min(max(_BLOCK_ENTRIES // (antennas * users), 1), _LONGEST_BLOCK), antennas, users)
        self._last = (0, self._draw(0))

    def matrices(self, first: int, count: int) -> np.ndarray:
        size, blocks = self._shape[0], [np.empty((0, *self._shape[1:]), np.complex64)]
        for number in range(first // size, -(-(first + count) // size)):
            last = self._last
            self._last = last = last if last[0] == number else (number, self._draw(number))
            blocks.append(last[1])
        return np.concatenate(blocks)[first % size :][:count]

    def _draw(self, number: int) -> np.ndarray:
        rng = np.random.default_rng([self._seed, number])
        h = user_functions.call("channel", self._function, rng, *self._shape)
        if not isinstance(h, np.ndarray) or h.shape != self._shape or h.dtype.kind not in "iufc":
            got = f"{h.dtype} {list(h.shape)}" if isinstance(h, np.ndarray) else type(h).__name__
            raise ValueError(
                f"the channel {self.name} must return an array of numbers of shape [count, antennas, users] = "
                f"{list(self._shape)}, got {got}"
            )
        if not np.isfinite(h).all():
            raise ValueError(f"the channel {self.name} returned NaN or infinity")
        return h.astype(np.complex64)
