"""From raw antenna samples to each burst's packets."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .crew import Crew
from .decoder import BurstDecoder, Unpack
from .format import BurstFormat, check_burst
from .search import Outcome, Search


class BurstReceiver:
    """Finds and decodes the bursts of a stream. Neither the workers nor the cuts between calls change the result.

    Attributes:
        search, decoder: its two halves. The decoder may be replaced between calls.
    """

    def __init__(
        self,
        burst: BurstFormat,
        unpack: Unpack,
        detector: Any = "auto",
        list_size: int = 16,
        rounds: int = 1,
        workers: int = 1,
    ) -> None:
        self.burst = check_burst(burst)
        self.search, self.crew = Search(burst), Crew(workers)
        self.decoder = BurstDecoder(self.search, unpack, detector, list_size, rounds)

    def push(self, ports: Sequence[np.ndarray]) -> list[Outcome]:
        """Take C-ordered complex64 samples, one array [T, N] or N arrays [T, 1], and return the completed bursts."""
        self.search.samples.borrow(ports)
        return self.search.advance_by(partial(self.crew.scan, self.search, self.decoder))
