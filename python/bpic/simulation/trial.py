"""Counting errors over a range of frames. A frame's bits, channel and noise depend only on the seed and its number."""

import functools
import math
import time

import numpy as np

from ..chain.receiver import Receiver
from ..chain.transmitter import Transmitter
from ..channel import Channel, random_bits
from ..detection import DETECTORS
from ..parallel.shipment import Shipment
from .burst_trial import count_burst
from .case import Case
from .counts import Counts
from .fingerprints import summary
from .uplink_trial import trial_of
from .user_objects import UserObjects

_CHUNK_ENTRIES = 1 << 20  # of channel matrices in memory at once
_KNOWING_SLOTS = 128  # by whose outputs a user's function is known again
_FEWEST_BURSTS, _MOST_BURSTS = 4, 32  # in a batch


def chunk_frames(case: Case) -> int:
    link = case.link
    return max(min(max(_CHUNK_ENTRIES // (link.antennas * link.users), 16), 4096) // link.slots, 1)


def batch_frames(case: Case, done: int) -> int:
    """The size of the batch that starts at frame `done`. It depends on nothing else, so neither do counts."""
    if case.radios:
        return _FEWEST_BURSTS
    if case.ofdm:
        return min(max(done // 4, _FEWEST_BURSTS), _MOST_BURSTS)
    chunk = chunk_frames(case)
    compiled = case.detector in DETECTORS and DETECTORS[case.detector].compiled
    if compiled and not (case.payload_bits and case.decoder in ("scl", "scs")):
        return min(max(done // 4, chunk), 32 * chunk)
    return min(max(done // 4, chunk // 8, 1), chunk)


@functools.lru_cache(maxsize=32)
def _chain(case: Case, seed: int, own: UserObjects | None) -> tuple[Transmitter, Channel, Receiver]:
    return Transmitter(case.link), case.channel(seed, own), case.receiver(own)


def _count_frames(case: Case, seed: int, first: int, count: int, own: UserObjects | None) -> Counts:
    transmitter, channel, receiver = _chain(case, seed, own)
    link = transmitter.link
    bits = random_bits(seed, first, count, link.frame_bits).reshape(count, *link.payload_shape)
    slot = first * link.slots
    observation = channel.apply_at(transmitter.transmit(bits), slot)
    noise = case.noise(channel)
    result = receiver.receive(
        observation.y, observation.h, coherence=link.coherence, offset=slot % link.coherence, **noise
    )
    wrong = (result.bits != bits).sum(axis=-1)
    return Counts(
        frames=count,
        total_codewords=wrong.size,
        codeword_errors=int(np.count_nonzero(wrong)),
        undetected_errors=int(np.count_nonzero(wrong[result.crc_ok])) if case.payload_bits else 0,
        crc_failures=int(np.count_nonzero(~result.crc_ok)),
        bits=bits.size,
        bit_errors=int(wrong.sum()),
        bit_errors_squared=int(np.sum(wrong.reshape(count, -1).sum(axis=1) ** 2)),
        total_slots=count * link.slots,
        total_iterations=int(np.sum(result.iterations)),
        ep_slots=int(np.sum(result.ep_slots)),
        steps=int(np.sum(result.steps)),
        operations=int(np.sum(result.operations)),
    )


def run_batch(case: Case, seed: int, first: int, frames: int, own: UserObjects | None = None) -> Counts:
    """Simulate `frames` frames from number `first` on."""
    began, end, step = time.perf_counter(), first + frames, chunk_frames(case)
    if case.blocks:
        parts = (trial_of(case, own).count(seed, number) for number in range(first, end))
    elif case.ofdm:
        parts = (count_burst(case, seed, number, own) for number in range(first, end))
    else:
        parts = (_count_frames(case, seed, start, min(step, end - start), own) for start in range(first, end, step))
    total = sum(parts, Counts())
    total.seconds = time.perf_counter() - began
    return total


def run_shipped_batch(case: Case, seed: int, first: int, frames: int, own: Shipment[UserObjects]) -> Counts:
    """`run_batch` on a worker, which gets the same objects for each batch and so builds its receivers once."""
    counts = run_batch(case, seed, first, frames, own.open())
    if first == 0:
        counts.own_outputs = own_outputs(case, seed, own)
    return counts


def own_outputs(case: Case, seed: int, own: Shipment[UserObjects]) -> float:
    """As in `Counts`."""
    outputs: list[np.ndarray] = []
    if case.own_functions:
        frames = 1 if case.ofdm else math.ceil(_KNOWING_SLOTS / case.link.slots)
        run_batch(case, seed, 0, frames, own.open().tapped(outputs))
    return summary(outputs) if outputs else 0.0
