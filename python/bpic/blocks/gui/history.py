"""What the monitor remembers of the `status` messages, whose fields are in `radio/status.py`."""

import codecs
import collections
import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..runtime.messages import Pmt

Status = dict[str, Any]

SECONDS = 30.0  #: that the plots reach back
ALL = ""  #: the name of a curve that is of all rows together
_RATE_SECONDS = 1.0  # over which rates are taken
_HEX_BYTES = 40  # which fill a line
_SILENCE = 3.0  # seconds without a packet, from which a row is silent


def unpacked(message: Pmt) -> Status:
    keys = pmt.dict_keys(message)
    names = (pmt.nth(index, keys) for index in range(pmt.length(keys)))
    return {str(name): pmt.to_python(pmt.dict_ref(message, name, pmt.PMT_NIL)) for name in names}


def text_of(field: np.ndarray) -> str:
    return bytes(field).decode(errors="replace")


def shown_as(message: np.ndarray) -> str:
    """Text as it is, on one line, and anything else as hex. The last letter may have been cut through."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(bytes(message))
    if all(letter.isspace() or (letter.isprintable() and letter != "\N{REPLACEMENT CHARACTER}") for letter in text):
        return "".join(letter if letter.isprintable() else "·" for letter in text)
    return bytes(message[:_HEX_BYTES]).hex(" ") + " ..." * (len(message) > _HEX_BYTES)


@dataclasses.dataclass
class Row:
    """One user, station or radio."""

    number: int  #: in the order in which they came, for its colour
    last_packet: float  #: by the monotonic clock; or when it came, if it has had none
    good: float = 0
    lost: float = 0
    snr_db: float = math.nan
    carrier_offset: float = math.nan
    qam: float = math.nan
    code_rate: float = math.nan
    symbols: np.ndarray | None = None
    channel_db: np.ndarray | None = None

    def is_silent(self, now: float) -> bool:
        return now - self.last_packet >= _SILENCE


class _Moment(NamedTuple):
    time: float
    counts: dict[str, tuple[float, float]]  # each row's good and lost packets
    bytes: float
    curves: dict[str, dict[str, float]]  # by the name of the plot and of the row


class History:
    """Attributes:
    rows: by name.
    latest: the newest value of each field.
    """

    def __init__(self) -> None:
        self.rows: dict[str, Row] = {}
        self.latest: Status = {}
        self._moments: collections.deque[_Moment] = collections.deque()

    def add(self, when: float, status: Status) -> None:
        self.latest |= {name: value for name, value in status.items() if name != "message" or len(value)}
        counts = self._update_rows(when, status)
        now = _Moment(when, counts, status["bytes"], collections.defaultdict(dict))
        for name, snr_db, offset in zip(counts, status["row_snr_db"], status["row_carrier_offset"]):
            if math.isfinite(snr_db):
                self.rows[name].snr_db, self.rows[name].carrier_offset = snr_db, offset
                now.curves["snr_db"][name], now.curves["carrier_offset"][name] = snr_db, offset / 1e3
        for name, qam, code_rate in zip(counts, status["row_qam"], status["row_code_rate"]):
            self.rows[name].qam, self.rows[name].code_rate = qam, code_rate
        if self._moments:
            self._add_rates(now)
        self._moments.append(now)
        while self._moments[0].time < when - SECONDS:
            self._moments.popleft()

    def curves(self, plot: str) -> dict[str, tuple[list[float], list[float]]]:
        """Each row's ages, which are negative, and values."""
        curves: dict[str, tuple[list[float], list[float]]] = collections.defaultdict(lambda: ([], []))
        for moment in self._moments:
            for name, value in moment.curves[plot].items():
                ages, values = curves[name]
                ages.append(moment.time - self._moments[-1].time)
                values.append(value)
        return {name: curve for name, curve in curves.items() if name in self.rows or name == ALL}

    @property
    def bits_per_second(self) -> float:
        return self._moments[-1].curves["throughput"].get(ALL, 0.0)

    def _update_rows(self, when: float, status: Status) -> dict[str, tuple[float, float]]:
        counts = dict(zip(text_of(status["rows"]).splitlines(), zip(status["row_good"], status["row_lost"])))
        earlier, self.rows = self.rows, {}
        taken = {row.number for name, row in earlier.items() if name in counts}
        free = (number for number in range(len(counts)) if number not in taken)
        for name, (good, lost) in counts.items():
            row = self.rows[name] = earlier.get(name) or Row(next(free), when)
            if good > row.good:
                row.last_packet = when
            row.good, row.lost = good, lost
        if "symbols" in status:
            shown = text_of(status["shown"]).splitlines()
            symbols, channels = status["symbols"].reshape(-1, len(shown)), status["channel_db"].reshape(len(shown), -1)
            for name, own_symbols, channel_db in zip(shown, symbols.T, channels):
                if name in self.rows:
                    self.rows[name].symbols, self.rows[name].channel_db = own_symbols, channel_db
        return counts

    def _add_rates(self, now: _Moment) -> None:
        older = (moment for moment in reversed(self._moments) if moment.time < now.time - _RATE_SECONDS)
        before = next(older, self._moments[0])
        now.curves["throughput"][ALL] = 8 * (now.bytes - before.bytes) / max(now.time - before.time, 1e-3)
        for name, counts in now.counts.items():
            good, lost = np.maximum(np.subtract(counts, before.counts.get(name, (0, 0))), 0)
            now.curves["loss"][name] = 100 * lost / (good + lost) if good + lost else math.nan
