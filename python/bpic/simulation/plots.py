"""Drawing results, in the style of `bpic.support.figures`."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ..channel.tdl import GRID_MODELS
from ..plugins.user_functions import label_of
from ..support import checks
from ..support.figures import (
    LINES,
    CurveStyle,
    label_axes,
    legend_below,
    look,
    new_figure,
    numbered_look,
    save_figure,
)
from ..support.file_io import PathLike
from .case import FIELDS, OWN_MCS
from .results import Results
from .sweep import STAND_INS
from .targets import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MEASURES = {
    "ber": "Bit error rate",
    "fer": "Frame error rate",
    "bler": "Block error rate",
    "per": "Packet error rate",
    "goodput_mbps": "Goodput (Mbit/s)",
    "mean_iterations": "Detector iterations per slot",
    "ep_share": "Share of slots sent to EP",
    "mean_steps": "Decoder steps per codeword",
    "mean_operations": "Decoder operations per codeword",
}
_LEVELS = ("snr_db", "es_n0_db", "eb_n0_db")
_RATES = ("rate", "payload_bits")
_NAMES = {
    "snr_db": "SNR", "es_n0_db": "Es/N0", "eb_n0_db": "Eb/N0", "qam": "QAM order", "rate": "code rate", "evm": "EVM",
    "rician_factor": "Rician factor", "doppler_hz": "Doppler shift", "clock_ppm": "clock offset", "load": "load K/N",
    "adc_bits": "ADC bits", "fft_size": "FFT size", "mcs": "MCS", "harq": "transmissions",
}  # fmt: skip
_UNITS = {"db": "dB", "hz": "Hz", "deg": "degrees", "ppm": "ppm", "seconds": "s", "ns": "ns"}
_DECODERS = {"sequential": "sequential", "sc": "SC", "scl": "SCL", "scs": "SCS"}


def _words(name: str) -> tuple[str, str]:
    """A parameter's name in a figure, and its unit."""
    stem, _, ending = name.rpartition("_")
    unit = _UNITS.get(ending, "")
    return _NAMES.get(name, (stem if unit else name).replace("_", " ")), unit


def axis_title(name: str) -> str:
    words, unit = _words(name)
    return MEASURES.get(name) or words[0].upper() + words[1:] + (f" ({unit})" if unit else "")


def _x_title(name: str, row: Row) -> str:
    if name != "snr_db":
        return axis_title(name)
    return f"SNR of {'each radio' if row.get('radios') else 'all users'} on one antenna (dB)"


def describe(name: str, value: Any) -> str:
    """One parameter's value, for a legend or a title."""
    if name == "detector":
        return look(label_of(value)).label
    if name == "decoder":
        return _DECODERS.get(value, value)
    if name in ("antennas", "users"):
        return f"{value} {name}"
    if name == "model" and value in GRID_MODELS:
        return value.upper()
    if name == "qam":
        return f"{value}-QAM"
    words, unit = _words(name)
    return f"{words} {f'{value:g}' if isinstance(value, float) else value} {unit}".strip()


def style(looks: CurveStyle, variant: int = 0) -> dict[str, Any]:
    """Matplotlib's arguments for a curve. Variants of one look differ in their line and in the marker's filling."""
    return {
        "color": looks.colour,
        "marker": looks.marker,
        "linestyle": LINES[variant % len(LINES)],
        "fillstyle": "none" if variant % 2 else "full",
        "markersize": 3.5,
        "markeredgewidth": 0.7,
        "linewidth": 1.0,
        "label": looks.label,
    }


def draw_curve(axes: "Axes", rows: list[Row], x: str, y: str, looks: CurveStyle, variant: int = 0) -> None:
    """One curve with 95% intervals. A point without errors is drawn as its upper bound, a hollow triangle."""
    rows = sorted((row for row in rows if row["frames"]), key=lambda row: row[x])
    is_rate = y in ("ber", "fer", "per", "bler")
    seen = [row for row in rows if row[y] or not is_rate]
    axes.plot([row[x] for row in seen], [row[y] for row in seen], **style(looks, variant))
    if seen and f"{y}_low" in seen[0]:
        axes.vlines(*([row[key] for row in seen] for key in (x, f"{y}_low", f"{y}_high")), looks.colour, linewidth=0.6)
    if is_rate:
        axes.set_yscale("log")
    if clean := [row for row in rows if is_rate and not row[y]]:
        bounds = [row[x] for row in clean], [row[f"{y}_high"] for row in clean]
        axes.plot(*bounds, "v", color=looks.colour, fillstyle="none", markersize=3.5, label="No errors: upper bound")


