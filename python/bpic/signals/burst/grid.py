"""The time-frequency grid of a burst."""

import math

import numpy as np

from ...ofdm.layout import Layout
from .format import PREAMBLE, BurstFormat

#: Of version 2's preamble and header. On many antennas, the lowest rate would else outlast them.
FRONT_GAIN = math.sqrt(2)


def carriers_of(burst: BurstFormat) -> np.ndarray:
    """The signed numbers of its subcarriers, rising."""
    half = burst.subcarriers // 2
    return np.delete(np.arange(-half, half + 1), half)


class Grid:
    """Where everything lies in a burst, and the values of its known parts."""

    def __init__(self, burst: BurstFormat) -> None:
        users, used, size = burst.link.users, burst.subcarriers, burst.fft_size
        self.carriers = carriers_of(burst)
        self.bins = self.carriers % size
        # Gaps between pilot blocks grow: the short first one resolves large carrier offsets, and unwraps the rest.
        gaps = np.arange(burst.pilot_blocks)
        before = gaps + (burst.data_symbols - gaps[-1]) * gaps**2 // gaps[-1] ** 2
        self.block_starts = PREAMBLE + before + gaps * burst.block_symbols + (gaps > 0) * burst.header_symbols
        self.header_rows = PREAMBLE + burst.block_symbols + np.arange(burst.header_symbols)
        self.pilot_symbols = self.block_starts[:, None] + np.arange(users) // burst.comb  #: [block, user]
        #: [user, pilot], as indices into `carriers`
        self.pilot_places = np.arange(users)[:, None] % burst.comb + np.arange(0, used, burst.comb)
        stride = next(step for step in range(3 * used // 8, used) if math.gcd(step, used) == 1)
        element = np.arange(burst.data_symbols * used)
        without_data = np.append(self.pilot_symbols, self.header_rows)
        #: of each data resource element; the first `slots` carry frames, and the rest filler
        self.data_symbols = np.setdiff1d(np.arange(PREAMBLE, burst.symbols), without_data)[element // used]
        self.data_places = element * stride % used
        random = np.random.RandomState(38212)  # NumPy keeps this generator's output stable

        def qpsk(*shape: int) -> np.ndarray:
            return np.exp(0.5j * np.pi * (random.randint(0, 4, shape) + 0.5)).astype(np.complex64)

        every_fourth = self.carriers % 4 == 0
        self.short = qpsk(used) * every_fourth * np.float32(np.sqrt(used / every_fourth.sum()))
        self.long = qpsk(used)
        self.boost = burst.comb * burst.block_symbols  #: a pilot's power; each user keeps its mean power
        self.pilots = qpsk(burst.pilot_blocks, *self.pilot_places.shape) * np.float32(np.sqrt(self.boost))
        self.filler = qpsk(len(element) - burst.slots, users)
        self._burst = burst

    def symbols(self) -> np.ndarray:
        """What each user sends, [symbols, subcarriers, K], with NaN for data. A header multiplies its rows."""
        burst, slots = self._burst, self._burst.slots
        sent = np.zeros((burst.symbols, burst.subcarriers, burst.link.users), np.complex64)
        gain = FRONT_GAIN if burst.has_header else 1
        sent[0], sent[1], sent[self.header_rows] = (gain * each[:, None] for each in (self.short, self.long, self.long))
        sent[self.pilot_symbols[..., None], self.pilot_places, np.arange(burst.link.users)[:, None]] = self.pilots
        sent[self.data_symbols[slots:], self.data_places[slots:]] = self.filler
        sent[self.data_symbols[:slots], self.data_places[:slots]] = np.nan
        return sent

    def layout(self, first_symbol: int = PREAMBLE) -> Layout:
        """The symbols from the first on, with the data elements in the order of the slots."""
        burst = self._burst
        times = np.arange(first_symbol, burst.symbols) * burst.symbol_length / burst.fft_size
        elements = self.data_symbols[: burst.slots] - first_symbol, self.data_places[: burst.slots]
        return Layout(self.symbols()[first_symbol:], self.carriers, burst.fft_size, times, elements)
