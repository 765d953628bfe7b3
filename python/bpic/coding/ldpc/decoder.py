"""Layered decoding of one code block. The lanes hold the Z checks of a row, as 8-bit LLRs.

A check's message is the sum-product rule applied to its three weakest inputs (λ-min, by Guilloud, Boutillon and
Danger).

No column is ever shifted back. Each stays in the rotation of the row that wrote it last, with its first vector repeated
after its end, so the next row reads it at any offset with plain loads. It has two places, which take turns.
"""

from typing import NamedTuple

import numpy as np

from ...simd import Vec, count_ones, inline, per_thread, routine, scratch
from ...simd.octets import (
    OCTETS,
    first_of,
    if_equal,
    magnitude,
    minus,
    octets,
    plus,
    quarter,
    read,
    reduced,
    sign_bits,
    stronger,
    weaker,
    with_sign,
    write,
    xor,
)
from .checksum import remainder
from .graph import COLUMNS, CORE_ROWS, LARGEST_LIFTING, MOST_EDGES, MOST_IN_A_ROW, Graph

STEPS = 6  #: in an LLR of 1
LARGEST_INPUT = 80  #: so that two checks can overturn any bit
_LARGEST_MESSAGE = 44
# ln(1 + exp(-x)) is close to (2.5 - x)/4 while that is positive. Half a step is added, since the division rounds down.
_REACH = 17
_PLACE = LARGEST_LIFTING + OCTETS  # bytes of a column


class Memory(NamedTuple):
    posterior: np.ndarray  # [column, 2, _PLACE]
    place: np.ndarray  # [column]: where it now begins in `posterior`
    rotation: np.ndarray  # [column]: the bit that comes first there
    messages: np.ndarray  # from the checks, in the order in which they are used
    inputs: np.ndarray  # [edge of a row, OCTETS]: to the checks
    edges: np.ndarray  # [edge of a row, 3]: where its column is read from, at which offset, and where it is written
    rows: np.ndarray  # those in use


@per_thread
def memory() -> Memory:
    columns = COLUMNS[1]
    return Memory(
        scratch(columns, 2, _PLACE, dtype=np.int8),
        np.zeros(columns, np.int64),
        np.zeros(columns, np.int64),
        scratch(MOST_EDGES * LARGEST_LIFTING, dtype=np.int8),
        scratch(MOST_IN_A_ROW, OCTETS, dtype=np.int8),
        np.zeros((MOST_IN_A_ROW, 3), np.int64),
        np.zeros(columns, np.int64),
    )


@inline
def _wrapped(index: int, lifting: int) -> int:
    return index - lifting if index >= lifting else index


@inline
def _box_plus(weak: Vec, strong: Vec) -> Vec:
    """The magnitude of the LLR of the sum of two bits, of whose magnitudes `weak` is the lesser."""
    reach = octets(_REACH)
    gained = quarter(reduced(reach, plus(weak, strong)))
    return reduced(plus(weak, gained), quarter(reduced(reach, minus(strong, weak))))


@inline
def _first_lanes(count: int) -> int:
    return -1 if count >= OCTETS else (1 << count) - 1


@routine
def _load(graph: Graph, llr: np.ndarray, m: Memory) -> int:
    """Returns the number of rows in use: those whose own parity bits have been received."""
    lifting, rows = graph.lifting, 0
    for row in graph.schedule:
        start, is_heard = (graph.information_columns + row) * lifting, row < CORE_ROWS
        for at in range(0, lifting, OCTETS):
            is_heard |= sign_bits(minus(octets(0), magnitude(read(llr, start + at)))) & _first_lanes(lifting - at) != 0
        if is_heard:
            m.rows[rows] = row
            rows += 1
            _load_column(graph.information_columns + row, lifting, llr, m)
    for column in range(graph.information_columns):
        _load_column(column, lifting, llr, m)
    return rows


@inline
def _load_column(column: int, lifting: int, llr: np.ndarray, m: Memory) -> None:
    place = m.place[column] = 2 * _PLACE * column
    m.rotation[column] = 0
    for at in range(0, lifting, OCTETS):
        write(read(llr, column * lifting + at), m.posterior, place + at)
    write(read(llr, column * lifting), m.posterior, place + lifting)


