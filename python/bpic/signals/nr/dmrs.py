"""Where the PUSCH's demodulation reference signal lies, and its values: TS 38.211 §6.4.1.1."""

import functools
from typing import NamedTuple

import numpy as np

from ...coding.gold import WORD, next_word, registers_at
from ...simd import kernel

SYMBOLS, SUBCARRIERS = 14, 12  #: of a slot, and of a resource block

SIGNS = np.array([1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j], np.complex64)  # of two bits of the sequence
# Tables 6.4.1.1.3-3 and -4, by mapping type and length. From each duration l_d on, the further positions after l0 for
# dmrs-AdditionalPosition 1, 2 and 3. A shorter duration than the first has no DM-RS.
_FURTHER_POSITIONS: dict[tuple[str, int], dict[int, list[tuple[int, ...]]]] = {
    ("A", 1): {
        4: [(), (), ()],
        8: [(7,), (7,), (7,)],
        10: [(9,), (6, 9), (6, 9)],
        12: [(9,), (6, 9), (5, 8, 11)],
        13: [(11,), (7, 11), (5, 8, 11)],
    },
    ("B", 1): {
        1: [(), (), ()],
        5: [(4,), (4,), (4,)],
        8: [(6,), (3, 6), (3, 6)],
        10: [(8,), (4, 8), (3, 6, 9)],
        12: [(10,), (5, 10), (3, 6, 9)],
    },
    ("A", 2): {4: [()], 10: [(8,)], 13: [(10,)]},
    ("B", 2): {5: [()], 8: [(5,)], 10: [(7,)], 12: [(9,)]},
}


@functools.cache
def symbols(
    mapping_type: str, length: int, additional: int, type_a_position: int, allocation: range
) -> tuple[int, ...]:
    """Those of the slot that hold DM-RS. Type A counts from the slot's start, and type B from the allocation's."""
    origin, first = (0, type_a_position) if mapping_type == "A" else (allocation.start, 0)
    table, duration = _FURTHER_POSITIONS[mapping_type, length], allocation.stop - origin
    rows = [further for least, further in table.items() if duration >= least]
    positions = (first, *rows[-1][additional - 1]) if rows and additional else (first,)
    found = [origin + position + second for position in positions for second in range(length)]
    if not rows or not set(found) <= set(allocation):
        raise ValueError(
            f"symbols {allocation.start} to {allocation.stop - 1} have no room for the DM-RS of mapping_type "
            f"{mapping_type} with dmrs_length {length}"
        )
    return tuple(found)


def cdm_groups(config_type: int) -> int:
    return config_type + 1


def period(config_type: int) -> int:
    """The subcarriers after which the pattern repeats."""
    return 2 * cdm_groups(config_type)


def group_of_subcarriers(config_type: int, subcarriers: np.ndarray) -> np.ndarray:
    """The CDM group of each, counted from common resource block 0. Type 1 has combs, and type 2 pairs."""
    return subcarriers % 2 if config_type == 1 else subcarriers % 6 // 2


class DmrsPort(NamedTuple):
    """A row of tables 6.4.1.1.3-1 and -2."""

    group: int
    second_in_frequency: int  #: the cover code's sign on the second of two subcarriers
    second_in_time: int  #: and on the second of two symbols

    @classmethod
    def of(cls, config_type: int, number: int) -> "DmrsPort":
        in_time, rest = divmod(number, 2 * cdm_groups(config_type))
        return cls(rest // 2, -1 if rest % 2 else 1, -1 if in_time else 1)


def identity(n_id: int, n_scid: int, group: int, of_release_16: bool) -> int:
    """The part of c_init (§6.4.1.1.1.1) that is the same in every symbol. Release 16 seeds each CDM group apart."""
    if of_release_16:
        return 2**17 * (group // 2) + 2 * n_id + (n_scid ^ (group == 1))
    return 2 * n_id + n_scid


class Pattern(NamedTuple):
    """One layer's DM-RS, in numbers for `lay`."""

    symbols: int  #: one bit for each
    length: int
    first: int  #: the subcarrier of its first value in the grid
    pair_step: int  #: from the first subcarrier of a pair to the second
    period: int
    pairs: int
    first_value: int  #: of the sequence
    n_id: int
    identity: int
    second_in_frequency: int
    second_in_time: int
    power: float  #: over that of the data


@kernel
def lay_fields(fields: tuple, slot_number: int, out: np.ndarray) -> None:
    p, number = Pattern(*fields), 0
    for symbol in range(SYMBOLS):
        if not p.symbols >> symbol & 1:
            continue
        seed = (2**17 * (SYMBOLS * slot_number + symbol + 1) * (2 * p.n_id + 1) + p.identity) % 2**31
        level = np.float32((p.power / 2) ** 0.5 * (p.second_in_time if number % p.length else 1))
        second_level, row = level * np.float32(p.second_in_frequency), out[symbol]
        skipped = 2 * p.first_value % WORD
        first, second = registers_at(seed, 2 * p.first_value // WORD)
        bits, first, second = next_word(first, second)
        bits, left = bits >> skipped, WORD - skipped
        for pair in range(p.pairs):
            if left == 0:
                left, (bits, first, second) = WORD, next_word(first, second)
            place = np.uint64(p.first + pair * p.period)
            row[place] = level * SIGNS[bits & 3]
            row[place + np.uint64(p.pair_step)] = second_level * SIGNS[bits >> 2 & 3]
            bits, left = bits >> 4, left - 4
        number += 1


def lay(pattern: Pattern, slot_number: int, out: np.ndarray) -> None:
    """Write it into a layer's grid [14, subcarriers]."""
    lay_fields(tuple(pattern), slot_number, out)  # Numba finds a plain tuple's type ten times as quickly
