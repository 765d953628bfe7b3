"""Measures uncoded BER or coded FER for every combination of the given values, on common random numbers. Each parameter
takes values or inclusive ranges start:stop:step. Results go to OUTPUT.json, .csv and .png. After an interruption, the
same command carries on."""

import argparse
from typing import Any

from ..simulation import Results, Sweep, open_pool, plot, read_options, simulate
from ..simulation.case import FIELDS
from ..simulation.results import output_path
from ..simulation.sweep import CONTROLS
from .common import add_pool_flags, given, print_table, progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="SWEEP.toml", help="the same options as keys; flags override it")
    parser.add_argument("--output", "-o", help="default: sweep")
    parser.add_argument("--setup", help="a, b or c: the sizes of that set-up of the paper")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--label", help="a name for plots and the CSV file")
    parser.add_argument("--min-errors", type=float, help="errors that end a point: of frames, or bits if uncoded (100)")
    parser.add_argument("--max-frames", type=float, help="frames that end a point (1e6)")
    parser.add_argument("--max-seconds", type=float, help="time that ends this run")
    add_pool_flags(parser)
    group = parser.add_argument_group("parameters")
    for name, field in FIELDS.items():
        meaning = field.metadata["help"] + f" ({field.default})" * (field.default != "")
        group.add_argument(f"--{name.replace('_', '-')}", nargs="+", metavar="X", help=meaning)


def watcher(bar: Any, description: str) -> Any:
    """A `watch` function for `simulate` that moves a progress bar."""
    task = bar.add_task(description, total=1)

    def watch(results: Results) -> None:
        done = sum(map(results.progress, range(len(results.counts)))) / len(results.counts)
        limit = results.sweep.max_seconds
        elapsed = next(entry.elapsed for entry in bar.tasks if entry.id == task)
        bar.update(task, completed=max(done, elapsed / limit if limit else 0))

    return watch


def _rate(row: dict[str, Any], name: str) -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return f"{row[name]:.2e} ({low:.1e} to {high:.1e})" if row[name] else f"< {high:.1e}"


def run(options: argparse.Namespace) -> int:
    arguments = (read_options(options.file) if options.file else {}) | given(options, [*FIELDS, *CONTROLS, "output"])
    output = str(arguments.pop("output", "sweep"))
    sweep = Sweep(**arguments)
    with open_pool(options.workers, options.scheduler) as pool, progress_bar() as bar:
        results = simulate(sweep, output, pool, options.overwrite, watcher(bar, f"{len(sweep.cases)} points"))
    plot([results], output_path(output, ".png"))
    names = [name for name, values in sweep.parameters.items() if len(values) > 1] or ["snr_db"]
    rows = results.rows()
    print_table(
        [*names, "frames", "BER (95%)", "FER (95%)"],
        [[*(row[name] for name in names), row["frames"], _rate(row, "ber"), _rate(row, "fer")] for row in rows],
    )
    print(f"written to {output_path(output, '.json')}, .csv and .png")
    if unfinished := sum(not row["finished"] for row in rows):
        print(f"the time limit left {unfinished} points unfinished; the same command carries on")
    return 0
