"""The time that a live receiver may spend."""

#: The share of the air time that later steps may fill. The rest is for the source, and for catching up after a stall.
TARGET_LOAD = 0.85
_MOST_DEBT = 4  # times `most_saved`, which makes it at most the air time of a full input buffer


class TimeBudget:
    """Air time earns processing time. What easy air leaves over is saved, up to `most_saved`. Any one unit will do."""

    def __init__(self, most_saved: float) -> None:
        self._most_saved, self._saved = most_saved, 0.0

    def allowance(self, air_time: float) -> float:
        """The time that samples which last so long may take."""
        return self._saved + TARGET_LOAD * air_time

    def spend(self, busy_time: float, air_time: float) -> None:
        """A debt is limited too: if first steps alone are too slow, later ones return soon after that has passed."""
        balance = self.allowance(air_time) - busy_time
        self._saved = min(max(balance, -_MOST_DEBT * self._most_saved), self._most_saved)
