"""The monitor's Qt widget."""

import collections
import math
import time
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from PyQt5 import QtCore, QtGui, QtWidgets  # before pyqtgraph, which would otherwise choose another binding

import pyqtgraph as pg  # isort: skip

from ...support.figures import BLUE, GREY, RED, numbered_look
from ..runtime.messages import Pmt
from .history import ALL, SECONDS, History, Row, Status, shown_as, text_of, unpacked
from .table import SenderTable

_STOPPED = 2.0  # seconds without a message; the receiver sends three a second while it gets samples
_MOST_CONSTELLATIONS = 36
_SHORTEST_PERIOD = 0.25  # seconds between two drawings
_DRAWING_SHARE = 0.02  # of the time; drawing holds Python's lock, which the receiver needs too
_WINDOW = (1280, 820)  # pixels, unless the screen is smaller
_STRETCH = 100  # of its row in a grid, whose other rows have 1
_REACH = 1.6  # of a constellation's axes
_LEAST_RANGE = {"snr_db": 6.0, "carrier_offset": 0.2, "loss": 10.0, "channel_db": 10.0, "throughput": 0.1}


class _Canvas(pg.GraphicsLayoutWidget):
    seconds = 0.0  # spent painting

    def paintEvent(self, event: QtGui.QPaintEvent) -> None:
        began = time.thread_time()
        super().paintEvent(event)
        self.seconds += time.thread_time() - began


def _space_ticks(axis: pg.AxisItem, span: float) -> None:
    """Two to five round values. Left to itself, a short axis may label one or none."""
    decade = 10 ** math.floor(math.log10(span / 2))
    axis.setTickSpacing(levels=[(max(step * decade for step in (1, 2, 5) if step * decade <= 0.501 * span), 0)])


def _rate_unit(bits_per_second: float) -> tuple[str, float]:
    """Its name, and its size in bit/s."""
    return ("Mbit/s", 1e6) if bits_per_second >= 1e5 else ("kbit/s", 1e3)


def _plain_label() -> QtWidgets.QLabel:
    label = QtWidgets.QLabel()
    label.setTextFormat(QtCore.Qt.PlainText)  # received bytes must never be read as markup
    label.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Preferred)
    return label


