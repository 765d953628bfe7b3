import io
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import bpic
from bpic.files import read_channels, read_observations
from helpers import send

LINK = bpic.Link(6, 3, 4, 8, 20)
BITS, _, (Y, H, NOISE) = send(LINK, 5, 20)
SIZES = {"antennas": 6, "users": 3, "qam": 4, "slots": 8, "payload_bits": 20}


def save_v73(path, variables):
    """As MATLAB lays a v7.3 file out: a header, reversed axes, and complex numbers as records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            value = np.atleast_2d(value).T
            if np.iscomplexobj(value):
                value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
            file[name] = value
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {"a.npz": lambda path, v: np.savez(path, **v), "v5.mat": savemat, "v73.mat": save_v73}
each_kind = pytest.mark.parametrize("name", WRITERS)


@each_kind
@pytest.mark.parametrize(
    "variables",
    [
        {"y": Y, "h": H, "noise_variance": NOISE},
        {"Y": Y.T.astype(complex), "H": H.transpose(1, 2, 0).astype(complex), "N0": NOISE},
        {"rx-signal": Y, "channel-matrix": H.transpose(2, 1, 0), "noise_var": np.full(40, NOISE)},
        {"y_re": Y.real, "y_im": Y.imag, "H_real": H.real, "H_imag": H.imag, "sigma2": NOISE},
        {"y": Y.astype(complex) * 1e-60, "h": H.astype(complex) * 1e-60, "noise_variance": NOISE * 1e-120},
    ],
)
def test_decodes_files_as_people_save_them(command, name, variables):
    WRITERS[name](name, variables | {key: float(value) for key, value in SIZES.items()})
    assert command("decode", name, "--output", "bits.npy")[0] == 0
    assert np.array_equal(np.load("bits.npy"), BITS)


def test_two_npy_files_with_sizes_from_flags(command):
    np.save("a.npy", Y)
    np.save("b.npy", H)
    status, _, err = command("decode", "a.npy", "b.npy", "--antennas", 6, "--noise-variance", NOISE)
    assert status == 2 and "--qam --slots --payload-bits" in err
    flags = [word for key, value in SIZES.items() for word in (f"--{key.replace('_', '-')}", value)]
    assert command("decode", "a.npy", "b.npy", *flags, "--noise-variance", NOISE)[:2] == (
        0,
        "5 of 5 frames passed their CRC\n",
    )


def test_sionnas_frames(command, vectors):
    status, out, _ = command("decode", vectors / "sionna-link.npz", "--interleaver", "none", "--output", "bits.npy")
    assert (
        status == 0
        and "16 of 16" in out
        and np.array_equal(np.load("bits.npy"), np.load(vectors / "sionna-link.npz")["bits"])
    )
    assert command("decode", vectors / "sionna-link.npz")[0] == 1


def test_nan_rows_a_partial_frame_and_nothing_at_all(command):
    y = Y.copy()
    y[8:16] = np.nan
    np.savez("a.npz", y=y[:35], h=H[:35], noise_variance=NOISE, **SIZES)
    status, out, _ = command("decode", "a.npz", "-o", "bits.npy")
    assert status == 1 and "3 of 4" in out and "1 frames had unusable" in out and "3 of 8 slots" in out
    assert np.array_equal(np.load("bits.npy")[[0, 2, 3]], BITS[[0, 2, 3]])
    np.savez("a.npz", y=y[:0], h=H[:0], noise_variance=NOISE, **SIZES)
    assert command("decode", "a.npz", "-o", "bits.npy")[0] == 0 and np.load("bits.npy").shape == (0, 20)


def test_ambiguity_lists_the_file_and_names_the_flag(tmp_path):
    path, square = tmp_path / "a.mat", H[:, :3]
    savemat(path, {"first": Y[:, :3], "second": square.swapaxes(1, 2), "N0": 1})
    sizes = SIZES | {"antennas": 3}
    with pytest.raises(ValueError, match=r"--y-variable. It holds: first \[40, 3\] complex64, second \[40, 3, 3\]"):
        read_observations(path, **sizes)
    with pytest.raises(ValueError, match="--h-axes snk; --y-axes sn --h-axes skn"):
        read_observations(path, y_variable="first", **sizes)
    found = read_observations(path, y_variable="first", h_axes="skn", **sizes)
    np.testing.assert_allclose(found.h * found.scale, square, rtol=1e-5)
    assert "h is the variable 'second'" in found.notes


@each_kind
def test_measured_channels(tmp_path, name, caplog):
    measured = H.astype(complex) * 1e-45
    measured[[3, 7], 2] = np.nan
    WRITERS[name](tmp_path / name, {"Hall-2.4GHz": measured.reshape(5, 8, 6, 3).transpose(2, 0, 3, 1)})
    got = read_channels(tmp_path / name, 6, 3)
    np.testing.assert_allclose(got / got[0, 0, 0], np.delete(H, [3, 7], 0) / H[0, 0, 0], rtol=1e-4)
    assert "dropped 2 of 40" in caplog.text


def test_single_users_vectors_are_dealt_into_matrices(tmp_path):
    np.save(tmp_path / "a.npy", np.r_[Y, np.full((2, 6), np.nan)].T)
    got = read_channels(tmp_path / "a.npy", 6, 4)
    np.testing.assert_allclose(np.sort((got[:, 1] / got[:, 0]).ravel()), np.sort(Y[:, 1] / Y[:, 0]), rtol=1e-4)


class Bomb:
    def __reduce__(self):
        return (open, ("exploded", "w"))


def test_nothing_is_unpickled(command, tmp_path):
    np.save("a.npy", np.array([Bomb()]))
    np.savez("a.npz", y=np.array([Bomb()]), h=H)
    assert [command("decode", name)[0] for name in ("a.npy", "a.npz")] == [2, 2] and not (
        tmp_path / "exploded"
    ).exists()


def test_absurd_sizes_are_refused(command):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c8", "fortran_order": False, "shape": (10**9, 10**6)})
    with zipfile.ZipFile("a.npz", "w") as archive:
        archive.writestr("y.npy", header.getvalue())
    with h5py.File("a.mat", "w") as file:
        file.create_dataset("y", (10**7, 10**6), "f8", chunks=(1, 1))
    for name in ("a.npz", "a.mat"):
        status, _, err = command("decode", name)
        assert status == 2 and "declares" in err


@each_kind
def test_a_truncated_file_gives_one_line_and_no_output(command, tmp_path, name):
    WRITERS[name](name, {"y": Y, "h": H, "noise_variance": NOISE} | SIZES)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:3000])
    status, _, err = command("decode", name, "-o", "bits.npy")
    assert status == 2 and err.count("\n") == 1 and name in err and [path.name for path in tmp_path.iterdir()] == [name]


@each_kind
@settings(max_examples=25)
@given(edits=st.lists(st.tuples(st.integers(0, 2500), st.integers(0, 255)), min_size=1, max_size=8))
def test_fuzzed_files_are_read_or_refused(tmp_path_factory, name, edits):
    path = tmp_path_factory.mktemp("fuzz") / name
    WRITERS[name](path, SIZES | {"y": Y[:8], "h": H[:8], "noise_variance": NOISE})
    raw = bytearray(path.read_bytes())
    for position, value in edits:
        raw[position % len(raw)] = value
    path.write_bytes(raw)
    try:
        found = read_observations(path)
    except ValueError as error:
        assert str(error)
    else:
        assert found.h.shape[1:] == (found.link.antennas, found.link.users)
