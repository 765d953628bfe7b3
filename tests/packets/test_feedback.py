"""A station that follows its feedback, and the receiver's side of that, over paths that lose what they like."""

import collections

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stations
from bpic.packets import Packet, PacketCodec
from bpic.packets.feedback import Feedback
from bpic.packets.outbox import Outbox
from bpic.packets.packet import NUMBERS, WINDOW, Origin
from bpic.packets.rates import RateAdvice, ladder_of
from bpic.packets.repeating import AdaptingSender
from bpic.packets.senders import Arrival
from bpic.packets.tally import Tally
from bpic.signals.burst.header import Header
from bpic.signals.burst.shapes import ROBUST, Scheme, Shape
from helpers import ROOT

BURST = stations.burst_of(2, version=2)
CODEC = PacketCodec(BURST)


def carry(messages, loses_packet, loses_feedback, delay=5, first_number=0):
    """Each turn takes 10 ms. Returns the messages that have arrived, the sender, and the scheme of each packet."""
    outbox, tally, arrived, schemes = Outbox(BURST, "", None, 1, 10**6, 7), Tally(BURST), [], []
    sender, under_way = AdaptingSender(outbox, 9, ROBUST), collections.deque([[]] * delay)
    sender._next = first_number
    for message in messages:
        outbox.put(message, None, None)
    for turn in range(100_000):
        if sender.is_done:
            return arrived, sender, schemes
        if sender.has_due(turn / 100):
            packet, origin, scheme, _ = sender.take(turn / 100)
            schemes.append(scheme)
            if not loses_packet(turn):
                arrival = Arrival(turn, 20, 0, Header(Shape(scheme, 1), 7, 0), 15)
                packets = CODEC.unpack(CODEC.pack_from(packet, origin))
                arrived += [each.data for each in tally.add(packets, np.ones((1, 1), bool), arrival=arrival)]
        under_way.append([each.to_bytes() for each in tally.acknowledger.feedback(1) if not loses_feedback(turn)])
        for data in under_way.popleft():
            sender.hear(Feedback.from_bytes(data), turn / 100)
    raise AssertionError("it never ends")


def by_chance(share, seed):
    rng = np.random.default_rng(seed)
    return lambda turn: rng.random() < share


@settings(max_examples=40)
@given(
    sizes=st.lists(st.integers(0, 2000), max_size=40),
    seed=st.integers(0, 1000),
    delay=st.integers(0, 80),
    first_number=st.sampled_from([0, NUMBERS - 20]),
)
def test_each_message_arrives_once_and_in_order(sizes, seed, delay, first_number):
    messages = [bytes([number]) * size for number, size in enumerate(sizes)]
    assert carry(messages, by_chance(0.2, seed), by_chance(0.2, seed + 1), delay, first_number)[0] == messages


def test_only_what_was_lost_is_repeated():
    messages = [b"%d" % number for number in range(3 * WINDOW)]
    arrived, sender, _ = carry(messages, lambda turn: turn % 100 == 50, by_chance(0.2, 0), delay=30)
    assert arrived == messages and 28 <= sender.repeated <= 34


def test_a_long_fade_loses_nothing():
    messages = [b"%d" % number for number in range(2 * WINDOW)]
    arrived, _, schemes = carry(messages, lambda turn: 100 < turn < 1300, lambda turn: False)
    assert arrived == messages and schemes[200] != ROBUST == schemes[600]


@pytest.mark.parametrize("until", [0, 50])
def test_without_feedback_it_goes_on_at_the_safe_rate(until):
    messages = [b"%d" % number for number in range(2 * WINDOW)]
    arrived, _, schemes = carry(messages, lambda turn: turn == until + 4, lambda turn: turn >= until)
    assert len(arrived) >= len(messages) - 1 and arrived == sorted(set(arrived), key=int)
    assert set(schemes[400:]) == {ROBUST}


def test_the_advice_learns_that_a_rate_needs_more_than_its_sinr_shows():
    advice, late, passed = RateAdvice(BURST), collections.deque([ROBUST] * 100), []
    needed = dict(zip(*ladder_of(BURST)[::-1]))
    for _ in range(3000):
        late.append(advice.scheme)
        passed.append(needed[scheme := late.popleft()] < 12.5)
        advice.note(scheme, 15, passed[-1])
    assert advice.scheme.bits >= 3 and np.mean(passed[1000:]) > 0.85


def test_the_advice_follows_a_fade_down_and_up():
    advice, needed, advised = RateAdvice(BURST), dict(zip(*ladder_of(BURST)[::-1])), []
    for sinr_db in [20] * 100 + [3] * 100 + [20] * 100:
        advice.note(advice.scheme, sinr_db, needed[advice.scheme] < sinr_db)
        advised.append(advice.scheme)
    assert advised[99] == Scheme.of(64, 5 / 6) and advised[199] == Scheme.of(4, 1 / 2) and advised[-1].bits >= 4.5


@given(st.binary(max_size=200))
def test_other_bytes_are_no_feedback(data):
    with pytest.raises(ValueError, match="no feedback"):
        Feedback.from_bytes(b"\0" + data)


def test_stored_feedback_and_packets_keep_their_meaning():
    stored = (ROOT / "tests/data/feedback-version-1.bin").read_bytes()
    assert Feedback.from_bytes(stored) == Feedback(7, 9, 300, 0b1010, Scheme.of(64, 3 / 4))
    (packet,) = CODEC.unpack(CODEC.pack_from(Packet(b"x"), Origin(7, 9, NUMBERS + 5, 3)))
    assert packet.origin == Origin(7, 9, 5, 3)
