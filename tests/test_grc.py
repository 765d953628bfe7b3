"""The GRC files and the examples, through GNU Radio's own compiler."""

import inspect
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from gnuradio import bpic, gr
from helpers import BPIC, ROOT, agrees, python

FILES = {path.name[5:-10]: yaml.safe_load(path.read_text()) for path in sorted((ROOT / "grc").glob("*.block.yml"))}
VARIABLES = {"link": bpic.Link, "burst_format": bpic.BurstFormat}
BYTES = {"byte": 1, "float": 4, "complex": 8}


@pytest.fixture(scope="module")
def platform():
    from gnuradio.grc.core.platform import Platform

    made = Platform(
        version=gr.version(), version_parts=(gr.major_version(), gr.api_version(), gr.minor_version()), prefs=gr.prefs()
    )
    made.build_library([*made.config.block_paths, str(ROOT / "grc")])
    return made


def dropped(platform, name, **values):
    """A block on an empty canvas."""
    graph = platform.make_flow_graph()
    block = graph.new_block(f"bpic_{name}")
    for key, value in {"id": "it", **values}.items():
        block.params[key].set_value(str(value))
    for _ in range(2):
        graph.rewrite()
    graph.validate()
    return block


def complaints(block):
    return [message for _, message in block.iter_error_messages() if "not connected" not in message]


def test_every_block_has_a_file():
    classes = {
        name
        for name, thing in vars(bpic).items()
        if inspect.isclass(thing) and thing.__module__.startswith("bpic.blocks")
    }
    assert set(FILES) == classes | set(VARIABLES)


@pytest.mark.parametrize("name", FILES)
def test_file_agrees_with_its_constructor(name):
    file, made = FILES[name], VARIABLES.get(name) or getattr(bpic, name)
    arguments = inspect.signature(made).parameters
    assert [parameter["id"] for parameter in file["parameters"]] == list(arguments)
    for parameter in file["parameters"]:
        default, text = arguments[parameter["id"]].default, parameter["dtype"].startswith(("string", "file"))
        default = 128 if parameter["id"] == "payload_bits" else default  # a Link on the canvas starts as set-up a
        assert default is inspect.Parameter.empty or default == (
            parameter["default"] if text else eval(parameter["default"])
        )
        assert f"{parameter['label']}: " in file["documentation"]
        if parameter["label"] in ("Detector", "Decoder"):
            assert parameter["options"] == list(getattr(bpic, f"{parameter['label'].upper()}S"))
    setters = [f"set_{key}(${{{key}}})" for key in arguments if hasattr(made, f"set_{key}")]
    assert file["templates"].get("callbacks", []) == setters and file["asserts"]


@pytest.mark.parametrize(
    "name, values",
    [
        *((name, {}) for name in FILES if name not in (*VARIABLES, "recording_source")),
        ("recording_source", {"paths": ROOT / "tests/data/version-1.sigmf-meta", "antennas": 2}),
        ("receiver", {"noise_variance": 1, "link": "bpic.Link(8, 3, 4, 32, 20, codewords='per_user')"}),
        ("detector", {"per_antenna_noise": True}),
        ("channel_emulator", {"antenna_noise_db": "[0] * 64"}),
        ("packet_transmitter", {"user": 1}),
        ("wideband_emulator", {"vector": True}),
    ],
)
def test_a_dropped_block_works_and_has_the_ports_that_it_shows(platform, name, values):
    block = dropped(platform, name, **values)
    assert not complaints(block)
    made = eval(block.templates.render("make"))
    for ports, signature in (
        (block.active_sinks, made.input_signature()),
        (block.active_sources, made.output_signature()),
    ):
        shown = [BYTES[port.dtype] * port.vlen for port in ports if port.domain == "stream"]
        assert shown == [signature.sizeof_stream_item(port) for port in range(signature.max_streams())]
    for callback in block.get_callbacks():
        eval(callback.replace("self.it", "made"))


def test_a_wrong_size_is_a_readable_message(platform):
    assert not complaints(dropped(platform, "link")) and not complaints(dropped(platform, "burst_format"))
    assert "the nearest that work: payload_bits=245" in "".join(complaints(dropped(platform, "link", payload_bits=250)))
    assert "prefix must be a whole number from 4 to 32" in "".join(
        complaints(dropped(platform, "burst_format", prefix=64))
    )


def script(name, folder):
    subprocess.run([*BPIC, "grc", "--compile", folder, ROOT / f"examples/{name}.grc"], check=True, capture_output=True)
    return Path(folder, f"{name}.py")


def run(*arguments):
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True, timeout=250).stdout


@pytest.mark.parametrize("name", [path.stem for path in sorted((ROOT / "examples").glob("*.grc"))])
def test_example_compiles(name, tmp_path):
    assert compile(script(name, tmp_path).read_text(), name, "exec")


def test_headless_examples(tmp_path):
    outputs = [run(ROOT / "examples/link.py"), run(script("link_no_gui", tmp_path))]
    fer = float(re.fullmatch(r"FER (\S+) in 5000 frames\n", outputs[0])[1])
    assert outputs[0] == outputs[1] and agrees(round(fer * 5000), 5000, 4.8e-3, 0.25)


@pytest.mark.parametrize(
    "name, ready, then, done",
    [
        (
            "link_qt",
            "top.counter.frames() > 500",
            "assert top.counter.fer() < 0.1; top.set_snr_db(-6)",
            "top.counter.fer() > 0.3",
        ),
        (
            "wideband_loopback",
            "top.deframer.packets() > 5",
            "assert not top.deframer.failed_packets(); top.set_snr_db(3)",
            "top.deframer.failed_packets()",
        ),
    ],
)
def test_qt_examples(tmp_path, name, ready, then, done):
    script(name, tmp_path)
    code = f"""
import time, {name}
app = {name}.Qt.QApplication([]); top = {name}.{name}(); top.start(); top.show()
while not ({ready}): app.processEvents(); time.sleep(0.01)
{then}
while not ({done}): app.processEvents(); time.sleep(0.01)
top.stop(); top.wait(); print("finished")
"""
    assert "finished" in python(code, cwd=tmp_path, env=os.environ | {"QT_QPA_PLATFORM": "offscreen"})


def test_replay_example(command):
    Path("payload").write_bytes(bytes(range(256)) * 40)
    assert command("record", "capture", "--payload", "payload")[0] == 0
    assert run(script("sigmf_replay", ".")) == "5 packets, 0 missing\n"
    assert Path("received.bin").read_bytes() == Path("payload").read_bytes()


def test_a_megabyte_crosses_zeromq(tmp_path):
    (tmp_path / "payload.bin").write_bytes(np.random.default_rng(0).bytes(1_000_000))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    scripts = [script(name, tmp_path) for name in ("zmq_receive", "zmq_transmit")]
    processes = [subprocess.Popen([sys.executable, path, "--address", address], cwd=tmp_path) for path in scripts]
    try:
        assert [process.wait(120) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    assert (tmp_path / "received.bin").read_bytes() == (tmp_path / "payload.bin").read_bytes()
