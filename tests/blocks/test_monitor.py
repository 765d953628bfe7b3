"""What the monitor writes, for messages that the tests make up. Qt runs in a process of its own."""

import json
import os

import numpy as np
import pytest

from bpic.blocks.gui.history import shown_as
from helpers import python

SCRIPT = """
import json, time
import numpy as np
from PyQt5 import QtWidgets
from bpic.blocks.gui import dashboard, table
from bpic.blocks.runtime.messages import dictionary

app, seen = QtWidgets.QApplication([]), []
board = dashboard.Dashboard("")
for rows, good in (("Station 7", [10]), ("Station 2\\nStation 7", [5, 10])):
    each, total = np.array(good, float), np.array([float(sum(good))])
    board.post(dictionary(
        load=0.5, bytes=0.0, good=total, lost=np.array([4.0]), shed=np.array([3.0]), antenna_db=np.zeros(2),
        findings="", rows=rows, row_good=each, row_lost=each // 5, row_snr_db=each, row_carrier_offset=1e3 * each,
        row_qam=0 * each + 64, row_code_rate=0 * each + 5 / 6,
    ))
    board._due = 0
    board._tick()
    seen.append([board.summary.text(), board.findings.text(), board.table.texts()])
    board._history.rows["Station 7"].last_packet -= 20
board._due, board._last_message = 0, time.monotonic() - 5
board._tick()
print(json.dumps([*seen, [board.summary.text(), board.findings.text()]]))
"""


def test_shed_packets_a_silent_station_and_a_stopped_source():
    first, second, stopped = json.loads(python(SCRIPT, env=os.environ | {"QT_QPA_PLATFORM": "offscreen"}))
    assert "10 packets, 4 lost, of which 3 shed for lack of time" in first[0] and first[1] == "No findings."
    assert first[2] == [["Station 7", "10", "2", "10.0", "+10.00", "64-QAM 5/6", "now"]]
    assert [(row[0], row[-1][-5:]) for row in second[2]] == [("Station 7", "s ago"), ("Station 2", "now")]
    assert second[1].startswith("Nothing arrives from Station 7.")
    assert stopped[0].endswith("stopped") and stopped[1].startswith("No samples for 5 s")


RATE_SCRIPT = """
import json
import numpy as np
from PyQt5 import QtWidgets
from bpic.blocks.gui import dashboard
from bpic.blocks.runtime.messages import dictionary

app, one = QtWidgets.QApplication([]), np.ones(1)
board = dashboard.Dashboard("")
for second in range(3):
    board._waiting.append((second, dictionary(
        load=0.5, bytes={rate} / 8 * second, good=one, lost=one, shed=one, antenna_db=one, findings="", rows="User 0",
        row_good=one, row_lost=one, row_snr_db=one, row_carrier_offset=one, row_qam=4 * one, row_code_rate=one,
    )))
board._tick()
title, (curve,) = board._plots["throughput"].titleLabel.text, board._curves["throughput"]
print(json.dumps([board.summary.text(), title, curve.getData()[1][-1]]))
"""


@pytest.mark.parametrize("rate, figure, unit", [(2400, 2.4, "kbit/s"), (12_500_000, 12.5, "Mbit/s")])
def test_the_throughput_is_in_a_unit_that_suits_it(rate, figure, unit):
    answer = python(RATE_SCRIPT.format(rate=rate), env=os.environ | {"QT_QPA_PLATFORM": "offscreen"})
    summary, title, plotted = json.loads(answer)
    assert f"{figure:.2f} {unit}" in summary and title == f"Throughput ({unit})" and plotted == pytest.approx(figure)


@pytest.mark.parametrize(
    "message, shown",
    [
        ("Grüße\n".encode(), "Grüße·"),
        ("cut in ü".encode()[:-1], "cut in "),
        (b"E\0\xff", "45 00 ff"),
        (b"\x1b[2J", "1b 5b 32 4a"),
    ],
)
def test_text_stays_text_and_the_rest_is_hex(message, shown):
    assert shown_as(np.frombuffer(message, np.uint8)) == shown
