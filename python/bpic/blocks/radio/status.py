"""What a live receiver tells its operator: why nothing decodes, and the message that the monitor draws."""

import math
import time
import weakref
from typing import Any, NamedTuple

import numpy as np

from ...inspection import Finding
from ...inspection.measure.spectra import decibels
from ...ofdm.equaliser.estimate import Estimate
from ...packets import Packet
from ...packets.senders import UNMEASURED, Sender
from ...packets.tally import Message, Tally
from ...signals.burst.decoder import DecodedBurst
from ...signals.burst.format import BurstFormat
from ...support.bad_samples import zero_bad
from ..runtime.block import Block
from ..runtime.messages import (
    STATUS,
    Field,
    dictionary,
    has_subscribers,
)
from .diagnosis import LiveDiagnosis
from .ports import join

PERIOD = 0.3  # seconds between two messages
_SYMBOLS, _SUBCARRIERS, _TEXT_BYTES = 4096, 64, 200  # the most of each in one message
_LEVEL_SAMPLES = 512  # from which the antennas' levels are taken


def antenna_levels(ports: list[np.ndarray]) -> np.ndarray:
    """In dB."""
    recent = zero_bad(join(ports, slice(_LEVEL_SAMPLES)))
    return decibels(np.mean(np.abs(recent) ** 2, axis=0, dtype=float) + 1e-20)


class _Picture(NamedTuple):
    """One user of a burst that has kept its details."""

    estimate: Estimate
    symbols: np.ndarray
    user: int
    snr_db: float
    carrier_offset: float  # in Hz


class _Row(NamedTuple):
    name: str
    good: int
    lost: int
    snr_db: float
    carrier_offset: float
    qam: float
    code_rate: float


