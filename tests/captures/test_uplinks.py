"""`bpic record`, `decode` and `inspect` on a 5G NR uplink."""

import dataclasses
import json
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import cell
from bpic.files import read_waveform
from bpic.files.grants import read_grants
from bpic.nr import Pucch, Pusch, Uplink
from helpers import ROOT

pytestmark = pytest.mark.system

RAW = "cell.iq", "--antennas", 4, "--waveform", "cell.toml"


def store(samples):
    samples.astype(np.complex64).tofile("cell.iq")


def joined(sent):
    return b"".join(block for slot in sent for block in slot)


def records(path):
    data, place = Path(path).read_bytes(), 24
    while place < len(data):
        (length,) = struct.unpack_from("<I", data, place + 8)
        yield data[place + 16 : place + 16 + length]
        place += 16 + length


@pytest.mark.parametrize("repeats, pattern", [(1, "U"), (2, "DDDSU")])
def test_a_file_comes_back(command, repeats, pattern):
    Path("payload").write_bytes(np.random.default_rng(0).bytes(5000))
    users = "rnti = 7\nmcs_index = 14", "rnti = 8\nmcs_index = 4\ndmrs_port = 2"
    described = "--waveform", cell.describe("cell.toml", carrier=f'tdd_pattern = "{pattern}"', users=users)
    assert command("record", "r", *described, "--payload", "payload", "--antennas", 4, "--repeats", repeats)[0] == 0
    status, out, _ = command("decode", "r", *described, "-o", "copy.bin", "--json")
    assert status == 0 and Path("copy.bin").read_bytes() == Path("payload").read_bytes()
    assert json.loads(out)["users"]["7"]["bler"] == 0 and json.loads(out)["users"]["8"]["passed"] == 9 * repeats
    assert "one worker has decoded it all" in command("decode", "r", *described, "--workers", 2)[2]
    assert "timing µs" in command("decode", "r", *described, "-o", "of-{rnti}")[1]
    assert Path("of-7").read_bytes()[:469] == Path("payload").read_bytes()[:469]


@pytest.mark.parametrize("damage", ["noise", "silence", "removed"])
def test_a_failed_or_missing_slot_shows_in_the_status(command, damage):
    y, sent = cell.on_the_air(read_waveform(cell.describe("cell.toml")), cell.standing(6))
    slot = slice(700 + 2 * 3840, 700 + 3 * 3840)
    y[slot] = (y[slot] + 3 * y.std() * cell.noise(0, 3840, 4)) * (damage == "noise")
    store(np.delete(y, slot, 0) if damage == "removed" else y)
    Path("out").write_bytes(b"earlier")
    status, out, _ = command("decode", *RAW, "-o", "out")
    assert status == 1 and "not complete" in out and Path("out").read_bytes() == b"earlier"
    assert Path("out.partial").read_bytes() == joined(sent[:2] + sent[3:])


@pytest.mark.parametrize("downlink", [{"mcs_index": 24}, {"mcs_index": 14, "rnti": 99}])
def test_the_downlinks_slots_are_not_the_users(command, downlink):
    uplink = read_waveform(cell.describe("cell.toml"))
    y, sent = cell.on_the_air(uplink, [(slot, None if slot % 5 > 2 else [Pusch(**downlink)]) for slot in range(10)])
    store(y)
    status, _, err = command("decode", *RAW, "-o", "out")
    assert status == 0 and 'tdd_pattern = "DDDUU"' in err
    assert Path("out").read_bytes() == joined(each for slot, each in enumerate(sent) if slot % 5 > 2)
    (finding,) = json.loads(command("inspect", *RAW, "--json")[1])["findings"]
    assert "tdd_pattern" in finding["text"]


