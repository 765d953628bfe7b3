"""What `bpic record`, `decode` and `inspect` do, from a script."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import air
import bpic
from bpic import captures
from bpic.captures import options
from bpic.cli import flags
from bpic.packets.receiver import PacketReceiver
from helpers import ROOT

PAYLOAD = np.random.default_rng(0).bytes(5000)


@pytest.fixture(autouse=True)
def payload(capfd):
    Path("in").write_bytes(PAYLOAD)
    yield
    assert capfd.readouterr().out == ""  # only the commands print


def test_record_decode_and_inspect():
    steps = []
    made = captures.record(Path("r"), "in", antennas=4, users=2, snr_db=25, carrier_offsets=np.array([500, 700]))
    result = captures.decode(
        made.path, Path("out"), detector=["auto", "mmse"], progress=lambda *step: steps.append(step)
    )
    assert result.complete and Path("out").read_bytes() == PAYLOAD and steps[-1] == (made.samples, made.samples)
    assert [counts.packets for counts in result.detectors.values()] == [made.bursts] * 2 == [5, 5]
    assert result.counts.carrier_offset == pytest.approx([500, 700], abs=10) and result.read.antennas == 4
    inspection = captures.inspect(made.path, report="r.html")
    assert inspection.findings == [] and inspection.measured["bursts"]["decoded"] == 5 and Path("r.html").exists()


def test_a_loss_comes_with_its_cause_and_the_remedy_works():
    air.heard(air.burst_of(4, 2), 4, 25).conj().tofile("a.iq")
    sizes = {"antennas": 4, "users": 2, "qam": 16}
    result = captures.decode("a.iq", swap_iq=False, **sizes)
    assert not result.complete and result.findings[0].code == "iq-swapped" and result.counts.snr_db is None
    assert captures.decode("a.iq", swap_iq=True, **sizes).counts.packets == 4


def test_stored_y_and_h_with_functions_that_share_a_name():
    def signed(sign):
        return lambda y, h, noise, qam: (
            sign * (np.linalg.pinv(h) @ y[..., None])[..., 0],
            noise[:, None] + 0 * h[:, 0].real,
        )

    path = ROOT / "tests/data/version-1.npz"
    result = captures.decode(path, detector=["auto", signed(1), signed(-1)])
    assert result.complete and np.array_equal(result.frames.bits, np.load(path)["bits"])
    assert [errors.ber.mean() < 0.2 for errors in result.errors.values()] == [True, True, False]


def test_a_waveform():
    waveform = bpic.files.read_waveform("renew")
    x, samples = air.waveform_capture(waveform, bursts=3)
    samples.tofile("a.iq")
    result = captures.decode("a.iq", waveform="renew", antennas=8, plot="a.png")
    assert result.bursts.mean.shape == (3, *x.shape) and np.abs(result.bursts.mean - x).mean() < 0.1
    assert result.bursts.start == pytest.approx(333 + np.arange(3) * (waveform.length + 373), abs=6)
    assert (
        Path("a.png").exists()
        and "sample rate is not known" in captures.inspect("a.iq", waveform="renew", antennas=8).notes[0]
    )


def test_helpers_join_a_long_decode(monkeypatch):
    Path("in").write_bytes(PAYLOAD * 40)
    made, pools, start = captures.record("r", "in", antennas=4, users=2, snr_db=25), [], PacketReceiver.start_helpers

    def start_and_wait(*arguments):
        pools.append(start(*arguments))
        pools[0].wait_until_started()
        pools.append(pools[0].pids())
        return pools[0]

    monkeypatch.setattr("bpic.stream.receiver._WORTH_HELPERS", 0)
    monkeypatch.setattr(PacketReceiver, "start_helpers", start_and_wait)
    assert captures.decode("r", "out", workers=2).counts.packets == made.bursts and len(pools[1]) == 1
    assert Path("out").read_bytes() == PAYLOAD * 40


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: captures.decode("in", user=2), "did you mean 'users'"),
        (lambda: captures.inspect("in", h_file="h"), "unknown key 'h_file'"),
        (lambda: captures.record("r", "in", dopler_hz=1), "did you mean 'doppler_hz'"),
        (lambda: captures.decode([]), "name a FILE"),
        (lambda: captures.decode("in", "in"), "would overwrite an input"),
    ],
)
def test_a_wrong_call_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_every_flag_is_an_option():
    assert {*flags.OF_CAPTURES, *flags.ARRAYS, "radios", "grants"} == {
        field.name for field in dataclasses.fields(options.Options)
    }
