"""A sweep's results, as versioned JSON and as CSV. `docs/file-formats.md` specifies both."""

import csv
import dataclasses
import itertools
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._version import __version__
from ..support import checks
from ..support.file_io import PathLike, read_small_file, reading, replacing, write_json
from ..support.report import as_text
from .case import BLOCK_FIELDS, FIELDS
from .counts import Counts, statistics
from .summary import report_results
from .sweep import HASHES, PARAMETERS, STAND_INS, STOPS, Point, Sweep
from .targets import Row, budget, crossing
from .values import values

FORMAT, VERSION = "gr-bpic sweep results", 5
Key = tuple[object, ...]  #: the values of a point's parameters
# What earlier versions lack.
_NEWER_COUNTS = (
    "packets", "packet_errors", "packet_errors_squared", "codeword_errors_squared", "missed_bursts", "transmissions",
    "failed_transmissions", "delivered_bits",
)  # fmt: skip
_NEWER_FIELDS = ("radios", "ppm", "separate_radios", "waveform", *BLOCK_FIELDS)


@dataclasses.dataclass
class Results:
    """The counts of each of `sweep.cases`."""

    sweep: Sweep
    counts: list[Counts]
    identity: dict[str, Any]
    timed_out: bool = False  #: whether `max_seconds` ended the run that made these
    failed: bool = False  #: whether an error did

    def __repr__(self) -> str:
        return as_text(lambda report: report_results(report, self))

    def finished(self, index: int) -> bool:
        return self.progress(index) >= 1

    def progress(self, index: int) -> float:
        """How far a point is towards the nearer of its two limits."""
        return budget(self.sweep, self.sweep.cases[index]).used(self.counts[index])

    def include(self, points: Iterable[Point], counts: Iterable[Counts] = ()) -> None:
        """Add points, with `counts` if they have any yet."""
        points = list(points)
        known = dict(zip(map(self.key, self.sweep.points), self.counts)) | dict(zip(map(self.key, points), counts))
        self.sweep = self.sweep.with_points([*self.sweep.points, *points])
        self.counts = [known.get(self.key(point)) or Counts() for point in self.sweep.points]
        self.identity["parameters"] = self.sweep.parameters

    def key(self, point: Point, without: str = "") -> Key:
        return tuple(point[name] for name in self.sweep.parameters if name != without)

    def rows(self) -> list[Row]:
        """For each point: its parameters, counts and statistics."""
        rows = []
        for index, (point, case, counts) in enumerate(zip(self.sweep.points, self.sweep.cases, self.counts)):
            row = vars(case) | vars(counts) | statistics(case, counts) | {"finished": self.finished(index)}
            row |= {"rate": case.link.code_rate, "slots_given": point["slots"]}
            rows.append(row | {name: point[name] for name in STAND_INS if name in point})
        return rows

    def curves(self) -> dict[Key, list[Row]]:
        """The rows, grouped by all parameters but the SNR."""
        groups: dict[Key, list[Row]] = {}
        for point, row in zip(self.sweep.points, self.rows()):
            groups.setdefault(self.key(point, without=self.sweep.level), []).append(row)
        return groups

    def targets(self) -> list[Row]:
        """For each curve, the SNR and Eb/N0 at the sweep's target, with 95% intervals. None where it is not reached."""
        if self.sweep.target is None:
            return []
        (measure, rate), found = self.sweep.target, []
        varied = [name for name, each in self.sweep.parameters.items() if len(each) > 1 and name != self.sweep.level]
        for rows in self.curves().values():
            entry = {name: rows[0][name] for name in ("detector", *varied)} | {f"target_{measure}": rate}
            for x in ("snr_db", "eb_n0_db"):
                for end in ("", "_low", "_high"):
                    level = crossing(rows, measure + end, rate, x)
                    entry[x + end] = None if math.isnan(level) else level
            found.append(entry | {"frames": sum(row["frames"] for row in rows)})
        return found

    def document(self) -> dict[str, Any]:
        """What the JSON file holds."""
        head = {"format": FORMAT, "version": VERSION, "gr_bpic": __version__, "label": self.sweep.label}
        body = {"stop": self.sweep.stop(), "points": self.rows(), "targets": self.targets(), "failed": self.failed}
        return head | {"confidence": 0.95} | self.identity | body

    def save(self, path: PathLike) -> None:
        write_json(path, self.document())

    def save_csv(self, path: PathLike) -> None:
        front = {"format_version": VERSION, "label": self.sweep.label, "seed": self.sweep.seed}
        rows = [front | row for row in self.rows()]
        with replacing(path) as draft, open(draft, "w", newline="", encoding="utf-8", errors="replace") as file:
            writer = csv.writer(file)
            writer.writerow(rows[0])
            writer.writerows([map(_as_text, row.values()) for row in rows])

    @classmethod
    def load(cls, path: PathLike) -> "Results":
        """Read results of any version. No function or file that they name is touched."""
        with reading(path, "file of sweep results"):
            stored = json.loads(read_small_file(path))
            if not isinstance(stored, dict) or stored.get("format") != FORMAT:
                raise ValueError(f"{path}: not a file of sweep results, which `bpic simulate` writes as .json")
            if checks.field("it", stored, "version") not in range(1, VERSION + 1):
                raise ValueError(f"{path}: has version {stored['version']!r}, and this gr-bpic reads up to {VERSION}")
            parameters = checks.keys("its parameters", stored.get("parameters"), PARAMETERS)
            corner = {name: checks.field("its parameters", parameters, name, list)[:1] for name in parameters}
            corner.pop("waveform", None)  # whose file would be read
            stop = checks.keys("its stop", stored.get("stop"), STOPS)
            sweep = Sweep(
                None, checks.field("it", stored, "seed"), checks.field("it", stored, "label"), **stop, **corner
            )
            for name, each in parameters.items():
                sweep.parameters[name] = values(name, type(sweep.parameters[name][0]), each)
            sweep.given = {name for name in FIELDS if sweep.parameters.get(name) != [FIELDS[name].default]}
            sweep = sweep.with_points(_points(checks.field("it", stored, "points", list), sweep, stored["version"]))
            identity = {"seed": sweep.seed, "parameters": sweep.parameters}
            identity |= {hashes: checks.field("it", stored, hashes, dict, {}) for hashes in HASHES}
            results = cls(
                sweep, [_counts(row) for row in stored["points"]], identity, failed=stored.get("failed") is True
            )
            for row, case in zip(stored["points"], sweep.cases, strict=True):
                if any(row.get(name, FIELDS[name].default) != value for name, value in vars(case).items()):
                    raise ValueError("its points do not match its parameters")
            results.rows()
            return results


