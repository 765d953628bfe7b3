"""The GRC files and the examples, through GNU Radio's own compiler."""

import contextlib
import functools
import inspect
import itertools
import os
import re
import select
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml

from gnuradio import bpic, gr
from helpers import BPIC, ROOT, agrees, python

pytestmark = pytest.mark.system

FILES = {path.name[5:-10]: yaml.safe_load(path.read_text()) for path in sorted((ROOT / "grc").glob("*.block.yml"))}
EXAMPLES = sorted((ROOT / "examples").glob("*.grc"))
VARIABLES = {"link": bpic.Link, "burst_format": bpic.BurstFormat}
ONE_USER = "bpic.BurstFormat(bpic.ofdm.default_link(4, 1))"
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
    """A block on a canvas that has the variables which it names by default."""
    graph = platform.make_flow_graph()
    sizes = {"antennas": 4, "users": 2, "qam": 16, "slots": 64, "payload_bits": 256}
    given = [
        ("bpic_link", {"id": "link"} | sizes),
        ("bpic_burst_format", {"id": "burst"}),
        ("variable", {"id": "waveform", "value": "bpic.files.read_waveform('renew')"}),
        (f"bpic_{name}", {"id": "it"} | values),
    ]
    for key, fields in given:
        block = graph.new_block(key)
        for field, value in fields.items():
            block.params[field].set_value(str(value))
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
    parameters = [parameter for parameter in file["parameters"] if parameter["id"] != "gui_hint"]
    assert [parameter["id"] for parameter in parameters] == list(arguments)
    on_the_canvas = {"payload_bits": 128}
    for parameter in parameters:
        default, text = arguments[parameter["id"]].default, parameter["dtype"].startswith(("string", "file"))
        default = on_the_canvas.get(parameter["id"], default)
        if parameter["id"] in ("link", "burst"):
            assert parameter["default"] == parameter["id"]
        assert default is inspect.Parameter.empty or default == (
            parameter["default"] if text else eval(parameter["default"])
        )
        assert f"\n• {parameter['label']}: " in file["documentation"]
        if parameter["label"] in ("Detector", "Decoder"):
            assert parameter["options"] == list(getattr(bpic, f"{parameter['label'].upper()}S"))
    callbacks = file["templates"]["callbacks"]
    setters = [f"set_{key}(${{{key}}})" for key in arguments if hasattr(made, f"set_{key}")]
    assert callbacks[: len(setters)] == setters and len(callbacks) == len(arguments)  # the rest say that they are fixed
    assert not re.search(r"\n[a-z ]", file["documentation"]), "a line break inside a paragraph"


@pytest.mark.parametrize(
    "name, values",
    [
        *((name, {}) for name in FILES if name not in (*VARIABLES, "recording_source", "monitor")),
        ("recording_source", {"paths": ROOT / "tests/data/version-1.sigmf-meta", "antennas": 2}),
        ("receiver", {"noise_variance": 1, "link": "bpic.Link(8, 3, 4, 32, 20, codewords='per_user')"}),
        ("detector", {"per_antenna_noise": True}),
        ("detector", {"noise_variance": "'learn'"}),
        ("receiver", {"noise_covariance": "[[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 2]]"}),
        ("channel_emulator", {"antenna_noise_db": "[0] * 4"}),
        ("packet_transmitter", {"burst": "bpic.BurstFormat(bpic.ofdm.default_link(2, 2, 4, 'per_user'))", "user": 1}),
        ("wideband_emulator", {"vector": True}),
        ("radios_emulator", {"burst": ONE_USER, "radios": 3}),
        ("packet_receiver", {"burst": ONE_USER, "radios": 3}),
        ("packet_transmitter", {"burst": ONE_USER, "station": 3, "radio_clock": "lambda: self.radio.get_time_now()"}),
    ],
)
def test_a_dropped_block_works_and_has_the_ports_that_it_shows(platform, name, values):
    block = dropped(platform, name, **values)
    assert not complaints(block)
    names = block.parent_flowgraph.namespace
    made = eval(block.templates.render("make"), names)
    for ports, signature in (
        (block.active_sinks, made.input_signature()),
        (block.active_sources, made.output_signature()),
    ):
        shown = [BYTES[port.dtype] * port.vlen for port in ports if port.domain == "stream"]
        assert shown == [signature.sizeof_stream_item(port) for port in range(signature.max_streams())]
    for callback in block.get_callbacks():
        eval(callback.replace("self.it", "made"), names | {"made": made})
    # The Advanced tab.
    made.set_block_alias(f"alias_{id(made)}")
    made.set_processor_affinity([0])
    made.set_log_level("error")
    made.unset_processor_affinity()
    if made.outputs:
        made.set_min_output_buffer(1 << 16)
        made.set_max_output_buffer(1 << 17)


