import numpy as np
import pytest
from scipy.stats import binomtest

import bpic
from bpic.coding.polar import decoder, tables
from bpic.coding.polar.decoders import bias, plausibility, recovery, scan
from bpic.coding.polar.decoders.batch import ALONE, Batch, buffers
from bpic.simulation import interval
from helpers import agrees, awgn, below
from twins import polar as twin

CODE = bpic.PolarCode(128, 256)
FROZEN = np.isin(np.arange(64), [i for i in tables.RELIABILITY if i < 64][:30])
SMALL = bpic.PolarCode.from_frozen_set(64, FROZEN, "crc6")
each_decoder = pytest.mark.parametrize("name", bpic.DECODERS)


def valid(u):
    return not any(twin.crc(np.array(u)[~FROZEN], 0x61))


def payload(u):
    return np.array(u)[~FROZEN][:-6].tolist()


def wrong(code, bits, llr, *arguments, **options):
    return (bpic.PolarDecoder(code, *arguments, **options).decode(llr).bits != bits).any(axis=1)


@pytest.mark.parametrize("case", ["128_37", "128_110", "256_128"])
def test_sc_matches_sionna(vectors, case):
    free, llr, bits = (np.load(vectors / f"sionna-polar/P_{case}_{name}.npy") for name in ("Avec", "Lch", "uhat"))
    assert np.array_equal(
        bpic.PolarDecoder(bpic.PolarCode.from_frozen_set(len(free), free == 0), "sc").decode(llr).bits, bits
    )


def test_sc_and_scl_match_twin():
    _, llr = awgn(SMALL, 30, 1)
    one, listed = (bpic.PolarDecoder(SMALL, name, 5, plausibility=False).decode(llr) for name in ("sc", "scl"))
    for frame, row in enumerate(llr.astype(float)):
        assert one.bits[frame].tolist() == payload(twin.scl(row, FROZEN, 1, twin.box_plus)[0][1])
        paths = [u for _, u in twin.scl(row, FROZEN, 5)]
        assert listed.bits[frame].tolist() == payload(next(filter(valid, paths), paths[0]))
        assert listed.crc_ok[frame] == any(map(valid, paths))
    assert 0 < listed.crc_ok.sum() < 30


@pytest.mark.parametrize("name, kind", [("scs", "none"), ("sequential", "none"), ("sequential", "paper")])
def test_stack_matches_twin(name, kind):
    _, llr = awgn(SMALL, 40, 1)
    searcher = bpic.PolarDecoder(SMALL, name, 4, bit_by_bit=True, bias=kind, plausibility=False)
    got = searcher.decode(llr, 2 / bias.MEANS[30] * 1.001)
    table = (
        bias.bias_table(SMALL.blocks[0], np.arange(65), False)[0][30] * (kind == "paper") / bias.GRID[30, bias.ABSOLUTE]
    )
    for frame, row in enumerate(llr.astype(float)):
        u, steps = twin.stack(
            row, FROZEN, 4, valid, twin.box_plus if name == "scs" else twin.min_sum, table * np.abs(row).mean()
        )
        assert (got.crc_ok[frame], got.steps[frame]) == (u is not None, steps)
        assert u is None or got.bits[frame].tolist() == payload(u)


def test_whole_nodes_find_the_most_likely_codeword():
    code = bpic.PolarCode.from_frozen_set(32, [i for i in tables.RELIABILITY if i < 32][:18], 0b1011)
    _, llr = awgn(code, 300, -2)
    payloads = np.arange(2**11)[:, None] >> np.arange(11) & 1
    best = payloads[(llr @ code.encode(payloads).T).argmin(axis=1)]
    assert np.array_equal(bpic.PolarDecoder(code, list_size=1024, bias="none").decode(llr).bits, best)


