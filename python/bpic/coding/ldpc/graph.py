"""The two base graphs, and their lifting: TS 38.212 §5.3.2."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...simd import typed_once

LARGEST_LIFTING = 384
#: table 5.3.2-1: each lifting size Z, with the number of its set
LIFTING_SETS = {
    size: number
    for number, least in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for size in (least << doublings for doublings in range(8))
    if size <= LARGEST_LIFTING
}
INFORMATION_COLUMNS, COLUMNS = {1: 22, 2: 10}, {1: 68, 2: 52}  #: of each base graph
PUNCTURED_COLUMNS = 2  #: the first ones, which are never sent
CORE_ROWS = 4  #: the first ones. Each later row has a parity column of its own.
MOST_EDGES, MOST_IN_A_ROW = 316, 19


class Graph(NamedTuple):
    """Check i of a row holds bit (i + shift) mod Z of each of its edges' columns. Edges are in the order of those."""

    lifting: int
    information_columns: int
    first_edge: np.ndarray  #: [rows + 1]
    column: np.ndarray  #: [edges]
    shift: np.ndarray  #: [edges]
    schedule: np.ndarray  #: the rows, in the order in which a layered decoder takes them


@functools.cache
def _base_graph(number: int) -> np.ndarray:
    return np.loadtxt(Path(__file__).with_name(f"base_graph_{number}.txt"), np.int64)


@functools.cache
def lifted(base_graph: int, lifting: int) -> Graph:
    table = _base_graph(base_graph)
    row, column = table[:, 0], table[:, 1].copy()
    degree = np.bincount(row)
    # A row with both punctured columns can say nothing until others have, and short rows say the most.
    schedule = np.lexsort((degree, np.bincount(row, column < PUNCTURED_COLUMNS) == PUNCTURED_COLUMNS))
    first_edge, shift = np.r_[0, np.cumsum(degree)], table[:, 2 + LIFTING_SETS[lifting]] % lifting
    return typed_once(Graph(lifting, INFORMATION_COLUMNS[base_graph], first_edge, column, shift, schedule))
