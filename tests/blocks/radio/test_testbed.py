import numpy as np
import pmt
import pytest

import flow
from bpic import ofdm
from gnuradio import blocks, bpic, channels, gr

BURST = bpic.BurstFormat(ofdm.default_link(4, 2))
PER_USER = bpic.BurstFormat(ofdm.default_link(4, 2, codewords="per_user"))


@pytest.fixture
def payload(tmp_path):
    path = tmp_path / "payload"
    path.write_bytes(np.random.default_rng(0).bytes(12 * BURST.packet_bytes - 5))
    return path


def capture(payload, **options):
    graph, channel = gr.top_block(), bpic.wideband_emulator(BURST, 22, vector=True, **options)
    graph.connect(bpic.packet_transmitter(BURST, str(payload), vector=True), channel)
    got = flow.sink(graph, channel, 0, "c", 4)
    flow.run(graph)
    return np.array(got.data(), np.complex64).reshape(-1, 4)


def receive(samples, tags=(), most=10**6, burst=BURST):
    graph, receiver = gr.top_block(), bpic.packet_receiver(burst)
    for port in range(4):
        graph.connect(flow.source(samples[:, port], tags), (receiver, port))
    pdus, reports = flow.listen(graph, receiver, "pdus"), flow.listen(graph, receiver, "reports")
    assert flow.run_in_pieces(graph, most) > len(samples) / most
    return receiver, pdus(), reports()


def test_reports_and_chunking(payload):
    samples = capture(payload, carrier_offsets=[9000, 9250], delays=[0, 6], user_power_db=[0, -6])
    _, pdus, reports = receive(samples, [(0, "rx_time", (100, 0.5))])
    assert b"".join(bytes(data) for _, data in pdus) == payload.read_bytes()
    for index, report in enumerate(reports):
        assert report["time"] == pytest.approx(100.5 + index * BURST.length / 2e6, abs=BURST.prefix / 2e6)
        np.testing.assert_allclose(report["carrier_offset"], [9000, 9250], atol=10)
        assert report["snr_db"][0] - report["snr_db"][1] == pytest.approx(6, abs=3)
        assert report["crc_ok"].tolist() == [1] * BURST.frames and report["packet_ok"].tolist() == [1]
    assert len(reports) == 12 and str(receive(samples, most=97)[2]) == str(receive(samples)[2])


@pytest.mark.parametrize("tagged", [False, True])
@pytest.mark.parametrize("lost", [3, 144, 1500])
def test_an_overflow_costs_only_its_own_burst(payload, lost, tagged):
    at = 4 * BURST.length + 2000
    tags = [(0, "rx_time", (7, 0.0)), (at, "rx_time", (7, (at + lost) / 2e6))] * tagged
    receiver, pdus, _ = receive(np.delete(capture(payload), slice(at, at + lost), 0), tags)
    assert [metadata["sequence"] for metadata, _ in pdus] == [0, 1, 2, 3, *range(5, 12)]
    assert (receiver.damaged_bursts(), receiver.missing_packets(), receiver.overflows()) == (1, 1, tagged)
    assert pdus[4][0]["time"] == pytest.approx(7 * tagged + (5 * BURST.length - lost * (not tagged)) / 2e6, abs=1e-5)


@pytest.mark.parametrize("burst", [BURST, PER_USER])
def test_pdus_of_any_length_cross_and_bad_messages_are_refused(burst):
    messages = [np.random.default_rng(size).bytes(size) for size in (0, 1, burst.packet_bytes, 5000)]
    graph, sender = gr.top_block(), bpic.packet_transmitter(burst, vector=True)
    receiver = bpic.packet_receiver(burst, vector=True)
    graph.connect(sender, bpic.wideband_emulator(burst, 25, vector=True), receiver)
    pdus, post = flow.listen(graph, receiver, "pdus"), sender.to_basic_block()._post
    post(pmt.intern("pdus"), pmt.intern("no PDU"))
    for message in messages:
        post(pmt.intern("pdus"), pmt.cons(pmt.to_pmt({"user": 1}), pmt.init_u8vector(len(message), list(message))))
    post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    flow.run(graph)
    assert [bytes(data) for _, data in pdus()] == messages and sender.refused_pdus() == 1
    assert {metadata.get("user") for metadata, _ in pdus()} == {1 if burst is PER_USER else None}


def test_separate_radios_with_burst_tags(payload, tmp_path):
    graph, channel = gr.top_block(), bpic.wideband_emulator(PER_USER, 25, delays=[0, 7], carrier_offsets=[-300, 200])
    senders = [bpic.packet_transmitter(PER_USER, str(payload), user, amplitude=1) for user in range(2)]
    receiver = bpic.packet_receiver(PER_USER, str(tmp_path / "copy"), rounds=2)
    for user, sender in enumerate(senders):
        graph.connect(sender, (channel, user))
    for port in range(4):
        graph.connect((channel, port), (receiver, port))
    sent = flow.sink(graph, senders[1], 0, "c", 1)
    flow.run(graph)
    assert (tmp_path / "copy").read_bytes() == payload.read_bytes()
    length = PER_USER.length
    assert flow.tags_of(sent)[:3] == [(0, "tx_sob", True), (length - 1, "tx_eob", True), (length, "tx_sob", True)]
    assert np.mean(np.abs(sent.data()[:-2048]) ** 2) == pytest.approx(1, abs=0.05)


def test_an_output_folder_that_has_gone_is_an_error(tmp_path):
    (tmp_path / "gone").mkdir()
    graph = gr.top_block()
    graph.connect(blocks.null_source(32), bpic.packet_receiver(BURST, str(tmp_path / "gone/out"), vector=True))
    (tmp_path / "gone").rmdir()
    with pytest.raises(ValueError, match="folder does not exist"):
        flow.run(graph)


def test_a_channel_of_stock_blocks(tmp_path):
    """16×4 with multipath, carrier offsets, a clock offset of 2 ppm and noise at 15 dB, none of it ours."""
    burst, rng = bpic.BurstFormat(ofdm.default_link(16, 4)), np.random.default_rng(1)
    (tmp_path / "in").write_bytes(rng.bytes(1_000_000))
    graph = gr.top_block()
    sender, receiver = (
        bpic.packet_transmitter(burst, str(tmp_path / "in"), amplitude=1),
        bpic.packet_receiver(burst, str(tmp_path / "out")),
    )
    for antenna in range(16):
        total = blocks.add_cc()
        for user in range(4):
            taps = rng.standard_normal((6, 2)) @ [1, 1j] / 12**0.5
            path = channels.channel_model(
                10 ** (-15 / 20), 2e-3 + 5e-5 * user, 1 + 2e-6, list(taps), 4 * antenna + user + 1
            )
            graph.connect((sender, user), path, (total, user))
        graph.connect(total, (receiver, antenna))
    flow.run(graph, 250)
    assert (tmp_path / "out").read_bytes() == (tmp_path / "in").read_bytes()
