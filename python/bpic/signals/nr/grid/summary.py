"""What the state says of the users' layers."""

import math

import numpy as np

from ....simd import kernel
from ....simd.products import power_of
from ..dmrs import SUBCARRIERS, SYMBOLS
from .state import State

_SAMPLED = 6  # every so many subcarriers
_OVERLAP = 0.1  # of two DM-RS, over that of the strongest with itself, from which they are not orthogonal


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


@kernel
def has_shared_ports(s: State, users: int, symbols: int) -> bool:
    """Whether any two layers' DM-RS are not orthogonal, as those of one port with two sequences.

    That is over each resource block, in the first two of the `symbols`.
    """
    sent, own, shared = s.sent.view(np.complex64), 0.0, 0.0
    for k in range(users):
        first, stop = s.layers[k].first, s.layers[k].first + s.layers[k].count
        for other in range(k + 1):
            for block in range(max(first, s.layers[other].first), stop, SUBCARRIERS):
                overlap, used = np.complex64(0), 0
                for t in range(SYMBOLS):
                    if symbols >> t & 1 and used < 2:
                        for f in range(np.uint64(block), np.uint64(block + SUBCARRIERS)):
                            overlap += sent[k, t, f] * sent[other, t, f].conjugate()
                        used += 1
                own, shared = max(own, power_of(overlap)), max(shared, power_of(overlap) if other < k else 0.0)
    return shared > _OVERLAP**2 * own


@kernel
def coherences(s: State, layer: int, known: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Of each symbol with the `known` values [14, width] on some `places`, as a layer's channel sees it."""
    y, h = s.y.view(np.complex64), s.h[layer, 0].view(np.complex64)
    for t in range(SYMBOLS):
        total, power = 0j, 0.0
        for f in places:
            seen, energy = np.complex64(0), np.float32(1e-30)
            for n in range(np.uint64(len(h))):
                seen, energy = seen + h[n, f].conjugate() * y[t, n, f], energy + power_of(h[n, f])
            seen *= known[t, f].conjugate() * np.float32(1 / math.sqrt(energy))
            total, power = total + seen, power + power_of(seen)
        out[t] = math.sqrt(power_of(total) / (len(places) * power + 1e-30))