def test_soft_cancellation_and_evidence_match_twin():
    bits, llr = awgn(SMALL, 20, 2)
    (block,), unused = SMALL.blocks, np.zeros(len(llr), int)
    batch = Batch(unused, unused, np.empty(0), ALONE, buffers(block.size))
    recovery.recover(llr, 0, block.sent, block.shortened, batch.buffers)
    expected = [row + twin.scan(row, FROZEN, 3) for row in llr.astype(float)]
    np.testing.assert_allclose(scan.posterior(block, batch), expected, atol=1e-3, rtol=1e-4)
    got = bpic.PolarDecoder(SMALL).decode(llr)
    margins = [twin.evidence(*pair, plausibility._SLOPES) - 28 for pair in zip(llr, SMALL.encode(got.bits))]
    np.testing.assert_allclose(got.margin[got.crc_ok], np.minimum(margins, decoder.SURE)[got.crc_ok], atol=1e-3)
    assert got.margin.min() < 13


@pytest.mark.slow
def test_sequential_scs_and_scl_agree_and_sequential_takes_fewest_steps():
    bits, llr = awgn(CODE, 12000, 2)
    results = {name: bpic.PolarDecoder(CODE, name).decode(llr) for name in ("scl", "scs", "sequential")}
    results["paper"] = bpic.PolarDecoder(CODE, bit_by_bit=True, bias="paper").decode(llr, 10**-0.2)
    errors = {name: (result.bits != bits).any(axis=1) for name, result in results.items()}
    assert all(agrees(e.sum(), 12000, 1.9e-2, 0.1) for e in errors.values())
    assert errors["sequential"].sum() <= 1.1 * errors["scl"].sum()
    steps = {name: result.steps.mean() for name, result in results.items()}
    assert steps["paper"] < steps["sequential"] < steps["scs"] < steps["scl"] and steps["paper"] == pytest.approx(
        362, rel=0.1
    )
    assert results["sequential"].operations.mean() < results["scs"].operations.mean()


@pytest.mark.parametrize("a, e, es_n0_db", [(16, 108, -3.5), (64, 256, -1.7), (512, 1024, 1.3), (150, 200, 4.8)])
def test_sequential_is_as_good_as_scl_on_other_codes(a, e, es_n0_db):
    code = bpic.PolarCode(a, e)
    bits, llr = awgn(code, 3000, es_n0_db)
    ours, listed = (wrong(code, bits, llr, name) for name in ("sequential", "scl"))
    assert (
        listed.sum() > 30
        and binomtest(int(np.sum(ours & ~listed)), int(np.sum(ours ^ listed)) + 1, alternative="greater").pvalue > 0.01
    )


@pytest.mark.parametrize("scale", [0.25, 4])
def test_the_scale_of_llrs_does_not_matter(scale):
    bits, llr = awgn(CODE, 5000, 2)
    assert np.array_equal(wrong(CODE, bits, llr), wrong(CODE, bits, llr * scale))


# Parity-check bits (two kinds), puncturing, shortening, repetition, segmentation.
@pytest.mark.slow
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("name", ["sequential", "scl"])
@pytest.mark.parametrize("a, e", [(16, 108), (18, 216), (32, 108), (64, 216), (128, 216), (128, 1728), (512, 1728)])
def test_reaches_maunders_curves(vectors, name, a, e):
    snr = dict(np.loadtxt(vectors / f"maunder-snr/SNR_vs_A_PUCCH_0.001_{e}_8_1_100_0.txt"))[a]
    code = bpic.PolarCode(a, e)
    low, high = (
        sum(wrong(code, *awgn(code, 20_000, snr + offset, seed), name, 8).sum() for seed in range(batches))
        for offset, batches in ((-0.15, 4), (0.15, 12))
    )
    print(f"{name} A={a} E={e}: {0.3 * np.log(low / 80) / np.log(3 * low / high) - 0.15:+.3f} dB")
    assert low > 1e-3 * 80_000 and below(high, 240_000, 1e-3)


