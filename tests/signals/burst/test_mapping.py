"""The ways between codewords and the grid agree with the chain's own demapper, interleaver and transmitter."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import bpic
from bpic.ofdm.equaliser.decisions import KnownSymbols, SymbolEstimates
from bpic.signals.burst.grid import Grid
from bpic.signals.burst.mapping import CodewordMap

formats = st.builds(
    lambda users, qam, slots, codewords: bpic.BurstFormat(
        bpic.Link(4, users, qam, slots, 20, codewords=codewords), fft_size=64, prefix=8, data_symbols=9
    ),
    st.integers(1, 5),
    st.sampled_from([4, 16, 64, 256]),
    st.integers(20, 70),
    st.sampled_from(["joint", "per_user"]),
)


@settings(max_examples=25)
@given(formats, st.integers(0, 99))
def test_exact_llrs_are_those_of_the_demapper(burst, seed):
    link, layout, rng = burst.link, Grid(burst).layout(), np.random.default_rng(seed)
    symbols, order = SymbolEstimates.empty(layout), rng.permutation(link.codeword_bits)
    symbols.mean[:] = rng.normal(size=(*symbols.mean.shape, 2)) @ [0.6, 0.6j]
    symbols.variance[:] = rng.uniform(0.3, 2, symbols.variance.shape)
    chosen = rng.random((burst.frames, link.codewords_per_frame)) < 0.4
    expected = bpic.Interleaver(link).deinterleave(bpic.Qam(link.qam).llr(*layout.gather(*symbols)))
    expected = expected.reshape(*chosen.shape, -1)[chosen][:, order]
    np.testing.assert_allclose(CodewordMap(link, layout, order).exact_llrs(symbols, chosen), expected, atol=1e-3)


@settings(max_examples=25)
@given(formats, st.integers(0, 99))
def test_known_codewords_are_what_the_transmitter_sends(burst, seed):
    link, layout, rng = burst.link, Grid(burst).layout(), np.random.default_rng(seed)
    bits = rng.integers(0, 2, (burst.frames, *link.payload_shape), np.uint8)
    chosen = rng.random((burst.frames, link.codewords_per_frame)) < 0.5
    known, numbers = KnownSymbols.pilots(layout).copy(), np.flatnonzero(chosen)
    mapping = CodewordMap(link, layout, np.arange(link.codeword_bits))
    mapping.make_known(bits.reshape(chosen.size, -1)[numbers], numbers, known)
    values, is_open = layout.gather(*known)
    is_chosen = np.broadcast_to(chosen.repeat(link.slots, axis=0), values.shape)
    assert np.array_equal(is_open == 0, is_chosen)
    assert np.array_equal(values, bpic.Transmitter(link).transmit(bits) * is_chosen)
    assert mapping.rows_of(chosen).tolist() == sorted(set(layout.rows[is_chosen.any(axis=1)]))
