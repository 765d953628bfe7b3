import json

import numpy as np
import pytest
from scipy.io import loadmat

import bpic
from bpic.coding import crc
from bpic.coding.polar import construction, rate_matching, standard, tables, words
from bpic.coding.polar.decoders import batch, recovery
from twins import polar as twin


def matlab(vectors, stage):
    files = sorted(vectors.glob(f"matlab-5g/{stage}_testvec_*.mat"))
    assert len(files) == 6
    for file in files:
        data = {key: value.astype(int) for key, value in loadmat(file).items() if key[0] != "_"}
        yield {key: value.item() if value.size == 1 else value.squeeze() for key, value in data.items()}


def test_tables(vectors):
    published = json.loads((vectors / "ts38212-tables.json").read_text())
    assert [list(tables.RELIABILITY), list(tables.INPUT_INTERLEAVER), list(tables.SUB_BLOCK_INTERLEAVER)] == list(
        published.values()
    )


def test_encoder_matches_sionna(vectors):
    files = list(vectors.glob("sionna-polar/E*_u.npy"))
    assert len(files) == 5
    for file in files:
        bits, coded = np.load(file), np.load(str(file).replace("_u.npy", "_c.npy"))
        assert np.array_equal(bpic.PolarCode(bits.shape[1], coded.shape[1]).encode(bits), coded)
    bits, parity = (np.load(vectors / f"sionna-polar/crc_{name}_CRC11.npy") for name in ("u", "x_ref_np"))
    assert np.array_equal(bits[0] @ crc.parity_matrix(10, 0xE21) % 2, parity)


def test_segmentation_and_crc_match_matlab(vectors):
    for case in matlab(vectors, "polar_cbsegment"):
        code, messages = bpic.PolarCode(case["A"], case["Euci"]), np.atleast_2d(case["outd"])
        assert [len(block.sent) for block in code.blocks] == [case["Er"]] * case["C"]
        for block, message in zip(code.blocks, messages, strict=True):
            rows = np.unpackbits(block.generator.astype("<u2").view("u1"), axis=1, count=block.size, bitorder="little")
            u = twin.encode(case["in"][block.first_bit :][: len(block.payload)] @ rows[:-1] % 2)
            channels, _ = construction.allocate(len(message), case["Er"], block.size, len(block.parity))
            assert np.array_equal(u[channels], message)


def test_polar_encoding_matches_matlab(vectors):
    for case in matlab(vectors, "polarencoder"):
        k, e = case["K"], case["E"]
        u = np.zeros(construction.mother_length(k, e, case["nMax"]), np.uint8)
        channels, parity = construction.allocate(k, e, len(u), 3 * (18 <= k <= 25))
        u[channels] = case["in"][construction.input_order(k)] if case["iIL"] else case["in"]
        u[parity] = [u[construction.parity_sources(channel, channels)].sum() % 2 for channel in parity]
        assert np.array_equal(words.transform(u), case["outd"])


def test_rate_matching_and_recovery_match_matlab(vectors):
    for case in matlab(vectors, "polarratematch"):
        sent, _ = rate_matching.select(case["K"], case["E"], case["N"], case["iBIL"])
        assert np.array_equal(case["in"][sent], case["outd"])
    files = sorted(vectors.glob("matlab-5g/polarRM_recover_*.mat"))
    assert len(files) == 6
    for case in map(loadmat, files):
        sent, shortened = rate_matching.select(*(case[key].item() for key in ("K", "E", "N", "iBIL")))
        work = batch.buffers(case["N"].item())
        recovery.recover(case["in"].astype("f4"), 0, sent, shortened, work)
        mother = work.mother[:1]
        assert (mother[0, shortened] > 1e9).all()
        mother[0, shortened] = 0  # the files hold bits, so a shortened one is 0 there and certain here
        assert np.array_equal(mother, case["outd"])


@pytest.mark.parametrize("a, e, rnti", [(1, 108, 0), (12, 54, 0xFFFF), (40, 108, 0x1234), (140, 1728, 7)])
def test_downlink_follows_the_standard_step_by_step(a, e, rnti):
    bits = np.random.default_rng(a).integers(0, 2, a)
    padded = [*bits, *[0] * (12 - a)]
    message = np.array(padded + twin.crc([1] * 24 + padded, 0x1B2B117))
    message[-16:] ^= [int(bit) for bit in f"{rnti:016b}"]
    u = np.zeros(construction.mother_length(len(message), e, 9), int)
    u[construction.allocate(len(message), e, len(u), 0)[0]] = message[construction.input_order(len(message))]
    expected = twin.encode(u)[rate_matching.select(len(message), e, len(u), False)[0]]
    assert np.array_equal(bpic.PolarCode(a, e, "downlink", rnti).encode(bits), expected)
    for tried in (rnti, rnti ^ 1):
        decoded = bpic.PolarDecoder(bpic.PolarCode(a, e, "downlink", tried), "sc").decode(1 - 2.0 * expected)
        assert decoded.crc_ok == (tried == rnti)


@pytest.mark.parametrize("a, e", [(12, 21), (19, 108), (15, 220)])
def test_parity_check_bits_follow_the_cyclic_register(a, e):
    bits = np.random.default_rng(a).integers(0, 2, a).tolist()
    n, message, register, u = construction.mother_length(a + 6, e, 10), bits + twin.crc(bits, 0x61), [0] * 5, []
    channels, parity = construction.allocate(a + 6, e, n, 3)
    for position in range(n):
        register = register[1:] + register[:1]
        u.append(message.pop(0) if position in channels else register[0] * (position in parity))
        register[0] ^= u[-1] * (position in channels)
    assert np.array_equal(bpic.PolarCode(a, e).encode(bits), twin.encode(u)[rate_matching.select(a + 6, e, n, True)[0]])


@pytest.mark.parametrize("reversal", [False, True])
def test_plain_code(reversal):
    code = bpic.PolarCode.from_frozen_set(8, [0, 1, 2], 0b111, reversal)
    x = twin.encode([0, 0, 0, 1, 0, 1, *twin.crc([1, 0, 1], 0b111)])
    assert code.encode([1, 0, 1]).tolist() == x[[0, 4, 2, 6, 1, 5, 3, 7] if reversal else range(8)].tolist()


@pytest.mark.parametrize(
    "a, e, channel, pairs",
    [
        (5, 64, "uplink", [(12, 64)]),
        (250, 256, "uplink", [(245, 256), (250, 261)]),
        (2000, 4000, "uplink", [(1706, 4000)]),
        (20, 9000, "uplink", [(360, 9000), (20, 8192)]),
        (141, 300, "downlink", [(140, 300)]),
        (12, 8, "uplink", [(12, 21)]),
    ],
)
def test_illegal_sizes_name_the_nearest(a, e, channel, pairs):
    with pytest.raises(ValueError) as refusal:
        bpic.PolarCode(a, e, channel)
    assert str(refusal.value).endswith("; ".join(f"payload_bits={a} with coded_bits={e}" for a, e in pairs))
    assert all(standard.is_legal(*pair, channel) for pair in pairs)
