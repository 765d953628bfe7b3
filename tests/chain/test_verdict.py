"""A passed CRC must mean a frame."""

import numpy as np
import pytest

import bpic
from bpic.blocks import polar_decoder
from bpic.simulation import interval
from flow import through
from helpers import below, send

# Each link with the SNR at which its FER is near 1e-2.
GRID = [
    (bpic.Link(24, 5, 16, 11, 90), 0.5),
    (bpic.Link(16, 4, 16, 16, 32, codewords="per_user"), 3.9),
    (bpic.Link(16, 4, 4, 32, 32, codewords="per_user"), -2),
    (bpic.Link(8, 8, 16, 32, 64, codewords="per_user"), 14),
    (bpic.Link(8, 4, 64, 24, 108, codewords="per_user"), 16.6),
    (bpic.Link(4, 2, 64, 16, 96), 12.1),
    (bpic.Link(2, 2, 256, 16, 192), 29.8),
    (bpic.Link(1, 1, 16, 32, 64), 11.2),
    (bpic.Link(16, 16, 4, 4, 64), 6.7),
]
SHORT = [(bpic.Link(1, 1, 4, 54, 20), -0.4), (bpic.Link(8, 2, 4, 16, 16), -6)]


def passes(link, snr_db, level, codewords, **options):
    """`level` is the power of the noise over the stated one."""
    slots = codewords // link.codewords_per_frame * link.slots
    y, h, noise = bpic.Channel(link.antennas, link.users, snr_db, seed=3).apply(np.zeros((slots, link.users)))
    return int(bpic.Receiver(link, **options).receive(y * level**0.5, h, noise).crc_ok.sum())


@pytest.mark.parametrize("link, snr_db", GRID + SHORT)
def test_silence_never_passes(link, snr_db):
    assert passes(link, snr_db, 0, 400, rounds=2) == passes(link, snr_db + 20, 0, 400) == 0


@pytest.mark.parametrize("link, snr_db", GRID)
def test_noise_does_not_pass(link, snr_db):
    assert passes(link, snr_db, 1, 2000, plausibility=False) > 4
    assert passes(link, snr_db, 1, 1000, rounds=2) + passes(link, snr_db, 1 + 10 ** (snr_db / 10), 1000) == 0


@pytest.mark.slow
@pytest.mark.parametrize("link, snr_db", GRID)
def test_noise_passes_under_once_in_ten_thousand(link, snr_db):
    cases = [(snr_db, 1), (snr_db, 1 + 10 ** (snr_db / 10)), (snr_db - 8, 1), (snr_db + 10, 1), (snr_db, 0.1)]
    assert below(sum(passes(link, *case, 24_000) for case in cases), 120_000, 1e-4)


@pytest.mark.parametrize("link, snr_db", SHORT)
def test_noise_passes_a_short_code_no_more_often_than_one_check_of_its_crc(link, snr_db):
    chance = 2.0 ** -link.code.blocks[0].crc_bits
    for options in ({}, {"rounds": 3}):
        assert interval(passes(link, snr_db, 1, 6000, **options), 6000)[0] < chance


@pytest.mark.parametrize("link", [bpic.Link(8, 2, 16, 16, 32), bpic.Link(8, 2, 64, 24, 32, codewords="per_user")])
def test_the_decoder_block_tells_an_idle_link_from_zeros(link):
    zeros = bpic.Transmitter(link).transmit(np.zeros((300, *link.payload_shape)))
    passed = []
    for x in (zeros, 0 * zeros):
        found = bpic.Detector(link.qam).detect(*bpic.Channel(8, 2, 14).apply(x))
        llr = bpic.Interleaver(link).deinterleave(bpic.Qam(link.qam).llr(found.mean, found.variance))
        block = polar_decoder(link)
        through(block, [llr.reshape(300, -1)])
        passed.append(block.frames() - block.failed_frames())
    assert passed[0] == 300 and passed[1] <= 2


@pytest.mark.parametrize("link, snr_db", GRID)
def test_it_costs_under_five_percent(link, snr_db):
    bits, _, seen = send(link, 6000 // link.codewords_per_frame, snr_db, seed=1)
    results = [bpic.Receiver(link, plausibility=on).receive(*seen) for on in (False, True)]
    plain, checked = (np.sum((got.bits != bits).any(axis=-1) | ~got.crc_ok) for got in results)
    assert plain > 30 and checked <= 1.05 * plain


def test_a_silent_user_fails_beside_users_who_pass():
    link = bpic.Link(8, 4, 16, 16, 32, codewords="per_user")
    bits, x, _ = send(link, 1000, 0)
    got = bpic.Receiver(link, rounds=2).receive(*bpic.Channel(8, 4, 18).apply(x * [1, 1, 0, 1]))
    assert got.crc_ok.sum(axis=0).tolist() == [1000, 1000, 0, 1000]


def test_real_broadcast_blocks(captures):
    file = np.load(captures / "nr-downlink.npz")
    got = bpic.PolarDecoder(bpic.PolarCode(32, 864, channel="broadcast")).decode(file["pbch_llr"])
    assert got.crc_ok.tolist() == [True] * 10 and np.array_equal(got.bits, file["pbch_bits"])


@pytest.mark.parametrize("algorithm", bpic.DECODERS)
def test_real_dcis_decode_under_their_own_rnti_alone(captures, algorithm):
    file = np.load(captures / "nr-downlink.npz")
    for index in range(8):
        llr, bits = file[f"dci_llr_{index}"].ravel(), file[f"dci_bits_{index}"].ravel()
        codes = [bpic.PolarCode(len(bits), len(llr), "downlink", 0xFFFF ^ (1 << n >> 1)) for n in range(17)]
        results = [bpic.PolarDecoder(code, algorithm).decode(llr) for code in codes]
        assert [bool(got.crc_ok) for got in results] == [True] + [False] * 16 and np.array_equal(results[0].bits, bits)
