"""Times the Python peers that this interpreter has, and prints them as JSON. It does not need gr-bpic."""

import contextlib
import json
from typing import Any

import numpy as np

from timing import best

SLOTS, ANTENNAS, USERS = 256, 64, 16
NOISE = USERS / 10**0.4
POINTS = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / 2**0.5


def normal(*shape: int) -> np.ndarray:
    return np.random.default_rng(shape).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def gram(h: np.ndarray) -> np.ndarray:
    return h.conj().swapaxes(1, 2) @ h


def toolbox(y: np.ndarray, h: np.ndarray) -> dict[str, float]:
    from whatshow_phy_detect_bpic import BPIC

    vars(np).setdefault("complex_", np.complex128)  # the toolbox uses this name, which NumPy 2 dropped
    detector = BPIC(POINTS, bso_mean_init=BPIC.BSO_MEAN_INIT_MRC, iter_diff_min=1e-4, batch_size=SLOTS)
    return {"B-PIC-DSC toolbox": best(lambda: detector.detect(y, h, NOISE))[0] / SLOTS}


def sionna(y: np.ndarray, h: np.ndarray) -> dict[str, float]:
    import torch
    from sionna.phy import fec, mimo

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    inputs = torch.tensor(y), torch.tensor(h), NOISE * torch.eye(ANTENNAS, dtype=torch.complex64)
    lmmse, ep = mimo.LinearDetector("lmmse", "bit", "app", "qam", 2), mimo.EPDetector("bit", 2)
    decoder = fec.polar.Polar5GDecoder(fec.polar.Polar5GEncoder(128, 256), "SCL", 16)
    logits = -(1 + torch.randn(SLOTS, 256) * 10**-0.1) * 2 * 10**0.2
    times = best(lambda: lmmse(*inputs), lambda: ep(*inputs), lambda: decoder(logits))
    return {name: time / SLOTS for name, time in zip(("Sionna LMMSE", "Sionna EP", "Sionna list decoder"), times)}


def main() -> None:
    h, many = normal(SLOTS, ANTENNAS, USERS), normal(4096, ANTENNAS, USERS)
    y = h @ np.random.default_rng(0).choice(POINTS, (SLOTS, USERS, 1)) + normal(SLOTS, ANTENNAS, 1) * NOISE**0.5
    found: dict[str, Any] = {"numpy": np.__version__, "gram": best(lambda: gram(many))[0] / len(many)}
    for peer in (toolbox, sionna):
        with contextlib.suppress(ImportError):
            found |= peer(y[..., 0].astype(np.complex64), h)
    print(json.dumps(found))


if __name__ == "__main__":
    main()
