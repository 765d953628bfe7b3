"""Recordings as other programs write them."""

import bz2
import gzip
import lzma
import os
import socket
import subprocess
import sys
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file, savemat, wavfile

import bpic
from bpic.files import Recording, read_observations
from containers import as_parts, chunk, kraken_frame, wav
from helpers import ROOT, uncoded

PAYLOAD = np.random.default_rng(0).bytes(3000)
SIZES = ("--users", 2, "--qam", 16)


@pytest.fixture
def samples(command):
    Path("payload").write_bytes(PAYLOAD)
    assert command("record", "r", "--payload", "payload", "--antennas", 5, "--users", 2, "--snr-db", 25)[0] == 0
    return np.fromfile("r.sigmf-data", np.complex64).reshape(-1, 5)


def decodes(command, *arguments):
    Path("out").unlink(missing_ok=True)
    status, out, err = command("decode", *arguments, *SIZES, "--output", "out")
    assert status == 0, out + err
    return Path("out").read_bytes() == PAYLOAD


def read(*arguments, **options):
    return np.concatenate(list(Recording(*arguments, **options).chunks(rows=1000)))


def as_pipe(name, content):
    os.mkfifo(name)
    threading.Thread(target=Path(name).write_bytes, args=[content], daemon=True).start()
    return name


@pytest.mark.parametrize("dtype, full_scale", [("u1", 2**7), ("<i2", 2**15), ("<i4", 2**31), ("<f4", 1), ("<f8", 1)])
def test_wav_as_scipy_writes_it(command, samples, dtype, full_scale):
    parts = as_parts(samples, dtype)
    wavfile.write("a.wav", 2_000_000, parts)
    expected = (parts.astype(float) - (128 if dtype == "u1" else 0)) / full_scale
    assert np.allclose(read("a.wav").view(np.float32), expected, atol=1e-7)
    assert decodes(command, "a.wav")


@pytest.mark.parametrize(
    "variant",
    [
        {"before": chunk(b"auxi", bytes(163))},  # SDR# and HDSDR; an odd size is padded
        {"after": chunk(b"LIST", b"INFOISFT\4\0\0\0sdr\0")},
        {"is_rf64": True, "after": chunk(b"auxi", bytes(68))},
        {"is_extensible": True},
        {"size": 0},  # the recorder was killed
        {"size": 0xFFFFFFFF},
    ],
    ids=lambda variant: "-".join(variant),
)
def test_variants_of_wav_from_a_file_and_a_pipe(samples, variant):
    parts = as_parts(samples, "<i2")
    Path("a.iq").write_bytes(content := wav(parts, 1_920_000, **variant))
    assert Recording("a.iq").metadata["core:sample_rate"] == 1_920_000
    for name in ("a.iq", as_pipe("pipe", content)):
        assert np.array_equal(read(name).view(np.float32) * 2**15, parts)


def test_a_wav_file_for_each_antenna_and_audio(command, samples):
    for antenna in range(5):
        wavfile.write(f"{antenna}.wav", 2_000_000, as_parts(samples[:, [antenna]], "<i2"))
    assert decodes(command, *(f"{antenna}.wav" for antenna in range(5)))
    wavfile.write("mono.wav", 48_000, np.zeros(999, np.int16))
    status, _, err = command("decode", "mono.wav", *SIZES)
    assert status == 2 and "is it audio?" in err


def test_kraken_frames_without_those_of_calibration(command, samples):
    first, second = np.array_split(samples, 2)
    noise = np.ones((500, 5))
    content = b"".join(
        [
            kraken_frame(noise[:0], frame_type=1),
            kraken_frame(noise, frame_type=3, noise_source=1),
            kraken_frame(first),
            kraken_frame(noise, noise_source=1),
            b"stray bytes",
            kraken_frame(second),
            kraken_frame(noise)[:-8],
        ]
    )
    Path("k.iq").write_bytes(content)
    assert np.array_equal(read("k.iq"), samples) and np.array_equal(read(as_pipe("pipe", content)), samples)
    assert np.array_equal(next(Recording("k.iq").chunks(len(first) + 3, 7)), second[3:10])
    assert "calibration and empty frames left out: 3" in Recording("k.iq").notes[0]
    assert decodes(command, "k.iq")
    Path("k.iq").write_bytes(kraken_frame(noise, frame_type=3))
    assert "let it calibrate first" in command("decode", "k.iq", *SIZES)[2]


def test_the_kraken_recipe_with_a_stand_in_for_heimdall(command, samples):
    requests = []
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with server.accept()[0] as client:
                for part in np.array_split(samples, 3):
                    requests.append(client.recv(99))
                    client.sendall(kraken_frame(part))
                client.recv(99)

        threading.Thread(target=serve, daemon=True).start()
        words = [sys.executable, ROOT / "examples/kraken_frames.py", "--port", str(server.getsockname()[1])]
        Path("k.iq").write_bytes(subprocess.check_output(words, timeout=60))
    assert requests == [b"streaming", b"IQDownload", b"IQDownload"] and decodes(command, "k.iq")


