"""Stations with bursts of version 2 in flowgraphs, and in the commands."""

import json
import time
from pathlib import Path

import numpy as np
import pmt
import pytest

import air
import flow
import stations
from gnuradio import blocks, bpic, gr
from helpers import ROOT

BURST = stations.burst_of(6, version=2)


def post(block, data):
    block._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data))))


def wait_for(is_done):
    deadline = time.monotonic() + 100
    while not is_done():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Lossy(gr.basic_block):
    def __init__(self):
        super().__init__("lossy", [], [])
        self.port, self.count = pmt.intern("pdus"), 0
        self.message_port_register_in(self.port)
        self.message_port_register_out(self.port)
        self.set_msg_handler(self.port, self.carry)

    def carry(self, message):
        self.count += 1
        if self.count % 5:
            self.message_port_pub(self.port, pmt.cons(pmt.PMT_NIL, pmt.cdr(message)))  # as a socket gives it


def test_a_running_transmitter_changes_its_rate():
    graph, station = gr.top_block(), bpic.packet_transmitter(BURST, station=7, qam=4, code_rate=1 / 3)
    receiver = bpic.packet_receiver(BURST, vector=True)
    graph.connect(station, bpic.radios_emulator(BURST, snr_db=25, vector=True), receiver)
    pdus = flow.listen(graph, receiver, "pdus")
    graph.start()
    post(station, b"slow")
    wait_for(pdus)
    station.set_qam(256)
    station.set_code_rate(5 / 6)
    post(station, b"fast")
    wait_for(lambda: len(pdus()) == 2)
    graph.stop()
    graph.wait()
    got = [(bytes(data), meta["qam"], meta["code_rate"], meta["channel"].size) for meta, data in pdus()]
    assert got == [(b"slow", 4, 1 / 3, 104 * 6), (b"fast", 256, 5 / 6, 104 * 6)]
    assert receiver.stations()[7]["qam"] == 256


@pytest.mark.system
def test_stations_follow_their_feedback_and_lose_nothing():
    graph, path, receiver = gr.top_block(), Lossy(), bpic.packet_receiver(BURST, vector=True)
    channel = bpic.radios_emulator(BURST, 3, 25, power_db=[0, -12, -25], doppler_hz=2, vector=True)
    senders = [bpic.packet_transmitter(BURST, station=number, adapt=True) for number in range(3)]
    graph.connect(channel, receiver)
    graph.msg_connect(receiver, "feedback", path, "pdus")
    rng, pdus = np.random.default_rng(0), flow.listen(graph, receiver, "pdus")
    sent = [[rng.bytes(rng.integers(1, 1500)) for _ in range(count)] for count in (60, 40, 15)]
    for number, sender in enumerate(senders):
        graph.connect(sender, (channel, number))
        graph.msg_connect(path, "pdus", sender, "feedback")
        for message in sent[number]:
            post(sender, message)
    graph.start()
    wait_for(lambda: sum(each["messages"] for each in receiver.stations().values()) == sum(map(len, sent)))
    graph.stop()
    graph.wait()
    assert [[bytes(data) for meta, data in pdus() if meta["station"] == number] for number in range(3)] == sent
    strong, middle, weak = (each["qam"] for each in receiver.stations().values())
    assert strong >= 64 > weak and strong >= middle > 4


def test_the_passes_of_a_file_add_up():
    Path("in").write_bytes(data := np.random.default_rng(0).bytes(6000))
    graph, receiver = gr.top_block(), bpic.packet_receiver(BURST, "out", vector=True)
    station = bpic.packet_transmitter(BURST, "in", station=1, repeats=4)
    graph.connect(station, bpic.radios_emulator(BURST, snr_db=-4, vector=True), receiver)
    reports = flow.listen(graph, receiver, "reports")
    flow.run(graph)
    assert Path("out").read_bytes() == data and min(each["copies"] for each in reports() if each["packet_ok"][0]) > 1


def test_an_adapting_station_ends_its_file_without_feedback():
    Path("in").write_bytes(data := np.random.default_rng(0).bytes(9000))
    graph, receiver = gr.top_block(), bpic.packet_receiver(BURST, "out", vector=True)
    station = bpic.packet_transmitter(BURST, "in", station=1, adapt=True)
    graph.connect(station, bpic.radios_emulator(BURST, vector=True), receiver)
    flow.run(graph)
    assert Path("out").read_bytes() == data and receiver.stations()[1]["code_rate"] == 1 / 4


def sent_by(burst, **options):
    Path("in").write_bytes(np.random.default_rng(0).bytes(8000))
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(bpic.packet_transmitter(burst, "in", amplitude=1, **options), sink)
    flow.run(graph)
    return np.array(sink.data())


@pytest.mark.parametrize("other, code", [({"station": 1}, "same-station"), ({"qam": 256}, "unheard-station")])
def test_what_else_is_in_the_air_is_a_finding(command, other, code):
    second = np.tile(sent_by(BURST, **other), 2) * (0.2 if "qam" in other else 1)
    samples, _ = stations.in_flat_air(6, (sent_by(BURST, station=1), 0, 5e3), (second, 1500, -2e4))
    receiver, _ = stations.receive_in_flowgraph(BURST, samples)
    assert [each["code"] for each in receiver.findings()] == [code]
    assert receiver.stations()[1]["snr_db"] == pytest.approx(20, abs=2)
    samples.tofile("air.iq")
    _, out, _ = command("inspect", "air.iq", "--antennas", 6, "--users", 1, "--qam", 16, "--json")
    assert json.loads(out)["findings"][0]["code"] == code


@pytest.mark.parametrize("codewords", ["joint", "per_user"])
def test_synchronised_users_have_their_channels_too(codewords):
    burst, h = air.burst_of(5, 2, codewords=codewords), np.array([[1, 2j, 0.5, 1, -1], [1j, 1, -2, 0, 0.3]])
    samples = air.sent(burst, 2) @ h
    samples += np.random.default_rng(0).normal(0, 0.01, (len(samples), 10)).view(complex)
    _, pdus = stations.receive_in_flowgraph(burst, samples.astype(np.complex64))
    assert len(pdus) == 2 * burst.link.codewords_per_frame
    for meta, _ in pdus:
        own = h[[meta["user"]]] if "user" in meta else h
        assert np.abs(meta["channel"].reshape(len(own), 104, 5)).mean(axis=1) == pytest.approx(np.abs(own), abs=0.03)
        assert (meta["qam"], meta["code_rate"]) == (16, 0.5)


def test_a_stored_recording_decodes_and_gives_its_channels(command):
    words = "decode", ROOT / "tests/data/burst-version-2", "--messages", "log.jsonl", "--channels", "h.npz"
    assert command(*words)[0] == 0
    lines = [json.loads(line) for line in Path("log.jsonl").read_text().splitlines()[1:]]
    assert [bytes.fromhex(line["hex"]) for line in lines] == [b"version 3", b"version 4"]
    for saved in np.load("h.npz"), np.load(ROOT / "tests/data/channels-version-1.npz"):
        assert saved["channel"].shape == (2, 1, 104, 2) and saved["frequencies"][52] == 2e6 / 128
        assert (saved["station"].tolist(), saved["qam"].tolist()) == ([7, 8], [16, 64])
