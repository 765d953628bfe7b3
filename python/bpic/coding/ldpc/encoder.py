"""The parity bits of a code block: TS 38.212 §5.3.2."""

import numpy as np

from ...simd import inline, routine
from ...simd.octets import OCTETS, first_of, octets, read, write, xor
from .graph import CORE_ROWS, Graph


@inline
def _add_run(word: np.ndarray, source: int, target: int, count: int) -> None:
    for at in range(0, count, OCTETS):
        added = first_of(count - at, read(word, source + at), octets(0))
        write(xor(read(word, target + at), added), word, target + at)


@routine
def _add_column(word: np.ndarray, lifting: int, source: int, shift: int, target: int) -> None:
    """Bit (i + shift) mod Z of the column `source` is added to bit i of the column `target`."""
    _add_run(word, source * lifting + shift, target * lifting, lifting - shift)
    _add_run(word, source * lifting, (target + 1) * lifting - shift, shift)


@routine
def add_parity(graph: Graph, word: np.ndarray) -> None:
    """`word` has the information bits, and then zeros for all other columns and `OCTETS` more."""
    lifting, first_parity = graph.lifting, graph.information_columns
    core_edges = range(graph.first_edge[CORE_ROWS])
    # In the sum of the core rows, all parity columns cancel but one shift of the first.
    odd_shift = 0
    for edge in core_edges:
        if graph.column[edge] == first_parity:
            odd_shift ^= graph.shift[edge]
    for edge in core_edges:
        if graph.column[edge] < first_parity:
            shift = (graph.shift[edge] - odd_shift) % lifting
            _add_column(word, lifting, graph.column[edge], shift, first_parity)
    for row in range(len(graph.schedule)):
        last = graph.first_edge[row + 1] - 1  # its column is new, and not shifted
        if row != CORE_ROWS - 1:
            for edge in range(graph.first_edge[row], last):
                _add_column(word, lifting, graph.column[edge], graph.shift[edge], graph.column[last])
