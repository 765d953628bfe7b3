"""The monitor's Qt widget. Only this file imports Qt."""

import collections
import dataclasses
import math
import time
from typing import Any

import numpy as np
import pmt
from PyQt5 import QtCore, QtGui, QtWidgets  # before pyqtgraph, which would otherwise choose another binding

import pyqtgraph as pg  # isort: skip

from ...support.figures import BLUE, GREY, RED, numbered_look
from ..runtime.messages import Pmt

_Status = dict[str, Any]  # a `status` message, whose fields are in `radio/status.py`

_HISTORY = 30.0  # seconds
_SHORTEST_PERIOD = 0.25  # seconds between two drawings
_DRAWING_SHARE = 0.02  # of the time; drawing holds Python's lock, which the receiver needs too
_WINDOW = (1280, 700)  # pixels; it fits a screen of 1366×768
_REACH = 1.6  # of a constellation's axes
_LEAST_RANGE = {"snr_db": 6.0, "carrier_offset": 0.2, "loss": 10.0, "channel_db": 10.0}


@dataclasses.dataclass
class _Moment:
    """The counts at one message, and each curve's values there, by the name of their plot."""

    time: float
    good: np.ndarray
    lost: np.ndarray
    bytes: float
    curves: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)


class _Canvas(pg.GraphicsLayoutWidget):
    seconds = 0.0  # spent painting

    def paintEvent(self, event: QtGui.QPaintEvent) -> None:
        began = time.thread_time()
        super().paintEvent(event)
        self.seconds += time.thread_time() - began


def _unpacked(message: Pmt) -> _Status:
    keys = pmt.dict_keys(message)
    names = (pmt.nth(index, keys) for index in range(pmt.length(keys)))
    return {str(name): pmt.to_python(pmt.dict_ref(message, name, pmt.PMT_NIL)) for name in names}


def _space_ticks(axis: pg.AxisItem, span: float) -> None:
    """Two to five round values. Left to itself, a short axis may label one or none."""
    decade = 10 ** math.floor(math.log10(span / 2))
    axis.setTickSpacing(levels=[(max(step * decade for step in (1, 2, 5) if step * decade <= 0.501 * span), 0)])


def _plain_label() -> QtWidgets.QLabel:
    label = QtWidgets.QLabel()
    label.setTextFormat(QtCore.Qt.PlainText)  # received bytes must never be read as markup
    label.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Preferred)
    return label