class ReceiverStatus:
    """Owns a `packet_receiver`'s message port `status`."""

    def __init__(self, block: Block[Any], burst: BurstFormat, tally: Tally, radios: int | None = 1) -> None:
        self._block, self._burst, self._tally = weakref.proxy(block), burst, tally
        self._radios = radios
        block.message_port_register_out(STATUS)
        self.reset()

    def reset(self) -> None:
        self._diagnosis = LiveDiagnosis(self._burst, self._block.log.warn, self._radios)
        self._message_due = 0.0  # by the monotonic clock
        self._shown: dict[str, _Picture] = {}  # by the name of its row
        self._antenna_db = np.zeros(self._burst.link.antennas)
        self._has_news = self._had_pictures = False
        self._packets_told: dict[str, int] = {}  # of each row, in the last message
        self._text = b""

    @property
    def findings(self) -> list[Finding]:
        return self._diagnosis.findings

    def wants_details(self) -> bool:
        """Whether the next burst should come with its symbols and estimate."""
        is_soon_due = time.monotonic() > self._message_due - PERIOD / 4 or not self._had_pictures  # after a long call
        return not self._shown and is_soon_due and has_subscribers(self._block, STATUS)

    def after_burst(self, burst: DecodedBurst[Packet], messages: list[Message]) -> None:
        self._diagnosis.after_burst(burst)
        self._has_news = True
        if burst.estimate is not None and burst.symbols is not None:
            snr_db, hertz = self._burst.band_snr_db(burst.snr_db), self._burst.hertz(burst.carrier_offset)
            for user, name in enumerate(self._names_in(burst)):
                if name not in self._shown or len(burst.symbols) >= len(self._shown[name].symbols):
                    self._shown[name] = _Picture(burst.estimate, burst.symbols, user, snr_db[user], hertz[user])
        if messages:
            self._text = messages[-1].data[:_TEXT_BYTES]

    def after_call(self, ports: list[np.ndarray], is_live: bool) -> None:
        """With the call's samples. Bursts may also have come out with no new ones."""
        has_samples = bool(ports) and len(ports[0]) > 0
        if has_samples:
            self._diagnosis.after_call(ports, is_live)
        if (has_samples or self._has_news) and self._is_due():
            if has_samples:
                self._antenna_db = antenna_levels(ports)
            self._publish()

    def finish(self) -> None:
        self._diagnosis.finish()

    def _is_due(self) -> bool:
        return time.monotonic() > self._message_due and has_subscribers(self._block, STATUS)

    def _publish(self) -> None:
        self._message_due = time.monotonic() + PERIOD
        self._block.message_port_pub(STATUS, dictionary(**self._of_link(), **self._of_rows(), **self._of_pictures()))
        self._had_pictures = bool(self._shown)
        self._shown, self._text, self._has_news = {}, b"", False

    @property
    def _shows_users(self) -> bool:
        senders = self._tally.senders
        return not senders.are_several and (not senders.stations or senders.users[0].packets > 0)

    def _names_in(self, burst: DecodedBurst[Packet]) -> list[str]:
        """Of the burst's users. Whose a failed burst is, among independent radios, nobody knows."""
        sender = self._tally.latest_sender
        if sender is not None and sender not in self._tally.senders.users:
            return [sender.name]
        return [f"User {user}" for user in range(len(burst.snr_db))] if self._shows_users else []

    def _of_link(self) -> dict[str, Field]:
        return {
            "load": self._block.load(),
            "bytes": float(self._tally.bytes),
            "good": np.array(self._tally.good, float),
            "lost": np.maximum(self._tally.failed, self._tally.missing).astype(float),
            "shed": np.array(self._tally.shed, float),
            "antenna_db": self._antenna_db,
            "findings": "\n".join(finding["text"] for finding in self._block.findings()),
            "message": np.frombuffer(self._text, np.uint8),
        }

    def _user_row(self, user: int) -> _Row:
        """Users who share joint codewords share their counts."""
        tally, name = self._tally, f"User {user}"
        stream = user if self._burst.link.per_user else 0
        sender, picture = tally.senders.users[stream], self._shown.get(name)
        lost = max(tally.failed[stream], sender.missing)
        if picture is None:
            return _Row(name, sender.packets, lost, math.nan, math.nan, *self._rate_of(sender))
        return _Row(name, sender.packets, lost, picture.snr_db, picture.carrier_offset, *self._rate_of(sender))

    def _rate_of(self, sender: Sender) -> tuple[int, float]:
        rate = sender.latest.scheme or self._burst.link
        return rate.qam, rate.code_rate

    def _of_rows(self) -> dict[str, Field]:
        rows = [self._user_row(user) for user in range(self._burst.link.users)] if self._shows_users else []
        for sender in self._tally.senders.independent():
            is_new = sender.packets > self._packets_told.get(sender.name, 0)
            latest = sender.latest if is_new else UNMEASURED
            figures = latest.snr_db, latest.carrier_offset, *self._rate_of(sender)
            rows.append(_Row(sender.name, sender.packets, sender.missing, *figures))
        self._packets_told = {row.name: row.good for row in rows}
        columns = {f"row_{field}": np.array([getattr(row, field) for row in rows], float) for field in _Row._fields[1:]}
        return {"rows": "\n".join(row.name for row in rows), **columns}

    def _of_pictures(self) -> dict[str, Field]:
        pictures = list(self._shown.values())
        if not pictures:
            return {}
        layout = pictures[0].estimate.layout
        subcarriers = slice(0, layout.subcarriers, math.ceil(layout.subcarriers / _SUBCARRIERS))
        gain = np.array(
            [(np.abs(each.estimate.h[each.user, 0, :, subcarriers]) ** 2).mean(axis=0) for each in pictures]
        )
        count = min(max(len(each.symbols) for each in pictures), _SYMBOLS // len(pictures))  # bursts differ in length
        chosen = [each.symbols[np.arange(count) * len(each.symbols) // count, each.user] for each in pictures]
        return {
            "shown": "\n".join(self._shown),
            "snr_db": np.array([each.snr_db for each in pictures]),
            "carrier_offset": np.array([each.carrier_offset for each in pictures]),
            "symbols": np.stack(chosen, axis=1),
            "frequencies": layout.carriers[subcarriers] * self._burst.sample_rate / self._burst.fft_size,
            "channel_db": decibels(gain / gain.mean() + 1e-12),
        }
