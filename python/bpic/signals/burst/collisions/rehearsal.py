"""Small bursts that take the receiver of collisions through all of its kernels, so that no real burst waits for one."""

import numpy as np

from ....chain.link import Link
from ..acquisition import BurstAcquisition
from ..described import ShapeModulator
from ..format import BurstFormat
from ..header import Header
from ..shapes import Shape, usual_scheme
from .signs import has_prefixes, shows_another

_NOISE = 0.003  # the deviation of a real sample
_MOTION = 0.3  # the second antenna's gain at the end of the moving burst


def small_station_format(version: int) -> BurstFormat:
    """Kernels do not depend on the sizes."""
    return BurstFormat(Link(2, 1, 16, 32, 64), data_symbols=7, version=version)


def rehearsal_shape(burst: BurstFormat) -> Shape | None:
    return Shape(usual_scheme(burst), burst.data_symbols) if burst.has_header else None


def rehearse_signs(burst: BurstFormat) -> None:
    tables = BurstAcquisition(burst)
    has_prefixes(np.ones((burst.span, 2), np.complex64), burst)
    y = np.ones((tables.layout.symbols, 2, tables.layout.width), np.complex64)
    shows_another(tables.pilots.estimate(y).estimate, burst)


def rehearsal_collisions(burst: BurstFormat, packet_bits: np.ndarray) -> np.ndarray:
    """[T, 2]: a burst that passes and is subtracted, and then twice one that moves and holds no packet."""
    modulator, shape = ShapeModulator(burst), rehearsal_shape(burst)
    good, bad = (
        modulator.modulate(bits, shape and Header.of(shape, 0, bits)) for bits in (packet_bits, 1 - packet_bits)
    )
    moving = np.concatenate([bad, bad * np.linspace(-_MOTION, _MOTION, len(bad))[:, None]], axis=1)
    heard = np.concatenate([good * [1, 1j], moving, moving])
    noise = np.random.RandomState(0).normal(0, _NOISE, (len(heard), 4)).view(complex)
    return (heard + noise).astype(np.complex64)