def curves(rows: list[Row], names: Sequence[str]) -> dict[str, list[Row]]:
    """Rows grouped by the parameters `names`, under a label that gives their values."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(", ".join(describe(name, row[name]) for name in names), []).append(row)
    return groups


def draw_curves(axes: "Axes", groups: dict[str, list[Row]], x: str, y: str, title: str) -> None:
    """Each curve has its detector's look, unless one detector has more curves than there are kinds of line."""
    detectors = [rows[0]["detector"] for rows in groups.values()]
    crowded = max(map(detectors.count, detectors)) > len(LINES)
    for number, (label, rows) in enumerate(groups.items()):
        if crowded:
            draw_curve(axes, rows, x, y, numbered_look(number, label), number // 8)
        else:
            variant = detectors[:number].count(detectors[number])
            draw_curve(axes, rows, x, y, look(detectors[number])._replace(label=label), variant)
    label_axes(axes, _x_title(x, next(iter(groups.values()))[0]), axis_title(y), title)


def draw_panel(axes: "Axes", rows: list[Row], x: str, y: str, title: str, names: Sequence[str] = ("detector",)) -> None:
    """One curve for each combination of the parameters `names`."""
    draw_curves(axes, curves(rows, names), x, y, title)


def _usual_measure(runs: Sequence[Results], rows: list[Row]) -> str:
    if runs[0].sweep.target and all(runs[0].sweep.target.measure in row for row in rows):
        return runs[0].sweep.target.measure
    if all("per" in row for row in rows):
        return "per"
    if all(row["blocks"] for row in rows):
        return "bler"
    return "fer" if all(row["payload_bits"] or row["blocks"] for row in rows) else "ber"


def plot(
    runs: Results | Sequence[Results],
    path: PathLike | None = None,
    x: str | None = None,
    y: str | None = None,
    labels: Sequence[str] | None = None,
    title: str | None = None,
) -> "Figure":
    """Draw a sweep, or overlay several, one journal column wide. It is saved if `path` names a .png, .pdf or .svg.

    `x` defaults to the SNR if that was swept, else to the first number that was. `y` defaults to the packet error rate
    of OFDM links, the BLER of uplinks, the FER of other coded links, and else the BER.
    """
    runs = [runs] if isinstance(runs, Results) else runs
    if labels is not None and len(labels) != len(runs):
        raise ValueError(f"labels must be one for each of the {len(runs)} results, got {len(labels)}")
    tables = [run.rows() for run in runs]
    rows, first = list(itertools.chain(*tables)), runs[0].sweep
    varied = [name for name in first.parameters if len({row[_given(name)] for row in rows}) > 1]
    numeric = [name for name in FIELDS if type(FIELDS[name].default) in (int, float)] + [*STAND_INS]
    x = x or next((name for name in (first.level, *numeric) if name in varied), first.level)
    x = checks.choice("x", x.replace("-", "_"), [*numeric, "es_n0_db"])
    y = checks.choice("y", (y or _usual_measure(runs, rows)).replace("-", "_"), MEASURES)
    if not all(y in row for row in rows):
        raise ValueError(
            f"y must not be {y} for a sweep without {'an uplink' if y == 'bler' else 'ofdm, which has no packets'}"
        )
    along = next((group for group in (_LEVELS, _RATES) if x in group), (x,))  # all that change along the x axis
    names = ["detector", *(name for name in varied if name not in ("detector", *along))]
    groups = {}
    for index, table in enumerate(tables):
        prefix = labels[index] if labels else ""
        if not labels and len(runs) > 1:
            prefix = runs[index].sweep.label
        for label, curve in curves(table, names).items():
            if curve[0]["ofdm"]:  # where `auto` is made of other detectors
                label = label.replace(look("auto").label, "Auto")
            label = f"{prefix}: {label}" if prefix else label
            groups[f"{label} ({index + 1})" if label in groups else label] = curve
    fixed = [name for name in ("antennas", "users", "qam", first.level) if name not in varied and name not in along]
    if rows[0]["blocks"]:  # whose `users` are layers, and whose constellations follow from the MCS
        fixed = [name for name in ("antennas", "model", "mcs") if name not in varied and rows[0][name] != OWN_MCS]
    if not title and len(runs) == 1:
        title = first.label
    figure, (axes,) = new_figure()
    draw_curves(axes, groups, x, y, title or ", ".join(describe(name, rows[0][name]) for name in fixed))
    if first.target and first.target.measure == y:
        axes.axhline(first.target.rate, color="0.4", linewidth=0.6, linestyle=":", label="Target")
    legend_below(figure)
    if path is not None:
        save_figure(figure, path)
    return figure


def _given(name: str) -> str:
    """The key of a row that holds a parameter as it was given."""
    return "slots_given" if name == "slots" else name
