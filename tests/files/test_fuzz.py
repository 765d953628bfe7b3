"""Whatever our readers are given, they return a result or a ValueError that names the cause, within a gigabyte."""

import copy
import json
import re
import resource
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import air
from bpic.captures.opening import burst_capture
from bpic.captures.options import Options
from bpic.files import Recording, read_waveform
from bpic.packets import FileAssembler, PacketCodec
from bpic.packets.messages import Reassembler
from bpic.packets.packet import FilePacket
from bpic.simulation import Results, Sweep
from bpic.simulation.sweep import PARAMETERS, read_options
from bpic.support.file_io import read_toml
from containers import chunk, kraken_frame, wav
from helpers import ROOT

DATA = ROOT / "tests/data"
ACCIDENTS = (MemoryError, TypeError, AttributeError, LookupError, ArithmeticError, RecursionError)
NUMBERS = st.sampled_from([-1, 0, 1, 2, 3, 2.5, 255, 4096, 65536, 10**6, 2**31, 2**63 - 1, 1e300, np.inf, np.nan])
WORDS = st.sampled_from(["", "x", "1", "1:9", "0:131072", "1:5:0", "0:1e9:1e-9", "../x", "/", "\0", "mmse", "ci8"])
VALUES = st.recursive(
    NUMBERS | WORDS | st.booleans(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "users"]), inner, max_size=2),
    max_leaves=4,
)
REMOVED = object()
EDITS = st.lists(st.tuples(st.integers(0, 9999), VALUES | st.just(REMOVED)), min_size=1, max_size=3)
DAMAGE = st.lists(st.tuples(st.integers(0, 300), st.binary(max_size=4) | st.just(b"\xff" * 4)), max_size=4)
fuzzed = settings(suppress_health_check=list(HealthCheck))


@pytest.fixture(autouse=True)
def memory_cap():
    before = resource.getrlimit(resource.RLIMIT_AS)
    in_use = int(re.search(r"VmSize:\s*(\d+)", Path("/proc/self/status").read_text())[1]) << 10
    resource.setrlimit(resource.RLIMIT_AS, (in_use + (1 << 30), before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, before)


def answers(reader):
    """An accident inside a reader is turned into a ValueError too, but that one names no cause."""
    try:
        reader()
    except ValueError as error:
        assert str(error) and not isinstance(error.__cause__, ACCIDENTS), error


def places(tree):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree[:3]):
        yield tree, key
        if isinstance(value, dict | list):
            yield from places(value)


def edited(document, edits):
    document = copy.deepcopy(document)
    for index, value in edits:
        if spots := list(places(document)):
            table, key = spots[index % len(spots)]
            if value is REMOVED:
                del table[key]
            else:
                table[key] = copy.deepcopy(value)
    return document


def toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml_value(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def write_toml(document):
    Path("a.toml").write_text("".join(f"{key} = {toml_value(value)}\n" for key, value in document.items()))


def damaged(content, damage, length=None):
    content = bytearray(content)
    for place, other in damage:
        content[place : place + len(other)] = other
    return bytes(content[:length])


def read_all(name):
    recording = Recording(name)
    assert sum(map(len, recording.chunks())) == recording.samples


@pytest.mark.parametrize("name", ["waveform-version-1", "waveform-version-2", "uplink-version-2"])
@fuzzed
@given(edits=EDITS)
def test_descriptions(name, edits):
    write_toml(edited(read_toml(DATA / f"{name}.toml"), edits))
    answers(lambda: read_waveform("a.toml"))


@fuzzed
@given(DAMAGE, st.sampled_from(["utf-8", "utf-16", "utf-32"]))
def test_damaged_text(damage, encoding):
    Path("a.toml").write_bytes(damaged((DATA / "waveform-version-2.toml").read_text().encode(encoding), damage))
    answers(lambda: read_waveform("a.toml"))


@pytest.mark.parametrize("kind", [{}, {"rate": 0.5}, {"ofdm": True}, {"radios": 2}], ids=str)
@fuzzed
@given(
    changes=st.dictionaries(
        st.sampled_from([*PARAMETERS, "setup", "channel", "seed", "target_fer"]), VALUES, max_size=3
    )
)
def test_sweep_files(kind, changes):
    write_toml(kind | changes)
    answers(lambda: Sweep(**read_options("a.toml")).check())


@fuzzed
@given(EDITS)
def test_sweep_results(edits):
    Path("a.json").write_text(json.dumps(edited(json.loads((DATA / "version-3.json").read_text()), edits)))
    answers(lambda: Results.load("a.json"))


@pytest.mark.parametrize("name", ["r.sigmf-meta", "r.sigmf-collection"])
@fuzzed
@given(edits=EDITS)
def test_metadata(name, edits):
    documents = {
        "r.sigmf-meta": json.loads((DATA / "version-1.sigmf-meta").read_text()),
        "r.sigmf-collection": {"collection": {"core:streams": [{"name": "r"}, ["r", "hash"]], "bpic:radios": 1}},
    }
    documents["r.sigmf-meta"]["global"] |= {"core:dataset": "r.sigmf-data", "core:trailing_bytes": 0}
    documents[name] = edited(documents[name], edits)
    for each, document in documents.items():
        Path(each).write_text(json.dumps(document))
    Path("r.sigmf-data").write_bytes(bytes(9600))
    answers(lambda: burst_capture([name], Options.of({})))


CONTAINERS = {
    "wav": wav(np.ones((40, 4), "<i2"), before=chunk(b"auxi", bytes(7))),
    "rf64": wav(np.ones((40, 2), "<f4"), is_rf64=True, is_extensible=True),
    "kraken": 2 * kraken_frame(np.ones((9, 5))),
}


@pytest.mark.parametrize("kind", CONTAINERS)
@fuzzed
@given(damage=DAMAGE, length=st.none() | st.integers(0, 1500))
def test_containers(kind, damage, length):
    Path("a.iq").write_bytes(damaged(CONTAINERS[kind], damage, length))
    answers(lambda: read_all("a.iq"))


SHAPES = st.lists(st.sampled_from([0, 1, 2, 3, 6]), min_size=1, max_size=6)


@fuzzed
@given(SHAPES, SHAPES, st.sampled_from(["i2", "f4", "c8", "S2"]), NUMBERS | WORDS.filter(str.isprintable))
def test_sounder_files_and_stacks(pilots, uplink, dtype, attribute):
    with h5py.File("a.hdf5", "w") as file:
        file["Data/Pilot_Samples"], file["Data/UplinkData"] = np.ones(pilots, dtype), np.ones(uplink, dtype)
        file["Data"].attrs["RATE"] = file["Data/UplinkData"].attrs["scale_factor"] = attribute
    np.save("a.npy", np.ones(pilots, dtype))
    answers(lambda: read_all("a.hdf5"))
    answers(lambda: Recording("a.npy", 3))


BURST = air.burst_of(2, 1, qam=4)
FIELDS = st.lists(st.sampled_from([0, 1, 2, 50, 2**16, 2**32 - 1]), min_size=4, max_size=4)


@fuzzed
@given(st.lists(st.tuples(st.integers(0, 0x4F), FIELDS, st.binary(max_size=20)), max_size=6))
def test_packets_with_any_header_and_a_right_crc(headers):
    codec, messages, files = PacketCodec(BURST), Reassembler(), FileAssembler(None, BURST)
    for first_byte, fields, data in headers:
        body = (bytes([first_byte]) + np.array(fields, ">u4").tobytes() + data).ljust(BURST.packet_bytes + 9, b"\0")
        body = body[: 9 + fields[1]] if first_byte >> 4 == 1 else body
        raw = np.frombuffer((body + zlib.crc32(body).to_bytes(4, "big")).ljust(BURST.packet_bytes + 13, b"\0"), "u1")
        scrambled = raw ^ np.random.RandomState(38211).randint(0, 256, len(raw)).astype("u1")
        (packet,) = codec.unpack(np.unpackbits(scrambled))
        assert packet is not None or first_byte >> 4 not in (1, 2, 3) or fields[1] > 50 or first_byte & 7 in (5, 6)
        if packet is not None:
            files.add(packet)
            assert isinstance(packet, FilePacket) or all(isinstance(each, bytes) for each in messages.messages(packet))
    assert all(gap[0] >= 0 for gap in files.gaps())