@pytest.mark.parametrize("axes", ["bns", "nbs", "bsn", "sbn", "snb"])
@pytest.mark.parametrize("length", [40, 2048])
def test_stacks_of_buffers(command, samples, axes, length):
    stack = np.pad(samples, ((0, -len(samples) % length), (0, 0))).reshape(-1, length, 5)
    stack = np.einsum(f"bsn->{axes}", stack)
    np.save("stack.npy", stack)
    savemat("stack.mat", {"rx": stack})
    for name in ("stack.npy", "stack.mat"):
        assert decodes(command, name, "--antennas", 5) and decodes(command, name, "--y-axes", axes)


def test_a_sounder_file(command, samples):
    frames = np.pad(samples, ((0, -len(samples) % 1500), (0, 0)))
    slots = as_parts(frames, "<i2").reshape(-1, 1, 3, 500, 5, 2).transpose(0, 1, 2, 4, 3, 5).reshape(-1, 1, 3, 5, 1000)
    with h5py.File("trace.hdf5", "w") as file:
        file["Data/Pilot_Samples"], file["Data/UplinkData"] = slots[:, :, :1], slots[:, :, 1:]
        file["Data"].attrs["RATE"] = [2e6]
    assert np.array_equal(read("trace.hdf5").view(np.float32) * 2**15, as_parts(frames, "<i2"))
    assert len(read("trace.hdf5", variable="UplinkData")) == len(frames) * 2 // 3
    assert decodes(command, "trace.hdf5")


@pytest.mark.parametrize("version", [3, 4])
def test_netcdf_is_unpacked_and_its_fill_values_are_missing(tmp_path, version):
    _, _, (y, h, *_) = uncoded(6, 2, 16, 25, 50)
    variables = {"y_re": (y.real, 1e-3, 2.5), "y_im": (y.imag, 2e-3, -1), "h_re": (h.real, 5e-4, 0)}
    variables["h_im"] = h.imag, 4e-4, 0.5
    with netcdf_file(tmp_path / "a.nc", "w") if version == 3 else h5py.File(tmp_path / "a.nc", "w") as file:
        if version == 3:
            for name, size in zip("snk", h.shape):
                file.createDimension(name, size)
        for name, (values, scale, offset) in variables.items():
            packed = np.round((values - offset) / scale).astype(np.int16)
            if name == "y_re":
                packed[7, 1] = -9999
            attributes = {"scale_factor": scale, "add_offset": float(offset), "_FillValue": np.int16(-9999)}
            if version == 3:
                stored = file.createVariable(name, "h", "snk"[: values.ndim])
                stored[:] = packed
                stored._attributes.update(attributes)
            else:
                file.create_dataset(name, data=packed).attrs.update(attributes)
    found = read_observations(tmp_path / "a.nc", qam=16)
    y[7, 1] = np.nan
    assert np.allclose(found.scale * found.y, y, atol=2e-3, equal_nan=True)
    assert np.allclose(found.scale * found.h, h, atol=1e-3)


@pytest.mark.parametrize(
    "pack, kind",
    [
        (gzip.compress, "gzip"),
        (bz2.compress, "bzip2"),
        (lzma.compress, "xz"),
        (b"fLaC".__add__, "FLAC"),
        (lambda raw: b"0.25, -1.5\n" * 100, "text"),
    ],
)
def test_a_known_container_is_never_raw_samples(command, samples, pack, kind):
    Path("a.iq").write_bytes(content := pack(samples[:500].tobytes()))
    for name in ("a.iq", as_pipe("pipe", content)):
        status, _, err = command("decode", name, "--antennas", 5, *SIZES)
        assert status == 2 and f"is {kind}, and not raw samples" in err


def test_arrays_are_known_under_any_name(command, samples):
    with open("capture.iq", "wb") as file:
        np.save(file, samples)
    assert decodes(command, "capture.iq")


@pytest.mark.parametrize("flags", [("--users", 2), ("--qam", 16), ("--antennas", 5, *SIZES), ("--antennas", 7, *SIZES)])
def test_a_refusal_never_asks_for_a_flag_that_was_given(command, flags):
    np.save("a.npy", np.ones((3, 5, 5, 4, 100), np.complex64))
    np.ones(800, np.complex64).tofile("a.iq")
    status, _, err = command("decode", "a.npy" if "--antennas" in flags else "a.iq", *flags)
    assert status == 2 and "--" in err and not any(flag in err for flag in flags[::2])


@pytest.mark.parametrize("encoding", ["cp1252", "gbk", "utf-16", "utf-8-sig"])
def test_toml_is_utf_8_or_the_error_says_so(tmp_path, encoding):
    text = (ROOT / "tests/data/waveform-version-2.toml").read_text()
    (tmp_path / "a.toml").write_bytes(f"# 20° ± 5°\n{text}".replace("\n", "\r\n").encode(encoding))
    if encoding == "utf-8-sig":
        assert bpic.files.read_waveform(tmp_path / "a.toml").users == 2
    else:
        with pytest.raises(ValueError, match="a.toml: line 1 .* save it as UTF-8"):
            bpic.files.read_waveform(tmp_path / "a.toml")
