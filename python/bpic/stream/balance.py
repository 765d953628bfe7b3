"""How much of each call the caller keeps for itself, so that neither it nor its helpers wait."""

import math

# A helper should end a stretch when the caller is halfway through its next. That leaves room for either to be held up.
_WANTED_LAG = 0.5
# Gains of the loop, on the logarithm of the share. Lower ones are slow to follow a core that changes its speed. Higher
# ones chase the scatter of hard air, since a change shows in the lag only two calls later.
_PROPORTIONAL_GAIN, _INTEGRAL_GAIN = 0.5, 0.1
_LARGEST_ERROR = 1.0  # in stretches, so that one stall does not upset the next calls
_LARGEST_RATIO = 8.0  # that the loop follows. On NR at 4×2, messages and copies leave the caller a fifth of the slots.


class Balance:
    """A proportional and integral loop. The caller has work of its own besides, and cores can differ in speed.

    Attributes:
        own_share: the length of the caller's stretch over that of a helper's.
    """

    def __init__(self) -> None:
        self.own_share = 1.0
        self._integral = 0.0

    def update(self, lag: float, is_paced: bool = False) -> None:
        """After each call.

        Args:
            lag: when the helpers ended their previous stretches: 0 at the start of the caller's own, and 1 at its end.
            is_paced: the caller waits for work between calls. Helpers then end early without being faster.
        """
        error = _limited(lag - _WANTED_LAG, _LARGEST_ERROR)
        if not is_paced:
            self._integral = _limited(self._integral + _INTEGRAL_GAIN * error, math.log(_LARGEST_RATIO))
        self.own_share = math.exp(self._integral + _PROPORTIONAL_GAIN * error)


def _limited(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
