"""Error rates on captures from real radios, for docs/real-captures.md, which says where they come from.

Usage: captures.py FOLDER
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import bpic
from bpic.files import Recording, read_waveform
from bpic.ofdm.equaliser.errors import symbol_errors

ANTENNAS = {"": slice(None), ", every second antenna": slice(None, None, 2)}


def report(name: str, file: Any, results: list[Any]) -> None:
    """Each result's BER, and the last one's squared error over its stated variance."""
    errors = [symbol_errors(bpic.Qam(int(file["qam"])), each.mean, each.variance, file["x"]) for each in results]
    cells = [f"{each.ber.mean():.1e}" if each.ber.any() else "0" for each in errors]
    print("|", " | ".join([name, *cells, f"{errors[-1].variance_ratio.mean():.2f}"]), "|")


def main(folder: Path) -> None:
    print(
        "| stored y and H | `mmse`, stated | `auto`, stated | `mmse`, learnt | `auto`, learnt | error over variance |"
    )
    for name in ("qpsk", "16qam"):
        file = np.load(folder / f"hhi-single-carrier-{name}.npz")
        detectors = [bpic.Detector(int(file["qam"]), algorithm) for algorithm in ("mmse", "auto")]
        for words, chosen in ANTENNAS.items():
            y, h = file["y"][:, chosen], file["h"][:, chosen]
            results = [each.detect(y, h, noise) for noise in (file["noise_variance"], "learn") for each in detectors]
            report(f"HHI {name}{words}", file, results)
    print("\n| own waveform | `mmse`, no refits | `auto` | error over variance |")
    file = np.load(folder / "hhi-ofdm-64qam.npz")
    for words, chosen in ANTENNAS.items():
        grid, wave = file["grid"][..., chosen], bpic.Waveform(file["layout"])
        receivers = [bpic.WaveformReceiver(wave, grid.shape[2], 64, *how) for how in (("mmse", 0), ("auto",))]
        report(f"HHI OFDM{words}", file, [each.receive_grid(grid) for each in receivers])
    for name in ("try-3", "try-2", "08-02"):
        path = folder / f"renew-{name}-waveform.npz"
        file, wave = np.load(path), read_waveform(path)
        samples = np.concatenate(list(Recording([folder / f"renew-{name}.mat"]).chunks()))
        receivers = [bpic.WaveformReceiver(wave, 8, int(file["qam"]), *how) for how in (("mmse", 0), ("auto",))]
        report(f"RENEW {name}", file, [each.receive(samples)[0] for each in receivers])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
