"""The message that a monitor draws of an uplink. A row is a user, and a packet a block or a control message."""

import math
import time
import weakref
from typing import Any

import numpy as np

from ...inspection.measure.spectra import decibels
from ...inspection.uplink.findings import of_downlink, of_readings
from ...signals.nr.carrier import Carrier
from ...signals.nr.results import PuschResult, ReceivedSlot
from ...signals.nr.tally import UplinkTally, UserCounts
from ..runtime.messages import STATUS, Field, dictionary, has_subscribers
from .status import PERIOD, antenna_levels

_SYMBOLS, _SUBCARRIERS = 1024, 64  # of each user in one message
_MOST_ROWS = 64  # of the users who were heard last


def _good(counts: UserCounts) -> int:
    return counts.passed + counts.control


def _lost(counts: UserCounts) -> int:
    return counts.failed + counts.lost_control


class UplinkStatus:
    """Owns an `nr_receiver`'s message port `status`."""

    def __init__(self, block: Any, tally: UplinkTally, carrier: Carrier) -> None:
        self._block, self._tally, self._carrier = weakref.proxy(block), tally, carrier
        block.message_port_register_out(STATUS)
        self._due, self._rows = 0.0, dict[int, None]()
        self._latest: dict[int, PuschResult] = {}  # since the last message
        self._shown: dict[int, PuschResult] = {}  # those that have kept their symbols

    def wants_details(self) -> bool:
        return not self._shown and time.monotonic() > self._due - PERIOD / 4 and has_subscribers(self._block, STATUS)

    def after_slot(self, slot: ReceivedSlot) -> None:
        for result in slot.users:
            self._rows[result.rnti] = self._rows.pop(result.rnti, None)
            if not result.silent and math.isfinite(result.snr_db):
                self._latest[result.rnti] = result
                if len(result.mean):
                    self._shown[result.rnti] = result
        while len(self._rows) > _MOST_ROWS:
            oldest = next(iter(self._rows))
            for table in (self._rows, self._latest, self._shown):
                table.pop(oldest, None)

    def after_call(self, ports: list[np.ndarray]) -> None:
        if ports and len(ports[0]) and time.monotonic() > self._due and has_subscribers(self._block, STATUS):
            self._due = time.monotonic() + PERIOD
            fields = self._of_link() | self._of_rows() | self._of_pictures()
            self._block.message_port_pub(STATUS, dictionary(antenna_db=antenna_levels(ports), **fields))
            self._latest, self._shown = {}, {}

    def _of_link(self) -> dict[str, Field]:
        tally, users = self._tally, self._tally.users.values()
        texts = [each.text for each in of_readings(tally.readings) + of_downlink(tally)] + list(tally.errors)[:1]
        if not self._block.bursts():
            texts.append("No slot has been found. To find out why, record the samples and run bpic inspect.")
        return {
            "load": self._block.load(),
            "bytes": float(sum(each.bytes for each in users)),
            "good": np.array([sum(map(_good, users))], float),
            "lost": np.array([sum(map(_lost, users))], float),
            "shed": np.array([sum(each.hurried for each in users)], float),
            "findings": "\n".join(filter(None, [*texts, self._block.overflow_text()])),
        }

    def _of_rows(self) -> dict[str, Field]:
        rntis = sorted(self._rows)
        counts, latest = [self._tally.users[rnti] for rnti in rntis], [self._latest.get(rnti) for rnti in rntis]
        return {
            "rows": "\n".join(f"RNTI {rnti}" for rnti in rntis),
            "row_good": np.array(list(map(_good, counts)), float),
            "row_lost": np.array(list(map(_lost, counts)), float),
            "row_snr_db": np.array([each.snr_db if each else math.nan for each in latest]),
            "row_carrier_offset": np.array([each.carrier_offset if each else math.nan for each in latest]),
        }

    def _of_pictures(self) -> dict[str, Field]:
        if not self._shown:
            return {}
        shown, step = self._shown.values(), math.ceil(self._carrier.subcarriers / _SUBCARRIERS)
        gain = np.array([np.mean(np.abs(each.channel[::step]) ** 2, axis=(1, 2)) for each in shown])
        gain[gain == 0] = math.nan
        return {
            "shown": "\n".join(f"RNTI {rnti}" for rnti in self._shown),
            "symbols": np.stack(
                [np.resize(each.mean[:: len(each.mean) // _SYMBOLS + 1], _SYMBOLS) for each in shown], axis=1
            ),
            "frequencies": self._carrier.carriers[::step] * self._carrier.subcarrier_spacing,
            "channel_db": decibels(gain / np.nanmean(gain)),
        }
