"""A user's own function as a fading model: (rng, count, antennas, users) to matrices [count, N, K]."""

from typing import NamedTuple

import numpy as np

from ..plugins.user_functions import Function, UserFunction

_BLOCK_ENTRIES, _LONGEST_BLOCK = 1 << 18, 256


class _Block(NamedTuple):
    number: int
    matrices: np.ndarray


class CustomModel:
    """Draws in blocks of a fixed size, each with its own generator, so that a matrix depends only on its number."""

    def __init__(self, function: str | Function, antennas: int, users: int, seed: int) -> None:
        self._function, self._seed = UserFunction.of("channel", function), seed
        self.name = self._function.name
        self._shape = (min(max(_BLOCK_ENTRIES // (antennas * users), 1), _LONGEST_BLOCK), antennas, users)
        self._latest = _Block(0, self._draw(0))

    def matrices(self, first: int, count: int) -> np.ndarray:
        size, blocks = self._shape[0], [np.empty((0, *self._shape[1:]), np.complex64)]
        for number in range(first // size, -(-(first + count) // size)):
            block = self._latest  # read once, since another thread may replace it
            if block.number != number:
                self._latest = block = _Block(number, self._draw(number))
            blocks.append(block.matrices)
        return np.concatenate(blocks)[first % size :][:count]

    def _draw(self, number: int) -> np.ndarray:
        rng = np.random.default_rng([self._seed, number])
        h = self._function(rng, *self._shape)
        if not isinstance(h, np.ndarray) or h.shape != self._shape or h.dtype.kind not in "iufc":
            got = f"{h.dtype} {list(h.shape)}" if isinstance(h, np.ndarray) else type(h).__name__
            raise ValueError(
                f"the channel {self.name} must return an array of numbers of shape [count, antennas, users] = "
                f"{list(self._shape)}, got {got}"
            )
        if not np.isfinite(h).all():
            raise ValueError(f"the channel {self.name} returned NaN or infinity")
        return h.astype(np.complex64)
