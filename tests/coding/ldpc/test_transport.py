"""Transport blocks, against MATLAB's codewords, the standard's wording, and sum-product decoding."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpic.coding.ldpc import blocks, decoder
from bpic.coding.ldpc.graph import COLUMNS, INFORMATION_COLUMNS, LIFTING_SETS, lifted
from bpic.coding.ldpc.rate_matching import new_planes
from bpic.coding.ldpc.segmentation import Segmentation
from bpic.nr import Pusch, TransportBlock
from bpic.simulation import interval
from twins import ldpc as twin


def noisy(code, frames, eb_n0_db, seed=0):
    rng = np.random.default_rng(seed)
    bits, variance = rng.integers(0, 2, (frames, code.size)), code.coded_bits / (2 * code.size * 10 ** (eb_n0_db / 10))
    sent = 1 - 2.0 * code.encode(bits)
    return bits, (2 / variance * (sent + variance**0.5 * rng.normal(size=sent.shape))).astype(np.float32)


def test_matlabs_sizes_and_codewords(vectors):
    paths = sorted(vectors.glob("nr-uplink/data-*.npz"))
    assert len(paths) >= 23
    for file in map(np.load, paths):
        for grant, codeword in zip(json.loads(str(file["config"]))["grants"], file["codeword"]):
            user = Pusch(**grant)
            assert user.tb_size == len(file["data"]) and np.array_equal(
                user.code.encode(file["data"], user.rv), codeword
            )


def test_the_base_graphs_are_the_standards(vectors):
    tables = json.loads((vectors / "nr-tables.json").read_text())
    for number in (1, 2):
        table = np.array(tables[f"ldpc_base_graph_{number}"])
        for lifting, index in LIFTING_SETS.items():
            graph = lifted(number, lifting)
            assert np.array_equal(graph.column, table[:, 1]) and np.array_equal(
                graph.shift, table[:, 2 + index] % lifting
            )


@pytest.mark.parametrize("base_graph", [1, 2])
def test_every_lifting_size_encodes_to_a_codeword_and_decodes(base_graph):
    rng = np.random.default_rng(0)
    assert len(LIFTING_SETS) == 51
    for z in LIFTING_SETS:
        k, length, graph = INFORMATION_COLUMNS[base_graph] * z, COLUMNS[base_graph] * z, lifted(base_graph, z)
        cut = Segmentation(base_graph, z, 1, k - 16, k, k, k, length, length, 0, 0, 1, 1, length - 2 * z)
        bits, planes = (
            np.r_[twin.with_crc(rng.integers(0, 2, k - 16), "crc16"), [0] * 64].astype(np.uint8),
            new_planes(1, cut.elements),
        )
        blocks.encode_blocks(graph, cut, 2 * z, bits, np.arange(1), blocks.word(), planes)
        word = np.r_[bits[: 2 * z], planes[0, : cut.elements]]
        assert not any((word[row].sum(axis=1) % 2).any() for row in twin.rows_of(graph))
        planes[:] = 12 - 24 * planes
        planes[0, ::23] *= -1
        progress, work = blocks.Progress.at_start(cut), (decoder.memory(), blocks.word())
        assert blocks.decode_blocks(graph, cut, 2 * z, planes, blocks.NOTHING, 20, 20, *work, *progress, blocks.NOTHING)
        assert np.array_equal(progress.bits[:k], bits[:k])


@settings(max_examples=25)
@given(
    user=st.builds(
        Pusch,
        rb_count=st.integers(1, 30),
        mcs_index=st.integers(0, 27),
        mcs_table=st.integers(1, 3),
        layers=st.integers(1, 4),
    ),
    rv=st.integers(0, 3),
    limit=st.one_of(st.none(), st.floats(1, 2)),
)
def test_segmentation_and_rate_matching_are_as_the_standard_words_them(user, rv, limit):
    sizes = user.tb_size, user.coded_bits, user.code_rate, user.qam, user.layers
    code = TransportBlock(*sizes, tb_size_lbrm=limit and int(limit * (user.tb_size + 800)))
    bits, cut = np.random.default_rng(rv).integers(0, 2, code.size), code.cut
    coded, wanted = code.encode(bits, rv), []
    for block, part in enumerate(np.split(twin.with_crc(bits, "crc24a" if code.size > 3824 else "crc16"), cut.blocks)):
        word = np.zeros(cut.length + 64, np.int8)
        word[: cut.checked] = twin.with_crc(part, "crc24b") if cut.blocks > 1 else part
        whole = cut.original._replace(blocks=1, share=cut.checked)
        blocks.encode_blocks(
            lifted(cut.base_graph, cut.lifting),
            whole,
            2 * cut.lifting,
            word.view(np.uint8).copy(),
            np.arange(1),
            word,
            code.new_planes(),
        )
        wanted.append(word[twin.places(cut, block, rv)])
    assert np.array_equal(coded, np.concatenate(wanted))
    found = code.decode(10 - 20.0 * code.encode(bits))
    assert found.crc_ok and np.array_equal(found.bits, bits)


@pytest.mark.parametrize("size, coded_bits", [(24, 100), (400, 900), (1024, 1400), (5000, 10000)])
def test_the_kernel_is_its_twin(size, coded_bits):
    code = TransportBlock(size, coded_bits, size / coded_bits, 4, iterations=3)
    _, llr = noisy(code, 3, 0.0)
    found = code.decode(llr)
    for each, bits, iterations in zip(llr, found.bits, found.iterations):
        assert np.array_equal(bits, twin.layered(code.cut, each, iterations)[:size])


@pytest.mark.parametrize(
    "size, rate, eb_n0_db, frames",
    [
        (256, 0.5, 1.5, 600),
        pytest.param(40, 0.3, 3.0, 20000, marks=pytest.mark.slow),
        pytest.param(256, 0.12, 0.6, 3000, marks=pytest.mark.slow),
        pytest.param(1024, 0.8, 3.0, 3000, marks=pytest.mark.slow),
        pytest.param(3824, 0.2, 0.1, 300, marks=pytest.mark.slow),
        pytest.param(8424, 0.5, 1.1, 300, marks=pytest.mark.slow),
        pytest.param(8424, 0.92, 4.2, 400, marks=pytest.mark.slow),
    ],
)
def test_it_is_within_a_tenth_of_a_db_of_sum_product(size, rate, eb_n0_db, frames):
    code = TransportBlock(size, int(size / rate) // 2 * 2, rate, 4)
    bits, llr = noisy(code, frames, eb_n0_db)
    theirs = (twin.sum_product(code.cut, llr)[:, :size] != bits).any(axis=1).sum()
    ours = np.count_nonzero(~code.decode(noisy(code, frames, eb_n0_db + 0.1)[1]).crc_ok)
    assert theirs > 20 and interval(ours, frames)[1] < interval(theirs, frames)[1]


@pytest.mark.parametrize("size, rate, eb_n0_db", [(8424, 0.92, 6.0), (1024, 0.8, 6.0), (3824, 0.3, 3.0)])
def test_saturation_leaves_no_floor(size, rate, eb_n0_db):
    code = TransportBlock(size, int(size / rate) // 2 * 2, rate, 4)
    bits, llr = noisy(code, 500, eb_n0_db)
    found = code.decode(llr)
    assert found.crc_ok.all() and np.array_equal(found.bits, bits)


def test_neither_noise_nor_silence_passes():
    code = TransportBlock(24, 100, 0.3, 4)
    assert not code.decode(3 * np.random.default_rng(0).normal(size=(20000, 100))).crc_ok.any()
    assert not code.decode([[0] * 100, [np.nan] * 100]).crc_ok.any()
    assert code.decode([np.inf] * 100).crc_ok


def test_leading_axes_stay():
    code = TransportBlock(24, 120, 0.3, 16)
    found = code.decode(5 - 10.0 * code.encode(np.ones((2, 3, 24))))
    assert found.bits.shape == (2, 3, 24) and found.crc_ok.shape == found.iterations.shape == (2, 3)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: TransportBlock(24, 101, 0.3, 4), "coded_bits must be a multiple of 2"),
        (lambda: TransportBlock(9001, 20000, 0.5, 4), "do not divide into 2 equal code blocks"),
        (lambda: TransportBlock(4000, 8000, 0.5, 4, tb_size_lbrm=800), "tb_size_lbrm 800 leaves no room"),
        (lambda: TransportBlock(24, 100, 0.3, 4).encode([0] * 24, rv=4), "rv must be"),
        (lambda: TransportBlock(24, 100, 0.3, 4).decode([0] * 99), "llr must have shape"),
        (lambda: TransportBlock(10**9, 100, 0.3, 4), "size must be"),
    ],
)
def test_errors_name_their_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()
