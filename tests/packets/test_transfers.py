"""Files arrive whole and right, or are known not to."""

import json
import os
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import air
import flow
from bpic.captures import capture
from bpic.packets import FileAssembler, Flag, Packet, PacketCodec, file_packets
from gnuradio import bpic, gr
from helpers import BPIC, ROOT

pytestmark = pytest.mark.system

BURST, PER_USER = air.burst_of(4, 2), air.burst_of(4, 2, "per_user")
SIZES = "--antennas", 4, "--users", 2, "--qam", 16
A, B = (np.random.default_rng(seed).bytes(9000) for seed in range(2))


def recorded(command, data, *flags):
    Path("in").write_bytes(data)
    assert command("record", "r", "--payload", "in", "--overwrite", *SIZES, "--snr-db", 25, *flags)[0] == 0
    return np.fromfile("r.sigmf-data", np.complex64).reshape(-1, 4)


def version_1(data, size=BURST.packet_bytes):
    starts = range(0, len(data), size)
    return [Packet(data[at : at + size], Flag.END_OF_FILE * (at == starts[-1]), n) for n, at in enumerate(starts)]


def test_the_end_of_one_file_and_all_of_another_is_no_splice(command):
    np.r_[recorded(command, A)[15000:], recorded(command, B)].tofile("air.iq")
    status, out, _ = command("decode", "air.iq", *SIZES, "-o", "out")
    assert status == 1 and Path("out").read_bytes() == B and "missing bytes 0 to 4939" in out


def test_several_files_all_come_out_and_nothing_else_is_replaced(command):
    np.concatenate([recorded(command, data) for data in (A, B, A, b"")]).tofile("air.iq")
    Path("out-2.bin").write_text("mine")
    assert command("decode", "air.iq", *SIZES, "-o", "out.bin")[0] == 0
    assert {path.name: path.read_bytes() for path in Path().glob("out*")} == {
        "out.bin": A,
        "out-2.bin": b"mine",
        "out-3.bin": B,
        "out-4.bin": b"",
    }


def test_a_second_pass_fills_the_gaps_of_the_first(command):
    samples = recorded(command, A, "--repeats", 2)
    samples[5000:12000] = samples[60000:63000] = 0
    samples.tofile("air.iq")
    assert command("decode", "air.iq", *SIZES, "-o", "out")[0] == 0 and Path("out").read_bytes() == A


@given(
    st.binary(max_size=5000),
    st.integers(0, 3),
    st.randoms(),
    st.sampled_from([(BURST, None), (PER_USER, None), (PER_USER, 1)]),
)
def test_any_file_crosses_in_any_order(tmp_path_factory, data, zeros, random, sender):
    folder, (burst, user), data = tmp_path_factory.mktemp("file"), sender, data + bytes(zeros)
    (folder / "in").write_bytes(data)
    codec, assembler = PacketCodec(burst), FileAssembler(folder / "out", burst)
    packets = [
        packet for each in file_packets(folder / "in", burst, user) for packet in codec.unpack(codec.pack(each, 77))
    ]
    random.shuffle(packets)
    for packet in packets:
        assembler.add(packet)
    assert assembler.lossless and (folder / "out").read_bytes() == data


def test_a_file_that_fails_its_checksum_is_refused(tmp_path):
    (tmp_path / "in").write_bytes(A)
    assembler, packets = (
        FileAssembler(tmp_path / "out", BURST),
        [each[0] for each in file_packets(tmp_path / "in", BURST)],
    )
    packets[2] = packets[2].of(Packet(bytes(len(packets[2].data)), *packets[2][1:]), packets[2].identity, False)
    for packet in packets:
        assembler.add(packet)
    assert not assembler.complete and "checksum" in str(assembler.transfers[0]) and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "packets, files",
    [
        (version_1(A), [A]),
        (version_1(A)[3:] + version_1(A), [A]),
        (version_1(A) + version_1(A), [A]),
        (version_1(A) + version_1(B), [A, B]),
        (version_1(A)[3:] + version_1(B), []),
        (version_1(A)[:4] + version_1(B), []),
        (version_1(A)[6:] + version_1(B[:3000]), []),
        (version_1(A)[3:4] + version_1(B[: BURST.packet_bytes + 10])[1:], []),  # as many bytes as the second file has
    ],
)
def test_version_1_decodes_unless_its_packets_contradict_each_other(tmp_path, packets, files):
    assembler = FileAssembler(tmp_path / "out", BURST)
    for packet in packets:
        assembler.add(packet)
    assert [path.read_bytes() for path in sorted(tmp_path.iterdir()) if path.suffix != ".partial"] == files
    assert assembler.lossless == bool(files)


def test_a_stored_recording_of_packet_version_2(command):
    assert command("decode", ROOT / "tests/data/packet-version-2.sigmf-meta", "-o", "out")[0] == 0
    assert Path("out").read_bytes() == b"gr-bpic\n"


def test_each_separate_radios_own_file_arrives_whole(tmp_path):
    graph, channel = gr.top_block(), bpic.wideband_emulator(PER_USER, 25)
    receiver = bpic.packet_receiver(PER_USER, str(tmp_path / "out"))
    for user, data in enumerate((A, B[:8900])):
        (tmp_path / str(user)).write_bytes(data)
        graph.connect(bpic.packet_transmitter(PER_USER, str(tmp_path / str(user)), user), (channel, user))
    for port in range(4):
        graph.connect((channel, port), (receiver, port))
    flow.run(graph)
    assert ((tmp_path / "out").read_bytes(), (tmp_path / "out-user1").read_bytes()) == (A, B[:8900])


def test_a_receiver_that_joins_late_misses_nothing():
    receiver, _ = air.received(BURST, air.heard(BURST, 12, 25)[30_000:])
    assert (receiver.packets(), receiver.missing_packets()) == (5, 0)


def test_a_pipe_that_ends_inside_a_row(command):
    raw = recorded(command, A).tobytes() + bytes(13)
    done = subprocess.run(
        [*BPIC, "decode", "-", *map(str, SIZES), "-o", "out"], input=raw, capture_output=True, timeout=250
    )
    assert done.returncode == 0 and b"13 bytes" in done.stderr and Path("out").read_bytes() == A


def test_a_cluster_that_loses_a_worker_gives_the_same(command, monkeypatch):
    from distributed import Client, LocalCluster

    samples = recorded(command, A * 12)
    np.delete(samples, slice(200_000, 200_700), 0).tofile("r.sigmf-data")
    alone = command("decode", "r", "-o", "out", "--json", "--workers", 1)
    kept, cut = Path("out.partial").read_bytes(), capture.Capture.chunks
    monkeypatch.setattr("bpic.captures.receiving._STRETCH_BYTES", 1 << 19)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):

        def with_a_kill(self, *arguments):
            for number, stretch in enumerate(cut(self, *arguments)):
                if number == 9:
                    os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)
                yield stretch
            assert number > 15

        monkeypatch.setattr(capture.Capture, "chunks", with_a_kill)
        Path("out.partial").unlink()
        spread = command("decode", "r", "-o", "out", "--json", "--scheduler", cluster.scheduler_address)
    assert (
        alone[:2] == spread[:2]
        and json.loads(alone[1])["damaged_bursts"] == 1
        and Path("out.partial").read_bytes() == kept
    )
