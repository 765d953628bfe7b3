"""One style for every figure: sizes, fonts, and each detector's name, colour and marker."""

import math
import re
import textwrap
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import numpy as np

from .file_io import PathLike, replacing
from .outputs import PICTURES, check_suffix

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLUMN, PAGE = 3.5, 7.16  #: inches: one and two columns of an IEEE journal
_FONT = 8
_LETTER, _LINE = 0.052, 0.148  # inches, in a legend
_MOST_LINES = 4  # of a title or a label

#: Okabe and Ito's colours, which colour-blind readers tell apart, with grey for their faint yellow
BLACK, ORANGE, SKY, GREEN, GREY, BLUE, RED, PURPLE = (
    "#000000", "#E69F00", "#56B4E9", "#009E73", "#888888", "#0072B2", "#D55E00", "#CC79A7",
)  # fmt: skip
LINES = ("-", "--", ":", "-.")
_MARKERS = "osD^<>pPX*hd+x"  # never "v", which marks an upper bound


class CurveStyle(NamedTuple):
    label: str
    colour: str
    marker: str


# No two detectors that can share a figure have the same marker, so they also differ in grey.
LOOKS = {
    "auto": CurveStyle("Auto (B-PIC-DSC, then EP)", BLACK, "x"),
    "b-pic-dsc": CurveStyle("B-PIC-DSC", BLUE, "o"),
    "ib-pic-dsc": CurveStyle("IB-PIC-DSC", RED, "s"),
    "ep": CurveStyle("EP", GREEN, "^"),
    "mmse": CurveStyle("MMSE", ORANGE, "D"),
    "amp": CurveStyle("AMP", PURPLE, "<"),
    "pic-dsc": CurveStyle("PIC-DSC", SKY, ">"),
    "mmse-sic": CurveStyle("MMSE-SIC", GREY, "p"),
    "oamp": CurveStyle("OAMP", PURPLE, "P"),
    "d-ep": CurveStyle("D-EP", GREEN, "X"),
    "ep-nsa": CurveStyle("EP-NSA", SKY, "*"),
    "epa": CurveStyle("EPA", ORANGE, "h"),
    "ml": CurveStyle("ML", BLACK, "+"),
    "zf": CurveStyle("ZF", GREY, "d"),
    "mf": CurveStyle("MF", RED, "1"),
    "ami": CurveStyle("AMI", BLACK, "2"),
    "hf-admm": CurveStyle("HF-ADMM", GREY, "3"),
    "hi": CurveStyle("HI", BLUE, "4"),
}
_OWN_MARKERS = ("$\\clubsuit$", "$\\spadesuit$", "$\\heartsuit$", "8", "H")


def look(detector: str) -> CurveStyle:
    """A detector's look. That of a user's own follows from its name, so it is the same in every figure."""
    number = zlib.crc32(detector.encode())
    return LOOKS.get(detector) or CurveStyle(detector, (PURPLE, RED, SKY)[number % 3], _OWN_MARKERS[number % 5])


def numbered_look(number: int, label: str = "") -> CurveStyle:
    """For curves that differ in something other than the detector."""
    order = (BLUE, RED, GREEN, ORANGE, PURPLE, BLACK, SKY, GREY)
    return CurveStyle(label, order[number % len(order)], _MARKERS[number % len(_MARKERS)])


