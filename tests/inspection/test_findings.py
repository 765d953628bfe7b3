"""`bpic inspect` names the cause, and its remedy works."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

import air
from bpic.inspection import Corrections
from gnuradio import bpic

pytestmark = pytest.mark.system

SIZES = [(4, 2), pytest.param((16, 4), marks=pytest.mark.slow)]


def noise(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def changed(samples, antenna, values):
    samples[:, antenna] = values
    return samples


def clipped(samples):
    return samples.view("f4").clip(-0.5 * samples.std(), 0.5 * samples.std()).view("c8")


SPOILT = [
    ("no-signal", lambda b, y: noise(*y.shape)),
    ("no-signal", lambda b, y: 0 * y),
    ("low-snr", lambda b, y: air.heard(b, 8, -1)),
    ("low-snr", lambda b, y: air.heard(b, 8, -12)),
    ("clipping", lambda b, y: clipped(y)),
    ("dead-antenna", lambda b, y: changed(y, 1, 0)),
    ("dead-antenna", lambda b, y: changed(y, 1, 0.1 * noise(len(y)))),
    ("noisy-antenna", lambda b, y: changed(y, 2, y[:, 2] + 30 * noise(len(y)))),
    ("misaligned-antenna", lambda b, y: changed(y, 3, np.roll(y[:, 3], 40))),
    ("misaligned-antenna", lambda b, y: changed(y, 0, np.roll(y[:, 0], -700))),
    ("iq-swapped", lambda b, y: y.imag + 1j * y.real),
    ("carrier-offset", lambda b, y: air.heard(b, 8, 25, shared_offset_hz=-420e3)),
    ("sample-rate", lambda b, y: scipy.signal.resample_poly(y, 2, 1)),
    ("sample-rate", lambda b, y: scipy.signal.resample_poly(y, 5, 4)),
    ("sample-rate", lambda b, y: scipy.signal.resample_poly(y, 24, 25)),
    ("wrong-format", lambda b, y: air.heard(air.burst_of(b.link.antennas, b.link.users, qam=64), 8, 28)),
    ("wrong-format", lambda b, y: air.heard(air.burst_of(b.link.antennas, b.link.users, "per_user"), 8, 25)),
    ("wrong-format", lambda b, y: air.heard(air.burst_of(b.link.antennas, 1), 8, 25)),
    ("wrong-format", lambda b, y: air.heard(air.burst_of(2 * b.link.antennas, b.link.users), 8, 25)),
    ("wrong-format", lambda b, y: air.heard(air.burst_of(b.link.antennas // 2, b.link.users), 8, 25)),
    ("interference", lambda b, y: air.heard(b, 8, 25, interference_db=15)),
    ("interference", lambda b, y: air.heard(b, 8, 25, tone_db=10)),
    ("overflow", lambda b, y: np.delete(y, np.r_[7000:7300, 20000:20009], 0)),
]


def inspect(command, samples, burst, *flags):
    samples.astype("c8").tofile("a.iq")
    sizes = "--antennas", burst.link.antennas, "--users", burst.link.users, "--qam", burst.link.qam
    status, out, _ = command("inspect", "a.iq", *sizes, "--json", *flags)
    assert status == 0
    return json.loads(out), sizes


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("code, spoil", SPOILT)
def test_the_first_finding_is_the_cause(command, code, spoil, sizes):
    burst = air.burst_of(*sizes)
    found, flags = inspect(command, spoil(burst, air.heard(burst, 8, 25)), burst)
    assert found["findings"] and found["findings"][0]["code"] == code, found["findings"]
    if remedy := re.search("pass (--.*)", found["findings"][0]["text"]):
        out = command("decode", "a.iq", *flags, *remedy[1].split(), "--json")[1]
        assert json.loads(out)["packets"] >= 7
    assert remedy or code not in ("iq-swapped", "carrier-offset", "sample-rate", "wrong-format")


@pytest.mark.parametrize(
    "sizes, channel",
    [
        ((1, 1), {"snr_db": 25}),
        ((4, 2), {"delay_spread": 0}),
        ((4, 2, "per_user"), {"delays": [0, 7], "snr_db": 18}),
        ((16, 4), {"snr_db": 8, "antenna_gain_db": np.linspace(-10, 10, 16)}),
        ((16, 4), {"preset": "cheap-radios"}),
        ((16, 4), {"preset": "moving", "snr_db": 40}),
        pytest.param((64, 16), {"snr_db": 15}, marks=pytest.mark.slow),
    ],
)
def test_no_finding_on_a_healthy_capture(command, sizes, channel):
    burst = air.burst_of(*sizes)
    found, _ = inspect(command, air.heard(burst, 4, **channel) + 0.3, burst, "--codewords", burst.link.codewords)
    assert found["findings"] == [] and found["bursts"]["decoded"] == 4


def test_the_measurements_are_right(command):
    burst, channel = (
        air.burst_of(8, 2),
        {"carrier_offsets": [9000, 9200], "user_power_db": [0, -6], "delays": [0, 6], "delay_spread": 1},
    )
    found, _ = inspect(command, air.heard(burst, 6, 20, **channel) + 1, burst)
    users, antennas = found["users"], found["antennas"]
    assert users["carrier_offset_hz"] == pytest.approx([9000, 9200], abs=10) and users["snr_db"] == pytest.approx(
        [19, 13], abs=2
    )
    assert antennas["noise_db"] == pytest.approx([-17] * 8, abs=1)
    assert np.add(antennas["dc_db"], antennas["level_db"]) == pytest.approx([0] * 8, abs=0.2)
    assert np.diff(np.take(found["channel"]["delays"], np.argmax(users["delay_profile_db"], axis=1))) == pytest.approx(
        6, abs=1
    )


def test_a_real_capture_and_its_own_waveform(command, captures):
    files = captures / "renew-08-02.mat", "--waveform", captures / "renew-08-02-waveform.npz"
    assert json.loads(command("inspect", *files, "--json")[1])["findings"] == []
    assert "decodes as 4-QAM" in json.loads(command("inspect", *files, "--qam", 16, "--json")[1])["findings"][0]["text"]
    np.save("swapped.npy", next(bpic.files.Recording(files[0]).chunks()).conj())
    assert json.loads(command("inspect", "swapped.npy", *files[1:], "--json")[1])["findings"][0]["code"] == "iq-swapped"


def test_a_long_capture_with_a_few_bursts(command):
    burst = air.burst_of(4, 2)
    with open("a.iq", "wb") as file:
        file.truncate(32 << 26)
        file.seek(32 * 40_000_000)
        air.heard(burst, 40, 25).tofile(file)
    found = json.loads(command("inspect", "a.iq", "--antennas", 4, "--users", 2, "--qam", 16, "--json")[1])
    assert found["findings"] == [] and found["bursts"]["decoded"] > 3 and found["bursts"]["samples_examined"] < 10**6


def test_the_report_is_one_page_and_metadata_stays_text(command):
    Path("in").write_bytes(bytes(3000))
    assert command("record", "r", "--payload", "in", "--tone-db", 10)[0] == 0
    meta = json.loads(Path("r.sigmf-meta").read_text())
    meta["global"]["core:description"] = "</pre><script>alert(1)</script>"
    Path("r.sigmf-meta").write_text(json.dumps(meta))
    assert command("inspect", "r", "--report", "r.html")[0] == 0
    page = Path("r.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and "<code>interference</code>" in page
    assert re.findall(r'src="(.{10})', page) == ["data:image"] * 2


def test_decode_and_a_live_receiver_say_why(command, capfd):
    burst = air.burst_of(4, 2)
    samples = air.heard(burst, 60, 25).conj()
    samples.tofile("a.iq")
    status, out, _ = command("decode", "a.iq", "--antennas", 4, "--users", 2, "--qam", 16)
    assert status == 1 and "likely cause (iq-swapped)" in out
    assert air.received(burst, samples, 20_000)[0].findings()[0]["code"] == "iq-swapped"
    assert "".join(capfd.readouterr()).count("nothing decodes: decodes with I and Q swapped") == 1


@pytest.mark.parametrize("ratio", [2, 0.96, 1.25])
def test_corrections_do_not_depend_on_cuts(ratio):
    samples, corrections = noise(5000, 2).astype("c8"), Corrections(True, 0.1, ratio)
    cut = np.concatenate(list(corrections.apply(np.split(samples, [3, 4, 700, 701, 3000]))))
    np.testing.assert_allclose(cut, corrections.of(samples), atol=1e-5)
    assert len(cut) >= 5000 / ratio
