"""Files from other programs are read right, or refused with the flag that settles it."""

import itertools
import json
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pmt
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.io import netcdf_file, savemat

import flow
from bpic.files import Recording, read_channels, read_observations
from gnuradio import blocks, bpic, gr
from helpers import send

N, K, T, F = 16, 4, 24, 7
LINK = bpic.Link(N, K, 4, T, 64)
BITS, X, (Y, H, NOISE) = send(LINK, F, 15)
SIZES = {"qam": 4, "slots": T, "payload_bits": 64}


def save_hdf5(path, variables, matlab=False):
    with h5py.File(path, "w", userblock_size=512 * matlab) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T if matlab else value
    if matlab:
        with open(path, "r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "a.mat": savemat,
    "a.h5": save_hdf5,
    "v73.mat": lambda path, variables: save_hdf5(path, variables, True),
}


def reads_right(path, **flags):
    found = read_observations(path, **flags)
    return np.allclose(found.y * found.scale, Y, atol=1e-4) and np.allclose(found.h * found.scale, H, atol=1e-4)


def cells(parts):
    cell = np.empty((1, len(parts)), object)
    for index, part in enumerate(parts):
        cell[0, index] = part
    return cell


@pytest.fixture(scope="module", autouse=True)
def no_trial_of_matlab_files():
    """None here is corrupt, and each trial starts a Python."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bpic.files.containers._crashes_scipy", lambda path: False)
        yield


@settings(max_examples=120)
@example(name="a.npz", sizes=(8, 8, 8), y_order="sn", h_order="skn", names=("y", "h"), in_parts=False)
@given(
    name=st.sampled_from(list(WRITERS)),
    sizes=st.sampled_from([(8, 2, 8), (8, 8, 8), (4, 4, 12), (6, 2, 6), (2, 2, 16), (12, 3, 5), (8, 4, 4), (16, 2, 2)]),
    y_order=st.permutations("sn"),
    h_order=st.permutations("snk"),
    names=st.sampled_from([("y", "h"), ("rx", "H")]),
    in_parts=st.booleans(),
)
def test_any_container_axis_order_and_coinciding_sizes(
    tmp_path_factory, name, sizes, y_order, h_order, names, in_parts
):
    (antennas, users, slots), path = sizes, tmp_path_factory.mktemp("any") / name
    bits, _, (y, h, noise) = send(bpic.Link(antennas, users, 4, 1, None, "none"), slots, 45)
    stored = [y.transpose(["sn".index(a) for a in y_order]), h.transpose(["snk".index(a) for a in h_order])]
    stored = [np.stack([values.real, values.imag], -1) if in_parts else values for values in stored]
    WRITERS[name](path, dict(zip(names, stored)) | {"qam": 4, "noise_variance": noise})
    try:
        found = read_observations(path)
    except ValueError as error:
        assert "--h-axes" in str(error)
        found = read_observations(
            path, y_axes="".join(y_order) + "c" * in_parts, h_axes="".join(h_order) + "c" * in_parts
        )
    assert np.array_equal(bpic.Receiver(found.link).receive(found.y, found.h, found.noise_variance).bits, bits)


@pytest.mark.parametrize("name", WRITERS)
def test_several_slot_axes_run_as_in_the_program_that_wrote_them(tmp_path, name):
    order = "F" if name.endswith("mat") else "C"
    grid = {
        "y": Y.reshape(12, 14, N, order=order),
        "hest": H.reshape(12, 14, N, K, order=order),
        "x": X.reshape(12, 14, K, order=order),
    }
    WRITERS[name](tmp_path / name, grid | SIZES)
    assert reads_right(tmp_path / name) and np.array_equal(read_observations(tmp_path / name).symbols, X)
    assert not reads_right(tmp_path / name, axis_order="first" if order == "C" else "last")


def test_frames_on_the_wrong_side_for_matlab_are_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"y": Y.reshape(F, T, N), "h": H.reshape(F, T, N, K)} | SIZES)
    with pytest.raises(ValueError, match="--axis-order"):
        read_observations(tmp_path / "a.mat")
    assert reads_right(tmp_path / "a.mat", axis_order="last")


def test_sionnas_axes_and_noise(tmp_path):
    y = Y.reshape(F, 2, 12, N).transpose(0, 3, 1, 2)[:, None]
    np.savez(
        tmp_path / "a.npz",
        y=y,
        h_hat=H.reshape(F, 2, 12, N, 2, 2).transpose(0, 3, 4, 5, 1, 2)[:, None],
        no=NOISE,
        **SIZES,
    )
    assert reads_right(tmp_path / "a.npz") and reads_right(tmp_path / "a.npz", y_axes="ssnss", h_axes="ssnkkss")
    assert read_observations(tmp_path / "a.npz").noise_variance is not None


def test_cell_and_struct_arrays(tmp_path):
    ys, hs = [part.T for part in np.split(Y, F)], [part.transpose(1, 2, 0) for part in np.split(H, F)]
    savemat(tmp_path / "cell.mat", {"y": cells(ys), "H": cells(hs)} | SIZES)
    records = np.array([(y, h, 4) for y, h in zip(ys, hs)], [("y", "O"), ("H", "O"), ("qam", "O")])
    savemat(tmp_path / "struct.mat", {"frames": records, "slots": T, "payload_bits": 64})
    with h5py.File(tmp_path / "v73.mat", "w") as file:
        for name, parts in (("y", ys), ("H", hs)):
            file[name] = np.array(
                [[file.create_dataset(f"#refs#/{name}{n}", data=part.T).ref] for n, part in enumerate(parts)],
                h5py.ref_dtype,
            )
            file[name].attrs["MATLAB_class"] = "cell"
    assert all(reads_right(tmp_path / f"{name}.mat", **SIZES) for name in ("cell", "struct", "v73"))
    savemat(tmp_path / "uneven.mat", {"H": cells([H[0], H[1, :8]])})
    with pytest.raises(ValueError, match=r"cell or struct array whose entries differ in shape; name one, as H\{1\}"):
        read_channels(tmp_path / "uneven.mat", N, K)
    assert read_channels(tmp_path / "uneven.mat", 8, K, "H{2}").shape == (1, 8, K)


def test_plain_hdf5_keeps_its_axes_and_its_strings(tmp_path):
    save_hdf5(
        tmp_path / "a.h5",
        {"y": Y, "h": H, "interleaver": "none", "codewords": np.bytes_("per_user"), "qam": 4, "slots": T},
    )
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file.attrs["payload_bits"] = 20
    assert reads_right(tmp_path / "a.h5", y_axes="sn", h_axes="snk")
    assert read_observations(tmp_path / "a.h5").link == bpic.Link(N, K, 4, T, 20, "none", codewords="per_user")


def test_measured_sets(tmp_path):
    np.save(tmp_path / "parts.npy", np.stack([H.real, H.imag], -1))
    got = read_channels(tmp_path / "parts.npy", N, K)
    np.testing.assert_allclose(got / got[0, 0, 0], H / H[0, 0, 0], rtol=1e-4)
    with netcdf_file(tmp_path / "set.nc", "w", version=2) as file:
        file.createDimension("cycle", len(Y))
        file.createDimension("host", N)
        for name, values in (("csi_real", Y.real), ("csi_imag", Y.imag)):
            file.createVariable(name, "d", ("cycle", "host"))[:] = values
    assert read_channels(tmp_path / "set.nc", N, K).shape == (len(Y) // K, N, K)
    np.save(tmp_path / "users.npy", Y[:28])
    got = read_channels(tmp_path / "users.npy", 10, 8, axes="kn")
    assert (
        got.shape == (3, 10, 8) and np.isin((got[:, 1] / got[:, 0]).round(3), (Y[:, 1] / Y[:, 0]).round(3)).mean() > 0.9
    )
    with pytest.raises(ValueError, match="16 antennas and 28 users, too few"):
        read_channels(tmp_path / "users.npy", 20, 8, axes="kn")


def samples_of(*arguments):
    return np.concatenate(list(Recording(*arguments).chunks(rows=50)))


@pytest.mark.parametrize("detached", [False, True])
def test_file_meta_sink(tmp_path, detached):
    extra = pmt.dict_add(pmt.make_dict(), pmt.intern("place"), pmt.intern("roof"))
    sink = blocks.file_meta_sink(
        8 * N, str(tmp_path / "a.dat"), 5e6, 1, blocks.GR_FILE_FLOAT, True, 60, extra, detached
    )
    graph = gr.top_block()
    graph.connect(flow.source(Y), sink)
    graph.run()
    sink.close()
    assert (
        np.array_equal(samples_of(tmp_path / "a.dat"), Y)
        and Recording(tmp_path / "a.dat").metadata["core:sample_rate"] == 5e6
    )


def meta(**extra):
    return json.dumps({"global": {"core:datatype": "cf32_le", "core:sample_rate": 2e6} | extra, "captures": []})


def test_archives_with_folders_strays_and_several_recordings(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.sigmf.zip", "w") as archive:
        for antenna in range(12):
            archive.writestr(
                f"day/rx{antenna}/iq.sigmf-meta", meta(**{"vendor:sample_rate": 1, "capture:datatype": "x"})
            )
            archive.writestr(f"day/rx{antenna}/iq.sigmf-data", Y[:, antenna].tobytes())
        archive.writestr("__MACOSX/day/._iq.sigmf-meta", b"\0\5")
        archive.writestr("README.txt", "notes")
    assert np.array_equal(samples_of(tmp_path / "a.sigmf.zip"), Y[:, :12])
    with tarfile.open(tmp_path / "b.sigmf", "w") as archive:
        for part, suffix in itertools.product(range(2), ("meta", "data")):
            path = Path(tmp_path, f"take{part}.sigmf-{suffix}")
            path.write_bytes(
                meta(**{"core:num_channels": N}).encode() if suffix == "meta" else np.split(Y, 2)[part].tobytes()
            )
            archive.add(path, f"deep/er/{path.name}")
    assert np.array_equal(samples_of(tmp_path / "b.sigmf"), Y)


def test_sample_rates_that_disagree_are_named(tmp_path):
    for name, rate in (("a", 2e6), ("b", 4e6)):
        Path(tmp_path, f"{name}.sigmf-meta").write_text(meta(**{"core:sample_rate": rate}))
        Y.tofile(tmp_path / f"{name}.sigmf-data")
    with pytest.raises(ValueError, match=r"a.sigmf-meta has 2e\+06 Hz, b.sigmf-meta has 4e\+06 Hz"):
        Recording([tmp_path / "a", tmp_path / "b"])


def test_a_raw_file_that_ends_inside_a_row(tmp_path):
    (tmp_path / "a.iq").write_bytes(Y.tobytes()[:-5])
    assert (
        np.array_equal(samples_of(tmp_path / "a.iq", N), Y[:-1])
        and "123 bytes" in Recording(tmp_path / "a.iq", N).notes[0]
    )
