"""An inspection as one self-contained web page."""

import base64
import html
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..support import figures
from .findings import Inspection

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em; color: #1a1a1a }
h1 { font-size: 1.5em; overflow-wrap: anywhere } h2 { font-size: 1.15em; margin-top: 1.8em }
table { border-collapse: collapse } th, td { padding: .15em .8em; text-align: right; border-bottom: 1px solid #ddd }
img { width: 100% } li { margin: .4em 0 } code { background: #fbe9dd; padding: .1em .4em; border-radius: 3px }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f4f4f4; padding: 1em }
"""
COLUMNS = {
    "antennas": {
        "level_db": ("level dB", ".1f"), "dc_db": ("DC dBc", ".0f"), "clipped_share": ("clipped", ".2%"),
        "noise_db": ("noise dB", ".1f"), "snr_db": ("SNR dB", ".1f"), "time_offset": ("offset, samples", "+.1f"),
    },
    "users": {"snr_db": ("SNR dB", ".1f"), "evm": ("EVM", ".1%"), "carrier_offset_hz": ("carrier offset Hz", "+.0f")},
}  # fmt: skip


def table(inspection: Inspection, topic: str) -> tuple[list[str], list[list[str]]]:
    """Heads and rows, for the antennas or the users."""
    values = inspection.measured.get(topic, {})
    shown = {name: column for name, column in COLUMNS[topic].items() if name in values}
    columns = [
        [format(v, form) if np.isfinite(v) and v > -250 or name == "carrier_offset_hz" else "-" for v in values[name]]
        for name, (_, form) in shown.items()
    ]
    return [topic[:-1], *(head for head, _ in shown.values())], [[str(n), *row] for n, row in enumerate(zip(*columns))]


def summary(inspection: Inspection) -> list[str]:
    """The measurements that are no table, as sentences."""
    measured, lines = inspection.measured, []
    if bursts := measured.get("bursts"):
        lines.append(
            "bursts in {samples_examined} samples: {found} found, {decoded} decoded, {damaged} damaged".format(**bursts)
        )
    if other := measured.get("interference"):
        lines.append(f"the channel's condition number: {measured['channel']['condition_db']:.1f} dB")
        lines.append(
            f"the noise's eigenvalues span {other['spread_db']:.1f} dB; "
            f"what stands out is {other['level_db']:+.0f} dB against the users"
        )
    return lines


def _picture(figure: Any, description: str) -> str:
    file = io.BytesIO()
    figures.write_figure(figure, file, "png")
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}">'


def _html_table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', heads)}{''.join(line('td', row) for row in rows)}</table>"


def _overview(measured: dict[str, Any]) -> Any:
    from matplotlib.ticker import MaxNLocator

    figure, panels = figures.new_figure(2 if "users" in measured else 1, 2, 2.2)
    panels[0].plot(
        measured["spectrum"]["frequency_hz"] / 1e3, measured["spectrum"]["power_db"], color=figures.BLUE, linewidth=1
    )
    figures.label_axes(panels[0], "Frequency (kHz)", "Power (dB)", "Spectrum")
    level = measured["antennas"]["level_db"]
    floor = level.max() - 60
    panels[1].plot(np.maximum(level, floor), "o", color=figures.BLUE, markersize=3, label="All")
    if "users" in measured:
        noise = measured["antennas"]["noise_db"]
        panels[1].plot(np.maximum(noise, floor), "s", color=figures.RED, markersize=3, label="Noise and interference")
        for user, profile in enumerate(measured["users"]["delay_profile_db"]):
            look = figures.numbered_look(user)
            panels[2].plot(
                measured["channel"]["delays"],
                np.maximum(profile, -50),
                figures.LINES[user // 8 % 4],
                color=look.colour,
                linewidth=1,
                label=f"User {user}",
            )
        panels[2].legend(fontsize=5, ncols=1 + len(panels[2].lines) // 9)
        figures.label_axes(panels[2], "Delay in the FFT window (samples)", "Power (dB)", "Delay profile")
        panels[3].plot(measured["interference"]["eigenvalues_db"], "o", color=figures.RED, markersize=3)
        panels[3].set_ylim(min(panels[3].get_ylim()[0], -3), max(panels[3].get_ylim()[1], 12))
        figures.label_axes(panels[3], "Eigenvalue", "Over the floor (dB)", "Noise covariance")
    panels[1].legend(fontsize=6)
    for axes in panels[1::2]:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figures.label_axes(panels[1], "Antenna", "Level (dB)", "Antennas")
    return figure


def page(inspection: Inspection, title: str, metadata: dict[str, Any]) -> str:
    """All text that comes from a file is escaped, and the page may load and run nothing."""
    items = "".join(f"<li><code>{code}</code> {html.escape(text)}</li>" for code, text in inspection.findings)
    parts = [
        '<!DOCTYPE html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        '<meta http-equiv="Content-Security-Policy"',
        """content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">""",
        f"<title>{html.escape(title)}</title><style>{_STYLE}</style><h1>{html.escape(title)}</h1>",
        f"<h2>Findings</h2><ol>{items}</ol>" if items else "<h2>Findings</h2><p>None: the capture looks healthy.</p>",
        "<h2>Measurements</h2><ul>"
        + "".join(f"<li>{html.escape(line)}</li>" for line in summary(inspection))
        + "</ul>",
    ]
    if inspection.measured:
        parts.append(_picture(_overview(inspection.measured), "Spectrum, antenna levels, delay profiles and noise"))
    if inspection.traces:
        symbols = np.concatenate([trace.symbols for trace in inspection.traces[:2]])
        drawn = figures.draw_constellations({"auto": symbols}, inspection.probe.qam.points)
        parts += ["<h2>Users</h2>", _html_table(*table(inspection, "users")), _picture(drawn, "Constellations")]
    if inspection.measured:
        parts += ["<h2>Antennas</h2>", _html_table(*table(inspection, "antennas"))]
    if metadata:
        parts.append(
            f"<h2>Metadata</h2><pre>{html.escape(json.dumps(metadata, indent=1, ensure_ascii=False)[:20_000])}</pre>"
        )
    return "\n".join([*parts, "</html>\n"])
