import time

import numpy as np
import pytest

import flow
from bpic.channel import random_bits
from bpic.simd import per_thread
from gnuradio import blocks, bpic, gr
from helpers import SETUP_A, agrees, send

both_ways = pytest.mark.parametrize("separate", [True, False])
SMALL = bpic.Link(8, 3, 16, 5, 21, coherence=3)


@both_ways
@pytest.mark.parametrize("frames", [1, 7, 1003])
@pytest.mark.parametrize(
    "link", [bpic.Link(2, 1, 4, 32, 21, coherence=64), bpic.Link(63, 17, 4, 3, 41), bpic.Link(128, 128, 4, 1, 64)]
)
def test_every_frame_comes_out_behind_stock_sources(link, frames, separate, tmp_path, capfd):
    bits, _, (y, h, noise) = send(link, frames, 25)
    graph = gr.top_block()
    first, last = flow.receive_side(graph, link, separate)
    for port, values in enumerate((y, h, np.full(len(h), noise, np.float32))):
        values.tofile(tmp_path / str(port))
        graph.connect(blocks.file_source(values[0].nbytes, str(tmp_path / str(port))), (first, port))
    got = flow.sink(graph, last, 0, "b", link.frame_bits)
    flow.run(graph)
    assert np.array_equal(got.data(), bits.ravel())
    assert "allocate" not in "".join(capfd.readouterr())


@both_ways
@pytest.mark.parametrize("most", [1, 7, 10**6])
@pytest.mark.parametrize(
    "link", [SMALL, bpic.Link(6, 3, 4, 30, 20, codewords="per_user", coherence=7), bpic.Link(6, 3, 4, 2, None)]
)
def test_blocks_equal_arrays_however_the_stream_is_cut(link, most, separate):
    bits, _, seen = send(link, 60, -2)
    graph, counter, channel, _, last = flow.whole_link(link, 60, -2, separate)
    y, h = (
        flow.sink(graph, channel, 0, "c", link.antennas),
        flow.sink(graph, channel, 1, "c", link.antennas * link.users),
    )
    got, ok = flow.sink(graph, last, 0, "b", link.frame_bits), flow.sink(graph, last, 1, "b", link.codewords_per_frame)
    assert flow.run_in_pieces(graph, most) > 60 / most
    assert np.array_equal(y.data(), seen.y.ravel()) and np.array_equal(h.data(), seen.h.ravel())
    expected = bpic.Receiver(link, "b-pic-dsc").receive(*seen, coherence=link.coherence)
    if separate and link.code:  # without the detector's variance, the bias function comes from the LLRs
        found = bpic.Detector(link.qam, "b-pic-dsc").detect(*seen, coherence=link.coherence)
        llr = bpic.Interleaver(link).deinterleave(bpic.Qam(link.qam).llr(found.mean, found.variance))
        expected = bpic.PolarDecoder(link.code).decode(llr.reshape(*bits.shape[:-1], -1))
    assert np.array_equal(got.data(), expected.bits.ravel()) and np.array_equal(ok.data(), expected.crc_ok.ravel())
    wrong = expected.bits != bits
    assert (counter.bit_errors(), counter.frame_errors(), counter.bits()) == (
        wrong.sum(),
        wrong.any(-1).sum(),
        bits.size,
    )
    assert wrong.any()


@pytest.mark.parametrize(
    "link, snr_db, frames, fer",
    [
        (SETUP_A, -3.5, 8000, 2.9e-2),
        (SETUP_A, -3, 30_000, 4.8e-3),
        (bpic.Link(64, 16, 4, 16, 256), -3.5, 20_000, 6.9e-3),
        (bpic.Link(128, 128, 4, 1, 64), 0, 3000, 1.0e-1),
        (bpic.Link(128, 128, 4, 1, 64), 1, 8000, 1.8e-2),
    ],
)
@pytest.mark.slow
def test_reference_frame_error_rates(link, snr_db, frames, fer):
    graph, counter, *_ = flow.whole_link(link, frames, snr_db)
    flow.run(graph)
    assert counter.frames() == frames and agrees(counter.frame_errors(), frames, fer, 0.25)


@both_ways
@pytest.mark.parametrize("most", [5, 10**6])
def test_tags_follow_their_frame_through_the_whole_link(separate, most):
    tags = [(frame, "mark", frame) for frame in (0, 1, 17, 98, 99)]
    graph, *_, last = flow.whole_link(SMALL, 0, 20, separate, flow.source(random_bits(0, 0, 100, 21), tags))
    got = flow.sink(graph, last, 0, "b", 21)
    flow.run_in_pieces(graph, most)
    assert flow.tags_of(got) == tags


