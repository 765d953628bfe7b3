"""An inspection as text, and as one self-contained web page."""

import base64
import html
import io
import itertools
import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..ofdm.equaliser.constellations import points_of_users
from ..support import figures
from ..support.report import Report
from .measure.traces import Measured

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .result import Inspection

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em; color: #1a1a1a }
h1 { font-size: 1.5em; overflow-wrap: anywhere } h2 { font-size: 1.15em; margin-top: 1.8em }
table { border-collapse: collapse } th, td { padding: .15em .8em; text-align: right; border-bottom: 1px solid #ddd }
img { width: 100% } li { margin: .4em 0 } code { background: #fbe9dd; padding: .1em .4em; border-radius: 3px }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f4f4f4; padding: 1em }
"""
COLUMNS = {
    "users": {
        "delivered": ("delivered", ".0%"), "snr_db": ("own SNR dB", ".1f"), "evm": ("EVM", ".1%"),
        "delay": ("delay, samples", ".1f"), "carrier_offset_hz": ("carrier offset Hz", "+.0f"),
    },
    "stations": {
        "packets": ("packets", "d"), "missing": ("missing", "d"), "snr_db": ("own SNR dB", ".1f"),
        "carrier_offset_hz": ("carrier offset Hz", "+.0f"), "last_heard_s": ("last heard, s", ".3f"),
    },
    "antennas": {
        "level_db": ("level dB", ".1f"), "dc_db": ("DC dBc", ".0f"), "clipped_share": ("clipped", ".2%"),
        "noise_db": ("noise dB", ".1f"), "snr_db": ("all users' SNR dB", ".1f"),
        "time_offset": ("offset, samples", "+.1f"),
    },
}  # fmt: skip


def table(inspection: "Inspection", topic: str) -> tuple[list[str], list[list[str]]]:
    """Heads and rows, with one row for each user, station or antenna."""
    values = inspection.measured.get(topic, {})
    heads, columns = [topic.removesuffix("s")], []
    for name, (head, form) in COLUMNS[topic].items():
        if name in values:
            heads.append(head)
            columns.append([_cell(name, value, form) for value in values[name]])
    names = values.get("name") or map(str, itertools.count())
    return heads, [[name, *row] for name, row in zip(names, zip(*columns))]


def write(report: Report, inspection: "Inspection") -> None:
    """As `bpic inspect` prints it."""
    for note in inspection.notes:
        report.note(note)
    report.values |= {"findings": [finding._asdict() for finding in inspection.findings], **inspection.measured}
    for topic in reversed(COLUMNS):
        if topic in inspection.measured:
            report.table(*table(inspection, topic))
    for line in [*summary(inspection), *map(str, inspection.findings)]:
        report.say(line)
    if not inspection.findings:
        report.say("no findings: the capture looks healthy")


def _cell(name: str, value: float, form: str) -> str:
    """A dash for what could not be measured, and for the level of an antenna that gives only zeros."""
    is_missing = not np.isfinite(value) or (name.endswith("_db") and value < -250)
    return "-" if is_missing else format(value, form)


def summary(inspection: "Inspection") -> list[str]:
    """The measurements that are no table, as sentences."""
    measured, lines = inspection.measured, []
    if bursts := measured.get("bursts"):
        lines.append(
            "bursts in {samples_examined} samples: {found} found, {decoded} decoded, {damaged} damaged, "
            "{missing} missing".format(**bursts)
        )
    if other := measured.get("interference"):
        lines.append(f"the channel's condition number: {measured['channel']['condition_db']:.1f} dB")
        lines.append(
            f"the noise's eigenvalues span {other['spread_db']:.1f} dB; "
            f"what stands out is {other['level_db']:+.0f} dB against the users"
        )
    if "users" in measured or "stations" in measured:
        over = "over the noise of the sampled band" if inspection.probe.band_share < 1 else "and subcarrier"
        lines.append(f"each SNR is that on one antenna {over}")
    return lines


def _picture(figure: "Figure", description: str) -> str:
    file = io.BytesIO()
    figures.write_figure(figure, file, "png")
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}">'


def _html_table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', heads)}{''.join(line('td', row) for row in rows)}</table>"


def overview(measured: Measured) -> "Figure":
    has_bursts = "channel" in measured
    figure, panels = figures.new_figure(2 if has_bursts else 1, 2, 2.2)
    _draw_spectrum(panels[0], measured)
    _draw_antennas(panels[1], measured)
    if has_bursts:
        _draw_delay_profiles(panels[2], measured)
        _draw_noise_eigenvalues(panels[3], measured)
    for axes in panels[1::2]:
        axes.xaxis.get_major_locator().set_params(integer=True)
    return figure


def _draw_spectrum(axes: "Axes", measured: Measured) -> None:
    spectrum = measured["spectrum"]
    axes.plot(spectrum["frequency_hz"] / 1e3, spectrum["power_db"], color=figures.BLUE, linewidth=1)
    figures.label_axes(axes, "Frequency (kHz)", "Power (dB)", "Spectrum")


def _draw_antennas(axes: "Axes", measured: Measured) -> None:
    antennas = measured["antennas"]
    floor = antennas["level_db"].max() - 60
    axes.plot(np.maximum(antennas["level_db"], floor), "o", color=figures.BLUE, markersize=3, label="All")
    if "noise_db" in antennas:
        noise = np.maximum(antennas["noise_db"], floor)
        axes.plot(noise, "s", color=figures.RED, markersize=3, label="Noise and interference")
    axes.legend(fontsize=6)
    figures.label_axes(axes, "Antenna", "Level (dB)", "Antennas")


def _draw_delay_profiles(axes: "Axes", measured: Measured) -> None:
    delays = measured["channel"]["delays"]
    for user, profile in enumerate(measured["users"]["delay_profile_db"]):
        line, colour = figures.LINES[user // 8 % 4], figures.numbered_look(user).colour
        axes.plot(delays, np.maximum(profile, -50), line, color=colour, linewidth=1, label=f"User {user}")
    axes.legend(fontsize=5, ncols=1 + len(axes.lines) // 9)
    figures.label_axes(axes, "Delay in the FFT window (samples)", "Power (dB)", "Delay profile")


def _draw_noise_eigenvalues(axes: "Axes", measured: Measured) -> None:
    axes.plot(measured["interference"]["eigenvalues_db"], "o", color=figures.RED, markersize=3)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -3), max(high, 12))
    figures.label_axes(axes, "Eigenvalue", "Over the floor (dB)", "Noise covariance")


def body(inspection: "Inspection") -> list[str]:
    """The parts of the page. All text that comes from a file is escaped."""
    measured = inspection.measured
    items = "".join(f"<li><code>{code}</code> {html.escape(text)}</li>" for code, text in inspection.findings)
    parts = ["<h2>Findings</h2>", f"<ol>{items}</ol>" if items else "<p>None: the capture looks healthy.</p>"]
    for topic in ("users", "stations"):
        if topic in measured:
            parts += [f"<h2>{topic.title()}</h2>", _html_table(*table(inspection, topic))]
    if inspection.traces:
        symbols = np.concatenate([trace.symbols for trace in inspection.traces[:2]])
        drawn = figures.draw_constellations({"auto": symbols}, points_of_users(inspection.probe.qam, symbols.shape[1]))
        parts.append(_picture(drawn, "Constellations"))
    if measured:
        lines = "".join(f"<li>{html.escape(line)}</li>" for line in summary(inspection))
        parts += ["<h2>Measurements</h2>", f"<ul>{lines}</ul>"]
        parts.append(_picture(overview(measured), "Spectrum, antenna levels, delay profiles and noise"))
        parts += ["<h2>Antennas</h2>", _html_table(*table(inspection, "antennas"))]
    return parts


def page(inspection: "Inspection", title: str, metadata: dict[str, object]) -> str:
    """It may load and run nothing."""
    parts = [
        '<!DOCTYPE html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        '<meta http-equiv="Content-Security-Policy"',
        """content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">""",
        f"<title>{html.escape(title)}</title><style>{_STYLE}</style><h1>{html.escape(title)}</h1>",
        *body(inspection),
    ]
    if metadata:
        parts.append(
            f"<h2>Metadata</h2><pre>{html.escape(json.dumps(metadata, indent=1, ensure_ascii=False)[:20_000])}</pre>"
        )
    return "\n".join([*parts, "</html>\n"])