@pytest.mark.parametrize(
    "truth, named",
    [
        ({"rnti": 0x4601}, "rnti = 17921"),
        ({"n_id": 500}, "n_id = 500"),
        ({"n_id": 500, "dmrs_n_id": 1}, "n_id = 500"),
        ({"dmrs_n_id": 40, "dmrs_n_scid": 1}, "dmrs_n_id = 40"),
        ({"mcs_index": 20}, "mcs_index = 20"),
        ({"rv": 3}, "rv = 3"),
        ({"dmrs_port": 1}, "dmrs_port = 1"),
        ({"dmrs_port": 2}, "dmrs_port = 2"),
        ({"dmrs_config_type": 2}, "dmrs_config_type = 2"),
        ({"cdm_groups_without_data": 1}, "cdm_groups_without_data = 1"),
        ({"first_rb": 3}, "first_rb = 3"),
        ({"symbol_count": 13}, "symbol_count = 13"),
        ({"dmrs_additional_position": 2}, "dmrs_additional_position = 2"),
        ({"first_crb": 20}, "first_crb = 20"),
    ],
)
def test_what_is_said_wrongly_is_named_with_the_value_that_decodes(command, truth, named):
    said, truth = {"rnti": 7, "mcs_index": 14, "dmrs_additional_position": 1}, dict(truth)
    first_crb = truth.pop("first_crb", 0)
    store(cell.on_the_air(Uplink([Pusch(**said | truth)], 12, first_crb=first_crb), cell.standing(4))[0])
    cell.describe("cell.toml", users=["\n".join(f"{name} = {value}" for name, value in said.items())])
    assert named in command("decode", *RAW)[1].splitlines()[-1]
    (finding,) = json.loads(command("inspect", *RAW, "--json")[1])["findings"]
    assert named in finding["text"]


def test_the_recordings_frequency_is_taken_and_a_user_who_never_sends_is_named(command):
    uplink = Uplink([Pusch(rnti=7, qam=4)], 12, carrier_frequency=3619.2e6)
    x = np.exp(1j * np.pi * (0.25 + np.random.default_rng(0).integers(4, size=(uplink.waveform.data_elements, 1)) / 2))
    y = np.concatenate([uplink.modulate(x, slot) for slot in range(3)]) * [1, 1j]
    (y + 0.02 * cell.noise(0, *y.shape)).astype("<c8").tofile("r.sigmf-data")
    top = {"core:datatype": "cf32_le", "core:num_channels": 2, "core:sample_rate": uplink.sample_rate}
    Path("r.sigmf-meta").write_text(json.dumps({"global": top, "captures": [{"core:frequency": 3619.2e6}]}))
    cell.describe("cell.toml", users=["rnti = 7\nqam = 4", "rnti = 8\ndmrs_port = 2"])
    status, out, err = command("decode", "r", "--waveform", "cell.toml", "-o", "out.npz")
    assert status == 1 and "RNTI 8 sends in no slot" in out and "carrier_frequency = 3619200000" in err
    assert np.abs(np.load("out.npz")["mean"][..., 0] - x[:, 0]).max() < 0.2


GRANTS = [
    (
        4,
        [
            Pusch(rnti=17921, rb_count=5, mcs_index=9),
            Pusch(rnti=2, first_rb=5, rb_count=7, mcs_index=16, harq_process=3),
        ],
    ),
    (5, []),
    (6, [Pusch(rnti=17921, rb_count=12, mcs_index=20, layers=2)]),
]


@pytest.mark.parametrize("name", ["grants-version-1.csv", "grants-version-1.jsonl"])
def test_grants_from_a_file_and_blocks_for_wireshark(command, name):
    y, sent = cell.on_the_air(read_waveform(cell.describe("cell.toml", users=())), GRANTS)
    store(y)
    flags = *RAW, "--grants", ROOT / "tests/data" / name
    assert command("decode", *flags, "-o", "out", "--pcap", "out.pcap")[0] == 0 and Path("out").read_bytes() == joined(
        sent
    )
    head = (
        bytes.fromhex("000c0010")
        + b"mac-nr-framed"
        + bytes(7)
        + bytes.fromhex("010003 020002 030002 0603 0702bc0004 01")
    )
    assert list(records("out.pcap"))[1] == head + sent[0][1]
    if shutil.which("tshark"):
        assert command("decode", *flags, "-o", "udp.pcap", "--pcap-udp")[0] == 0
        fields = [word for field in ("rnti", "sfn", "slot", "harqid") for word in ("-e", f"mac-nr.{field}")]
        words = ["tshark", "-r", "udp.pcap", "--enable-heuristic", "mac_nr_udp", "-T", "fields", *fields]
        assert subprocess.run(words, capture_output=True, text=True).stdout.splitlines()[1] == "0x0002\t700\t4\t3"