@inline
def _update_row(graph: Graph, row: int, kept: int, is_first: bool, m: Memory) -> tuple[int, int]:
    """Its messages begin at `kept`. Returns where those of the next row do, and how many of its checks have failed."""
    lifting, first = graph.lifting, graph.first_edge[row]
    degree, failed = np.uint64(graph.first_edge[row + 1] - first), 0
    posterior, messages, inputs, edges = m.posterior, m.messages, m.inputs, m.edges
    for edge in range(degree):
        column, shift = np.uint64(graph.column[np.uint64(first + edge)]), graph.shift[np.uint64(first + edge)]
        source = m.place[column]
        edges[edge, 0], edges[edge, 1] = source, _wrapped(shift + lifting - m.rotation[column], lifting)
        edges[edge, 2] = m.place[column] = (4 * np.int64(column) + 1) * _PLACE - source
        m.rotation[column] = shift
    for at in range(0, lifting, OCTETS):
        least = second = third = octets(127)
        signs = octets(0)
        for edge in range(degree):
            value = read(posterior, edges[edge, 0] + _wrapped(edges[edge, 1] + at, lifting))
            if not is_first:
                value = minus(value, read(messages, kept + np.int64(edge) * OCTETS))
            write(value, inputs, np.int64(edge) * OCTETS)
            size, signs = magnitude(value), xor(signs, value)
            third = weaker(third, stronger(second, size))
            second = weaker(second, stronger(least, size))
            least = weaker(least, size)
        failed += count_ones(sign_bits(signs) & _first_lanes(lifting - at))
        to_least = _box_plus(second, third)
        to_others = _box_plus(weaker(least, to_least), stronger(least, to_least))
        to_least = weaker(to_least, octets(_LARGEST_MESSAGE))
        to_others = weaker(to_others, octets(_LARGEST_MESSAGE))
        for edge in range(degree):
            value = read(inputs, np.int64(edge) * OCTETS)
            message = with_sign(if_equal(magnitude(value), least, to_least, to_others), xor(signs, value))
            write(message, messages, kept + np.int64(edge) * OCTETS)
            write(plus(value, message), posterior, edges[edge, 2] + at)
        kept += (graph.first_edge[row + 1] - first) * OCTETS
    for edge in range(degree):
        write(read(posterior, edges[edge, 2]), posterior, edges[edge, 2] + lifting)
    return kept, failed


@inline
def read_posterior(m: Memory, lifting: int, column: int, at: int) -> Vec:
    """From bit `at` of a column on, which is less than Z."""
    return read(m.posterior, m.place[column] + _wrapped(at + lifting - m.rotation[column], lifting))


@routine
def _core_holds(graph: Graph, m: Memory) -> bool:
    """Whether the core rows' checks hold, with no bit undecided. LLRs of 0 would else pass as the word of zeros."""
    lifting = graph.lifting
    for row in range(CORE_ROWS):
        for at in range(0, lifting, OCTETS):
            signs, least = octets(0), octets(127)
            for edge in range(graph.first_edge[row], graph.first_edge[row + 1]):
                value = read_posterior(m, lifting, graph.column[edge], _wrapped(graph.shift[edge] + at, lifting))
                signs, least = xor(signs, value), weaker(least, magnitude(value))
            if (sign_bits(signs) | sign_bits(minus(least, octets(1)))) & _first_lanes(lifting - at):
                return False
    return True


@routine
def _decide(graph: Graph, m: Memory, bits: np.ndarray) -> None:
    for column in range(graph.information_columns):
        for at in range(0, graph.lifting, OCTETS):
            sign = with_sign(octets(1), read_posterior(m, graph.lifting, column, at))
            write(if_equal(sign, octets(1), octets(0), octets(1)), bits, column * graph.lifting + at)


class Effort(NamedTuple):
    limit: int  #: of iterations
    patience: int  #: it gives up after so many in which the failed checks have not become fewer


class Outcome(NamedTuple):
    has_passed: bool
    iterations: int
    failed_share: float  #: of the checks in the last iteration; ½ for random bits
    rows: int  #: in use, which `Memory.rows` lists


_FEWER = 0.98


@routine
def decode_block(
    graph: Graph, llr: np.ndarray, checked: int, crc: int, effort: Effort, m: Memory, bits: np.ndarray
) -> Outcome:
    """From the LLRs of all columns to the information `bits`, whose first `checked` end in a CRC.

    Both arrays have `OCTETS` to spare.
    """
    rows, fewest, waited, failed, iteration = _load(graph, llr, m), np.inf, 0, 0, 0
    while iteration < effort.limit and waited < effort.patience:
        kept = failed = 0
        for row in m.rows[:rows]:
            if iteration:
                kept, of_row = _update_row(graph, row, kept, False, m)
            else:
                kept, of_row = _update_row(graph, row, kept, True, m)
            failed += of_row
        iteration += 1
        if _core_holds(graph, m):
            _decide(graph, m, bits)
            if remainder(bits, checked, crc) == 0:
                return Outcome(True, iteration, 0.0, rows)
        if failed < _FEWER * fewest and iteration > 1:  # in the first, punctured bits count as 0
            fewest, waited = failed, 0
        else:
            waited += 1
    _decide(graph, m, bits)
    return Outcome(False, iteration, failed / (rows * graph.lifting), rows)


@routine
def subtract_input(graph: Graph, llr: np.ndarray, rows: int, m: Memory, out: np.ndarray) -> None:
    """What the code has added to each bit's `llr`, after `decode_block`. Columns of rows not in use get 0."""
    lifting = graph.lifting
    out[:] = 0
    for index in range(-graph.information_columns, rows):
        column = graph.information_columns + (index if index < 0 else m.rows[index])
        for at in range(0, lifting, OCTETS):
            place = column * lifting + at
            added = minus(read_posterior(m, lifting, column, at), read(llr, place))
            write(first_of(lifting - at, added, read(out, place)), out, place)