class Dashboard(QtWidgets.QWidget):
    """The plots and the lines under them.

    Attributes:
        table, summary, findings, text: what is under the plots.
    """

    def __init__(self, title: str) -> None:
        if QtWidgets.QApplication.instance() is None:
            raise ValueError("the monitor needs a Qt application; in GRC, set Generate Options to QT GUI")
        super().__init__()
        self._title, self._waiting = title, collections.deque[tuple[float, Pmt]](maxlen=16)
        self._history, self._last_message, self._counts = History(), time.monotonic(), ""
        self._canvas, self._due = _Canvas(), 0.0
        self._canvas.setBackground("w")
        self._canvas.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)
        self.summary, self.findings, self.text = _plain_label(), _plain_label(), _plain_label()
        self.findings.setWordWrap(True)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._canvas, 1)
        self.table = SenderTable()
        layout.addWidget(self.table)
        for label in (self.summary, self.findings, self.text):
            layout.addWidget(label)
        self.setMinimumSize(900, 440)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        self._build_plots()
        self._timer = QtCore.QTimer(self, interval=50, timeout=self._tick)
        self._timer.start()

    def showEvent(self, event: QtGui.QShowEvent) -> None:
        """GRC's window opens small and scrolls, so it is made as large as this needs, within the screen."""
        window, screen = self.window(), QtWidgets.QApplication.primaryScreen().availableSize()
        window.resize(window.size().expandedTo(QtCore.QSize(*_WINDOW).boundedTo(screen)))
        self._claim_spare_height()
        super().showEvent(event)

    def _claim_spare_height(self) -> None:
        """GRC shares it evenly among the rows of its grid, so a row of sliders would get as much as the plots."""
        for grid in self.window().findChildren(QtWidgets.QGridLayout):
            if (index := grid.indexOf(self)) >= 0:
                grid.setRowStretch(grid.getItemPosition(index)[0], _STRETCH)

    def post(self, message: Pmt) -> None:
        """From any thread."""
        self._waiting.append((time.monotonic(), message))

    def _plot(self, row: int, column: int, title: str, x: str) -> pg.PlotItem:
        plot = self._canvas.addPlot(row, column, enableMenu=False)
        plot.setTitle(title, color="k", size="9pt")
        plot.setLabel("bottom", x)
        plot.setMouseEnabled(False, False)
        plot.hideButtons()
        for side in ("left", "bottom"):
            plot.getAxis(side).setTextPen("k")
            plot.getAxis(side).enableAutoSIPrefix(False)
        plot.getAxis("left").setWidth(42)
        if x == "seconds":
            plot.getAxis("bottom").setTickSpacing(levels=[(10, 0)])
            plot.setXRange(-SECONDS, 0, padding=0.02)
        return plot

    def _build_plots(self) -> None:
        self._view = self._canvas.addViewBox(0, 0, rowspan=3, lockAspect=True, enableMouse=False, enableMenu=False)
        self._image, self._names = pg.ImageItem(axisOrder="row-major"), list[pg.TextItem]()
        self._view.addItem(self._image)
        self._plots = {
            "snr_db": self._plot(0, 1, "Own SNR on one antenna (dB)", "seconds"),
            "carrier_offset": self._plot(1, 1, "Carrier offset (kHz)", "seconds"),
            "loss": self._plot(2, 1, "Packet loss (%)", "seconds"),
            "channel_db": self._plot(1, 2, "Channel (dB)", "kHz"),
            "throughput": self._plot(2, 2, "Throughput", "seconds"),
        }
        self._curves: dict[str, list[pg.PlotCurveItem]] = {name: [] for name in self._plots}
        self._antennas = self._plot(0, 2, "Antenna level (dB)", "antenna")
        self._bars = pg.BarGraphItem(x=[0], height=[0], width=0.8, brush=BLUE, pen=None)
        self._antennas.addItem(self._bars)
        for column, stretch in enumerate((5, 4, 4)):
            self._canvas.ci.layout.setColumnStretchFactor(column, stretch)

    def _tick(self) -> None:
        now, began = time.monotonic(), time.thread_time()
        if now < self._due:
            return
        if self._waiting:
            while self._waiting:
                when, message = self._waiting.popleft()
                self._history.add(when, unpacked(message))
                self._last_message = when
            self._draw(self._history.latest)
            self._write(self._history.latest)
        elif now > self._last_message + _STOPPED:
            self._write_stop(now - self._last_message)
        else:
            return
        self.table.show_rows(self._history.rows, now)
        spent, self._canvas.seconds = time.thread_time() - began + self._canvas.seconds, 0.0
        self._due = time.monotonic() + min(max(spent / _DRAWING_SHARE, _SHORTEST_PERIOD), 3.0)

    def _draw_lines(self, name: str, lines: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> None:
        """One for each row that has any."""
        curves, plot, rows = self._curves[name], self._plots[name], self._history.rows
        numbered = {rows[row].number if row in rows else 0: line for row, line in lines.items()}
        while len(curves) <= max(numbered, default=-1):
            style = QtCore.Qt.SolidLine if len(curves) < 8 else QtCore.Qt.DashLine
            curves.append(pg.PlotCurveItem(pen=pg.mkPen(numbered_look(len(curves)).colour, style=style)))
            plot.addItem(curves[-1], ignoreBounds=name != "channel_db")
        for number, curve in enumerate(curves):
            curve.setData(*np.array(numbered.get(number, ([], [])), float), connect="finite")
        values = np.concatenate([[], *(np.ravel(y) for _, y in lines.values())])
        if np.isfinite(values).any():
            low = 0 if name in ("loss", "throughput") else np.nanmin(values)
            high = np.nanmax(values)
            spare = max(_LEAST_RANGE[name] - (high - low), 0)
            if low == 0:
                high += spare
            else:
                low, high = low - spare / 2, high + spare / 2
            plot.setYRange(low, high, padding=0.12)
            _space_ticks(plot.getAxis("left"), high - low)

    def _draw(self, values: Status) -> None:
        for name in ("snr_db", "carrier_offset", "loss"):
            self._draw_lines(name, self._history.curves(name))
        self._draw_throughput()
        levels = values["antenna_db"]
        floor = 10 * math.floor(levels.max() / 10) - 20
        self._bars.setOpts(x=np.arange(len(levels)), y0=floor, height=np.maximum(levels - floor, 0.3))
        self._antennas.setYRange(floor, floor + 32, padding=0)
        self._antennas.setXRange(-0.6, len(levels) - 0.4, padding=0)
        _space_ticks(self._antennas.getAxis("left"), 32)
        self._antennas.getAxis("bottom").setTickSpacing(levels=[(max(len(levels) // 8, 1), 0)])
        if rows := self._history.rows:
            self._draw_symbols(dict(list(rows.items())[:_MOST_CONSTELLATIONS]))
        if "frequencies" in values:
            kilohertz = values["frequencies"] / 1e3
            channels = {name: (kilohertz, row.channel_db) for name, row in rows.items() if row.channel_db is not None}
            self._draw_lines("channel_db", channels)
            _space_ticks(self._plots["channel_db"].getAxis("bottom"), np.ptp(kilohertz))

    def _draw_throughput(self) -> None:
        ages, rates = self._history.curves("throughput").get(ALL, ([], []))
        unit, size = _rate_unit(max(rates, default=0))
        title = self._plots["throughput"].titleLabel
        if unit not in title.text:
            title.setText(f"Throughput ({unit})")
        self._draw_lines("throughput", {ALL: (ages, np.divide(rates, size))})

    def _draw_symbols(self, shown: dict[str, Row]) -> None:
        """All constellations in one picture, which is far cheaper to paint than their points."""
        columns = math.ceil(math.sqrt(len(shown)))
        lines, cell = -(-len(shown) // columns), max(320 // columns, 64)
        picture = np.full((lines * cell, columns * cell, 3), 255, np.uint8)
        picture[::cell] = picture[-1] = picture[:, ::cell] = picture[:, -1] = QtGui.QColor(GREY).getRgb()[:3]
        while len(self._names) < len(shown):
            self._names.append(pg.TextItem())
            self._view.addItem(self._names[-1], ignoreBounds=True)
        for label in self._names[len(shown) :]:
            label.setText("")
        for index, (label, (name, row)) in enumerate(zip(self._names, shown.items())):
            line, column, colour = lines - 1 - index // columns, index % columns, numbered_look(row.number).colour
            if label.toPlainText() != name:
                label.setText(name, colour)
            label.setPos(column * cell, (line + 1) * cell)
            if row.symbols is not None:
                x, y = (
                    np.clip((np.nan_to_num(part) / _REACH + 1) * cell / 2, 1, cell - 2).astype(int)
                    for part in (row.symbols.real, row.symbols.imag)
                )
                picture[line * cell + y, column * cell + x] = QtGui.QColor(colour).getRgb()[:3]
        self._image.setImage(picture, autoLevels=False)

    def _write(self, values: Status) -> None:
        self._counts = f"{values['good'].sum():.0f} packets, {values['lost'].sum():.0f} lost"
        if shed := values["shed"].sum():
            self._counts += f", of which {shed:.0f} shed for lack of time"
        unit, size = _rate_unit(self._history.bits_per_second)
        rates = f"{self._history.bits_per_second / size:.2f} {unit}", f"load {values['load']:.0%}"
        self.summary.setText("    ".join(filter(None, [self._title, self._counts, *rates])))
        self._write_findings(text_of(values["findings"]) or self._silent_rows())
        if "message" in values:
            self.text.setText("Received: " + shown_as(values["message"]))

    def _silent_rows(self) -> str:
        """The receiver looks for a cause only while nobody's packets arrive."""
        now = time.monotonic()
        names = [name for name, row in self._history.rows.items() if row.is_silent(now)]
        if len(names) in (0, len(self._history.rows)):
            return ""
        return f"Nothing arrives from {', '.join(names)}. To find out why, record the samples and run bpic inspect."

    def _write_stop(self, seconds: float) -> None:
        self.summary.setText("    ".join(filter(None, [self._title, self._counts, "stopped"])))
        self._write_findings(f"No samples for {seconds:.0f} s: the source has stopped. The plots show the time before.")

    def _write_findings(self, findings: str) -> None:
        self.findings.setText(findings or "No findings.")
        self.findings.setStyleSheet(f"color: {RED}" if findings else "")
