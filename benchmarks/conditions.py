"""Finds how much of each condition the packet receiver takes, for docs/testbed.md.

The edge is where 90% of the packets still arrive: 16-QAM at rate ½ and 20 dB, a codeword for each user, 2 MS/s.
Usage: conditions.py [BURSTS]
"""

import sys
from typing import Any, NamedTuple

from bpic.simulation import Sweep, open_pool, simulate


class Condition(NamedTuple):
    parameter: str  #: of `bpic simulate --ofdm`
    text: str
    usual: float  #: what a lab must expect
    ladder: tuple[float, ...]  #: from mild to severe

    def label(self, value: float) -> str:
        return self.text.format(value)

    def at(self, value: float) -> dict[str, Any]:
        if self.parameter == "shared_offset_hz":  # one crystal drives a 2.4 GHz carrier and the sample clock
            return {"shared_offset_hz": value, "clock_ppm": value / 2400}
        return {self.parameter: value}


_LEVELS = (10, 20, 25, 30, 35, 40, 50, 60)
CONDITIONS = [
    Condition(
        "shared_offset_hz", "shared offset of {:.0f} Hz, with its clock", 150e3, (1e5, 15e4, 175e3, 2e5, 25e4, 3e5)
    ),
    Condition(
        "offset_spread_hz", "users' carriers over ±{:.0f} Hz", 4800, (3000, 4800, 5500, 6000, 7000, 8000, 10_000)
    ),
    Condition("interference_db", "wideband interferer at {:+.0f} dB", 20, _LEVELS),
    Condition("tone_db", "tone at {:+.0f} dB", 20, _LEVELS),
    Condition("traffic_db", "other packets at {:+.0f} dB", 10, (5, 10, 15, *_LEVELS[1:])),
    Condition("doppler_hz", "Doppler of {:.0f} Hz", 300, (200, 300, 400, 500, 600, 800, 1000, 1500)),
    Condition("linewidth_hz", "linewidth of {:.0f} Hz", 30, (30, 60, 100, 150, 200, 300, 500, 1000)),
    Condition("noisy_antenna_db", "one antenna's noise at {:+.0f} dB", 30, (30, 40, 50, 60, 80)),
]
FAULTS_OF_RADIOS = [
    Condition("clock_ppm", "clock {:.0f} ppm off", 60, (60, 100, 150, 200, 300, 500, 1000)),
    Condition("image_db", "I/Q images at {:.0f} dB", -30, (-30, -25, -20, -15, -12, -10, -8)),
    Condition("backoff_db", "back-off of {:.0f} dB", 8, (8, 6, 4, 2, 0, -2, -4, -6)),
    Condition("full_scale_db", "clipping at {:+.0f} dB", 12, (6, 3, 0, -3, -6, -9, -12)),
    Condition("adc_bits", "converter of {:.0f} bits", 12, (8, 6, 5, 4, 3, 2)),
    Condition("delay_spread", "delay spread of {:.0f} samples", 8, (8, 16, 20, 24, 28, 32, 40)),
]


def main(bursts: int = 100) -> None:
    print("| condition | 8×2 | 16×4 |\n|---|---|---|")
    with open_pool(None) as pool:

        def edge(condition: Condition, antennas: int) -> str:
            link: dict[str, Any] = {"antennas": antennas, "users": antennas // 4, "codewords": "per_user", "snr_db": 20}
            held = "none"
            for value in condition.ladder:
                sweep = Sweep(ofdm=True, max_frames=bursts, min_errors=bursts, **link | condition.at(value))
                if simulate(sweep, pool=pool).rows()[0]["per"] > 0.1:
                    return held
                held = f"{value:g}"
            return f"{held}, the last step"

        for condition in CONDITIONS + FAULTS_OF_RADIOS:
            print(f"| `{condition.parameter}` | {edge(condition, 8)} | {edge(condition, 16)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
