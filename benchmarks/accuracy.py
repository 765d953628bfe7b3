"""Measures the error rates that docs/choosing-a-detector.md and docs/testbed.md quote, and draws their curves.

Usage: accuracy.py FOLDER [auto|curves|rounds|passes|estimation ...]
"""

import itertools
import sys
from pathlib import Path
from typing import Any

import numpy as np

import bpic
from bpic import ofdm
from bpic.channel import random_bits
from bpic.simulation import SETUPS, Case, Sweep, interval, plots, simulate
from bpic.simulation.paper import snr_at
from bpic.simulation.trial import Counts, run_batch

CHANNELS: dict[str, dict[str, Any]] = {
    "Rayleigh": {},
    "correlation 0.5": {"correlation": 0.5},
    "correlation 0.8": {"correlation": 0.8},
    "correlation 0.95": {"correlation": 0.95},
    "Rician factor 0.3": {"rician_factor": 0.3},
    "Rician factor 10": {"rician_factor": 10},
    "line array, 120° sector": {"model": "line-array"},
    "line array, 20° sector": {"model": "line-array", "sector_deg": 20, "angular_spread_deg": 5},
    "powers spread over 25 dB": {"power_spread_db": 25},
}


def count(frames: float, seed: int = 0, **parameters: Any) -> Counts:
    return run_batch(Case(**parameters), seed, 0, int(frames))


def auto(folder: Path) -> None:
    """`auto` against `ep`, at the SNRs where EP's BER is near each end of the range 1e-4 to 1e-2."""
    shapes = (50, 5), (64, 16), (24, 8), (32, 16), (16, 12), (16, 16)
    found = []
    for (n, k), qam, name, target in itertools.product(shapes, (4, 16, 64, 256), CHANNELS, (7e-3, 1.5e-4)):
        case = {"antennas": n, "users": k, "qam": qam, **CHANNELS[name]}
        frames, low, high = 1 / (target * k * np.log2(qam)), -10.0, 70.0
        for _ in range(8):
            middle = (low + high) / 2
            trial = count(30 * frames, detector="ep", snr_db=middle, **case)
            low, high = (middle, high) if trial.bit_errors > target * trial.bits else (low, middle)
        if high < 70:
            length = frames * (400 if target < 1e-3 else 3000)
            ep, ours = (count(length, 1, detector=detector, snr_db=high, **case) for detector in ("ep", "auto"))
            found.append((ours.bit_errors / max(ep.bit_errors, 1), ep.bit_errors, name, n, k, qam, high))
    print(f"auto over ep, {len(found)} points; the worst:", *sorted(found, reverse=True)[:5], sep="\n  ")


def curves(folder: Path) -> None:
    figure, panels = plots.new_figure(2, 3, (4.6, 3.8))
    names = ["auto", "b-pic-dsc", "ib-pic-dsc", "mmse", "ep"]
    ranges = {
        "Rayleigh": "6:14:2",
        "correlation 0.95": "10:20:2",
        "Rician factor 10": "14:26:2",
        "line array, 20° sector": "8:18:2",
    }
    for axes, (title, snrs) in zip(panels, ranges.items()):
        rows = simulate(
            Sweep(qam=16, snr_db=snrs, detector=names, min_errors=1000, max_frames=10**5, **CHANNELS[title])
        ).rows()
        plots.draw_panel(axes, rows, "snr_db", "ber", f"64×16, 16-QAM, {title}")
    told = Sweep(
        qam=64,
        slots=4,
        payload_bits=300,
        estimation_error=0.2,
        channel_error_variance=[0, 0.04],
        detector="auto",
        snr_db="14:30:2",
        max_frames=10**4,
        min_errors=300,
    )
    plots.draw_panel(
        panels[4],
        simulate(told).rows(),
        "snr_db",
        "fer",
        "64×16, 64-QAM, A = 300, estimation error 0.2",
        ["channel_error_variance"],
    )
    spread = Sweep(
        antennas=16,
        users=16,
        qam=16,
        slots=32,
        payload_bits=64,
        codewords="per_user",
        power_spread_db=20,
        detector="auto",
        rounds=[1, 3],
        snr_db="16:26:2",
        max_frames=10**4,
        min_errors=300,
    )
    rows = simulate(spread).rows()
    plots.draw_panel(panels[5], rows, "snr_db", "fer", "16×16, 16-QAM, a codeword each, 20 dB spread", ["rounds"])
    print("SNR for FER 1e-2, per user:", {k: snr_at(v, "fer", 1e-2) for k, v in plots.curves(rows, ["rounds"]).items()})
    plots.save_figure(figure, folder / "detectors.png")


