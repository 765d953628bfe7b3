"""What a radio's sink gets, by stand-ins that follow the rules of gr-uhd's and gr-iio's."""

import copy
import gc
import multiprocessing
import os
import pickle
import time

import numpy as np
import pmt
import pytest

import air
import flow
from bpic.signals.burst.frontend import SlotObserver
from bpic.signals.burst.modulator import Modulator
from gnuradio import blocks, bpic, filter, gr
from helpers import send

BURST, PER_USER = air.burst_of(4, 2), air.burst_of(4, 2, "per_user")


@pytest.fixture
def payload(tmp_path):
    (tmp_path / "in").write_bytes(np.random.default_rng(0).bytes(3000))
    return str(tmp_path / "in")


def as_uhd_sends(sink):
    """Each burst as (time or None, first item, last item). `tx_sob` clears the time, so their order counts."""
    bursts, stamp, start = [], None, None
    for tag in sorted(sink.tags(), key=lambda tag: tag.offset):
        if str(tag.key) == "tx_sob":
            assert start is None
            stamp, start = None, tag.offset
        elif str(tag.key) == "tx_time":
            assert tag.offset == start and pmt.is_uint64(pmt.tuple_ref(tag.value, 0))
            stamp = pmt.to_python(tag.value)
        elif str(tag.key) == "tx_eob":
            bursts.append((stamp, start, tag.offset))
            start = None
    assert [burst[1] for burst in bursts] + [len(sink.data())] == [0] + [burst[2] + 1 for burst in bursts]
    return bursts


class whole_buffers(gr.sync_block):
    """As gr-iio's sink."""

    def __init__(self, size=0x8000):
        super().__init__("whole_buffers", [np.complex64], None)
        self.set_output_multiple(size)
        self.size, self.sent = size, []

    def work(self, inputs, outputs):
        self.sent.append(inputs[0][: self.size].copy())
        return self.size


def transmit(sender, ports=1, pdus=(), chain=None):
    graph = gr.top_block()
    if chain:
        graph.connect(sender, *chain)
    sinks = [flow.sink(graph, chain[-1] if chain else sender, port, "c", 1) for port in range(ports)]
    for metadata, data in pdus:
        sender.to_basic_block()._post(
            pmt.intern("pdus"), pmt.cons(pmt.to_pmt(metadata), pmt.init_u8vector(len(data), list(data)))
        )
    if pdus:
        sender.to_basic_block()._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    flow.run(graph)
    return sinks


def test_every_burst_on_every_channel_has_a_time(payload):
    first, second = map(as_uhd_sends, transmit(bpic.packet_transmitter(BURST, payload, start_time=50, period=0.004), 2))
    assert first == second and [burst[0] for burst in first] == [(50, 0), (50, 0.004), (50, 0.008)]


def test_separate_hosts_share_a_grid_and_stamp_no_time_that_has_passed(payload):
    for user, start in enumerate((None, 1.6e9)):
        sender = bpic.packet_transmitter(PER_USER, payload, user, start_time=start, period=0.005)
        began = time.time()
        stamps = [burst[0] for burst in as_uhd_sends(transmit(sender)[0])]
        assert len(stamps) == 5 and began < sum(stamps[0]) < time.time() + 1
        assert all(abs(fraction / 0.005 - round(fraction / 0.005)) < 1e-9 for _, fraction in stamps)


@pytest.mark.parametrize("separate", [False, True])
def test_a_pdus_time_is_honoured_unless_it_has_passed(separate):
    soon = int(time.time()) + 900
    pdus = [
        ({"tx_time": (soon - 1000, 0.5)}, b"late"),
        ({"tx_time": (soon, 0.25)}, b"timed"),
        ({}, b"free"),
        ({"tx_time": "soon"}, b""),
    ]
    sender = (bpic.packet_framer if separate else bpic.packet_transmitter)(PER_USER, user=0)
    chain = [bpic.transmitter(PER_USER.link), bpic.ofdm_modulator(PER_USER, 0)] if separate else None
    began = time.time()
    stamps = [burst[0] for burst in as_uhd_sends(transmit(sender, 1, pdus, chain)[0])]
    assert began < sum(stamps[0]) < soon and stamps[1:] == [(soon, 0.25), None]
    assert (chain[-1] if separate else sender).late_bursts() == sender.refused_pdus() == 1


def test_burst_tags_can_be_off(payload):
    assert not transmit(bpic.packet_transmitter(PER_USER, payload, user=0, amplitude=1, burst_tags=False))[0].tags()


