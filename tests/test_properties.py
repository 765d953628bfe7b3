"""Properties over random sizes. CI also runs these with Numba's bounds checking on."""

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import bpic
from bpic import ofdm
from bpic.coding.polar import standard
from bpic.signals.burst.frontend import SlotObserver
from bpic.signals.burst.modulator import Modulator
from helpers import send, uncoded

orders, seeds = st.sampled_from([4, 16, 64, 256]), st.integers(0, 2**32)
COMPILED = [name for name, entry in bpic.DETECTORS.items() if entry.compiled]


@st.composite
def codes(draw):
    channel = draw(st.sampled_from(["uplink", "downlink"]))
    a = draw(st.integers(1, 140) if channel == "downlink" else st.integers(12, 24) | st.integers(12, 1706))
    e = a + draw(st.integers(9, 80) | st.integers(9, 3000))
    assume(standard.is_legal(a, e, channel))
    return bpic.PolarCode(a, e, channel, draw(st.integers(0, 65535)) * (channel == "downlink"))


@st.composite
def plain_codes(draw):
    n = 2 ** draw(st.integers(1, 9))
    frozen = draw(st.sets(st.integers(0, n - 1), max_size=n - 1))
    return bpic.PolarCode.from_frozen_set(
        n, sorted(frozen), "crc6" if n - len(frozen) > 6 else None, draw(st.booleans())
    )


@settings(max_examples=200)
@given(codes() | plain_codes(), st.sampled_from(bpic.DECODERS), st.integers(1, 20), seeds)
def test_codes_round_trip_and_survive_noise(code, name, list_size, seed):
    rng, decoder = np.random.default_rng(seed), bpic.PolarDecoder(code, name, list_size)
    bits = rng.integers(0, 2, (3, code.payload_bits))
    llr = np.concatenate([10 - 20.0 * code.encode(bits), rng.standard_normal((2, code.coded_bits))])
    got = decoder.decode(llr)
    assert np.array_equal(got.bits[:3], bits) and got.crc_ok[:3].all()
    assert np.isfinite(decoder.feedback(llr[2:4])).all()


@given(
    st.integers(1, 140),
    st.integers(1, 40),
    orders,
    st.integers(1, 70),
    st.integers(1, 9),
    st.sampled_from(COMPILED),
    st.data(),
)
def test_a_slot_does_not_depend_on_its_neighbours(antennas, users, qam, slots, coherence, name, data):
    _, _, (y, h, noise) = uncoded(antennas, users, qam, 12, slots, coherence)
    detector, slot = bpic.Detector(qam, name), data.draw(st.integers(0, slots - 1))
    whole = detector.detect(y, h, noise, coherence=coherence)
    assume(detector.noise is None)  # by a rare chance, `auto` doubts a true level, and then learns from them all
    alone = detector.detect(y[slot, None], h[slot // coherence, None], noise)
    assert all(np.array_equal(a[slot], b[0]) for a, b in zip(whole, alone))
    assert np.isfinite(bpic.Qam(qam).llr(whole.mean, whole.variance)).all()


@given(
    st.integers(1, 40),
    st.integers(1, 20),
    st.integers(1, 5),
    st.lists(st.integers(0, 12), max_size=4),
    seeds,
    st.sampled_from(
        [
            {},
            {"correlation": 0.7, "rician_factor": 1, "estimation_error": 0.1},
            {"model": "line-array", "rician_factor": 2},
        ]
    ),
)
def test_the_channel_does_not_depend_on_cuts(antennas, users, coherence, cuts, seed, options):
    x = np.random.default_rng(seed).standard_normal((12 * coherence, users))
    whole, cut = (bpic.Channel(antennas, users, coherence=coherence, seed=seed, **options) for _ in range(2))
    expected, parts = whole.apply(x), [cut.apply(part) for part in np.split(x, np.sort(cuts).astype(int) * coherence)]
    assert all(np.array_equal(expected[field], np.concatenate([part[field] for part in parts])) for field in (0, 1))


@given(
    st.integers(1, 9),
    orders,
    st.integers(16, 40),
    st.sampled_from(["joint", "per_user"]),
    st.integers(1, 4),
    st.sampled_from([None, 12, 21]),
)
def test_links_round_trip(users, qam, slots, codewords, coherence, payload_bits):
    link = bpic.Link(2 * users + 3, users, qam, slots, payload_bits, coherence=coherence, codewords=codewords)
    bits, _, (y, h, noise) = send(link, 4, 60)
    y[-slots:] = 1  # a frame that fails, and so goes through every round
    got = bpic.Receiver(link, rounds=2).receive(y, h, noise, coherence=coherence)
    assert np.array_equal(got.bits[:3], bits[:3]) and got.crc_ok[:3].all()


@settings(max_examples=30)
@given(
    st.integers(1, 6),
    st.sampled_from([(64, 8), (64, 16), (128, 16), (256, 20)]),
    st.integers(0, 300),
    st.lists(st.integers(0, 9000), max_size=5),
    seeds,
)
def test_bursts_round_trip_however_they_are_cut(users, numerology, lead, cuts, seed):
    link = ofdm.default_link(2 * users + 3, users, 4)
    burst = bpic.BurstFormat(link, fft_size=numerology[0], prefix=numerology[1])
    bits, x, _ = send(link, 2 * burst.frames, 0)
    channel = bpic.WidebandChannel(link.antennas, users, 20, 3, carrier_offsets=2000, seed=seed)
    samples = channel.apply(np.concatenate([np.zeros((lead, users)), Modulator(burst).modulate(x)]))
    observer = SlotObserver(burst)
    whole, stream = observer.receive(samples), observer.new_stream()
    parts = [found for part in np.split(samples, sorted(cuts)) for found in stream.push([part], observer.scanner())]
    np.testing.assert_equal(list(map(vars, whole)), list(map(vars, parts)))
    got = [bpic.Receiver(link).receive(found.y, found.h, found.noise_variance).bits for found in whole]
    assert np.array_equal(np.concatenate(got), bits)
