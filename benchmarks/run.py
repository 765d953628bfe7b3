"""Runs the speed benchmarks and prints a table. `scripts/benchmark` calls it."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numba
import threadpoolctl

import bursts
import decoders
import detectors
import flowgraphs
import hard_air
import live
import stations
import uplink
import uplink_control
import uplink_live
import uplink_speed
import workers
from bpic.simd import vector_bits
from gnuradio import gr
from timing import cores

SECTIONS = {
    "hard-air": hard_air.usual_size, "hard-air-sizes": hard_air.other_sizes, "faults": hard_air.faults,
    "live": live.run,
    "detectors": detectors.run, "sizes": detectors.sizes, "decoders": decoders.run, "throughput": flowgraphs.throughput,
    "latency": flowgraphs.latency, "startup": flowgraphs.startup, "ofdm": bursts.sizes,
    "ofdm-stock": bursts.stock_receiver, "ofdm-conditions": bursts.hard, "ofdm-workers": workers.run,
    "ofdm-latency": bursts.latency, "stations": stations.speed, "timed-bursts": stations.timed_bursts,
    "nr": uplink_speed.run, "nr-live": uplink_live.run, "nr-accuracy": uplink.run,
    "nr-control": uplink_control.run,
}  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    parser.add_argument("--peers", default=sys.executable, help="a Python that has the toolbox or Sionna")
    options = parser.parse_args()
    threadpoolctl.threadpool_limits(1)
    # Asked of a process with NumPy alone, since SciPy brings a BLAS of its own.
    probe = "import numpy, threadpoolctl as t; print(*{entry['internal_api'] for entry in t.threadpool_info()})"
    blas = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    if not blas:
        print("This NumPy has no optimised BLAS, so it is a weak peer: pass --peers with a NumPy from PyPI.")
    print(f"GNU Radio {gr.version()}, Numba {numba.__version__}, {vector_bits()}-bit vectors, {', '.join(blas)}\n")
    print("| what | figure | ratio |\n|---|---|---|")
    with cores(1):
        peers = {"python": options.peers}
        if {"detectors", "decoders"} & set(options.only):
            output = subprocess.check_output([options.peers, Path(__file__).with_name("peers.py")], text=True)
            peers |= json.loads(output.splitlines()[-1])
        for name in options.only:
            SECTIONS[name](peers)


if __name__ == "__main__":
    main()
