"""The paper's closed forms, for independent Rayleigh fading: the uncoded BER of --users users, the most users that meet
--target-ber, and with --multiplications the counts of its Table I."""

import argparse

from .. import analysis
from .common import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--antennas", type=int, default=64)
    parser.add_argument("--users", type=int, default=16)
    parser.add_argument("--qam", type=int, default=4)
    parser.add_argument("--snr-db", type=float, nargs="+", default=[0, 2, 4, 6, 8, 10])
    parser.add_argument("--detector", default="b-pic-dsc", help=" or ".join(analysis.PREDICTED))
    parser.add_argument("--target-ber", type=float, default=1e-5)
    parser.add_argument("--multiplications", action="store_true")


def run(options: argparse.Namespace) -> int:
    n, k, qam, name = options.antennas, options.users, options.qam, options.detector
    if options.multiplications:
        rows = [(row, analysis.multiplications(row, n, k, qam)) for row in analysis.COUNTED]
        print_table(("detector", "multiplications a slot"), sorted(rows, key=lambda row: row[1]))
        return 0
    print_table(
        ("SNR dB", f"BER at {n}×{k}", f"most users at BER {options.target_ber:g}"),
        [
            (
                f"{snr:g}",
                f"{analysis.predict_ber(n, k, snr, qam, name):.2e}",
                analysis.max_users(n, snr, options.target_ber, qam, name),
            )
            for snr in options.snr_db
        ],
    )
    return 0