def _points(rows: list[Row], sweep: Sweep, version: int) -> list[Point]:
    """The stored rows' parameters as they were given. Version 1 holds a whole grid, and lacks the newer parameters."""
    if version == 1:
        grid = itertools.islice(itertools.product(*sweep.parameters.values()), len(rows) + 1)
        return [dict(zip(sweep.parameters, each)) for each in grid]
    points: list[Point] = []
    for row in rows:
        defaults = {name: FIELDS[name].default for name in _NEWER_FIELDS}
        point = {name: checks.field("a point", row, name, default=defaults.get(name)) for name in sweep.parameters}
        point["slots"] = checks.field("a point", row, "slots_given")
        if any(point[name] not in each for name, each in sweep.parameters.items()):
            raise ValueError("its points do not match its parameters")
        points.append(point)
    return points


def _counts(row: Row) -> Counts:
    def count(name: str) -> int:
        return checks.integer(name, checks.field("a point", row, name, default=0 if name in _NEWER_COUNTS else None), 0)

    counts = Counts(**{name: count(name) for name, zero in vars(Counts()).items() if isinstance(zero, int)})
    counts.seconds = checks.number("seconds", checks.field("a point", row, "seconds"), 0)
    for name in ("own_outputs", "air_seconds"):
        setattr(counts, name, checks.number(name, checks.field("a point", row, name, default=0.0)))
    return counts


def _as_text(value: object) -> object:
    """Keep a spreadsheet from running a label as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@") else value


def output_path(output: PathLike, suffix: str) -> Path:
    """`output`, less any suffix of ours, with `suffix`."""
    path = Path(output)
    return Path(f"{path.with_suffix('') if path.suffix.lower() in ('.json', '.csv', '.png') else path}{suffix}")