def test_a_bad_row_spoils_only_its_own_user_and_a_grant_without_a_slot_is_missed(command):
    y, sent = cell.on_the_air(read_waveform(cell.describe("cell.toml", users=())), GRANTS)
    store(y)
    rows = (ROOT / "tests/data/grants-version-1.csv").read_text()
    Path("grants.csv").write_text(
        "\ufeff" + rows.replace(",16,", ",61,").replace("\n", "\r\n") + "1,701,0,5,0,2,3,0,1\n"
    )
    status, out, err = command("decode", *RAW, "--grants", "grants.csv", "-o", "out", "--json")
    assert status == 1 and "RNTI 2: mcs_index must be a whole number from 0 to 31, got 61" in err
    assert json.loads(out)["missing"] == 1 and Path("out").read_bytes() == sent[0][0] + sent[2][0]


@pytest.mark.parametrize(
    "name, text, message",
    [
        ("g.csv", "slot_number,rnit\n1,2", "unknown key 'rnit'"),
        ("g.csv", "rnti\n1", "line 2: slot_number must be"),
        ("g.csv", "slot_number,rnti\n", "holds no grant"),
        ("g.csv", "version,slot_number\n2,1", "has version 2"),
        ("g.jsonl", '[{"slot_number": 1}]', "line 1 must be one JSON object"),
        ("g.log", "nothing", "has no PUSCH"),
    ],
)
def test_files_of_grants_that_cannot_be_read(command, name, text, message):
    store(np.ones((5000, 4)))
    Path(name).write_text(text)
    status, _, err = command("decode", *RAW[:-1], cell.describe("cell.toml"), "--grants", name)
    assert status == 2 and message in err


@pytest.mark.parametrize("level", ["debug", "older debug", "info"])
def test_srsrans_dump_with_its_log(command, level):
    uplink = read_waveform(
        cell.describe("cell.toml", users=(), shared="n_id = 5\ndmrs_additional_position = 2" * (level == "info"))
    )
    first = Pusch(rnti=0x4601, n_id=5, first_rb=3, rb_count=9, mcs_index=20, dmrs_additional_position=2, harq_process=1)
    slots = [(1023, 19, first, 3), (0, 7, dataclasses.replace(first, rv=2), 8), (0, 9, first, 30), (0, 17, first, None)]
    log, offset, (data,) = ["noise of another layer"], 0, cell.blocks_of([first])
    with open("iq.bin", "wb") as dump:
        for frame, number, user, snr_db in slots:
            stamp = f"2026-01-01T00:00:00.0 [PHY     ] [I] [{frame:5}.{number}]"
            if snr_db is not None:
                y = cell.heard(uplink, uplink.grid([data], number, [user]), 2, snr_db, model="awgn")
                dump.write(bytes(8 * 139) + y.transpose(2, 0, 1).astype("<c8").tobytes())  # after a PRACH
                log.append(f"{stamp} RX_SYMBOL: sector=0 offset={offset + 139} size={y.size}")
                offset += 139 + y.size
            log.append(
                f"{stamp} PUSCH: rnti=0x4601 h_id=1 prb=[3, 12) symb=[0, 14) mod=64QAM rv={user.rv} tbs={len(data)}"
            )
            mask = "{2, 7, 11}" if level == "debug" else "00100001000100"
            details = f"bwp=[0, 12) tcr={user.code_rate} new_data={str(user.new_data).lower()} n_id=5 dmrs_mask={mask}"
            details += (
                " tbs_lbrm=159749bytes nof_layers=1 dc_position=72 n_scr_id=5 n_scid=false n_cdm_g_wd=2 dmrs_type=1"
            )
            log += [f"  {each}" for each in details.replace(", ", ",").split()] * (level != "info")
    Path("gnb.log").write_text("\n".join(log))
    status, out, _ = command(
        "decode", "iq.bin", "--waveform", "cell.toml", "--grants", "gnb.log", "-o", "out", "--json"
    )
    report = json.loads(out)
    assert status == 1 and report["missing"] == 1 and Path("out").read_bytes() == 2 * data
    assert [report["users"]["17921"][key] for key in ("passed", "failed", "lost_blocks")] == [2, 1, 0]


@pytest.mark.parametrize("shape", ["matlab", "one antenna", "matlab slots", "sionna"])
def test_grids_as_other_tools_shape_them(command, shape):
    uplink = read_waveform(cell.describe("cell.toml"))
    data = cell.blocks_of(uplink.users)
    y = cell.heard(uplink, uplink.grid(data, 3), 3, 30).swapaxes(0, 1)
    y = {"matlab": y, "one antenna": y[..., 0], "matlab slots": np.stack([y, y], 3), "sionna": y.T[None, None]}[shape]
    scipy.io.savemat("grid.mat", {"rx": y})
    assert command("decode", "grid.mat", "--waveform", "cell.toml", "-o", "out")[0] == 0
    assert Path("out").read_bytes() == data[0] * (2 if shape == "matlab slots" else 1)


