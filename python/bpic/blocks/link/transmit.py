"""The transmit side, from random bits to symbols."""

from typing import NamedTuple

import numpy as np

from ...chain.interleaver import Interleaver
from ...chain.link import Link, check_link
from ...chain.transmitter import Transmitter
from ...channel import random_bits
from ...qam import Qam
from ...support import checks
from ..runtime.block import setter
from ..runtime.framed import FramedBlock, batch_slots
from ..runtime.ports import Port
from .ports import payload_port


def ready_transmitter(link: Link) -> Transmitter:
    """With its kernels loaded."""
    engine = Transmitter(link)
    engine.transmit(np.zeros((1, *link.payload_shape)))
    return engine


class _Stream(NamedTuple):
    frames: int
    seed: int


class bit_source(FramedBlock[_Stream]):
    """Random payloads, bits[A]. It ends after `frames` frames, or never if that is 0. Each run starts afresh."""

    set_frames = setter("frames")
    set_seed = setter("seed")

    def __init__(self, link: Link, frames: int = 0, seed: int = 0) -> None:
        super().__init__(link, [], [payload_port(link)], frames=frames, seed=seed)

    def build(self, frames: int, seed: int) -> _Stream:
        return _Stream(checks.integer("frames", frames, 0), checks.integer("seed", seed, 0))

    def remaining(self) -> float:
        frames = self.engine.frames
        return max(frames - self.position, 0) if frames else np.inf

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        return [random_bits(self.engine.seed, self.position, count, self.link.frame_bits)]


class polar_encoder(FramedBlock[Transmitter]):
    """bits[A] to bits[E]. An uncoded link's bits pass through."""

    def __init__(self, link: Link) -> None:
        super().__init__(link, [payload_port(link)], [Port(np.uint8, link.coded_bits)])

    def build(self) -> Transmitter:
        return ready_transmitter(self.link)

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        return [self.engine.encode(inputs[0].reshape(count, *self.link.payload_shape))]


class interleaver(FramedBlock[Interleaver]):
    """bits[E] to Θ items of bits[m·K]."""

    def __init__(self, link: Link) -> None:
        super().__init__(
            link, [Port(np.uint8, check_link(link).coded_bits)], [Port(np.uint8, link.slot_bits, link.slots)]
        )

    def build(self) -> Interleaver:
        engine = Interleaver(self.link)
        engine.interleave(np.zeros((0, self.link.coded_bits), np.uint8))
        return engine

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        return [self.engine.interleave(inputs[0])]


class qam_mapper(FramedBlock[Qam]):
    """bits[m·K] to x[K]."""

    def __init__(self, link: Link) -> None:
        super().__init__(
            link, [Port(np.uint8, check_link(link).slot_bits)], [Port(np.complex64, link.users)], batch_slots(link)
        )

    def build(self) -> Qam:
        return Qam(self.link.qam)

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        return [self.engine.map(inputs[0])]


class transmitter(FramedBlock[Transmitter]):
    """Encoder, interleaver and mapper in one: bits[A] to Θ items of x[K]."""

    def __init__(self, link: Link) -> None:
        super().__init__(link, [payload_port(link)], [Port(np.complex64, link.users, link.slots)])

    def build(self) -> Transmitter:
        return ready_transmitter(self.link)

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        return [self.engine.transmit(inputs[0].reshape(count, *self.link.payload_shape))]
