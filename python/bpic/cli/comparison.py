"""Detectors side by side: each user's errors as a table, and the constellations as a picture."""

import argparse
from typing import Any

import numpy as np

from ..analysis.errors import symbol_errors
from ..qam import Qam
from ..simulation.plots import save_figure
from ..support.figures import draw_constellations
from .common import Report

Outputs = dict[str, tuple[np.ndarray, np.ndarray]]  # each detector's means and variances, [S, K]


def compare(options: argparse.Namespace, report: Report, qam: Qam, outputs: Outputs, sent: np.ndarray | None) -> None:
    """Report the errors, if the `sent` symbols are known, and draw what `--plot` asks for."""
    if sent is not None:
        errors = {name: symbol_errors(qam, *found, sent) for name, found in outputs.items()}
        heads, rows = ["user"], [[str(user)] for user in (*range(sent.shape[1]), "all")]
        for name, each in errors.items():
            prefix = f"{name} " if len(errors) > 1 else ""
            heads += [f"{prefix}{measure}" for measure in ("EVM", "SER", "BER")]
            overall = np.sqrt(np.mean(each.evm**2)), each.ser.mean(), each.ber.mean()
            for row, (evm, ser, ber) in zip(rows, [*zip(each.evm, each.ser, each.ber), overall]):
                row += [f"{evm:.1%}", f"{ser:.2e}", f"{ber:.2e}"]
        report.table(heads, rows)
        for name, each in errors.items():
            ratio = float(each.variance_ratio.mean())
            figures: dict[str, Any] = {"ber": each.ber.mean(), "bit_errors": each.bit_errors.sum()}
            report.section("detectors", name).update(figures, variance_ratio=ratio, users=each._asdict())
            report.say(
                f"{name}: BER {each.ber.mean():.2e} ({each.bit_errors.sum()} bit errors); "
                f"the squared error is {ratio:.2f} times the variance"
            )
    if options.plot:
        save_figure(draw_constellations({name: mean for name, (mean, _) in outputs.items()}, qam.points), options.plot)
        report.say(f"constellations written to {options.plot}")
