"""Measures error rates for every combination of the given values, on common random numbers: of the flat-fading link,
or with --ofdm of the whole packet link, or with --waveform of a 5G NR uplink.
 Each parameter takes values or inclusive ranges start:stop:step. Results go to
OUTPUT.json, .csv and .png. The same command carries on after an interruption, and adds any new points."""

import argparse
import warnings
from typing import Any

from rich.progress import Progress

from ..simulation import Sweep, advice, plot, read_options, simulate
from ..simulation.case import FIELDS, OFDM_FIELDS
from ..simulation.results import output_path
from ..simulation.runner import Watcher, watching
from ..simulation.summary import report_results
from ..simulation.sweep import CONTROLS, PARAMETERS
from ..support.outputs import check_outputs
from ..support.report import Report
from .flags import add_json_flag, add_pool_flags, given
from .output import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="SWEEP.toml", help="the same options as keys; flags override it")
    parser.add_argument("--output", "-o", help="default: sweep")
    parser.add_argument("--setup", help="a, b or c: the sizes of that set-up of the paper")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--label", help="a name for plots and the CSV file")
    parser.add_argument("--min-errors", type=float, help="errors that end a point: of frames, or bits if uncoded (100)")
    parser.add_argument("--max-frames", type=float, help="frames, or OFDM bursts, that end a point (1e6)")
    parser.add_argument("--max-seconds", type=float, help="time that ends this run")
    for measure in ("fer", "ber", "per"):
        meaning = f"find the SNR at which each curve has this {measure.upper()}"
        parser.add_argument(f"--target-{measure}", type=float, metavar="RATE", help=meaning)
    add_pool_flags(parser)
    add_json_flag(parser)
    group, ofdm = parser.add_argument_group("parameters"), parser.add_argument_group("parameters with --ofdm")
    group.add_argument("--rate", nargs="+", metavar="X", help="the code rate, in place of --payload-bits")
    group.add_argument("--eb-n0-db", nargs="+", metavar="X", help="in place of --snr-db")
    group.add_argument(
        "--channel", nargs="+", metavar="X", help="a model such as tdl-c, module:function, or a file of matrices"
    )
    for name, field in FIELDS.items():
        meaning = field.metadata["help"] + (f" ({field.default})" if field.default != "" else "")
        count = "*" if isinstance(field.default, bool) else "+"  # alone, such a flag means true
        section = ofdm if name in OFDM_FIELDS else group
        section.add_argument(f"--{name.replace('_', '-')}", nargs=count, metavar="X", help=meaning)


def watcher(bar: Progress, description: str) -> Watcher:
    """A `watch` function for `simulate` that moves a progress bar."""
    task = bar.add_task(description, total=1)
    return watching(lambda done, total: bar.update(task, completed=done))


def _arguments(options: argparse.Namespace, report: Report) -> dict[str, Any]:
    """The file's options under the flags. A flag also overrides the key that it stands in for."""
    stored = read_options(options.file) if options.file else {}
    if options.file and not stored:
        report.warn(f"{options.file} sets nothing, so the defaults apply")
    flags = given(options, [*PARAMETERS, *CONTROLS, "output"])
    for rivals in ({"rate", "payload_bits"}, {"eb_n0_db", "snr_db"}, {"target_fer", "target_ber", "target_per"}):
        if rivals & set(flags):
            stored = {name: value for name, value in stored.items() if name not in rivals}
    return stored | {name: True if value == [] else value for name, value in flags.items()}


def run(options: argparse.Namespace) -> int:
    with Report(options.json) as report:
        arguments = _arguments(options, report)
        output = str(arguments.pop("output", "sweep"))
        sweep = Sweep(**arguments)
        outputs = {f"--output's {suffix}": output_path(output, suffix) for suffix in (".json", ".csv", ".png")}
        check_outputs(outputs, [options.file, *sweep.parameters["matrices"], *sweep.parameters["waveform"]])
        with warnings.catch_warnings(), progress_bar() as bar:
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *where, **more: report.warn(str(message))
            watch = watcher(bar, f"{len(sweep.cases)} points")
            results = simulate(
                sweep,
                output,
                overwrite=options.overwrite,
                watch=watch,
                workers=options.workers,
                scheduler=options.scheduler,
            )
        plot(results, output_path(output, ".png"))
        report_results(report, results)
        report.say(f"written to {output_path(output, '.json')}, .csv and .png", **results.document())
        if results.timed_out:
            unfinished = sum(not row["finished"] for row in results.rows())
            left = f"{unfinished} points" if unfinished else "the search"
            report.say(f"the time limit left {left} unfinished; the same command carries on", timed_out=True)
        if warning := advice.noise_misfit(sweep):
            report.warn(f"{warning}; take --detector auto, or --noise-variance learn")
        if note := advice.collapse(results, sweep):
            report.note(note)
    return 0