@pytest.mark.parametrize("separate", [False, True])
def test_padding_pushes_a_file_through_a_filter_into_whole_buffers(payload, separate):
    burst, graph, radio = air.burst_of(1, 1), gr.top_block(), whole_buffers()
    options = {"amplitude": None, "buffer_size": 0x8000, "flush": 200}
    chain = [bpic.packet_transmitter(burst, payload, **options)]
    if separate:
        chain = [
            bpic.packet_framer(burst, payload),
            bpic.transmitter(burst.link),
            bpic.ofdm_modulator(burst, **options),
        ]
    graph.connect(*chain, filter.fir_filter_ccf(1, [0] * 150 + [1]), radio)
    tapped = flow.sink(graph, chain[-1], 0, "c", 1)
    flow.run(graph)
    assert (
        air.received(burst, np.concatenate(radio.sent)[:, None])[0].packets()
        == len(as_uhd_sends(tapped))
        == -(-3000 // burst.packet_bytes)
    )


@pytest.mark.parametrize("users", [1, 4, 16, 40])
def test_the_safe_amplitude_fits_a_dac_and_keeps_the_emulators_snr(users, payload):
    burst = air.burst_of(2, users)
    modulator = Modulator(burst, None)
    samples = modulator.modulate(send(burst.link, 3 * burst.frames, 0)[1]).view("f4")
    assert np.abs(samples).max() <= 0.8 and np.mean(np.abs(samples) >= 0.8) < 1e-4 and modulator.amplitude > 0.05
    if users == 4:
        burst, graph = air.burst_of(8, 4), gr.top_block()
        receiver = bpic.packet_receiver(burst, vector=True)
        graph.connect(
            bpic.packet_transmitter(burst, payload, amplitude=None, vector=True),
            bpic.wideband_emulator(burst, 20, vector=True, clock_ppm=-60),
            receiver,
        )
        reports = flow.listen(graph, receiver, "reports")
        flow.run(graph)
        assert 10 * np.log10(np.sum(10 ** (reports()[0]["snr_db"] / 10))) == pytest.approx(20, abs=1.5)


def test_the_queue_is_bounded_and_counts_its_drops(capfd):
    sender = bpic.packet_transmitter(BURST, max_queue=10)
    for _ in range(7):
        sender.handle_pdu(pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(3 * BURST.packet_bytes, 1)))
    assert sender.dropped_pdus() == sender.refused_pdus() == 4 and sender.backlog() == 9 * BURST.length / 2e6
    assert "".join(capfd.readouterr()).count("have been dropped") == 1


def test_dropped_flowgraphs_leave_no_shared_memory(payload, tmp_path):
    def segments():
        with open("/proc/sysvipc/shm") as table:
            return sum(line.split()[4] == str(os.getpid()) for line in table)

    def point():
        graph, link = gr.top_block(), BURST.link
        channel, front, middle = (
            bpic.wideband_emulator(BURST, 25, vector=True),
            bpic.ofdm_frontend(BURST, True),
            bpic.receiver(link),
        )
        receiver, last = (
            bpic.packet_receiver(BURST, str(tmp_path / "out"), vector=True, workers=2),
            bpic.packet_deframer(BURST),
        )
        graph.connect(bpic.packet_transmitter(BURST, payload, vector=True), channel, receiver, blocks.null_sink(16))
        graph.connect(channel, bpic.waveform_receiver("renew", 4, vector=True), blocks.null_sink(16))
        graph.connect(channel, front)
        for port, (source, sink) in [*enumerate([(front, middle)] * 3), *enumerate([(middle, last)] * 2)]:
            graph.connect((source, port), (sink, port))
        flow.run(graph)
        assert receiver.packets() == last.packets() == 3
        graph, *_ = flow.whole_link(bpic.Link(8, 2, 4, 32, 40), 5, 10)
        flow.run(graph)

    counts = []
    for _ in range(4):
        point()
        gc.collect()
        counts.append(segments())
    assert counts[-1] <= counts[0]


def _in_child(receiver, seen, answer):
    answer.send(receiver.receive(*seen).bits)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_threads_survive_a_fork_pickling_and_a_deep_copy():
    link = bpic.Link(8, 2, 4, 32, 40)
    (bits, _, seen), receiver = send(link, 200, 10), bpic.Receiver(link, workers=2, rounds=2)
    assert np.array_equal(receiver.receive(*seen).bits, bits)
    for other in (pickle.loads(pickle.dumps(receiver)), copy.deepcopy(receiver)):
        assert np.array_equal(other.receive(*seen).bits, bits)
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=_in_child, args=(receiver, seen, theirs), daemon=True)
    child.start()
    assert ours.poll(60) and np.array_equal(ours.recv(), bits)
    for thing in (SlotObserver(BURST), bpic.WaveformReceiver(bpic.files.read_waveform("renew"), 4)):
        assert type(pickle.loads(pickle.dumps(copy.deepcopy(thing)))) is type(thing)
