"""Finding the RNTI or the identity that a codeword was scrambled with.

The sequence is linear in its seed, and so is each parity check in the bits. Under a wrong seed, a check's parity is
therefore a known sum of the seed's wrong bits. A Walsh-Hadamard transform finds the error that most checks agree on.
Control information has too few checks for that, but is short enough to solve for the seed and the message together.
"""

import math

import numpy as np

from ...coding.gold import gold_bits
from ...coding.ldpc.graph import PUNCTURED_COLUMNS, lifted
from ...coding.ldpc.segmentation import start_of
from ...signals.nr import codeword, control
from ...signals.nr.grant import Grant
from ...signals.nr.multiplexing import DATA
from ...signals.nr.pusch import Pusch

#: each field's lowest bit in the seed, and its bits
_PLACES = {"rnti": (15, 16), "n_id": (0, 10)}
_BY_CHANCE = 1e-4  # with which random bits may fit control information under some value of the field


def likeliest(user: Grant, llr: np.ndarray, name: str) -> int:
    """The value of `rnti` or `n_id` that fits the codeword best, which must still be tried; or else the user's own."""
    lowest, bits = _PLACES[name]
    of_zero = gold_bits(0, len(llr))
    turns = np.array([gold_bits(1 << lowest + bit, len(llr)) ^ of_zero for bit in range(bits)])
    part = max(codeword.parts(user), key=lambda part: (part.name == DATA, user.control_bits.get(part.name, 0)))
    own = np.arange(len(llr)).reshape(-1, user.layers * user.bits_a_symbol)[part.places].ravel()
    if part.name == DATA:
        assert isinstance(user, Pusch)
        is_sent = ~part.is_punctured.repeat(user.layers * user.bits_a_symbol)
        return getattr(user, name) ^ _of_block(user, llr[own] * is_sent, turns[:, own])
    return getattr(user, name) ^ _of_control(user.control_bits[part.name], llr[own], turns[:, own])


def _of_control(count: int, llr: np.ndarray, turns: np.ndarray) -> int:
    """The seed's wrong bits, of which each `turns` some coded bits. 0 where chance could fit as well."""
    if count <= 2:  # these have placeholders, and far too few bits
        return 0
    of_bits = [control.encode(unit, len(llr), 2).view(np.uint8) for unit in np.eye(count, dtype=np.uint8)]
    # Gauss-Jordan on the surest bits. The last columns note which of the seed's bits have gone into each row.
    rows = np.hstack([np.vstack([turns, of_bits]), np.eye(len(turns) + count, len(turns), dtype=np.uint8)])
    left, is_free = np.r_[llr < 0, np.zeros(len(turns))].astype(np.uint8), np.ones(len(rows), bool)
    for column in np.argsort(-np.abs(llr)):
        if len(holders := np.flatnonzero(is_free & (rows[:, column] == 1))):
            pivot, is_free[holders[0]] = rows[holders[0]], False
            rows[holders[1:]] ^= pivot
            left ^= pivot * left[column]
    wrong = int(left[: len(llr)].sum())
    as_near = sum(math.comb(len(llr), errors) for errors in range(wrong + 1))
    if is_free.any() or math.log2(as_near) + len(rows) - len(llr) > math.log2(_BY_CHANCE):
        return 0
    return int(left[len(llr) :] @ (1 << np.arange(len(turns))))


def _of_block(user: Pusch, llr: np.ndarray, turns: np.ndarray) -> int:
    """Likewise, by the first code block."""
    cut, bits = user.code.cut, len(turns)
    count = cut.elements // cut.blocks * cut.layers * cut.bits_a_symbol
    # Each bit as a number: its hard decision lowest, and above that the seed's bits that would turn it; or -1.
    forms = np.where(llr[:count] != 0, (2 << np.arange(bits)) @ turns[:, :count] | (llr[:count] < 0), -1)
    checks = _checks(user, forms.reshape(-1, cut.bits_a_symbol).T.ravel())
    votes = np.bincount(checks >> 1, 1 - 2 * (checks & 1), 1 << bits).reshape([2] * bits)
    for axis in range(bits):
        even, odd = np.moveaxis(votes, axis, 0)
        votes = np.moveaxis(np.stack([even + odd, even - odd]), 0, axis)
    return int(votes.argmax())


def _checks(user: Pusch, forms: np.ndarray) -> np.ndarray:
    """Their sums over the checks whose bits are all known. One that lacks a single bit first tells that."""
    cut = user.code.cut
    graph, lifting = lifted(cut.base_graph, cut.lifting), cut.lifting
    buffer = np.r_[PUNCTURED_COLUMNS * lifting : cut.checked, cut.information : cut.buffer_end]
    places = np.roll(buffer, -np.searchsorted(buffer, start_of(cut, user.rv)))[: len(forms)]
    word, is_known = np.zeros(cut.length, np.int64), np.zeros(cut.length, bool)
    word[places], is_known[places] = np.maximum(forms[: len(places)], 0), forms[: len(places)] >= 0
    is_known[cut.checked : cut.information] = True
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
