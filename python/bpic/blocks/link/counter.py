"""Counting errors."""

import threading

import numpy as np

from ...chain.link import Link
from ...support import checks
from ..runtime.block import setter
from ..runtime.framed import FramedBlock
from ..runtime.ports import Port
from .ports import payload_port

_FRAMES, _FRAME_ERRORS, _BIT_ERRORS = range(3)  # the columns of the running totals


class error_counter(FramedBlock[int]):
    """Compares sent and decoded bits[A]. Its optional outputs are the running BER and FER after each frame.

    The outputs cover the last `window` frames, or all if that is 0. The methods give totals over all runs since the
    last `reset`. With a codeword for each user, every codeword counts as a frame.
    """

    set_window = setter("window")

    def __init__(self, link: Link, window: int = 0) -> None:
        rate = Port(np.float32, optional=True)
        super().__init__(link, [payload_port(link)] * 2, [rate, rate], window=window)
        self._counting = threading.Lock()
        self.reset()

    def build(self, window: int) -> int:
        return checks.integer("window", window, 0, 10**7)

    def reset(self) -> None:
        """Start counting from zero."""
        with self._counting:
            self._totals = np.zeros((1, 3), np.int64)  # after each recent item

    def frames(self) -> int:
        return int(self._totals[-1, _FRAMES])

    def frame_errors(self) -> int:
        return int(self._totals[-1, _FRAME_ERRORS])

    def bits(self) -> int:
        return self.frames() * self.link.payload_shape[-1]

    def bit_errors(self) -> int:
        return int(self._totals[-1, _BIT_ERRORS])

    def fer(self) -> float:
        frames, errors, _ = self._totals[-1].tolist()
        return errors / max(frames, 1)

    def ber(self) -> float:
        frames, _, errors = self._totals[-1].tolist()
        return errors / max(frames * self.link.payload_shape[-1], 1)

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        window, bits = self.engine, self.link.payload_shape[-1]
        wrong = (inputs[0] != inputs[1]).reshape(count, -1, bits).sum(axis=2)
        fresh = np.stack([np.ones_like(wrong), wrong > 0, wrong], axis=2).sum(axis=1).cumsum(axis=0)
        with self._counting:
            totals = np.concatenate([self._totals, self._totals[-1] + fresh])
            self._totals = totals[-window - 1 :].copy()
        rows = np.arange(len(totals) - count, len(totals))
        counted = totals[rows]
        if window:
            counted = counted - totals[np.maximum(rows - window, 0)]
        frames, frame_errors, bit_errors = counted.T
        return [bit_errors / (frames * bits), frame_errors / frames]
