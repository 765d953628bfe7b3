"""The 5G NR uplink beside Sionna's receiver: time for a slot, and uncoded errors."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import bpic
from timing import best, row

_HERE = Path(__file__).parent


def _compare(case: dict[str, np.ndarray]) -> None:
    grids, sent = case["grids"], case["coded_bits"]
    users = [bpic.nr.Pusch(**user) for user in json.loads(str(case["users"]))]
    receiver = bpic.nr.UplinkReceiver(users, grids.shape[-1], grids.shape[2] // 12)
    ours = best(lambda: [receiver.receive_grid(y, 0) for y in grids], seconds=1)[0] / len(grids)
    llr = np.array([[result.llr for result in receiver.receive_grid(y, 0)] for y in grids])
    ber = np.mean((llr < 0) ^ np.array([user.scrambling(llr.shape[-1]) for user in users]) != sent)
    figure = f"{ours / 1e3:.1f} ms, {ours / grids[0, ..., 0].size:.1f} µs an element; BER {ber:.1e}"
    sionna = f"BER {case['sionna_ber']:.1e}, and {case['perfect_ber']:.1e} given the channel"
    row(str(case["name"]), figure, case["sionna_microseconds"] / ours, f"× the speed of Sionna; {sionna}")


def run(peers: dict[str, Any]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if subprocess.run([peers["python"], _HERE / "uplink_sionna.py", folder]).returncode:
            row("5G NR uplink", "its slots come from Sionna: pass --peers")
        for path in sorted(Path(folder).iterdir()):
            _compare(dict(np.load(path)))
