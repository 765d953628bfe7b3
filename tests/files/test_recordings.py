import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from helpers import ROOT, peak_megabytes

PAYLOAD = np.random.default_rng(0).bytes(4000)
META, DATA = Path("r.sigmf-meta"), Path("r.sigmf-data")


@pytest.fixture
def samples(command):
    Path("payload").write_bytes(PAYLOAD)
    assert command("record", "r", "--payload", "payload", "--antennas", 4, "--users", 2, "--snr-db", 22)[0] == 0
    return np.fromfile(DATA, np.complex64).reshape(-1, 4)


def decodes(command, *arguments, expected=PAYLOAD):
    Path("out").unlink(missing_ok=True)
    status, out, err = command("decode", *arguments, "--output", "out")
    assert status == 0, out + err
    return Path("out").read_bytes() == expected


def rewrite(samples, datatype, name="r", **changes):
    """Store `samples` under the first recording's metadata."""
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    kind = np.dtype(f"{'>' if datatype.endswith('be') else '<'}{datatype[1]}{int(datatype[2:].split('_')[0]) // 8}")
    if kind.kind == "i":
        parts = np.round(parts * (0.9 * np.iinfo(kind).max / np.abs(parts).max()))
    parts.astype(kind).tofile(f"{name}.sigmf-data")
    meta = json.loads(META.read_text())
    meta["global"] |= {"core:datatype": datatype, "core:num_channels": samples.shape[1], **changes}
    meta["global"] = {key: value for key, value in meta["global"].items() if value is not None}
    Path(f"{name}.sigmf-meta").write_text(json.dumps(meta))


@pytest.mark.slow
def test_a_megabyte_crosses_and_memory_stays_flat(command):
    payload, peaks = np.random.default_rng(1).bytes(1_000_000), []
    for size in (100_000, 1_000_000):
        Path("payload").write_bytes(payload[:size])
        sizes = ("--antennas", 16, "--users", 4, "--qam", 16, "--snr-db", 15)
        assert command("record", "r", "--payload", "payload", *sizes, "--overwrite")[0] == 0
        assert decodes(command, META, expected=payload[:size])
        peaks.append(peak_megabytes("decode", META))
    assert peaks[1] < 1.15 * peaks[0]
    noise = np.random.default_rng(2).normal(0, 0.25, (12345, 32)).astype(np.float32).view(np.complex64)
    rewrite(np.r_[noise, np.fromfile(DATA, np.complex64).reshape(-1, 16)], "ci16_le")
    assert decodes(command, META, expected=payload)


def test_our_recordings_are_valid_sigmf(samples):
    recording = sigmf.fromfile(META)
    recording.validate()
    assert np.array_equal(recording.read_samples(), samples)


def test_a_stored_recording_of_version_1(command):
    assert decodes(command, ROOT / "tests/data/version-1.sigmf-meta", expected=b"gr-bpic\n")


@pytest.mark.parametrize("size", [0, 1, 3000])
def test_one_codeword_for_each_user(command, size):
    Path("payload").write_bytes(PAYLOAD[:size])
    assert command("record", "r", "--payload", "payload", "--codewords", "per_user", "--delays", 0, 2, 4, 8)[0] == 0
    assert decodes(command, "r", expected=PAYLOAD[:size])


@pytest.mark.parametrize("datatype", ["cf32_be", "ci16_le", "ci16_be", "ci8"])
def test_datatypes(command, samples, datatype):
    rewrite(samples, datatype)
    assert decodes(command, META)


def test_collections_and_archives(command, samples):
    for name in ("a.sigmf", "a.sigmf.gz", "a.sigmf.zip"):
        sigmf.fromfile(META).archive(name)
        assert decodes(command, name)
    for antenna in range(4):
        rewrite(samples[:, antenna, None], "ci16_le", f"c{antenna}")
    sigmf.SigMFCollection([f"c{antenna}.sigmf-meta" for antenna in range(4)]).tofile("c")
    assert decodes(command, "c.sigmf-collection")
    with tarfile.open("all.sigmf", "w") as archive:
        for path in Path().glob("c*"):
            archive.add(path, f"all/{path}")
    assert decodes(command, "all.sigmf")


def test_flags_supply_what_foreign_files_lack(command, samples):
    for antenna in range(4):
        samples[:, antenna].tofile(f"{antenna}.iq")
    assert decodes(command, *(f"{antenna}.iq" for antenna in range(4)), "--users", 2, "--qam", 16)
    rewrite(samples, "ci16_le", **{"bpic:burst": None, "bpic:payload_bytes": None})
    status, _, err = command("decode", META)
    assert status == 2 and "--users and --qam" in err
    assert decodes(command, META, "--users", 2, "--qam", 16)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_metadata_as_windows_saves_it(command, samples, encoding):
    META.write_bytes(META.read_text().replace("\n", "\r\n").encode(encoding))
    assert decodes(command, META)


@pytest.mark.parametrize("lost, missing", [(slice(6000, 6100), "1235 to 2469"), (slice(15000, None), "3705 to 3999")])
def test_missing_bytes_are_named_and_the_rest_is_kept(command, samples, lost, missing):
    np.delete(samples, lost, 0).tofile(DATA)
    status, out, _ = command("decode", META, "-o", "out")
    assert status == 1 and f"missing bytes {missing}" in out and not Path("out").exists()
    assert Path("out.partial").read_bytes()[:1235] == PAYLOAD[:1235]


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("num_channels", "num_chanels", "did you mean 'core:num_channels'"),
        ("bpic:burst", "bpic:brust", "did you mean 'bpic:burst'"),
        ('"users"', '"user"', "did you mean 'users'"),
        ('"version": 1', '"version": 3', "versions 1 and 2, got 3"),
        ('channels": 4', 'channels": 4000000000', "from 1 to 4096"),
        ('"data_symbols": 24', '"data_symbols": 1e12', "data_symbols"),
        ("cf32_le", "rf32_le", "must be complex"),
        ('"global"', '"global', "not a readable recording"),
    ],
)
def test_broken_metadata(command, samples, old, new, message):
    META.write_text(META.read_text().replace(old, new))
    status, _, err = command("decode", META, "-o", "out")
    assert status == 2 and err.count("\n") == 1 and message in err and not list(Path().glob("out*"))


def test_truncated_data_and_refused_overwrites(command, samples):
    assert command("decode", META, "-o", DATA)[0] == 2 and command("record", "r", "--payload", "payload")[0] == 2
    assert decodes(command, META)
    DATA.write_bytes(DATA.read_bytes()[:-3])
    status, _, err = command("decode", META)
    assert status == 2 and "truncated" in err


def places(tree):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield tree, key
        if isinstance(value, dict | list):
            yield from places(value)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 999), st.sampled_from([None, -1, 0, 3, 2.5, 1e300, 10**30, True, "", "x", [], [1], {}, {"a": 1}]))
def test_fuzzed_metadata_never_gives_a_traceback(command, index, value):
    shutil.copy(ROOT / "tests/data/version-1.sigmf-data", DATA)
    meta = json.loads((ROOT / "tests/data/version-1.sigmf-meta").read_text())
    spots = list(places(meta))
    table, key = spots[index % len(spots)]
    table[key] = value
    META.write_text(json.dumps(meta))
    status, _, err = command("decode", META)
    assert status in (0, 1) or err.count("\n") == 1
