"""Measures the error rates that docs/choosing-a-detector.md and docs/testbed.md quote, and draws their curves.

Usage: accuracy.py FOLDER [auto|calibration|curves|rounds|passes|decoder_passes|learning|estimation ...]
"""

import itertools
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

import bpic
from bpic import ofdm
from bpic.channel import random_bits
from bpic.signals.burst.acquisition import AcquiredBurst
from bpic.signals.burst.decoder import BurstDecoder
from bpic.signals.burst.format import BurstFormat
from bpic.signals.burst.grid import Grid
from bpic.signals.burst.modulator import Modulator
from bpic.signals.burst.search import BurstSearch
from bpic.simulation import SETUPS, Case, Sweep, interval, plots, simulate
from bpic.simulation.counts import Counts
from bpic.simulation.targets import crossing
from bpic.simulation.trial import run_batch
from bpic.stream.receiver import DecodeOptions
from bpic.stream.stream import BurstStream
from bpic.support.figures import legend_below, new_figure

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


def calibration(folder: Path) -> None:
    """The wrong bits among those with a high |LLR|, beside the number that their LLRs predict."""
    links = (32, 8, 16, 11), (32, 16, 16, 14), (32, 24, 16, 17), (12, 12, 64, 29), (8, 8, 4, 14), (16, 16, 16, 20)
    for (antennas, users, order, snr_db), factor in [*((link, 0) for link in links), ((128, 8, 4, 0), 2)]:
        qam, cells = bpic.Qam(order), []
        bits = random_bits(11, 0, 2_000_000 // (users * qam.bits_per_symbol), users * qam.bits_per_symbol)
        seen = bpic.Channel(antennas, users, snr_db, rician_factor=factor, seed=11).apply(qam.map(bits))
        for name in ("auto", "ep"):
            llr = qam.llr(*bpic.Detector(order, name).detect(*seen)[:2])
            is_wrong, size = (llr < 0) != bits, np.abs(llr)
            cells += [f"{is_wrong[size > at].sum()} ({expit(-size[size > at]).sum():.0f})" for at in (3, 10)]
        fading = f", Rician factor {factor}" if factor else ""
        print(f"| {antennas}×{users}, {order}-QAM, {snr_db} dB{fading} |", " | ".join(cells), "|", flush=True)


def decoder_passes(folder: Path) -> None:
    """`PolarDecoder` on Gaussian noise, and what its check costs in 4-QAM at a frame error rate of 1e-2."""
    for payload, coded in (12, 32), (16, 64), (20, 108), (32, 64), (64, 128), (100, 120), (128, 256):
        code, rng = bpic.PolarCode(payload, coded), np.random.default_rng(0)
        bits, noise = rng.integers(0, 2, (20_000, payload)), rng.standard_normal((200_000, coded), np.float32)
        sent, passed, needed = 1 - 2.0 * code.encode(bits), [], []
        for decoder in bpic.PolarDecoder(code, plausibility=False), bpic.PolarDecoder(code):
            passed.append(decoder.decode(noise).crc_ok.mean())
            low, high = -10.0, 12.0
            for _ in range(10):
                middle = (low + high) / 2
                got = decoder.decode(sent + noise[: len(bits)] * 10 ** (-middle / 20))
                is_lost = (got.bits != bits).any(axis=1) | ~got.crc_ok
                low, high = (middle, high) if is_lost.mean() > 1e-2 else (low, middle)
            needed.append(high)
        one_check, cost = 2.0 ** -code.blocks[0].crc_bits, needed[1] - needed[0]
        print(
            f"| {payload}, {coded} | {one_check:.1e} | {passed[0]:.1e} | {passed[1]:.1e} | {cost:.2f} dB |", flush=True
        )


def curves(folder: Path) -> None:
    figure, panels = new_figure(2, 3, 2.3)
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
        plots.draw_panel(axes, rows, "snr_db", "ber", title[0].upper() + title[1:])
    told = Sweep(
        qam=64,
        slots=4,
        payload_bits=300,
        estimation_error=0.2,
        channel_error_variance=[0, 0.04],
        detector=["auto", "ep"],
        snr_db="14:30:2",
        max_frames=10**4,
        min_errors=300,
    )
    plots.draw_panel(
        panels[4],
        simulate(told).rows(),
        "snr_db",
        "fer",
        "Estimation error 0.2",
        ["detector", "channel_error_variance"],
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
    plots.draw_panel(panels[5], rows, "snr_db", "fer", "Powers spread over 20 dB", ["detector", "rounds"])
    for axes in panels:
        axes.set_xlabel("All users' SNR (dB)")
    legend_below(figure)
    print(
        "SNR for FER 1e-2, per user:", {k: crossing(v, "fer", 1e-2) for k, v in plots.curves(rows, ["rounds"]).items()}
    )
    plots.save_figure(figure, folder / "detectors.png")


def rounds(folder: Path) -> None:
    """`run.py --only throughput` gives what these settings cost."""
    for (setup, snr, frames), (limit, size) in itertools.product(
        (("a", -3.5, 50_000), ("b", 1, 20_000)), ((1, 16), (5, 16), (1, 128), (5, 128))
    ):
        errors = count(frames, **SETUPS[setup], snr_db=snr, detector="auto", rounds=limit, list_size=size)
        print(
            f"set-up {setup}, rounds={limit}, list_size={size}: FER {errors.codeword_errors / frames:.1e}, "
            f"{errors.undetected_errors} wrong but passed in {frames}",
            flush=True,
        )


def passes(folder: Path) -> None:
    """False CRC passes when y is noise: at the stated level, and at that of signal and noise together."""
    cases: list[tuple[str, bpic.Link, float, dict[str, Any], int]] = [
        ("set-up a, CRC alone", bpic.Link(payload_bits=128), -3, {"plausibility": False}, 10),
        ("set-up a", bpic.Link(payload_bits=128), -3, {}, 100),
        ("set-up a, rounds=5, list_size=128", bpic.Link(payload_bits=128), -3, {"rounds": 5, "list_size": 128}, 10),
        ("24×5, 16-QAM, A = 90", bpic.Link(24, 5, 16, 11, 90), 0.5, {}, 100),
        ("16×4, 16-QAM, A = 32 per user", bpic.Link(16, 4, 16, 16, 32, codewords="per_user"), 3.9, {}, 26),
        ("1×1, 4-QAM, A = 20", bpic.Link(1, 1, 4, 54, 20), -0.4, {}, 50),
        ("8×2, 4-QAM, A = 16", bpic.Link(8, 2, 4, 16, 16), -6, {}, 50),
    ]
    for name, link, snr_db, options, batches in cases:
        receiver, passed, total = bpic.Receiver(link, **options), 0, 0
        for seed in range(batches):
            silence = np.zeros((1000 * link.slots, link.users))
            y, h, noise = bpic.Channel(link.antennas, link.users, snr_db, seed=seed).apply(silence)
            level = 1 + 10 ** (snr_db / 10) if seed % 2 else 1
            crc_ok = receiver.receive(y * level**0.5, h, noise).crc_ok
            passed, total = passed + int(crc_ok.sum()), total + crc_ok.size
        print(f"{name}: {passed} in {total}, under {interval(passed, total)[1]:.1e}", flush=True)


def learning(folder: Path) -> None:
    """What it costs to learn the noise in place of being told it."""
    for noise in ("stated", "learn"):
        errors = count(30_000, **SETUPS["a"], snr_db=-3.5, detector="auto", noise_variance=noise)
        print(f"set-up a at -3.5 dB, {noise}: FER {errors.codeword_errors / errors.frames:.2e}")
    link: dict[str, Any] = {"antennas": 16, "users": 4, "qam": 16, "slots": 16, "rate": 0.5, "detector": "auto"}
    for told in ({"noise_covariance": True}, {"noise_variance": "learn"}):
        (found,) = simulate(Sweep(interference_db=20, target_fer=1e-2, min_errors=400, **link | told)).targets()
        print(f"an interferer at +20 dB, {told}: FER 1e-2 at", *(f"{found[k]:.2f}" for k in found if "snr_db" in k))


def frame_errors(burst: BurstFormat, snr_db: float, bursts: int) -> tuple[int, int]:
    """Of bursts on a fresh channel each: with the packet receiver, and with perfect knowledge."""
    link, grid, modulator = burst.link, Grid(burst), Modulator(burst)
    transmitter, receiver, search = bpic.Transmitter(link), bpic.Receiver(link), BurstSearch(burst)
    # In place of a packet's CRC-32, which would stop the tries at the same moment.
    decoder = BurstDecoder(lambda _: lambda got: [np.array_equal(got[:, 0], bits) or None], bpic.Detector(link.qam))
    symbols, bins = grid.data_symbols[: burst.slots], grid.bins[grid.data_places[: burst.slots]]
    with_estimate = with_knowledge = 0
    for seed in range(bursts):
        bits = random_bits(seed, 0, burst.frames, link.frame_bits)
        channel = bpic.WidebandChannel(link.antennas, link.users, snr_db, burst.prefix // 2, seed=seed)
        samples = channel.apply(modulator.modulate(transmitter.transmit(bits)))
        acquired = BurstStream(search).push([samples], search.acquire)
        found = [
            decoder.decode(each, DecodeOptions(every_codeword=True))
            for each in acquired
            if isinstance(each, AcquiredBurst)
        ]
        estimated = found[0].bits[:, 0] if found and found[0].bits is not None else 1 - bits
        with_estimate += int((estimated != bits).any(axis=1).sum())

        windows = samples[: -burst.gap].reshape(burst.symbols, -1, link.antennas)[:, burst.prefix :]
        y = np.fft.fft(windows, axis=1)[symbols, bins]
        h = np.fft.fft(channel.taps, burst.fft_size, axis=1).transpose(1, 2, 0)[bins]
        h *= burst.fft_size / burst.subcarriers**0.5
        perfect = receiver.receive(y, h, channel.noise_variance * burst.fft_size).bits
        with_knowledge += int((perfect != bits).any(axis=1).sum())
    return with_estimate, with_knowledge


def rate_row(snr_db: float, errors: int, frames: int) -> dict[str, float]:
    return {"snr_db": snr_db, "frames": frames, "fer": errors / frames, "fer_high": interval(errors, frames)[1]}


def estimation(folder: Path, bursts: int = 400) -> float:
    burst = BurstFormat(ofdm.default_link(16, 4, 16))
    snrs = np.arange(0, 3.1, 0.5)
    errors = np.array([frame_errors(burst, snr, bursts) for snr in snrs])
    needed = [
        crossing([rate_row(snr, wrong, bursts * burst.frames) for snr, wrong in zip(snrs, column)], "fer", 1e-2)
        for column in errors.T
    ]
    print(f"FER 1e-2 at {needed[0]:.2f} dB estimated and {needed[1]:.2f} dB known; overhead {burst.overhead:.1%}")
    return needed[0] - needed[1]


if __name__ == "__main__":
    parts: dict[str, Any] = {
        part.__name__: part
        for part in (auto, calibration, curves, rounds, passes, decoder_passes, learning, estimation)
    }
    for chosen in sys.argv[2:] or parts:
        parts[chosen](Path(sys.argv[1]))
