"""A binary min-heap of int64 keys, in an array whose first entry is unused."""

import numpy as np

from ....simd import inline

EMPTY = 2**63 - 1


@inline
def push(heap: np.ndarray, size: int, key: int) -> int:
    """Add `key` to a heap of `size` keys. Returns the comparisons made."""
    at = size + 1
    comparisons = 1
    while at > 1 and heap[np.uint64(at >> 1)] > key:
        heap[np.uint64(at)] = heap[np.uint64(at >> 1)]
        at >>= 1
        comparisons += 1
    heap[np.uint64(at)] = key
    return comparisons


@inline
def pop(heap: np.ndarray, size: int) -> int:
    """Remove the least key, `heap[1]`, from a heap of `size` keys. Returns the comparisons made."""
    last = heap[size]
    heap[size] = EMPTY
    at = 1
    comparisons = 0
    while 2 * at < size:  # the gap sinks to the bottom without a branch to mispredict
        child = 2 * at + (heap[np.uint64(2 * at + 1)] < heap[np.uint64(2 * at)])
        heap[np.uint64(at)] = heap[np.uint64(child)]
        at = child
        comparisons += 1
    if size > 1:
        return comparisons + push(heap, at - 1, last)
    return 0