def new_figure(rows: int = 1, columns: int = 1, height: float = 2.7, width: float = 0) -> tuple["Figure", list["Axes"]]:
    """A figure one column wide, or a page wide if it has several, and its axes. `height` is that of a row."""
    from .notebook_figure import NotebookFigure

    figure = NotebookFigure((width or (COLUMN if columns == 1 else PAGE), height * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in panels:
        axes.tick_params(which="both", labelsize=_FONT - 1)
    return figure, panels


def _as_text(text: str, inches: float) -> str:
    """In a few lines of that width, without the characters that no font or SVG file can hold."""
    printable = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)
    lines = [line for part in printable.split("\n") for line in textwrap.wrap(part, int((inches - 0.7) / _LETTER))]
    return "\n".join(lines[:_MOST_LINES]) + " …" * (len(lines) > _MOST_LINES)


def label_axes(axes: "Axes", x: str, y: str, title: str = "") -> None:
    """Labels, grid and ticks. Users' text is shown as typed, never as mathematics."""
    axes.set_xlabel(x, fontsize=_FONT, parse_math=False)
    axes.set_ylabel(y, fontsize=_FONT, parse_math=False)
    # Matplotlib's own wrapping would read it as mathematics.
    axes.set_title(_as_text(title, axes.figure.get_figwidth()), parse_math=False, usetex=False, fontsize=_FONT)
    axes.grid(True, which="major", alpha=0.35, linewidth=0.5)
    axes.grid(True, which="minor", alpha=0.12, linewidth=0.4)
    if axes.get_yscale() == "log":  # whole decades, so that at least two ticks have labels
        from matplotlib.ticker import NullFormatter

        low, high = np.log10(axes.get_ylim())
        if np.floor(high) - np.ceil(low) < 1:
            axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        axes.yaxis.set_minor_formatter(NullFormatter())


def legend_below(figure: "Figure") -> None:
    """One legend under all panels, where it hides no curve. The figure grows to hold it."""
    entries = {
        line.get_label(): line
        for axes in figure.axes
        for line in axes.lines
        if not re.fullmatch(r"_child\d+", line.get_label())
    }
    if not entries:
        return
    entries = dict(sorted(entries.items(), key=lambda entry: entry[1].get_marker() == "v"))  # the upper bound goes last
    width, height = figure.get_size_inches()
    labels = [_as_text(label, width) for label in entries]
    columns = int(min(max(width // (0.45 + _LETTER * max(map(len, labels))), 1), len(entries)))
    extra = _LINE * (-(-len(entries) // columns) + "".join(labels).count("\n")) + 0.1
    figure.set_size_inches(width, height + extra)
    figure.get_layout_engine().set(rect=(0, extra / (height + extra), 1, height / (height + extra)))
    blank = ["-"] * len(entries)  # Matplotlib would hide a label that starts with an underscore
    legend = figure.legend(
        entries.values(), blank, loc="lower center", ncols=columns, fontsize=_FONT - 1, frameon=False
    )
    for text, label in zip(legend.get_texts(), labels):
        text.set(text=label, parse_math=False, usetex=False)


def write_figure(figure: "Figure", file: PathLike | BinaryIO, kind: str) -> None:
    """As png, pdf or svg. A PDF embeds TrueType fonts, as publishers ask."""
    import matplotlib

    with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "bpic"}):
        figure.savefig(file, dpi=200, format=kind, metadata={"Date": None} if kind == "svg" else None)


def save_figure(figure: "Figure", path: PathLike) -> None:
    """In the format that the name ends in."""
    check_suffix("the picture", path, PICTURES)
    suffix = Path(path).suffix.lower()
    with replacing(path) as draft:
        write_figure(figure, draft, suffix[1:] if suffix in PICTURES else "png")


def draw_constellations(symbols: dict[str, np.ndarray], points: list[np.ndarray], most: int = 3000) -> "Figure":
    """A panel for each user of each set of equalised symbols [S, K], over that user's `points`. NaN is left out."""
    users = next(iter(symbols.values())).shape[1]
    columns = min(users, 6 if users <= 6 else 8)
    rows = -(-users // columns)
    figure, panels = new_figure(rows * len(symbols), columns, min(PAGE / columns, 2.4) + 0.25, min(PAGE, 2.6 * columns))
    for number, axes in enumerate(panels):
        index, user = divmod(number, rows * columns)
        name = list(symbols)[index]
        if user >= users:
            axes.set_axis_off()
            continue
        own = symbols[name][np.isfinite(symbols[name][:, user]), user]
        shown = own[:: max(math.ceil(len(own) / most), 1)]
        axes.plot(shown.real, shown.imag, ".", markersize=0.8, color=look(name).colour, alpha=0.5, rasterized=True)
        axes.plot(points[user].real, points[user].imag, "+", markersize=2.5, markeredgewidth=0.5, color=RED)
        axes.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect="equal", xticks=(-1, 0, 1), yticks=(-1, 0, 1))
        label_axes(axes, "I", f"{look(name).label.split(' (')[0]}: Q" if user % columns == 0 else "", f"User {user}")
    return figure