@each_decoder
def test_zero_llrs_never_pass(name):
    for code in (CODE, SMALL, bpic.PolarCode(30, 45), bpic.PolarCode(12, 300), bpic.PolarCode.from_frozen_set(8, [0])):
        llr = np.zeros((3, code.coded_bits))
        llr[1], llr[2, :3] = np.nan, 5
        assert not bpic.PolarDecoder(code, name).decode(llr).crc_ok.any()


@each_decoder
def test_bad_frames_leave_their_neighbours_alone(name):
    bits, llr = awgn(CODE, 40, 2)
    decode = bpic.PolarDecoder(CODE, name).decode
    clean, good = decode(llr), np.arange(40) > 3
    llr[0], llr[1], llr[2], llr[3] = np.nan, -np.inf, 0, np.where(CODE.encode(bits[3]), -np.inf, np.inf)
    got = decode(llr)
    assert np.array_equal(got.bits[good], clean.bits[good]) and got.crc_ok[:4].tolist() == [False, False, False, True]
    assert decode(llr[:0]).bits.shape == (0, 128)


@each_decoder
def test_effort_on_noise_is_bounded(name):
    noise = np.random.default_rng(0).standard_normal((50, 256))
    assert bpic.PolarDecoder(CODE, name, 128).decode(noise).steps.max() <= 129 * 256


@pytest.mark.slow
def test_plausibility_stops_noise_for_a_twentieth_of_a_db():
    noise = np.random.default_rng(0).standard_normal((100_000, 256), np.float32)
    _, llr = awgn(CODE, 40_000, 2)
    plain, checked = (bpic.PolarDecoder(CODE, plausibility=on) for on in (False, None))
    assert plain.decode(noise[:10_000]).crc_ok.mean() > 2e-3 and checked.decode(noise).crc_ok.mean() < 1e-4
    assert np.sum(~checked.decode(awgn(CODE, 40_000, 2.05)[1]).crc_ok) < np.sum(~plain.decode(llr).crc_ok)
    assert interval(checked.decode(np.sign(noise[:10_000])).crc_ok.sum(), 10_000)[0] < 1e-4


NOISES = {"gaussian": lambda z: z, "hard": np.sign, "coarse": lambda z: np.round(2 * z), "impulsive": lambda z: z**3}


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("name", ["sequential", "scl"])
@pytest.mark.parametrize("payload, coded", [(12, 24), (16, 64), (19, 200)])
def test_noise_passes_a_short_code_no_more_often_than_one_check_of_its_crc(payload, coded, name, kind):
    noise = NOISES[kind](np.random.default_rng(0).standard_normal((3000, coded)))
    code = bpic.PolarCode(payload, coded)
    assert bpic.PolarDecoder(code, name, plausibility=False).decode(noise[:300]).crc_ok.mean() > 2**-5
    assert interval(bpic.PolarDecoder(code, name).decode(noise).crc_ok.sum(), len(noise))[0] < 2**-6


@pytest.mark.slow
@pytest.mark.parametrize("size", [16, 128])
@pytest.mark.parametrize("payload, coded", [(12, 32), (16, 64), (20, 32), (20, 108), (32, 64), (100, 120)])
def test_noise_passes_less_often_than_one_check_of_the_crc(payload, coded, size):
    code, frames = bpic.PolarCode(payload, coded), 60_000 if payload < 20 else 1_000_000
    noise = np.random.default_rng(1).standard_normal((frames, coded), np.float32)
    assert below(
        bpic.PolarDecoder(code, list_size=size).decode(noise).crc_ok.sum(), frames, 2.0 ** -code.blocks[0].crc_bits
    )


@pytest.mark.parametrize("payload, coded, channel", [(12, 21, "uplink"), (20, 31, "uplink"), (84, 108, "downlink")])
def test_a_clean_frame_passes_with_no_redundancy_but_its_crc(payload, coded, channel):
    code = bpic.PolarCode(payload, coded, channel=channel)
    bits, llr = awgn(code, 50, 20)
    got = bpic.PolarDecoder(code).decode(llr)
    assert got.crc_ok.all() and np.array_equal(got.bits, bits)
