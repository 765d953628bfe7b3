"""Finding the RNTI or the identity that a codeword was scrambled with.

The sequence is linear in its seed, and so is each parity check in the bits. Under a wrong seed, a check's parity is
therefore a known sum of the seed's wrong bits. A Walsh-Hadamard transform finds the error that most checks agree on.
"""

import numpy as np

from ...coding.gold import gold_bits
from ...coding.ldpc.graph import PUNCTURED_COLUMNS, lifted
from ...coding.ldpc.segmentation import start_of
from ...signals.nr.pusch import Pusch

#: each field's lowest bit in the seed, and its bits
_PLACES = {"rnti": (15, 16), "n_id": (0, 10)}


def likeliest(user: Pusch, llr: np.ndarray, name: str) -> int:
    """The value of `rnti` or `n_id` that fits the first code block best. Only a CRC can tell whether it is right."""
    lowest, bits = _PLACES[name]
    cut = user.code.cut
    count = cut.elements // cut.blocks * cut.layers * cut.bits_a_symbol
    # Each bit as a number: its hard decision lowest, and above that the seed's bits that would turn it.
    forms, of_zero = (llr[:count] < 0).astype(np.int64), gold_bits(0, count)
    for bit in range(bits):
        forms |= (gold_bits(1 << lowest + bit, count) ^ of_zero).astype(np.int64) << bit + 1
    checks = _checks(user, forms.reshape(-1, cut.bits_a_symbol).T.ravel())
    votes = np.bincount(checks >> 1, 1 - 2 * (checks & 1), 1 << bits).reshape([2] * bits)
    for axis in range(bits):
        even, odd = np.moveaxis(votes, axis, 0)
        votes = np.moveaxis(np.stack([even + odd, even - odd]), 0, axis)
    return getattr(user, name) ^ int(votes.argmax())


def _checks(user: Pusch, forms: np.ndarray) -> np.ndarray:
    """Their sums over the checks whose bits are all known. One that lacks a single bit first tells that."""
    cut = user.code.cut
    graph, lifting = lifted(cut.base_graph, cut.lifting), cut.lifting
    buffer = np.r_[PUNCTURED_COLUMNS * lifting : cut.checked, cut.information : cut.buffer_end]
    places = np.roll(buffer, -np.searchsorted(buffer, start_of(cut, user.rv)))[: len(forms)]
    word, is_known = np.zeros(cut.length, np.int64), np.zeros(cut.length, bool)
    word[places], is_known[places], is_known[cut.checked : cut.information] = forms[: len(places)], True, True
    sums = []
    for row in graph.schedule:
        edges = slice(graph.first_edge[row], graph.first_edge[row + 1])
        bits = graph.column[edges] * lifting + (np.arange(lifting)[:, None] + graph.shift[edges]) % lifting
        total, is_lacking = np.bitwise_xor.reduce(word[bits], axis=1), ~is_known[bits]
        lacking = is_lacking.sum(axis=1)
        told = bits[lacking == 1][is_lacking[lacking == 1]]
        word[told], is_known[told] = total[lacking == 1], True
        sums.append(total[lacking == 0])
    return np.concatenate(sums)
