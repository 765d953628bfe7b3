"""The monitor's table, with a row for each user or station, so that a lost one cannot hide among the others."""

import math
from fractions import Fraction

from PyQt5 import QtCore, QtGui, QtWidgets

from ...signals.burst.shapes import RATE_STEPS
from ...support.figures import RED, numbered_look
from .history import Row

_HEADS = ("", "Packets", "Lost", "Own SNR (dB)", "Carrier offset (kHz)", "Rate", "Last packet")
_VISIBLE_ROWS = 8  # more scroll


def _figure(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else "-"


def _rate(row: Row) -> str:
    return f"{row.qam:.0f}-QAM {Fraction(float(row.code_rate)).limit_denominator(RATE_STEPS)}"


class SenderTable(QtWidgets.QTableWidget):
    def __init__(self) -> None:
        super().__init__(0, len(_HEADS))
        self.setHorizontalHeaderLabels(_HEADS)
        self.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.Stretch)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(1)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
        self.setSelectionMode(QtWidgets.QAbstractItemView.NoSelection)
        self.setFocusPolicy(QtCore.Qt.NoFocus)
        self.show_rows({}, 0.0)

    def texts(self) -> list[list[str]]:
        return [[self.item(row, column).text() for column in range(len(_HEADS))] for row in range(self.rowCount())]

    def show_rows(self, rows: dict[str, Row], now: float) -> None:
        """Those that are silent come first."""
        self.setRowCount(len(rows))
        ordered = sorted(rows.items(), key=lambda item: not item[1].is_silent(now))
        for index, (name, row) in enumerate(ordered):
            last = f"{now - row.last_packet:.0f} s ago" if row.is_silent(now) else "now"
            counts = f"{row.good:.0f}", f"{row.lost:.0f}"
            figures = _figure(row.snr_db, ".1f"), _figure(row.carrier_offset / 1e3, "+.2f"), _rate(row)
            for column, text in enumerate((name, *counts, *figures, last if row.good else "none yet")):
                colour = RED if row.is_silent(now) else "black"
                self._write(index, column, text, colour if column else numbered_look(row.number).colour)
        visible = min(len(rows), _VISIBLE_ROWS) * self.verticalHeader().defaultSectionSize()
        self.setFixedHeight(self.horizontalHeader().sizeHint().height() + visible + 2 * self.frameWidth())

    def _write(self, row: int, column: int, text: str, colour: str) -> None:
        if self.item(row, column) is None:
            self.setItem(row, column, QtWidgets.QTableWidgetItem())
            self.item(row, column).setTextAlignment(QtCore.Qt.AlignCenter)
        self.item(row, column).setText(text)
        self.item(row, column).setForeground(QtGui.QColor(colour))