def test_a_wrong_size_is_a_readable_message(platform):
    assert not complaints(dropped(platform, "link")) and not complaints(dropped(platform, "burst_format"))
    assert "the nearest that work: payload_bits=245" in "".join(complaints(dropped(platform, "link", payload_bits=250)))
    assert "or slots=9" in "".join(complaints(dropped(platform, "link", payload_bits=250)))
    assert dropped(platform, "link", rate=0.25).parent_flowgraph.namespace["it"].payload_bits == 64
    assert "prefix must be a whole number from 4 to 32" in "".join(
        complaints(dropped(platform, "burst_format", prefix=64))
    )


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    """Puts the script that grcc has made of an example into a folder. One call compiles all, since it starts slowly."""
    made = tmp_path_factory.mktemp("scripts")
    done = subprocess.run([*BPIC, "grc", "--compile", made, *EXAMPLES], capture_output=True, text=True, timeout=250)
    assert done.returncode == 0, done.stdout + done.stderr
    return lambda name, folder: Path(shutil.copy(made / f"{name}.py", folder))


def run(*arguments):
    return subprocess.run([sys.executable, *arguments], check=True, capture_output=True, text=True, timeout=250).stdout


@pytest.mark.parametrize("name", [path.stem for path in EXAMPLES])
def test_example_compiles(script, name, tmp_path):
    assert compile(script(name, tmp_path).read_text(), name, "exec")


def test_headless_examples(script, tmp_path):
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
            "top.receiver.packets() > 20 and 'Hello' in top.monitor.widget().text.text()",
            "assert not top.receiver.failed_packets(); top.set_doppler_hz(-1); top.set_offset_khz(290)",
            "'off the centre' in top.monitor.widget().findings.text()",
        ),
        (
            "stations_loopback",
            "top.monitor.widget().table.rowCount() == 3",
            "top.set_third_db(-40)",
            "top.monitor.widget().table.texts()[0][0] == 'Station 3'",
        ),
        (
            "nr_loopback",
            "top.monitor.widget().table.rowCount() == 4",
            "assert not top.receiver.users()[17921].failed; top.set_snr_db(0)",
            "top.receiver.users()[17924].failed",
        ),
    ],
)
def test_qt_examples(script, tmp_path, name, ready, then, done):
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


def test_replay_example(script, command):
    Path("payload").write_bytes(bytes(range(256)) * 40)
    assert command("record", "capture", "--payload", "payload")[0] == 0
    assert run(script("sigmf_replay", ".")) == "5 packets, 0 missing\n"
    assert Path("received.bin").read_bytes() == Path("payload").read_bytes()
    Path("capture.sigmf-data").write_bytes(bytes(128 * 10**4))
    lost = subprocess.run([sys.executable, "sigmf_replay.py"], capture_output=True, text=True, timeout=250)
    assert lost.returncode == 1 and "nothing has arrived" in lost.stderr and not Path("received.bin").exists()
    assert Path("received.bin.old").read_bytes() == Path("payload").read_bytes()


def test_own_waveform_example(script, command, captures):
    assert run(script("own_waveform", "."), "--capture", captures / "renew-try-3.mat").endswith("\n1 bursts\n")
    sent = bpic.Qam(16).llr(np.load(captures / "renew-try-3-waveform.npz")["x"], 1e-3)
    assert np.mean((np.fromfile("llr.f32", "f4") < 0) != (sent.ravel() < 0)) < 9.5e-3


def canvas(platform, folder, options, blocks, connections):
    """The script that GRC makes of these blocks, or else its complaints."""
    graph = platform.make_flow_graph()
    fields = {"id": "made", "generate_options": "no_gui", "run_options": "run"} | options
    described = [{"name": name, "id": key, "parameters": given, "states": {}} for name, (key, given) in blocks.items()]
    graph.import_data(
        {
            "options": {"parameters": fields, "states": {}},
            "blocks": described,
            "connections": [c.split() for c in connections],
            "metadata": {"file_format": 1},
        }
    )
    graph.rewrite()
    graph.validate()
    if not graph.is_valid():
        return "".join(graph.get_error_messages())
    platform.Generator(graph, str(folder)).write()
    return folder / "made.py"


