"""Small bursts that take the receiver of collisions through all of its kernels, so that no real burst waits for one."""

import numpy as np

from ....chain.link import Link
from ....chain.transmitter import Transmitter
from ..format import BurstFormat
from ..modulator import Modulator

_NOISE = 0.003  # the deviation of a real sample
_MOTION = 0.3  # the second antenna's gain at the end of the moving burst


def small_station_format(qam: int) -> BurstFormat:
    """Kernels do not depend on the sizes."""
    return BurstFormat(Link(2, 1, qam, 32, 20), data_symbols=7)


def rehearsal_collisions(burst: BurstFormat, packet_bits: np.ndarray) -> np.ndarray:
    """[T, 2]: a burst that passes and is subtracted, and then one that moves and holds no packet."""
    transmitter, modulator = Transmitter(burst.link), Modulator(burst)
    good, bad = (modulator.modulate(transmitter.transmit(bits)) for bits in (packet_bits, 1 - packet_bits))
    moving = np.concatenate([bad, bad * np.linspace(-_MOTION, _MOTION, len(bad))[:, None]], axis=1)
    heard = np.concatenate([good * [1, 1j], moving])
    noise = np.random.RandomState(0).normal(0, _NOISE, (len(heard), 4)).view(complex)
    return (heard + noise).astype(np.complex64)
