import os

import numpy as np
import pytest

from bpic import simd
from bpic.simd import cos_sin, decay, load, load_first, log, store, store_first, transpose
from helpers import python


def compiled(function):
    import numba

    return numba.njit(function)


def test_elementary_functions():
    @compiled
    def evaluate(x, out):
        for at in range(0, x.shape[1], 16):
            cos, sin = cos_sin(load(x, 2, at))
            for row, value in enumerate((decay(load(x, 0, at)), log(load(x, 1, at)), cos, sin)):
                store(value, out, row, at)

    x = np.array(
        [np.linspace(0, 40, 4096), np.geomspace(1e-30, 1e30, 4096), np.linspace(-1, 1, 4096) * np.pi / 2], "f4"
    )
    out, exact = np.empty((4, 4096), "f4"), x.astype(float)
    evaluate(x, out)
    np.testing.assert_allclose(out[0], np.exp(-exact[0]), rtol=5e-6)
    np.testing.assert_allclose(out[1:], [np.log(exact[1]), np.cos(exact[2]), np.sin(exact[2])], rtol=1e-6, atol=1e-6)


def test_transpose():
    source, target = np.arange(16 * 40, dtype="f4").reshape(16, 40), simd.scratch(20, 16)
    compiled(lambda a, b: transpose(a, 7, b, 2))(source, target)
    assert np.array_equal(target[2:18], source[:, 7:23].T) and not target[:2].any() and not target[18:].any()


@pytest.mark.parametrize("count", [-3, 0, 5, 16, 40])
def test_partial_vectors_touch_nothing_else(count):
    target = np.full(32, -1, "f4")
    compiled(lambda a, b, n: store_first(load_first(n, a, 0) + 1.0, n, b, 0))(np.ones(16, "f4"), target, count)
    used = min(max(count, 0), 16)
    assert target.tolist() == [2] * used + [-1] * (32 - used)


def test_bounds_checking_covers_vectors():
    code = """
import numba, numpy as np, pytest
from bpic.simd import floats, load, load_first, store, store_first, lane_sum
a = np.zeros((2, 20), "f4")
for access in (lambda a, at: lane_sum(load(a, 0, at)), lambda a, at: store(floats(1.0), a, 1, at),
               lambda a, at: lane_sum(load_first(6, a, 0, at + 10)),
               lambda a, at: store_first(floats(1.0), 6, a, 0, at + 10)):
    access = numba.njit(access)
    access(a, 4)
    with pytest.raises(IndexError):
        access(a, 5)
"""
    python(code, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"})


def test_the_cache_sees_edits_in_another_file(tmp_path):
    (tmp_path / "outer.py").write_text(
        "from bpic.simd import kernel\nfrom inner import f\n@kernel\ndef g(): return f()"
    )
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(f"from bpic.simd import inline\n@inline\ndef f(): return {value}")
        for hits in (0, 1):
            code = "from outer import g; print(g(), sum(g.stats.cache_hits.values()))"
            assert (
                python(code, cwd=tmp_path, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) == f"{value} {hits}\n"
            )


@pytest.mark.parametrize("temporary", [True, False])
def test_runs_with_no_writable_home(tmp_path, temporary):
    (tmp_path / "file").touch()
    blocked = str(tmp_path / "file")  # nothing can be made under a file, even by root
    code = f"""
import tempfile; tempfile.tempdir = {str(tmp_path) if temporary else blocked!r}
import bpic, bpic.simd; print(bpic.Qam(4).llr([1], 1)[0] > 0, bpic.simd.cache_folder())"""
    out = python(code, env=os.environ | {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": ""})
    assert out.startswith(f"True {tmp_path}" if temporary else "True None")