def test_a_script_carries_on_after_a_refused_value_and_fails_after_an_error(platform, tmp_path):
    blocks = {
        "size": ("variable", {"value": "4"}),
        "link": ("bpic_link", {"antennas": "size * 16"}),
        "bytes_in": ("blocks_vector_source_x", {"type": "byte", "vector": "[7] * 128", "vlen": "128"}),
        "sender": ("bpic_transmitter", {}),
        "air": ("bpic_channel_emulator", {"correlation": "size / 10"}),
        "drain": ("blocks_null_sink", {"type": "complex", "vlen": "64"}),
        "poke": ("snippet", {"section": "main_after_init", "code": "self.set_size(20); print('went on')"}),
    }
    path = canvas(platform, tmp_path, {}, blocks, ["bytes_in 0 sender 0", "sender 0 air 0", "air 0 drain 0"])
    done = subprocess.run([sys.executable, path], capture_output=True, text=True, timeout=250)
    said = done.stdout + done.stderr
    assert done.returncode == 1 and "went on" in said and "only 0 and 1" in said
    assert "the earlier value stays: correlation" in said and "Antennas of link cannot change" in said


def test_a_pad_that_a_link_sizes_fails_in_the_editor_with_the_remedy(platform, tmp_path, monkeypatch):
    monkeypatch.setattr(platform.config, "hier_block_lib_dir", str(tmp_path))

    def hierarchical(vlen):
        pad = {"type": "byte", "vlen": vlen}
        blocks = {
            "link": ("bpic_link", {}),
            "sender": ("bpic_polar_encoder", {}),
            "inlet": ("pad_source", pad),
            "outlet": ("pad_sink", pad | {"vlen": "256"}),
        }
        return canvas(platform, tmp_path, {"generate_options": "hb"}, blocks, ["inlet 0 sender 0", "sender 0 outlet 0"])

    assert "size the pad by numbers or Parameter blocks" in hierarchical("link.frame_bits")
    assert python("import made; print(made.made().link.coded_bits)", cwd=hierarchical("128").parent) == "256\n"


def test_a_flowgraph_of_the_first_release(tmp_path):
    subprocess.run(
        [*BPIC, "grc", "--compile", tmp_path, ROOT / "tests/data/version-1.grc"], check=True, capture_output=True
    )
    assert "in 500 frames" in run(tmp_path / "link_no_gui.py", "--frames", "500")


def test_a_megabyte_crosses_zeromq(script, tmp_path):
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


def free_udp_ports(count):
    """The number before so many in a row."""
    for first in range(21000, 30000, 10):
        with contextlib.ExitStack() as stack, contextlib.suppress(OSError):
            for port in range(first + 1, first + count + 1):
                stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
            return first
    raise AssertionError("no ports are free")


def test_each_stations_datagrams_come_out_at_its_own_port(script, tmp_path):
    first = free_udp_ports(6)
    flags = "--in-port", str(first), "--out-port", str(first + 3)
    with contextlib.ExitStack() as stack:
        outlets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(3)]
        for station, outlet in enumerate(outlets, 1):
            outlet.bind(("127.0.0.1", first + 3 + station))
        inlet = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        process = stack.enter_context(subprocess.Popen([sys.executable, script("stations_udp", tmp_path), *flags]))
        stack.callback(process.kill)
        deadline = time.monotonic() + 200
        while not select.select(outlets[:1], [], [], 0.5)[0]:
            assert time.monotonic() < deadline and process.poll() is None
            inlet.sendto(b"ready?", ("127.0.0.1", first + 1))
        sent = {station: [b"%d says %054d" % (station, number) for number in range(40)] for station in (1, 2, 3)}
        for datagrams in zip(*sent.values()):
            for station, datagram in enumerate(datagrams, 1):
                inlet.sendto(datagram, ("127.0.0.1", first + station))
        for station, outlet in enumerate(outlets, 1):
            outlet.settimeout(60)
            arriving = (data for data in iter(functools.partial(outlet.recv, 100), None) if data != b"ready?")
            assert list(itertools.islice(arriving, 40)) == sent[station]


def test_ping_crosses_the_air_between_network_namespaces(script, tmp_path):
    can = "command -v ip && command -v ping && test -w /dev/net/tun && unshare --net --mount true"
    if subprocess.run(["sh", "-c", can], capture_output=True).returncode:
        pytest.skip("it needs ip, ping, TUN devices and the right to make namespaces")
    pings = "for k in 1 2 3 4; do ip netns exec station$k ping -c 2 -s 1200 -w 100 10.77.0.254 || exit 1; done"
    words = ["sh", ROOT / "examples/stations_ip.sh", script("stations_ip", tmp_path), "sh", "-c", pings]
    done = subprocess.run(words, env=os.environ | {"PYTHON": sys.executable}, capture_output=True, timeout=250)
    assert done.returncode == 0 and done.stdout.count(b" 2 received") == 4, done.stderr
