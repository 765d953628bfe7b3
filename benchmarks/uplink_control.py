"""The paper's claim on the standard's signal: eight users' 64-bit messages on one PUCCH, with 16 antennas."""

import functools
import time
from typing import Any

import numpy as np

from bpic.channel.tdl import GridChannel
from bpic.nr import Pucch, UplinkReceiver
from timing import best, row

_ANTENNAS, _USERS, _SLOTS = 16, 8, 250
_ALLOCATIONS: dict[str, tuple[dict[str, Any], range]] = {
    "format 2, 8 resource blocks": ({"format": 2, "rb_count": 8, "first_symbol": 12}, range(-12, -5, 2)),
    "format 3, 2 resource blocks": ({"format": 3, "rb_count": 2, "additional_dmrs": True}, range(-16, -9, 2)),
}
_RECEIVERS: dict[str, dict[str, Any]] = {
    "MMSE and list decoding": {"detector": "mmse", "rounds": 1, "decoder": "scl"},
    "`auto`, one round": {"rounds": 1},
    "`auto`": {},
}


def _slot(uplink: Any, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The users' bits, their signal through TDL-C with a delay spread of 100 ns, and noise."""
    rng, times = np.random.default_rng(seed), uplink.timing(0).starts / uplink.sample_rate
    bits = rng.integers(0, 2, (len(uplink.users), 64))
    h = GridChannel("tdl-c", 100e-9, 10)(rng, uplink.carriers * 30e3, times, _ANTENNAS, len(bits))
    y = np.einsum("tfnk,tfk->tfn", h, uplink.grid(list(bits), seed % 20)).astype(np.complex64, order="C")
    return bits, y, rng.standard_normal((*y.shape[:2], 2 * _ANTENNAS), np.float32).view(np.complex64) * 0.5**0.5


def run(peers: dict[str, Any]) -> None:
    for allocation, (fields, snrs_db) in _ALLOCATIONS.items():
        users = [Pucch(rnti=1 + number, dmrs_n_id=number, bits=64, **fields) for number in range(_USERS)]
        receivers = {
            name: UplinkReceiver(users, _ANTENNAS, fields["rb_count"], **own) for name, own in _RECEIVERS.items()
        }
        slots = [_slot(receivers["`auto`"].uplink, seed) for seed in range(_SLOTS)]
        for snr_db in snrs_db:
            cells = []
            for receiver in receivers.values():
                wrong, seconds = 0, []
                for number, (bits, y, noise) in enumerate(slots):
                    heard, began = y + noise * 10 ** (-snr_db / 20), time.perf_counter()
                    results = receiver.receive_grid(heard, number % 20)
                    seconds.append(time.perf_counter() - began)
                    wrong += sum(not np.array_equal(each.bits, sent) for each, sent in zip(results, bits))
                cells.append(f"{wrong / (_USERS * _SLOTS):.1%} in {np.median(seconds) * 1e3:.1f} ms")
            row(f"{allocation}, {snr_db} dB", "; ".join(cells))
        alone = UplinkReceiver(users[:1], _ANTENNAS, fields["rb_count"])
        _, y, noise = _slot(alone.uplink, 0)
        (ours,) = best(functools.partial(alone.receive_grid, y + noise, 0))
        row(f"{allocation}, one user at 0 dB", f"{ours:.0f} µs", ours / 500, "of a slot's air time")