def test_recordings_of_each_version_decode(command):
    described = "--waveform", ROOT / "tests/data/uplink-recorded.toml"
    status, out, _ = command("decode", ROOT / "tests/data/uplink-sigmf-1.1", *described, "--json")
    assert status == 0 and json.loads(out)["detectors"]["auto"]["ber"] == 0
    assert command("decode", ROOT / "tests/data/uplink-sigmf-1.2", *described, "-o", "out")[0] == 0
    assert Path("out").read_bytes() == b"transport blocks"


def test_control_information_is_written_and_inspected(command):
    described = "--waveform", ROOT / "examples/waveforms/nr-control.toml"
    Path("payload").write_bytes(np.random.default_rng(0).bytes(5000))
    assert command("record", "r", *described, "--payload", "payload", "--antennas", 4)[0] == 0
    status, out, _ = command("decode", "r", *described, "-o", "copy.bin", "--control", "control.jsonl")
    lines = [json.loads(line) for line in Path("control.jsonl").read_text().splitlines()]
    assert status == 0 and "control" in out and Path("copy.bin").read_bytes() == Path("payload").read_bytes()
    assert [(each["rnti"], each["kind"], len(each["bits"])) for each in lines[:4]] == [
        (17921, "csi1", 24), (17921, "ack", 2), (17923, "bits", 20), (17924, "bits", 8)
    ]  # fmt: skip
    stored = json.loads((ROOT / "tests/data/control-version-1.jsonl").read_text().splitlines()[0])
    assert lines[0] | {"bits": ""} == stored | {"bits": ""}
    assert "looks healthy" in command("inspect", "r", *described)[1]
    Path("wrong.toml").write_text(described[1].read_text().replace("bits = 20", "bits = 22"))
    status, out, _ = command("decode", "r", "--waveform", "wrong.toml")
    assert status == 1 and "control information was lost" in out and "bits = 20" in " ".join(out.split())


def test_a_handset_has_both_channels_in_a_file_of_grants(command):
    users = [Pusch(rnti=5, mcs_index=9, first_rb=2, rb_count=10), Pucch(2, rnti=5, rb_count=2, bits=4)]
    y, sent = cell.on_the_air(Uplink([], 12), [(3, users), (4, users[1:])])
    store(y)
    cell.describe("cell.toml", users=())
    rows = "slot_number,rnti,mcs_index,first_rb,rb_count,format,bits", "3,5,9,2,10", "3,5,,,2,2,4", "4,5,,,2,2,4"
    Path("grants.csv").write_text("\n".join(rows))
    assert command("decode", *RAW, "--grants", "grants.csv", "-o", "out.bin", "--control", "c.jsonl")[0] == 0
    bits = [json.loads(line)["bits"] for line in Path("c.jsonl").read_text().splitlines()]
    assert bits == ["".join(map(str, slot[-1]["bits"])) for slot in sent] and Path("out.bin").read_bytes() == sent[0][0]


@pytest.mark.parametrize("mark", [",", ";", "\t"])
def test_a_table_of_grants_as_spreadsheets_save_it(tmp_path, mark):
    text = "\r\n".join(["", mark.join(["Slot number", "RNTI", "new_data"]), mark.join(["4", "0x11", "FALSE"])])
    (tmp_path / "grants.csv").write_text(text, encoding="utf-8-sig")
    (granted,) = read_grants(tmp_path / "grants.csv", Uplink([], 12))
    assert granted[:2] == (4, Pusch(rnti=17, new_data=False))


def test_srsrans_log_with_control_information(tmp_path):
    entry = "[  3.4] PUSCH: rnti=0x4601 h_id=0 prb=[0, 12) symb=[0, 14) mod=QPSK rv=0 tbs=100 crc=OK"
    details = "tcr=0.3", "oack=2", "ocsi1=11", "alpha=0.8", "betas=[20.0, 6.25, 5.0]"
    (tmp_path / "gnb.log").write_text("\n  ".join([entry, *details]))
    ((_, user, _),) = read_grants(tmp_path / "gnb.log", Uplink([], 12))
    assert user.control_bits == {"ack": 2, "csi1": 11} and (user.uci_scaling, user.beta_csi2) == (0.8, 5)
