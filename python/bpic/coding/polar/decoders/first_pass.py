"""The first pass of `sequential`, from LLRs to payloads in one call. Most frames need no search after it."""

from typing import NamedTuple

import numpy as np

from ....simd import kernel, typed_once
from ..block import CodeBlock
from . import sc
from .batch import Buffers, Decoding, is_settled
from .recovery import BlockPlaces, Thresholds, extract, places_of, recover


class _Tables(NamedTuple):
    first_coded: int
    shortened: np.ndarray
    sc: sc.Tables
    places: BlockPlaces


@kernel
def _decode(
    llr: np.ndarray,
    order: np.ndarray,
    tolerated: float,
    thresholds: Thresholds,
    t: _Tables,
    w: Buffers,
    bits: np.ndarray,
    crc_ok: np.ndarray,
    steps: np.ndarray,
    operations: np.ndarray,
    margin: np.ndarray,
) -> bool:
    recover(llr, t.first_coded, order, t.shortened, w)
    sc.decode(t.sc, w, w.words, steps, operations)
    are_settled = True
    for frame in range(len(llr)):
        for at in range(w.words.shape[1]):
            w.rivals[frame, at] = w.words[frame, at]
        are_settled &= is_settled(w, frame, tolerated, t.places.crc_masks, t.places.crc_value)
    if are_settled:
        extract(w, t.places, thresholds, bits, crc_ok, margin)
    return are_settled


class FirstPass:
    """SC in min-sum form."""

    def __init__(self, block: CodeBlock) -> None:
        tables = _Tables(block.first_coded, block.shortened, sc.tables(block, False), places_of(block))
        self._tables = typed_once(tables)

    def __call__(
        self, llr: np.ndarray, order: np.ndarray, tolerated: float, thresholds: Thresholds, work: Buffers, out: Decoding
    ) -> bool:
        """Returns whether `out` is complete. If not, `work` is ready for a search."""
        return _decode(llr, order, tolerated, thresholds, self._tables, work, *out)
