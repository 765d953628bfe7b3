import itertools

from hypothesis import example, given, settings
from hypothesis import strategies as st

from bpic.stream.stretches import Find, Scan, merge


def search(skips, available, positions):
    """A toy: it finds something wherever `skips` has an entry, once the data reaches to its end."""
    finds, position = [], positions.start
    while position < positions.stop:
        if position + skips.get(position, 0) > available:
            break
        if position in skips:
            finds.append(Find(position, position + skips[position], f"at {position}"))
        position += skips.get(position, 1)
    return Scan(positions, finds, position)


@settings(max_examples=150)
@example(skips={32: 30, 61: 30}, edges={33}, available=90, failed=set())
@given(
    skips=st.dictionaries(st.integers(0, 99), st.integers(1, 30)),
    edges=st.sets(st.integers(1, 99)),
    available=st.integers(90, 130),
    failed=st.sets(st.integers(0, 99)),
)
def test_merged_stretches_equal_one_pass(skips, edges, available, failed):
    finds, position = [], 0
    for start, stop in itertools.pairwise([0, *sorted(edges), 100]):
        if start not in failed or stop == 100:
            stretch = search(skips, available, range(start, stop))
            merged = merge(position, stretch, lambda positions: search(skips, available, positions))
            finds, position = finds + merged.finds, merged.resume
    assert Scan(range(100), finds, position) == search(skips, available, range(100))
