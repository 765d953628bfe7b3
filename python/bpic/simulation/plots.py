"""Drawing results."""

import itertools
from collections.abc import Sequence
from typing import Any

from .. import checks
from ..figures import write_figure
from ..safety import PathLike, replacing
from .case import FIELDS
from .results import MEASURES, Results

_AXES = {"snr_db": "SNR (dB)", "es_n0_db": "Es/N0 (dB)", "eb_n0_db": "Eb/N0 (dB)"}
Row = dict[str, Any]


def new_figure(rows: int = 1, columns: int = 1, size: tuple[float, float] = (7, 4.8)) -> tuple[Any, list[Any]]:
    """A figure and its axes, with no use of a display."""
    from matplotlib.figure import Figure

    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def save_figure(figure: Any, path: PathLike) -> None:
    with replacing(path) as draft:
        write_figure(figure, draft, draft.suffix[1:] or "png")


def style(number: int) -> dict[str, Any]:
    """A look that tells the curve from its first fifty others, also without colour."""
    return {
        "color": f"C{number % 10}",
        "marker": "os^Dx+*P"[number % 8],
        "linestyle": ("-", "--", ":")[number // 10 % 3],
        "markersize": 4,
        "linewidth": 1.2,
    }


def draw_curve(axes: Any, rows: list[Row], x: str, y: str, label: str, number: int) -> None:
    """One curve with 95% intervals. A point without errors is drawn as its upper bound, a hollow triangle."""
    rows, look = sorted((row for row in rows if row["frames"]), key=lambda row: row[x]), style(number)
    if y not in ("ber", "fer"):
        axes.plot([row[x] for row in rows], [row[y] for row in rows], label=label, **look)
        return
    seen, clean = [row for row in rows if row[y]], [row for row in rows if not row[y]]
    axes.set_yscale("log")
    axes.plot([row[x] for row in seen], [row[y] for row in seen], label=label, **look)
    axes.vlines(*([row[key] for row in seen] for key in (x, f"{y}_low", f"{y}_high")), look["color"], linewidth=0.7)
    axes.plot(
        [row[x] for row in clean], [row[f"{y}_high"] for row in clean], "v", color=look["color"], fillstyle="none"
    )


def finish_axes(axes: Any, x: str, y: str, title: str = "") -> None:
    """Labels, grid and legend. Users' text is shown as typed, never as mathematics."""
    axes.set(xlabel=_AXES.get(x, x.replace("_", " ")), ylabel=MEASURES.get(y, y))
    axes.set_title(title, parse_math=False, fontsize=10, wrap=True)
    axes.grid(True, which="both", alpha=0.25)
    lines = [line for line in axes.lines if not line.get_label().startswith("_child")]
    bounds = [line for line in axes.lines if line.get_marker() == "v" and len(line.get_xdata())][:1]
    labels = [line.get_label() for line in lines] + ["no errors: upper bound"] * len(bounds)
    legend = axes.legend(lines + bounds, ["-"] * len(labels), fontsize=7.5, ncols=1 + (len(labels) > 8))
    for text, label in zip(legend.get_texts(), labels):
        text.set(text=label, parse_math=False)


def share_legend(figure: Any, panels: list[Any]) -> None:
    """One legend under all panels, in place of their own."""
    entries: dict[str, Any] = {}
    for axes in panels:
        legend = axes.get_legend()
        handles = getattr(legend, "legend_handles", None) or legend.legendHandles  # renamed in Matplotlib 3.7
        entries |= {text.get_text(): handle for text, handle in zip(legend.get_texts(), handles)}
        legend.remove()
    figure.get_layout_engine().set(rect=(0, 0.07, 1, 0.93))
    figure.legend(entries.values(), entries, loc="lower center", ncols=-(-len(entries) // 3), fontsize=9)


def curves(rows: list[Row], names: Sequence[str]) -> dict[str, list[Row]]:
    """Rows grouped by the parameters `names`, under a label that gives their values."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        words = [row[name] if name in ("detector", "decoder") else f"{name}={row[name]}" for name in names]
        groups.setdefault(", ".join(words), []).append(row)
    return groups


def draw_panel(axes: Any, rows: list[Row], x: str, y: str, title: str, names: Sequence[str] = ("detector",)) -> None:
    """One curve for each combination of the parameters `names`."""
    for number, (label, curve) in enumerate(curves(rows, names).items()):
        draw_curve(axes, curve, x, y, label, number)
    finish_axes(axes, x, y, title)


def plot(
    runs: Sequence[Results],
    path: PathLike,
    x: str | None = None,
    y: str | None = None,
    labels: Sequence[str] | None = None,
    title: str | None = None,
) -> None:
    """Overlay sweeps in one picture, whose format follows from the suffix of `path`.

    `x` defaults to the SNR if that was swept, else to the first number that was. `y` defaults to the FER if all
    links are coded, else to the BER.
    """
    if labels is not None and len(labels) != len(runs):
        raise ValueError(f"labels must be one for each of the {len(runs)} results, got {len(labels)}")
    tables = [run.rows() for run in runs]
    rows = list(itertools.chain(*tables))
    varied = [name for name in FIELDS if len({row[name] for row in rows}) > 1]
    numeric = [name for name in FIELDS if type(FIELDS[name].default) in (int, float)]
    x = x or next((name for name in ("snr_db", *numeric) if name in varied), "snr_db")
    x = checks.choice("x", x.replace("-", "_"), [*numeric, "es_n0_db", "eb_n0_db"])
    y = checks.choice(
        "y", (y or ("fer" if all(row["payload_bits"] for row in rows) else "ber")).replace("-", "_"), MEASURES
    )
    names = [name for name in varied if name != ("snr_db" if x in _AXES else x)] or ["detector"]
    figure, (axes,) = new_figure()
    numbers = itertools.count()
    for index, table in enumerate(tables):
        prefix = labels[index] if labels else runs[index].sweep.label * (len(runs) > 1)
        for label, curve in curves(table, names).items():
            draw_curve(axes, curve, x, y, f"{prefix}: {label}" if prefix else label, next(numbers))
    shared = [f"{name} {rows[0][name]:g}" for name in ("antennas", "users", "qam", "snr_db") if name not in varied]
    finish_axes(axes, x, y, title or runs[0].sweep.label * (len(runs) == 1) or ", ".join(shared))
    save_figure(figure, path)
