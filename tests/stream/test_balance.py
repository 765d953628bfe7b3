"""The loop that shares out the stretches, against a model of a caller and one helper that needs no clock."""

import numpy as np
import pytest

from bpic.stream.balance import Balance
from bpic.stream.stretches import cut


def busy_share(own_seconds, helper_seconds, jitter=0.0):
    """Of both cores, once the loop has settled. The seconds are those for a whole call's work."""
    balance, rng = Balance(), np.random.default_rng(0)
    now, helper_ends, busy, times = 0.0, 0.0, [], []
    for _ in range(300):
        own = balance.own_share / (1 + balance.own_share)
        mine, theirs = np.array([own * own_seconds, (1 - own) * helper_seconds]) * (1 + jitter * rng.normal(size=2))
        balance.update((helper_ends - now) / mine)
        now, helper_ends = max(now + mine, helper_ends), max(now, helper_ends) + theirs
        busy.append(mine + theirs)
        times.append(now)
    return sum(busy[100:]) / (2 * (times[-1] - times[99]))


@pytest.mark.parametrize("ratio", [0.4, 0.6, 1.0, 1.6, 2.5])
def test_both_cores_stay_busy_though_their_speeds_differ(ratio):
    assert busy_share(1.0, ratio) > 0.995
    assert busy_share(1.0, ratio, jitter=0.1) > 0.98


def test_helpers_that_wait_for_a_paced_source_are_not_taken_for_fast_ones():
    paced, backlog = Balance(), Balance()
    for _ in range(100):
        paced.update(-3.0, is_paced=True)
        backlog.update(-3.0)
    assert backlog.own_share < 1 / 3 and paced.own_share > 0.6
    paced.update(0.5, is_paced=True)
    assert paced.own_share == 1


@pytest.mark.parametrize("share", [0.5, 0.99, 1.01, 2.0])
def test_two_segments_go_to_two_workers(share):
    assert cut(range(4, 6), 2, share) == [range(4, 5), range(5, 6)]
