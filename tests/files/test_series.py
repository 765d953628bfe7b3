"""Files that follow each other in time, and what other programs put into SigMF."""

import hashlib
import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pmt
import pytest
from scipy.signal import resample_poly
from sigmf.convert.wav import wav_to_sigmf

from bpic.files import Recording
from containers import as_parts, chunk, kraken_frame, wav
from gnuradio import blocks, gr

SAMPLES = (np.random.default_rng(0).uniform(-0.5, 0.5, (6000, 2, 2)) @ [1, 1j]).astype(np.complex64)
ONE = SAMPLES[:, :1]


def sigmf(name, data, captures=({},), **keys):
    Path(f"{name}.sigmf-data").write_bytes(bytes(data))
    info = {"datatype": "cf32_le", "sample_rate": 2e6, **keys}
    core = [{f"core:{key}": value for key, value in table.items()} for table in (info, *captures)]
    Path(f"{name}.sigmf-meta").write_text(json.dumps({"global": core[0], "captures": core[1:]}))
    return f"{name}.sigmf-meta"


def read(*arguments, **options):
    return np.concatenate(list(Recording(*arguments, **options).chunks(rows=700)))


def is_scaled(got, expected):
    return np.allclose(got / np.abs(got).max(), expected / np.abs(expected).max(), atol=0.02)


def test_sigmf_offsets_order_the_parts_of_each_antenna():
    names = [
        sigmf(f"{antenna}-{first}", SAMPLES[first : first + 2000, antenna].tobytes(), offset=first)
        for antenna in range(2)
        for first in (4000, 0, 2000)
    ]
    assert np.array_equal(read(names), SAMPLES)
    assert np.array_equal(next(Recording(names).chunks(first=4100)), SAMPLES[4100:])
    assert "2000 samples are missing" in Recording(names[:2]).notes[0]
    with pytest.raises(ValueError, match="does not have the same channels"):
        Recording(names[:5])


def test_files_that_each_have_all_antennas_follow_each_other():
    ONE[:2000].tofile("a.iq"), ONE[2000:].tofile("b.iq")
    assert np.array_equal(read(["a.iq", "b.iq"], antennas=1), ONE) and Recording(["a.iq", "b.iq"]).antennas == 2


def test_times_that_join_mean_a_series_and_a_pause_is_asked_about():
    def pair(second):
        stamps = [{"datetime": f"2026-03-01T12:00:{seconds}Z"} for seconds in (second, "00.000")]
        return [sigmf("b", ONE[2000:].tobytes(), stamps[:1]), sigmf("a", ONE[:2000].tobytes(), stamps[1:])]

    assert np.array_equal(read(pair("00.001")), ONE) and Recording(pair("00.000")).antennas == 2
    with pytest.raises(ValueError, match="--antennas 1 .* --antennas 2"):
        Recording(pair("07.000"))
    assert np.array_equal(read(pair("07.000"), antennas=1), ONE) and Recording(pair("07.000"), antennas=2).antennas == 2


