"""Counting errors over a range of frames. A frame's bits, channel and noise depend only on the seed and its number."""

import dataclasses
import functools
import time

import numpy as np

from ..channel import Channel, random_bits
from ..detection import DETECTORS
from ..receiver import Receiver
from ..transmitter import Transmitter
from .case import Case

_CHUNK_ENTRIES = 1 << 20  # of channel matrices in memory at once


@dataclasses.dataclass
class Counts:
    frames: int = 0
    total_codewords: int = 0
    codeword_errors: int = 0
    undetected_errors: int = 0  #: wrong, yet passed
    crc_failures: int = 0
    bits: int = 0
    bit_errors: int = 0
    bit_errors_squared: int = 0  #: summed over frames; errors come in bursts, which widens the BER's interval
    total_slots: int = 0
    total_iterations: int = 0
    ep_slots: int = 0
    steps: int = 0
    operations: int = 0
    seconds: float = dataclasses.field(default=0.0, compare=False)

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(*(a + b for a, b in zip(vars(self).values(), vars(other).values())))


def _chunk_frames(case: Case) -> int:
    link = case.link
    return max(min(max(_CHUNK_ENTRIES // (link.antennas * link.users), 16), 4096) // link.slots, 1)


def batch_frames(case: Case, done: int) -> int:
    """The size of the batch that starts at frame `done`. It depends on nothing else, so neither do counts."""
    chunk = _chunk_frames(case)
    quick = DETECTORS[case.detector].compiled and not (case.payload_bits and case.decoder in ("scl", "scs"))
    if quick:
        return min(max(done // 4, chunk), 32 * chunk)
    return min(max(done // 4, chunk // 8, 1), chunk)


@functools.lru_cache(maxsize=32)
def _chain(case: Case, seed: int) -> tuple[Transmitter, Channel, Receiver]:
    return Transmitter(case.link), case.channel(seed), case.receiver()


def run_batch(case: Case, seed: int, first: int, frames: int) -> Counts:
    """Simulate `frames` frames from number `first` on."""
    began = time.perf_counter()
    transmitter, channel, receiver = _chain(case, seed)
    link, total, step = transmitter.link, Counts(), _chunk_frames(case)
    noise = case.noise(channel)
    for start in range(first, first + frames, step):
        count, slot = min(step, first + frames - start), start * link.slots
        bits = random_bits(seed, start, count, link.frame_bits).reshape(count, *link.payload_shape)
        seen = channel.apply_at(transmitter.transmit(bits), slot)
        got = receiver.receive(seen.y, seen.h, coherence=link.coherence, offset=slot % link.coherence, **noise)
        wrong = (got.bits != bits).sum(axis=-1)
        undetected = (wrong > 0) & got.crc_ok & bool(case.payload_bits)
        sums = (count, wrong.size, wrong > 0, undetected, ~got.crc_ok, bits.size, wrong,
                wrong.reshape(count, -1).sum(axis=1) ** 2, count * link.slots, got.iterations, got.ep_slots,
                got.steps, got.operations)  # fmt: skip
        total += Counts(*(int(np.sum(values)) for values in sums))
    total.seconds = time.perf_counter() - began
    return total
