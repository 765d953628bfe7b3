"""A sweep's results as tables."""

import itertools
from typing import TYPE_CHECKING

from ..plugins.user_functions import label_of
from ..support.report import Report
from .targets import Row

if TYPE_CHECKING:  # they print themselves through this module
    from .results import Results


def _rate(row: Row, name: str) -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return f"{row[name]:.2e} ({low:.1e} to {high:.1e})" if row[name] else f"< {high:.1e}"


def _cell(value: object) -> object:
    return label_of(value) if isinstance(value, str) else value


def _level(row: Row, name: str) -> str:
    if row[name] is None:
        return "not reached"
    low, high = ("?" if row[name + end] is None else f"{row[name + end]:.2f}" for end in ("_low", "_high"))
    return f"{row[name]:.2f} ({low} to {high})"


def report_results(report: Report, results: "Results") -> None:
    sweep = results.sweep
    names = ["detector", *(name for name, each in sweep.parameters.items() if len(each) > 1 and name != "detector")]
    names = [name for name in names if name != sweep.level]
    unit = "bursts" if sweep.is_ofdm else "frames"
    if any(sweep.parameters["radios"]):
        unit = "runs"
    heads = [*names, sweep.level, unit, "BER (95%)", "FER (95%)"]
    if sweep.parameters["blocks"][0]:
        heads[-3:] = "blocks", "BLER (95%)", "lost after HARQ (95%)", "goodput Mbit/s"
    if sweep.has_packets:
        heads += ["PER (95%)", "goodput Mbit/s"]
    table = []
    for row in itertools.chain(*results.curves().values()):
        cells = [*(_cell(row[name]) for name in names), row[sweep.level]]
        if row["blocks"]:
            cells += [row["total_codewords"], _rate(row, "bler"), _rate(row, "fer"), f"{row['goodput_mbps']:.3f}"]
        else:
            cells += [row["frames"], _rate(row, "ber"), _rate(row, "fer")]
        if sweep.has_packets:
            cells += [_rate(row, "per"), f"{row['goodput_mbps']:.3f}"]
        table.append(cells)
    report.table(heads, table)
    if sweep.target:
        report.say(f"\nfor {sweep.target.measure.upper()} {sweep.target.rate:g}:")
        found, level_name = results.targets(), "SNR" if not any(sweep.parameters["radios"]) else "own SNR"
        table = [
            [*(_cell(row[name]) for name in names), _level(row, "snr_db"), _level(row, "eb_n0_db")] for row in found
        ]
        report.table([*names, f"{level_name} dB (95%)", "Eb/N0 dB (95%)"], table)
