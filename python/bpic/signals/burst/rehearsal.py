"""Small bursts that take a receiver through all of its kernels, so that no real burst waits for one."""

import numpy as np

from ...chain.link import Link
from ...chain.transmitter import Transmitter
from .format import BurstFormat
from .modulator import Modulator

_NOISE = 0.003  # the deviation of a real sample
_WEAK = 0.004  # the gain of a burst that hardly stands out of it
_OFFSETS = (0.01, -0.01)  # radians a sample: a tenth of a subcarrier, which leaks


def small_format(qam: int) -> BurstFormat:
    """Kernels do not depend on the sizes."""
    return BurstFormat(Link(2, 2, qam, 32, 20, codewords="per_user"), fft_size=64, prefix=8, data_symbols=7)


def rehearsal_samples(burst: BurstFormat, with_codewords: bool) -> np.ndarray:
    """[T, 2]: a tone, and then a clean burst, a weak one, and one that moves and leaks. No packet in them passes."""
    if with_codewords:
        symbols = Transmitter(burst.link).transmit(np.ones((burst.frames, *burst.link.payload_shape)))
    else:  # which spares the encoder's kernels
        symbols = np.ones((burst.slots, 2))
    sent = Modulator(burst).modulate(symbols)
    times = np.arange(len(sent))[:, None]
    tone = np.exp(1j * times * [1, 1])
    moving = sent * np.exp(1j * times * _OFFSETS) + sent[:, ::-1] * times / len(sent)
    heard = np.concatenate([tone, sent, _WEAK * sent, moving])
    noise = np.random.RandomState(0).normal(0, _NOISE, (len(heard), 4)).view(complex)
    return (heard + noise).astype(np.complex64)
