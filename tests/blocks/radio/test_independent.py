"""Stations, their emulator and their receiver as blocks and commands."""

import json
from pathlib import Path

import numpy as np
import pmt
import pytest

import flow
import stations
from bpic.packets import Packet, fragments
from gnuradio import bpic, gr
from helpers import ROOT

BURST = stations.burst_of(5)


def post(sender, messages):
    block = sender.to_basic_block()
    for data in messages:
        block._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data))))
    block._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))


@pytest.mark.parametrize("workers", [1, 2])
def test_messages_and_a_file_cross_the_emulator_by_station(tmp_path, workers):
    rng = np.random.default_rng(0)
    messages = {7: [rng.bytes(60) for _ in range(200)], 300: [rng.bytes(1500) for _ in range(20)]}
    (tmp_path / "in").write_bytes(data := rng.bytes(30_000))
    graph, air = gr.top_block(), bpic.radios_emulator(BURST, 4)
    senders = [bpic.packet_transmitter(BURST, station=number, pack=True, amplitude=None) for number in (7, 300, 9)]
    for radio, sender in enumerate([*senders, bpic.packet_transmitter(BURST, str(tmp_path / "in"), station=0)]):
        graph.connect(sender, (air, radio))
    receiver = bpic.packet_receiver(BURST, str(tmp_path / "out"), workers=workers, keep_listening=True, radios=4)
    for antenna in range(5):
        graph.connect((air, antenna), (receiver, antenna))
    pdus = flow.listen(graph, receiver, "pdus")
    for sender in senders:
        post(sender, messages.get(sender.station, []))
    flow.run(graph)
    for number, sent in messages.items():
        assert [bytes(data) for metadata, data in pdus() if metadata["station"] == number] == sent
    assert (tmp_path / "out").read_bytes() == data and receiver.missing_packets() == 0
    heard = receiver.stations()
    assert list(heard) == [0, 7, 300] and heard[7]["packets"] == -(-200 // (BURST.packet_bytes // 62))
    assert all(abs(station["snr_db"] - 15) < 3 for station in heard.values())


def test_unnumbered_radios_long_messages_arrive_through_stock_blocks():
    messages = [[np.random.default_rng([radio, n]).bytes(1500) for n in range(8)] for radio in range(3)]
    packets = [[part for message in own for part in fragments(message, BURST.packet_bytes)] for own in messages]
    receiver, pdus = stations.receive_in_flowgraph(BURST, stations.through_stock_blocks(BURST, packets, 15), radios=3)
    assert sorted(data for _, data in pdus) == sorted(sum(messages, [])) and receiver.missing_packets() == 0


def test_a_stations_gaps_vary_and_its_tags_cover_them(tmp_path):
    (tmp_path / "in").write_bytes(bytes(20_000))
    lengths = []
    for station in (1, 2):
        graph = gr.top_block()
        sender = bpic.packet_transmitter(BURST, str(tmp_path / "in"), station=station, length_tag="packet_len", flush=7)
        sink = flow.sink(graph, sender, 0, "c", 1)
        flow.run(graph)
        starts, own = zip(*[(item, value) for item, key, value in flow.tags_of(sink) if key == "packet_len"])
        ends = [item + 1 for item, key, _ in flow.tags_of(sink) if key == "tx_eob"]
        assert np.cumsum(own).tolist() == ends == [*starts[1:], len(sink.data())]
        lengths.append(np.array(own) - BURST.length + BURST.gap)
    assert np.max(lengths) < 400 and np.std(lengths[0] - lengths[1]) > 100


def test_a_station_must_fit_its_burst():
    with pytest.raises(ValueError, match="must have 1 user, got 2"):
        bpic.packet_transmitter(bpic.BurstFormat(bpic.ofdm.default_link(4, 2)), station=1)
    with pytest.raises(ValueError, match="from 0 to 65534"):
        bpic.packet_transmitter(BURST, station=65535)


def test_record_and_decode(command):
    Path("in").write_bytes(data := bytes(range(256)) * 50)
    assert command("record", "r", "--payload", "in", "--radios", 3, "--antennas", 5, "--snr-db", 15)[0] == 0
    status, out, _ = command("decode", "r", "-o", "out.bin", "--json", "--plot", "symbols.png")
    assert status == 0 and list(json.loads(out)["senders"]) == ["Station 1", "Station 2", "Station 3"]
    assert [path.read_bytes() for path in Path().glob("out*")] == [data] * 3
    Path("r.sigmf-data").rename("raw.iq")
    status, out, _ = command("decode", "raw.iq", "--antennas", 5, "--qam", 16, "--radios", 3)
    assert status == 0 and out.count("all 12800 bytes from station") == 3


def test_decode_keeps_messages_and_tells_of_a_lost_one(command):
    packets = [[Packet(b"hello %d" % number) for number in range(6)]] * 2
    samples = stations.emulated(BURST, packets)
    samples.tofile("air.iq")
    words = "decode", "air.iq", "--antennas", 5, "--qam", 16, "--radios", 2, "--messages", "log", "-o", "out"
    assert command(*words)[0] == 0 and not list(Path().glob("out*"))
    head, *lines = map(json.loads, Path("log").read_text().splitlines())
    stored_head, *stored = map(json.loads, (ROOT / "tests/data/messages-version-1.jsonl").read_text().splitlines())
    assert head == stored_head and set(stored[0]) <= set(lines[0])
    assert [bytes.fromhex(line["hex"]) for line in lines if line["station"] == 1] == [each.data for each in packets[1]]
    samples[13_000:15_000] = 0
    samples.tofile("air.iq")
    assert command(*words)[0] == 1


def test_a_stored_recording_of_packet_version_3(command):
    status, out, _ = command("decode", ROOT / "tests/data/packet-version-3.sigmf-meta", "-o", "out")
    assert status == 0 and "Station 2" in out and Path("out").read_bytes() == b"gr-bpic\n"


@pytest.mark.slow
def test_a_sweep_beside_the_receiver_that_loses_collisions(command):
    flags = "--radios", 1, 3, "--separate-radios", "true", "false", "--snr-db", 15, "--max-frames", 4, "--workers", 1
    status, out, _ = command("simulate", *flags, "--json")
    goodput = {(row["radios"], row["separate_radios"]): row["goodput_mbps"] for row in json.loads(out)["points"]}
    assert status == 0 and goodput[1, True] == goodput[1, False] == pytest.approx(2.1, abs=0.05)
    assert goodput[3, True] > 2.8 * goodput[1, True] > 2 * goodput[3, False]


def test_the_demo(command):
    status, out, _ = command("demo", "--radios", 2, "--json")
    assert status == 0 and json.loads(out)["packets"] > 390 > 1.5 * json.loads(out)["packets_without_separation"]
