"""From a packet's bits to its samples, in any shape of a format."""

import functools

import numpy as np

from ...chain.transmitter import Transmitter
from .format import BurstFormat
from .header import Header, header_code
from .modulator import Modulator
from .shapes import KEPT_SHAPES, Shape, format_of


class ShapeModulator:
    """`amplitude` is that of `Modulator`.

    Attributes:
        usual: that of the format itself, whose level all shapes keep.
    """

    def __init__(self, burst: BurstFormat, amplitude: float | None = 1.0) -> None:
        self._burst, self.usual = burst, Modulator(burst, amplitude)
        self._tools = functools.lru_cache(maxsize=KEPT_SHAPES)(self._new_tools)

    def _new_tools(self, shape: Shape | None) -> tuple[Transmitter, Modulator]:
        own = format_of(self._burst, shape)
        modulator = Modulator(own, self.usual.amplitude)
        modulator.is_safe = self.usual.is_safe
        return Transmitter(own.link), modulator

    def modulate(self, bits: np.ndarray, header: Header | None = None) -> np.ndarray:
        """Payloads to samples [T, K]. Version 2 takes one burst with its header, and version 1 any number."""
        transmitter, modulator = self._tools(header and header.shape)
        symbols = None if header is None else header_code(self._burst).symbols(header)
        return modulator.modulate(transmitter.transmit(bits), symbols)
