"""A sweep's results, as versioned JSON and as CSV. `docs/file-formats.md` specifies both."""

import csv
import dataclasses
import json
from pathlib import Path
from typing import Any

from .. import checks
from .._version import __version__
from ..safety import PathLike, read_text, reading, replacing, write_json
from .case import FIELDS, Case
from .sweep import Sweep
from .trial import Counts

FORMAT, VERSION = "gr-bpic sweep results", 1
MEASURES = {
    "ber": "BER",
    "fer": "FER",
    "mean_iterations": "detector iterations a slot",
    "ep_share": "share of slots sent to EP",
    "mean_steps": "decoder steps a codeword",
    "mean_operations": "decoder operations a codeword",
}


def interval(errors: float, trials: float, confidence: float = 0.95) -> tuple[float, float]:
    """The Clopper-Pearson interval of a rate."""
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    return (
        float(betaincinv(errors, trials - errors + 1, tail)) if errors else 0.0,
        float(betaincinv(errors + 1, trials - errors, 1 - tail)) if errors < trials else 1.0,
    )


def statistics(case: Case, counts: Counts) -> dict[str, float]:
    """Rates with 95% intervals, and means."""
    codewords, bits, slots = max(counts.total_codewords, 1), max(counts.bits, 1), max(counts.total_slots, 1)
    # Bit errors that come together count as one trial. With none to go by, a coded frame is assumed to fail whole.
    burst = case.link.payload_shape[-1] / 2 if case.payload_bits else 1.0
    if counts.bit_errors:
        spread = counts.bit_errors_squared / counts.bit_errors - counts.bit_errors / counts.frames
        burst = max(spread / max(1 - counts.bit_errors / bits, 0.5), 1)  # the variance over that of independent errors
    ber, fer = (
        interval(counts.bit_errors / burst, counts.bits / burst),
        interval(counts.codeword_errors, counts.total_codewords),
    )
    return {
        "es_n0_db": case.es_n0_db, "eb_n0_db": case.eb_n0_db,
        "ber": counts.bit_errors / bits, "ber_low": ber[0], "ber_high": ber[1],
        "fer": counts.codeword_errors / codewords, "fer_low": fer[0], "fer_high": fer[1],
        "mean_iterations": counts.total_iterations / slots, "ep_share": counts.ep_slots / slots,
        "mean_steps": counts.steps / codewords, "mean_operations": counts.operations / codewords,
    }  # fmt: skip


@dataclasses.dataclass
class Results:
    """The counts of each of `sweep.cases`."""

    sweep: Sweep
    counts: list[Counts]
    identity: dict[str, Any]

    def finished(self, index: int) -> bool:
        return self.progress(index) >= 1

    def progress(self, index: int) -> float:
        """How far a point is towards the nearer of its two limits."""
        counts, sweep = self.counts[index], self.sweep
        errors = counts.codeword_errors if sweep.cases[index].payload_bits else counts.bit_errors
        return min(max(errors / sweep.min_errors, counts.frames / sweep.max_frames), 1)

    def rows(self) -> list[dict[str, Any]]:
        """For each point: its parameters, counts and statistics."""
        return [
            vars(case) | vars(counts) | statistics(case, counts) | {"finished": self.finished(index)}
            for index, (case, counts) in enumerate(zip(self.sweep.cases, self.counts))
        ]

    def save(self, path: PathLike) -> None:
        sweep = self.sweep
        stop = {"min_errors": sweep.min_errors, "max_frames": sweep.max_frames, "max_seconds": sweep.max_seconds}
        head = {"format": FORMAT, "version": VERSION, "gr_bpic": __version__, "label": sweep.label, "confidence": 0.95}
        write_json(path, head | self.identity | {"stop": stop, "points": self.rows()})

    def save_csv(self, path: PathLike) -> None:
        rows = [
            {"format_version": VERSION, "label": self.sweep.label, "seed": self.sweep.seed} | row for row in self.rows()
        ]
        with replacing(path) as draft, open(draft, "w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(rows[0])
            writer.writerows([map(_as_text, row.values()) for row in rows])

    @classmethod
    def load(cls, path: PathLike) -> "Results":
        with reading(path, "file of sweep results"):
            stored = json.loads(read_text(path))
            if not isinstance(stored, dict) or stored.get("format") != FORMAT:
                raise ValueError(f"{path}: not a file of sweep results, which `bpic simulate` writes as .json")
            if stored["version"] != VERSION:
                raise ValueError(f"{path}: has version {stored['version']!r}, and this gr-bpic reads {VERSION}")
            sweep = Sweep(seed=stored["seed"], label=stored["label"], **stored["stop"], **stored["parameters"])
            counts = [_counts(point, case) for point, case in zip(stored["points"], sweep.cases, strict=True)]
            results = cls(
                sweep,
                counts,
                {"seed": sweep.seed, "parameters": sweep.parameters, "matrices_sha256": stored["matrices_sha256"]},
            )
            results.rows()
            return results


def _counts(point: dict[str, Any], case: Case) -> Counts:
    if any(point.get(name, FIELDS[name].default) != value for name, value in vars(case).items()):
        raise ValueError("its points do not match its parameters")
    counts = Counts(*(checks.integer(name, point[name], 0) for name in vars(Counts()) if name != "seconds"))
    counts.seconds = checks.number("seconds", point["seconds"], 0)
    return counts


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a label as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@") else value


def output_path(output: PathLike, suffix: str) -> Path:
    """`output`, less any suffix of ours, with `suffix`."""
    path = Path(output)
    return Path(f"{path.with_suffix('') if path.suffix in ('.json', '.csv', '.png') else path}{suffix}")