@both_ways
def test_tags_pdus_and_bad_samples(separate):
    bits, _, (y, h, noise) = send(SMALL, 12, 20)
    y[20:25] = np.nan
    graph = gr.top_block()
    first, last = flow.receive_side(graph, SMALL, separate, noise_variance=noise)
    graph.connect(flow.source(y, [(9, "rx_time", (5, 0.25)), (30, "both", 1)]), first)
    graph.connect(flow.source(h, [(3, "on_h", 0), (10, "both", 1)]), (first, 1))
    got, pdus = flow.sink(graph, last, 0, "b", 21), flow.listen(graph, last, "pdus")
    flow.run_in_pieces(graph, 2)
    assert sorted(set(flow.tags_of(got))) == [
        (1, "on_h", 0),
        (1, "rx_time", (5, 0.25)),
        (4, "erased", True),
        (6, "both", 1),
    ]
    assert [tag[1] for tag in flow.tags_of(got)].count("both") == 1
    metadata, payloads = zip(*pdus())
    assert [(m["frame"], m["crc_ok"]) for m in metadata] == [(frame, frame != 4) for frame in range(12)]
    assert metadata[1]["rx_time"] == (5, 0.25)
    assert np.array_equal(np.delete(payloads, 4, 0), np.packbits(np.delete(bits, 4, 0), axis=1))
    assert (last.frames(), last.failed_frames()) == (12, 1)
    assert first.erased_slots() == 5 if separate else first.damaged_frames() == 1


@both_ways
@pytest.mark.parametrize("slots", [0, 3, 13])
def test_a_partial_last_frame_is_reported(separate, slots, capfd):
    _, _, (y, h, noise) = send(SMALL, 3, 20)
    graph = gr.top_block()
    first, last = flow.receive_side(graph, SMALL, separate, noise_variance=noise)
    graph.connect(flow.source(y[:slots]), first)
    graph.connect(flow.source(h), (first, 1))
    got = flow.sink(graph, last, 0, "b", 21)
    flow.run(graph)
    assert len(got.data()) == slots // 5 * 21
    assert ("3 of its 5 items" in "".join(capfd.readouterr())) == (slots > 0)


@pytest.mark.parametrize("name", bpic.DETECTORS)
def test_every_detector_works_in_a_block_with_noise_for_each_antenna(name):
    link = bpic.Link(32, 2, 4, 16, 20)
    graph, counter, channel = (
        gr.top_block(),
        bpic.error_counter(link),
        bpic.channel_emulator(link, 5, antenna_noise_db=range(32)),
    )
    origin, receiver = bpic.bit_source(link, 20), bpic.receiver(link, detector=name, per_antenna_noise=True)
    graph.connect(origin, bpic.transmitter(link), channel, receiver, (counter, 1))
    graph.connect(origin, counter)
    for port in (1, 2):
        graph.connect((channel, port), (receiver, port))
    flow.run(graph)
    assert (counter.frames(), counter.frame_errors()) == (20, 0)


def test_a_buffer_beyond_the_limit_is_refused():
    with pytest.raises(ValueError, match="the limit is 4 GiB"):
        bpic.detector(bpic.Link(4095, 1023, 4, 1))


def test_the_sign_of_gr_fec():
    bits, x, _ = send(SMALL, 4, 0)
    graph, demapper = gr.top_block(), bpic.llr_demapper(SMALL, positive_is_one=True)
    decoder = bpic.polar_decoder(SMALL, positive_is_one=True)
    graph.connect(flow.source(x), demapper, bpic.deinterleaver(SMALL), decoder)
    graph.connect(flow.source(np.full(x.shape, 0.01, np.float32)), (demapper, 1))
    llr, got = flow.sink(graph, demapper, 0, "f", 12), flow.sink(graph, decoder, 0, "b", 21)
    flow.run(graph)
    assert np.array_equal(bpic.Qam(16).map(np.array(llr.data()) > 0), x.ravel()) and np.array_equal(
        got.data(), bits.ravel()
    )


@pytest.mark.parametrize("window, fer", [(0, [1, 1 / 2, 2 / 3, 2 / 4, 2 / 5]), (2, [1, 0.5, 0.5, 0.5, 0])])
def test_running_error_rates(window, fer):
    sent, decoded = np.zeros((2, 5, 21), np.uint8)
    decoded[[0, 2], :7] = 1
    graph, counter = gr.top_block(), bpic.error_counter(SMALL, window)
    for port, values in enumerate((sent, decoded)):
        graph.connect(flow.source(values), (counter, port))
    rates = [flow.sink(graph, counter, port, "f", 1) for port in range(2)]
    flow.run_in_pieces(graph, 3)
    np.testing.assert_allclose([rate.data() for rate in rates], [np.divide(fer, 3), fer], rtol=1e-6)


def test_setters_act_while_running_and_refusals_change_nothing():
    graph, counter, channel, receiver, _ = flow.whole_link(SMALL, 0, 30, separate=False)
    for refused in (
        lambda: channel.set_snr_db("loud"),
        lambda: receiver.set_detector("none"),
        lambda: receiver.set_noise_variance(1),
    ):
        with pytest.raises(ValueError):
            refused()
    receiver.set_detector("ep")
    clean, deadline = [], time.monotonic() + 60

    def poll():
        if counter.frames() and not clean:
            clean.append(counter.frame_errors())
            channel.set_snr_db(-20)
        return counter.frame_errors() > 0 or time.monotonic() > deadline

    bpic.run(graph, poll)
    assert clean == [0] and counter.frame_errors() > 0


def test_scratch_memory_lasts_from_one_call_of_a_block_to_the_next():
    built, graph, mapper = [], gr.top_block(), bpic.qam_mapper(SMALL)
    scratch, process = per_thread(lambda: built.append(1) or np.zeros(1)), mapper.process
    mapper.process = lambda *arguments: [scratch(), process(*arguments)][1]
    graph.connect(flow.source(np.zeros((20, 12), np.uint8)), mapper, blocks.null_sink(24))
    assert flow.run_in_pieces(graph, 1) >= 20 and len(built) == 1
