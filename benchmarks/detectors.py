"""Detectors and the emulator, on one core."""

from functools import partial
from typing import Any

import numpy as np

import bpic
from bpic.channel import random_bits
from peers import gram
from timing import best, row


def observe(antennas: int, users: int, qam: int, snr_db: float, slots: int, coherence: int = 1) -> Any:
    x = bpic.Qam(qam).map(random_bits(0, 0, slots, users * (qam.bit_length() - 1)))
    return bpic.Channel(antennas, users, snr_db, coherence=coherence).apply(x)


def numpy_bpic_dsc(y: np.ndarray, h: np.ndarray, noise: float) -> np.ndarray:
    """Ten iterations for 4-QAM in complex64, with every product on BLAS."""
    g, matched = gram(h), (y.conj()[:, None] @ h).conj().swapaxes(1, 2)
    energy = np.einsum("skk->sk", g).real[..., None].copy()
    power = g.real**2 + g.imag**2
    x, v, old = np.zeros_like(matched), np.ones_like(energy), None
    for _ in range(10):
        z, sigma = x + (matched - g @ x) / energy, (power @ v + energy * noise) / energy**2 - v
        mean = (np.tanh(2**0.5 * z.real / sigma) + 1j * np.tanh(2**0.5 * z.imag / sigma)) / 2**0.5
        spread, error = 1 - np.abs(mean) ** 2, np.abs(matched - g @ mean) ** 2 + 1e-30
        old = old or (mean, spread, error)
        rho = old[2] / (error + old[2])
        x, v, old = old[0] + rho * (mean - old[0]), old[1] + rho * (spread - old[1]), (mean, spread, error)
    return z


def detect(name: str, seen: Any, qam: int = 4) -> Any:
    return partial(bpic.Detector(qam, name).detect, *seen)


def run(peers: dict[str, Any]) -> None:
    slots = 4096
    seen, names = observe(64, 16, 4, 4, slots), ("b-pic-dsc", "ib-pic-dsc", "ep", "mmse", "auto")
    calls = [partial(gram, seen.h), detect("b-pic-dsc", observe(64, 16, 4, 4, slots, 64))]
    own, coherent, *times = np.array(best(*calls, *(detect(name, seen) for name in names), seconds=5)) / slots
    reference = min(own, peers["gram"])
    row(
        "NumPy HᴴH, 64×16",
        f"{reference:.2f} µs per slot (NumPy {np.__version__}: {own:.2f}; {peers['numpy']}: {peers['gram']:.2f})",
    )
    for name, time in zip(names, times):
        row(f"`{name}`, 4-QAM, 4 dB", f"{time:.2f} µs per slot", time / reference, "of HᴴH")
    row("`b-pic-dsc`, coherence 64", f"{coherent:.2f} µs per slot", times[0] / coherent, "× coherence 1's speed")
    for peer, ours in (("B-PIC-DSC toolbox", 0), ("Sionna LMMSE", 3), ("Sionna EP", 2)):
        if peer in peers:
            row(peer, f"{peers[peer]:.0f} µs per slot", peers[peer] / times[ours], f"× `{names[ours]}`'s time")
    weak = observe(64, 16, 4, -2.5, slots)
    plain, auto = best(detect("b-pic-dsc", weak), detect("auto", weak))
    row("`auto`, set-up a at −2.5 dB", f"{auto / slots:.2f} µs per slot", auto / plain, "of `b-pic-dsc`")
    stated, learnt = best(detect("auto", weak), detect("auto", weak._replace(noise_variance="learn")))
    row("the same, learning the noise", f"{learnt / slots:.2f} µs per slot", learnt / stated, "of a stated noise level")

    x, channel, rng = np.ones((1024, 16), np.complex64), bpic.Channel(64, 16), np.random.default_rng(0)
    drawn, whole = best(lambda: rng.standard_normal((1024, 2048), np.float32), lambda: channel.apply(x))
    row("emulator: H, noise and y", f"{whole / 1024:.2f} µs per slot", whole / drawn, "of NumPy drawing H")


def sizes(peers: dict[str, Any]) -> None:
    shapes = [(n, k, 4, 4) for n, k in ((8, 2), (32, 8), (63, 17), (128, 64), (256, 24), (1024, 256))]
    shapes += [(64, 16, 16, 11), (64, 16, 64, 17), (64, 16, 256, 23)]
    for antennas, users, qam, snr_db in shapes:
        slots = max(min((1 << 22) // (antennas * users), 8192), 32) // 16 * 16
        seen = observe(antennas, users, qam, snr_db, slots)
        calls = [detect(name, seen, qam) for name in ("b-pic-dsc", "ib-pic-dsc", "ep")]
        if qam == 4:
            calls.append(partial(numpy_bpic_dsc, *seen))
        times = np.array(best(*calls, seconds=1)) / slots
        row(
            f"{antennas}×{users}, {qam}-QAM: `b-pic-dsc`, `ib-pic-dsc`, `ep`",
            ", ".join(f"{time:.{0 if time >= 100 else 2}f}" for time in times[:3]) + " µs per slot",
            times[0] / times[3] if qam == 4 else None,
            "of B-PIC-DSC in NumPy",
        )
    counts = (128, 256, 512, 1024)
    calls = [
        partial(bpic.Detector(4, "b-pic-dsc", tolerance=0).detect, *observe(n, 16, 4, -10, (1 << 19) // n))
        for n in counts
    ]
    times = np.array(best(*calls)) * counts / (1 << 19)
    row("`b-pic-dsc`, K = 16, N = 128, 256, 512, 1024", ", ".join(f"{time:.1f}" for time in times) + " µs per slot")