def test_wav_files_of_a_recorder_that_starts_new_ones():
    parts = as_parts(ONE, np.float32)
    for name, first in (("a.wav", 0), ("b.wav", 4000)):
        start = chunk(b"auxi", struct.pack("<8H", 2026, 3, 0, 1, 12, 0, 0, first // 2000).ljust(164, b"\0"))
        Path(name).write_bytes(wav(parts[first : first + 4000], before=start))
    assert is_scaled(read(["b.wav", "a.wav"]), ONE)


def test_heimdalls_files_of_one_frame_each():
    for number, part in enumerate([SAMPLES[:2000], *np.split(SAMPLES, 3)], 8):
        frame = bytearray(kraken_frame(part, noise_source=number == 8))
        struct.pack_into("<I", frame, 84, number)
        Path(f"frame_{number}.iqf").write_bytes(frame)
    assert np.array_equal(read(sorted(Path().glob("*.iqf"))), SAMPLES)


@pytest.mark.parametrize("dtype", ["u1", "<i2", "<i4"])
@pytest.mark.parametrize("in_place", [False, True])
def test_what_the_sigmf_package_makes_of_a_wav_file(dtype, in_place):
    Path("iq.wav").write_bytes(wav(as_parts(SAMPLES, dtype)))
    wav_to_sigmf("iq.wav", "iq", create_ncd=in_place)
    recording = Recording("iq.sigmf-meta")
    assert is_scaled(np.concatenate(list(recording.chunks())), SAMPLES) and not recording.damage


@pytest.mark.parametrize("length, antennas", [(1, 1), (2, 1), (4, 2)])
def test_shorts_from_a_file_meta_sink(length, antennas):
    graph, values = gr.top_block(), as_parts(SAMPLES[:, :antennas], "<i2").ravel()
    sink = blocks.file_meta_sink(2 * length, "iq", 2e6, 1, blocks.GR_FILE_SHORT, False, 1000, pmt.make_dict(), False)
    graph.connect(blocks.vector_source_s(values.tolist(), vlen=length), sink)
    graph.run()
    sink.close()
    assert is_scaled(read("iq"), SAMPLES[:, :antennas])


def test_file_meta_sink_files_go_by_their_times():
    for name, first in (("b", 2000), ("a", 0)):
        graph, time = gr.top_block(), pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(first / 2e6))
        sink = blocks.file_meta_sink(8, name, 2e6, 1, blocks.GR_FILE_FLOAT, True, 10**6, pmt.make_dict(), False)
        tag = gr.tag_utils.python_to_tag((0, pmt.intern("rx_time"), time, pmt.PMT_F))
        graph.connect(blocks.vector_source_c(ONE[first : first + 2000, 0], tags=[tag]), sink)
        graph.run()
        sink.close()
    assert np.array_equal(read(["b", "a"]), ONE[:4000])


@pytest.mark.parametrize("bits, dtype", [(16, "<i2"), (24, "<i4")])
def test_sdrangels_file(bits, dtype):
    header = struct.pack("<IQQII", 2_000_000, 915_000_000, 0, bits, 0)
    Path("a.sdriq").write_bytes(header + struct.pack("<I", zlib.crc32(header)) + as_parts(ONE, dtype).tobytes())
    assert is_scaled(read("a.sdriq"), ONE) and Recording("a.sdriq").metadata["core:sample_rate"] == 2e6


@pytest.mark.parametrize("flipped", [None, 1, 30_000, -1])
def test_headers_between_captures_and_the_checksum_of_it_all(flipped):
    data = bytearray(b"HEAD" + ONE[:1000].tobytes() + b"HEADER" + ONE[1000:].tobytes() + b"END")
    captures = [
        {"sample_start": 50, "header_bytes": 4},
        {"sample_start": 99},
        {"sample_start": 1050, "header_bytes": 6},
    ]
    digest = hashlib.sha512(data).hexdigest().upper()
    if flipped is not None:
        data[flipped] ^= 1
    recording = Recording(sigmf("a", data, captures, trailing_bytes=3, sha512=digest, offset=50))
    next(recording.chunks(first=3000))  # a glimpse proves nothing
    assert not recording.damage
    assert np.count_nonzero(np.concatenate(list(recording.chunks(rows=700))) != ONE) == (flipped == 30_000)
    assert len(recording.damage) == (flipped is not None)


def test_32_bit_integers_are_guessed_and_a_stated_rate_is_resampled(command):
    Path("in").write_bytes(bytes(range(256)) * 8)
    command("record", "r", "--payload", "in", "--antennas", 1, "--users", 1, "--snr-db", 30, "--delay-spread", 0)
    samples = read("r")
    as_parts(samples, "<i4").tofile("raw")
    assert "--datatype ci32_le" in command("decode", "raw", "--users", 1, "--qam", 16)[1]
    meta = json.loads(Path("r.sigmf-meta").read_text())
    meta["global"]["core:sample_rate"] = 4e6
    Path("r.sigmf-meta").write_text(json.dumps(meta))
    resample_poly(samples, 2, 1).astype(np.complex64).tofile("r.sigmf-data")
    assert command("decode", "r", "-o", "out")[0] == 0 and Path("out").read_bytes() == Path("in").read_bytes()


@pytest.mark.parametrize(
    "words, said",
    [
        ("decode a --users 1024 --qam 4 --slots 1", "symbols × subcarriers × users"),
        ("simulate --interferers 1e9 --interference-db 0", "interferers must be"),
        ("record b --payload a.sigmf-data --repeats 1000000000", "--repeats must be"),
        ("record b --payload a.sigmf-data --repeats 1000000 --antennas 512", "GB are free"),
    ],
)
def test_absurd_sizes_are_refused_at_once(command, words, said):
    sigmf("a", ONE.tobytes())
    status, _, err = command(*words.split())
    assert status == 2 and said in err
