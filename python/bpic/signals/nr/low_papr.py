"""The DM-RS of users who spread their symbols with a DFT: TS 38.211 §5.2.2, §6.3.2.2 and §6.4.1.1.1.2."""

import functools
import math
from pathlib import Path

import numpy as np

from ...coding.gold import gold_bits
from .dmrs import SYMBOLS

GROUPS = 30
_TABULATED = (6, 12, 18, 24)  # lengths
_WITH_TWO_SEQUENCES = 72  # the length from which each group has them


@functools.cache
def _phases() -> dict[int, np.ndarray]:
    table = np.loadtxt(Path(__file__).with_name("low_papr_phases.txt"))
    return dict(zip(_TABULATED, np.split(table, np.cumsum(_TABULATED)[:-1], axis=1)))


@functools.lru_cache(maxsize=512)
def base_sequence(length: int, group: int, number: int) -> np.ndarray:
    n = np.arange(length)
    if length in _TABULATED:
        half_turns = _phases()[length][group] / 4
    elif length == 30:
        half_turns = -(group + 1) * (n + 1) * (n + 2) / 31
    else:  # Zadoff-Chu, of the largest prime length below
        prime = next(p for p in range(length - 1, 1, -1) if all(p % d for d in range(2, math.isqrt(p) + 1)))
        exact = prime * (group + 1) / 31
        root = math.floor(exact + 0.5) + (length >= _WITH_TWO_SEQUENCES) * number * (-1) ** math.floor(2 * exact)
        half_turns = -(root * (n % prime) * (n % prime + 1) % (2 * prime)) / prime
    return np.exp(1j * np.pi * half_turns).astype(np.complex64)


@functools.lru_cache(maxsize=256)
def _random_bytes(seed: int) -> bytes:
    """One for each symbol of a frame of 40 slots, with the sequence's first bit lowest."""
    return np.packbits(gold_bits(seed, 8 * SYMBOLS * 40), bitorder="little").tobytes()


@functools.lru_cache(maxsize=256)
def _ramp(length: int, shift: int) -> np.ndarray:
    return np.exp(2j * np.pi / 12 * shift * np.arange(length)).astype(np.complex64)


def _hopped(length: int, n_id: int, hopping: str, index: int, sequence_seed: int) -> np.ndarray:
    group = n_id + (_random_bytes(n_id // GROUPS)[index] if hopping == "group" else 0)
    number = _random_bytes(sequence_seed)[index // 8] >> index % 8 & 1 if hopping == "sequence" else 0
    return base_sequence(length, group % GROUPS, number)


def of_pusch(length: int, n_id: int, hopping: str, slot_number: int, symbol: int) -> np.ndarray:
    return _hopped(length, n_id, hopping, SYMBOLS * slot_number + symbol, n_id)


def of_pucch(length: int, n_id: int, hopping: str, slot_number: int, symbol: int, hop: int, shift: int) -> np.ndarray:
    """The cyclic `shift` is m0, in twelfths of a turn from one subcarrier to the next."""
    base = _hopped(length, n_id, hopping, 2 * slot_number + hop, 32 * (n_id // GROUPS) + n_id % GROUPS)
    return base * _ramp(length, (shift + _random_bytes(n_id)[SYMBOLS * slot_number + symbol]) % 12)
