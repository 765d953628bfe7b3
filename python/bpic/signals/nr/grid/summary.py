"""What the state says of one user's layers."""

import math

import numpy as np

from ....simd import kernel
from ....simd.products import power_of
from ..dmrs import SYMBOLS
from .state import State

_SAMPLED = 6  # every so many subcarriers


@kernel
def of_user(s: State, first: int, gains: np.ndarray, channel: np.ndarray) -> tuple[float, float, float, float]:
    """The layers' mean turn, delay, SNR and evidence. Their `channel` [layers, N, subcarriers] is as before `gains`."""
    turn = delay = power = noise = evidence = 0.0
    for index in range(len(channel)):
        layer = s.layers[first + index]
        turn, delay, evidence = turn + layer.turn, delay + layer.delay, evidence + layer.evidence
        power, noise = power + layer.power, noise + layer.noise
        for n in range(len(gains)):
            h, out = s.h[first + index, 0, n, 2 * layer.first :].view(np.complex64), channel[index, n]
            factor = np.complex64(s.course[first + index, 0, SYMBOLS // 2] * (1 / gains[n]))
            for f in range(np.uint64(len(out))):
                out[f] = h[f] * factor
    return turn / len(channel), delay / len(channel), power / noise, evidence / len(channel)


@kernel
def information(s: State, first: int, stop: int, order: int) -> float:
    """The bits that these layers would carry on an element, each behind a matched filter and alone in the noise.

    A QAM of `order` M carries about log₂((1 + SNR)/√(1 + (SNR/M)²)), which is within 3% of its capacity.
    """
    bits, antennas = 0.0, s.y.shape[1]
    for k in range(first, stop):
        layer, h = s.layers[k], s.h[k, 0].view(np.complex64)
        places, total = range(layer.first + _SAMPLED // 2, layer.first + layer.count, _SAMPLED), 1e-30
        for f in places:
            for n in range(antennas):
                total += power_of(h[n, f])
        for f in places:
            energy = 0.0
            for n in range(antennas):
                energy += power_of(h[n, f])
            snr = antennas * layer.power * (energy * len(places) / total) / s.level[f]
            bits += math.log2((1 + snr) / math.sqrt(1 + (snr / order) ** 2)) / len(places)
    return bits