class Dashboard(QtWidgets.QWidget):
    """The plots and the lines under them.

    Attributes:
        summary, findings, text: the labels under the plots.
    """

    def __init__(self, title: str) -> None:
        if QtWidgets.QApplication.instance() is None:
            raise ValueError("the monitor needs a Qt application; in GRC, set Generate Options to QT GUI")
        super().__init__()
        self._title, self._waiting = title, collections.deque[tuple[float, Pmt]](maxlen=16)
        self._history: collections.deque[_Moment] = collections.deque()
        self._canvas, self._due = _Canvas(), 0.0
        self._canvas.setBackground("w")
        self.summary, self.findings, self.text = _plain_label(), _plain_label(), _plain_label()
        self.findings.setWordWrap(True)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._canvas, 1)
        for label in (self.summary, self.findings, self.text):
            layout.addWidget(label)
        self.setMinimumSize(900, 440)
        self._build_plots()
        self._timer = QtCore.QTimer(self, interval=50, timeout=self._tick)
        self._timer.start()

    def showEvent(self, event: QtGui.QShowEvent) -> None:
        """GRC's window opens small and scrolls, so it is made as large as this needs, within the screen."""
        window, screen = self.window(), QtWidgets.QApplication.primaryScreen().availableSize()
        window.resize(window.size().expandedTo(QtCore.QSize(*_WINDOW).boundedTo(screen)))
        super().showEvent(event)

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
            plot.setXRange(-_HISTORY, 0, padding=0.02)
        return plot

    def _build_plots(self) -> None:
        self._view = self._canvas.addViewBox(0, 0, rowspan=3, lockAspect=True, enableMouse=False, enableMenu=False)
        self._image, self._names = pg.ImageItem(axisOrder="row-major"), list[pg.TextItem]()
        self._view.addItem(self._image)
        self._plots = {
            "snr_db": self._plot(0, 1, "SNR (dB)", "seconds"),
            "carrier_offset": self._plot(1, 1, "Carrier offset (kHz)", "seconds"),
            "loss": self._plot(2, 1, "Packet loss (%)", "seconds"),
            "channel_db": self._plot(1, 2, "Channel (dB)", "kHz"),
            "throughput": self._plot(2, 2, "Throughput (Mbit/s)", "seconds"),
        }
        self._curves: dict[str, list[pg.PlotCurveItem]] = {name: [] for name in self._plots}
        self._antennas = self._plot(0, 2, "Antenna level (dB)", "antenna")
        self._bars = pg.BarGraphItem(x=[0], height=[0], width=0.8, brush=BLUE, pen=None)
        self._antennas.addItem(self._bars)
        for column, stretch in enumerate((5, 4, 4)):
            self._canvas.ci.layout.setColumnStretchFactor(column, stretch)

    def _tick(self) -> None:
        if not self._waiting or time.monotonic() < self._due:
            return
        began, shown = time.thread_time(), _Status()
        while self._waiting:
            when, message = self._waiting.popleft()
            values = _unpacked(message)
            self._remember(when, values)
            shown |= {name: value for name, value in values.items() if name != "message" or len(value)}
        self._draw(shown)
        spent, self._canvas.seconds = time.thread_time() - began + self._canvas.seconds, 0.0
        self._due = time.monotonic() + min(max(spent / _DRAWING_SHARE, _SHORTEST_PERIOD), 3.0)

    def _remember(self, when: float, values: _Status) -> None:
        """Rates are over about the last second."""
        now = _Moment(when, values["good"], values["lost"], values["bytes"])
        if self._history:
            before = next((old for old in reversed(self._history) if old.time < when - 1), self._history[0])
            good, lost = np.maximum(now.good - before.good, 0), np.maximum(now.lost - before.lost, 0)
            now.curves["loss"] = np.where(good + lost > 0, 100 * lost / np.maximum(good + lost, 1), np.nan)
            megabits = 8e-6 * (now.bytes - before.bytes)
            now.curves["throughput"] = np.array([megabits / max(when - before.time, 1e-3)])
        if "snr_db" in values:
            now.curves |= {"snr_db": values["snr_db"], "carrier_offset": values["carrier_offset"] / 1e3}
        self._history.append(now)
        while self._history[0].time < when - _HISTORY:
            self._history.popleft()

    def _draw_lines(self, name: str, x: np.ndarray, lines: np.ndarray) -> None:
        curves, plot = self._curves[name], self._plots[name]
        while len(curves) < len(lines):
            style = QtCore.Qt.SolidLine if len(curves) < 8 else QtCore.Qt.DashLine
            curves.append(pg.PlotCurveItem(pen=pg.mkPen(numbered_look(len(curves)).colour, style=style)))
            plot.addItem(curves[-1], ignoreBounds=name != "channel_db")
        for curve, line in zip(curves, lines):
            curve.setData(x, line, connect="finite")
        if np.isfinite(lines).any():
            low = 0 if name in ("loss", "throughput") else np.nanmin(lines)
            high = np.nanmax(lines)
            spare = max(_LEAST_RANGE.get(name, 1e-3) - (high - low), 0)
            if low == 0:
                high += spare
            else:
                low, high = low - spare / 2, high + spare / 2
            plot.setYRange(low, high, padding=0.12)
            _space_ticks(plot.getAxis("left"), high - low)
        if name == "channel_db":
            _space_ticks(plot.getAxis("bottom"), np.ptp(x))

    def _draw(self, values: _Status) -> None:
        for name in ("snr_db", "carrier_offset", "loss", "throughput"):
            if moments := [moment for moment in self._history if name in moment.curves]:
                ages = np.array([moment.time for moment in moments]) - self._history[-1].time
                self._draw_lines(name, ages, np.array([moment.curves[name] for moment in moments], float).T)
        levels = values["antenna_db"]
        floor = 10 * math.floor(levels.max() / 10) - 20
        self._bars.setOpts(x=np.arange(len(levels)), y0=floor, height=np.maximum(levels - floor, 0.3))
        self._antennas.setYRange(floor, floor + 32, padding=0)
        self._antennas.setXRange(-0.6, len(levels) - 0.4, padding=0)
        _space_ticks(self._antennas.getAxis("left"), 32)
        self._antennas.getAxis("bottom").setTickSpacing(levels=[(max(len(levels) // 8, 1), 0)])
        if "symbols" in values:
            users = len(values["snr_db"])
            self._draw_lines("channel_db", values["frequencies"] / 1e3, values["channel_db"].reshape(users, -1))
            self._draw_symbols(values["symbols"].reshape(-1, users))
        self._write(values)

    def _draw_symbols(self, symbols: np.ndarray) -> None:
        """All users in one picture, which is far cheaper to paint than their points."""
        users = symbols.shape[1]
        columns = math.ceil(math.sqrt(users))
        rows, cell = -(-users // columns), max(240 // columns, 64)
        picture = np.full((rows * cell, columns * cell, 3), 255, np.uint8)
        picture[::cell] = picture[-1] = picture[:, ::cell] = picture[:, -1] = QtGui.QColor(GREY).getRgb()[:3]
        for user in range(users):
            row, column, colour = rows - 1 - user // columns, user % columns, numbered_look(user).colour
            x, y = (
                np.clip((np.nan_to_num(part) / _REACH + 1) * cell / 2, 1, cell - 2).astype(int)
                for part in (symbols[:, user].real, symbols[:, user].imag)
            )
            picture[row * cell + y, column * cell + x] = QtGui.QColor(colour).getRgb()[:3]
            if len(self._names) <= user:
                self._names.append(pg.TextItem(f"User {user}", colour))
                self._names[-1].setPos(column * cell, (row + 1) * cell)
                self._view.addItem(self._names[-1], ignoreBounds=True)
        self._image.setImage(picture, autoLevels=False)

    def _write(self, values: _Status) -> None:
        rate = self._history[-1].curves.get("throughput", [0.0])[0]
        counts = f"{values['good'].sum():.0f} packets, {values['lost'].sum():.0f} lost"
        if shed := values["shed"].sum():
            counts += f", of which {shed:.0f} shed for lack of time"
        self.summary.setText(
            "    ".join(filter(None, [self._title, counts, f"{rate:.2f} Mbit/s", f"load {values['load']:.0%}"]))
        )
        findings = bytes(values["findings"]).decode(errors="replace")
        self.findings.setText(findings or "No findings.")
        self.findings.setStyleSheet(f"color: {RED}" if findings else "")
        if "message" in values:
            text = bytes(values["message"]).decode(errors="replace")
            self.text.setText("Received: " + "".join(letter if letter.isprintable() else "·" for letter in text))