def rounds(folder: Path) -> None:
    for (setup, snr, frames), detector in itertools.product(
        (("a", -3.5, 10**5), ("b", 1, 40_000)), ("auto", "b-pic-dsc")
    ):
        for limit, check in ((1, False), (1, True), (5, False), (5, True)):
            c = count(frames, **SETUPS[setup], snr_db=snr, detector=detector, rounds=limit, plausibility=check)
            print(
                f"set-up {setup}, {detector}, {limit} rounds, check {check}: FER {c.codeword_errors / frames:.2e}, "
                f"{c.crc_failures} failed and {c.undetected_errors} undetected in {frames}",
                flush=True,
            )


def passes(folder: Path) -> None:
    """False CRC passes when y is noise at the level that signal and noise have together."""
    link = bpic.Link(payload_bits=128)
    for limit, check, batches in ((1, False, 20), (1, True, 100), (5, False, 20), (5, True, 100)):
        receiver, total = bpic.Receiver(link, rounds=limit, plausibility=check), 0
        for seed in range(batches):
            y, h, noise = bpic.Channel(64, 16, -3, seed=seed).apply(np.zeros((8000, 16)))
            total += int(receiver.receive(y * np.float32(1.22), h, noise).crc_ok.sum())
        print(f"{limit} rounds, check {check}: {total} in {batches}k, under {interval(total, batches * 1000)[1]:.1e}")


def burst_errors(burst: ofdm.BurstFormat, snr_db: float, seed: int) -> tuple[int, int]:
    """Frame errors of one burst on a fresh channel: with the front end, and with perfect knowledge."""
    link, grid = burst.link, ofdm.Grid(burst)
    bits = random_bits(seed, 0, burst.frames, link.frame_bits)
    channel = bpic.WidebandChannel(link.antennas, link.users, snr_db, burst.prefix // 2, seed=seed)
    samples = channel.apply(ofdm.Modulator(burst).modulate(bpic.Transmitter(link).transmit(bits)))
    receiver, found = bpic.Receiver(link), ofdm.FrontEnd(burst).push(samples)
    estimated = receiver.receive(*found[0][:3]).bits if found else 1 - bits
    spectra = np.fft.fft(samples[: -burst.gap].reshape(burst.symbols, -1, link.antennas)[:, burst.prefix :], axis=1)
    symbols, bins = grid.data_symbols[: burst.slots], grid.bins[grid.data_places[: burst.slots]]
    h = np.fft.fft(channel.taps, burst.fft_size, axis=1).transpose(1, 2, 0) * burst.fft_size / burst.subcarriers**0.5
    perfect = receiver.receive(spectra[symbols, bins], h[bins], channel.noise_variance * burst.fft_size).bits
    return int((estimated != bits).any(axis=1).sum()), int((perfect != bits).any(axis=1).sum())


def estimation(folder: Path, bursts: int = 400) -> float:
    burst = ofdm.BurstFormat(ofdm.default_link(16, 4, 16))
    snrs = np.arange(0, 3.1, 0.5)
    errors = np.array([np.sum([burst_errors(burst, snr, seed) for seed in range(bursts)], axis=0) for snr in snrs])
    needed = [
        snr_at([{"snr_db": s, "fer": e / (bursts * burst.frames)} for s, e in zip(snrs, column)], "fer", 1e-2)
        for column in errors.T
    ]
    print(f"FER 1e-2 at {needed[0]:.2f} dB estimated and {needed[1]:.2f} dB known; overhead {burst.overhead:.1%}")
    return needed[0] - needed[1]


if __name__ == "__main__":
    parts: dict[str, Any] = {part.__name__: part for part in (auto, curves, rounds, passes, estimation)}
    for chosen in sys.argv[2:] or parts:
        parts[chosen](Path(sys.argv[1]))
