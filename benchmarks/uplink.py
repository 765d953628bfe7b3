"""The SNR that the 5G NR uplink needs, on Sionna's slots and channels, beside Sionna's receivers and a genie."""

import json
import math
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import bpic
from timing import best, row
from uplink_edge import snr_of_edge

_HERE = Path(__file__).parent


def _genie(users: list[Any], y: np.ndarray, h: np.ndarray, foreign: np.ndarray) -> list[bool]:
    """One pass of `ep`, which is told the channels of the users and of the interferer. The noise is 1."""
    symbols = [symbol for symbol in users[0].symbols if symbol not in users[0].dmrs_symbols]
    y, h, foreign = (each[symbols].reshape(-1, *each.shape[2:]) for each in (y, h, foreign))
    energy = np.sum(np.abs(foreign) ** 2, axis=1, keepdims=True)
    along = foreign.conj() * (1 - (1 + energy) ** -0.5) / (energy + 1e-20)  # which whitens the interferer
    y = y - foreign * np.sum(along * y, axis=1, keepdims=True)
    h = h - foreign[..., None] * np.einsum("sn,snk->sk", along, h)[:, None]
    found, passed = bpic.Detector(users[0].qam, "ep").detect(y, h, 1.0), []
    for user, mean, variance in zip(users, np.hsplit(found.mean, len(users)), np.hsplit(found.variance, len(users))):
        llr = bpic.Qam(user.qam).llr(mean.ravel(), variance.ravel()) * (1 - 2.0 * user.scrambling(user.coded_bits))
        passed.append(bool(user.code.decode(llr).crc_ok))
    return passed


def _compare(case: dict[str, np.ndarray]) -> None:
    signal, noise = case["signal"], case["noise"]
    users = [bpic.nr.Pusch(**user) for user in json.loads(str(case["users"]))]
    receiver = bpic.nr.UplinkReceiver(users, signal.shape[-1], signal.shape[2] // 12)

    def ours(snr_db: float) -> float:
        results = [receiver.receive_grid(y, 0) for y in signal * 10 ** (snr_db / 20) + noise]
        sent = np.packbits(case["bits"], axis=-1)
        return float(np.mean([[a.data != b.tobytes() for a, b in zip(*slot)] for slot in zip(results, sent)]))

    def genie(snr_db: float) -> float:
        gain = 10 ** (snr_db / 20)
        slots = zip(signal * gain + noise, case["h"] * gain, case["foreign"])
        return 1 - float(np.mean([_genie(list(receiver.uplink.users), *slot) for slot in slots]))

    edge, told = (snr_of_edge(rate, float(case["first"])) for rate in (ours, genie))
    grids = signal[:2] * np.float32(10) + noise[:2]
    time = best(lambda: [receiver.receive_grid(y, 0) for y in grids], seconds=0.3)[0] / 2
    stock, ep = (f"{case[key]:.1f} dB" if math.isfinite(case[key]) else "never" for key in ("stock_edge", "ep_edge"))
    figure = f"{edge:.1f} dB; genie {told:.1f} dB; Sionna {stock}, and {ep} with EP"
    row(str(case["name"]), figure, case["stock_microseconds"] / time, "× the speed of Sionna")


def run(peers: dict[str, Any]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        if subprocess.run([peers["python"], _HERE / "uplink_sionna.py", folder]).returncode:
            row("5G NR uplink", "its slots come from Sionna: pass --peers")
        for path in sorted(Path(folder).iterdir()):
            _compare(dict(np.load(path)))
