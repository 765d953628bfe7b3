"""The UL-SCH in plain NumPy, bit by bit as TS 38.212 words it, and two plain decoders."""

import numpy as np

from bpic.coding.crc import parity_matrix, polynomial
from bpic.coding.ldpc.graph import lifted


def rows_of(graph):
    """For each row of the base graph: [Z, degree], the bits of its checks."""
    edges = [slice(*graph.first_edge[row : row + 2]) for row in range(len(graph.schedule))]
    index = np.arange(graph.lifting)[:, None]
    return [graph.column[own] * graph.lifting + (index + graph.shift[own]) % graph.lifting for own in edges]


def with_crc(bits, name):
    return np.r_[bits, bits @ parity_matrix(len(bits), polynomial(name)).astype(int) % 2]


def places(cut, block, rv):
    """Of a code block's sent bits in its whole codeword, after the interleaver."""
    z, m = cut.lifting, cut.bits_a_symbol
    buffer, whole = cut.buffer_end - 2 * z, cut.length - 2 * z
    start = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}[cut.base_graph][rv] * buffer // whole * z
    is_longer = block > cut.blocks - cut.elements % cut.blocks - 1
    count, chosen, j = (cut.elements // cut.blocks + is_longer) * cut.layers * m, [], 0
    while len(chosen) < count:
        place = 2 * z + (start + j) % buffer
        if not cut.checked <= place < cut.information:
            chosen.append(place)
        j += 1
    return np.array(chosen, int).reshape(m, -1).T.ravel()


def codeword_llr(cut, llr, filler):
    """Of a transport block of one code block, at redundancy version 0."""
    whole = np.bincount(places(cut, 0, 0), llr, cut.length)
    whole[cut.checked : cut.information] = filler
    return whole


def _rows_in_use(cut, whole):
    graph = lifted(cut.base_graph, cut.lifting)
    rows = rows_of(graph)
    return [rows[row] for row in graph.schedule if row < 4 or whole[rows[row][:, -1]].any()]


def sum_product(cut, llr, iterations=20):
    """With a flooding schedule, on [frames, coded bits]. Returns the code blocks' bits."""
    given = np.array([codeword_llr(cut, each, 30) for each in llr], np.float32)
    rows = _rows_in_use(cut, given[0])
    posterior, messages = given, [0] * len(rows)
    for _ in range(iterations):
        following = given.copy()
        for index, bits in enumerate(rows):
            t = np.tanh((posterior[:, bits] - messages[index]) / 2)
            t[t == 0] = 1e-12
            messages[index] = 2 * np.arctanh((t.prod(axis=2, keepdims=True) / t).clip(-0.9999998, 0.9999998))
            following[:, bits] += messages[index]
        posterior = following
    return posterior[:, : cut.checked] < 0


def _box_plus(a, b):
    def correction(x):
        return np.maximum(17 - np.minimum(x, 127), 0) // 4

    return np.maximum(np.minimum(np.minimum(a, b) + correction(a + b), 127) - correction(abs(a - b)), 0)


def layered(cut, llr, iterations):
    """The kernel's rule, in its integers. Returns the code block's bits."""
    posterior = codeword_llr(cut, np.round(6 * llr).clip(-80, 80), 127).astype(int)
    rows = _rows_in_use(cut, posterior)
    messages = [0] * len(rows)
    for _ in range(iterations):
        for index, bits in enumerate(rows):
            inputs = (posterior[bits] - messages[index]).clip(-128, 127)
            least, second, third = np.sort(np.minimum(abs(inputs), 127), axis=1).T[:3, :, None]
            to_least = _box_plus(second, third)
            sizes = np.minimum(np.where(abs(inputs) == least, to_least, _box_plus(least, to_least)), 44)
            signs = np.where(inputs < 0, -1, 1)
            messages[index] = sizes * signs * signs.prod(axis=1, keepdims=True)
            posterior[bits] = (inputs + messages[index]).clip(-128, 127)
    return posterior[: cut.checked] < 0
