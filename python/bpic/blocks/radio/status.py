"""What a live receiver tells its operator: its load, why nothing decodes, and the message that the monitor draws."""

import math
import time
import weakref
from typing import Any

import numpy as np

from ...inspection import Finding
from ...inspection.measurements import decibels
from ...ofdm import BurstFormat
from ...ofdm.burst.decoder import DecodedBurst
from ...packets import Packet
from ...packets.tally import Message, Tally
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

_MEMORY_SECONDS = 0.25  # of samples, over which the load is averaged
_PERIOD = 0.3  # seconds between two messages
_SYMBOLS, _SUBCARRIERS, _TEXT_BYTES = 4096, 64, 200  # the most of each in one message
_LEVEL_SAMPLES = 512  # from which the antennas' levels are taken


class ReceiverStatus:
    """Owns a `packet_receiver`'s message port `status`."""

    def __init__(self, block: Block[Any], burst: BurstFormat, tally: Tally) -> None:
        self._block, self._burst, self._tally = weakref.proxy(block), burst, tally
        block.message_port_register_out(STATUS)
        self.reset()

    def reset(self, longest_call: float = 0.0) -> None:
        """The load is averaged over ten times the seconds of the `longest_call`, at least."""
        self._memory_seconds = max(_MEMORY_SECONDS, 10 * longest_call)
        self._diagnosis = LiveDiagnosis(self._burst, self._block.log.warn)
        self._busy_seconds = self._air_seconds = 0.0
        self._message_due = 0.0  # by the monotonic clock
        self._shown: DecodedBurst[Packet] | None = None
        self._text = b""

    @property
    def load(self) -> float:
        """Processing time over air time."""
        return self._busy_seconds / max(self._air_seconds, 1e-30)

    @property
    def findings(self) -> list[Finding]:
        return self._diagnosis.findings

    def wants_details(self) -> bool:
        """Whether the next burst should come with its symbols and estimate."""
        is_soon_due = time.monotonic() > self._message_due - _PERIOD / 4
        return self._shown is None and is_soon_due and has_subscribers(self._block, STATUS)

    def after_burst(self, burst: DecodedBurst[Packet], messages: list[Message]) -> None:
        self._diagnosis.after_burst(burst)
        if burst.estimate is not None:
            self._shown = burst
        if messages:
            self._text = messages[-1].data[:_TEXT_BYTES]

    def after_call(self, ports: list[np.ndarray], busy_seconds: float, is_live: bool) -> None:
        """With the call's samples, and the time that they took."""
        air_seconds = len(ports[0]) / self._burst.sample_rate
        kept = math.exp(-air_seconds / self._memory_seconds)
        self._busy_seconds = kept * self._busy_seconds + busy_seconds
        self._air_seconds = kept * self._air_seconds + air_seconds
        if not len(ports[0]):
            return
        self._diagnosis.after_call(ports, is_live)
        now = time.monotonic()
        if now > self._message_due and has_subscribers(self._block, STATUS):
            self._message_due = now + _PERIOD
            self._block.message_port_pub(STATUS, dictionary(**self._of_link(ports), **self._of_shown_burst()))
            self._shown, self._text = None, b""

    def finish(self) -> None:
        self._diagnosis.finish()

    def _of_link(self, ports: list[np.ndarray]) -> dict[str, Field]:
        recent = zero_bad(join(ports, slice(_LEVEL_SAMPLES)))
        return {
            "load": self.load,
            "bytes": float(self._tally.bytes),
            "good": np.array(self._tally.good, float),
            "lost": np.maximum(self._tally.failed, self._tally.missing).astype(float),
            "shed": np.array(self._tally.shed, float),
            "antenna_db": decibels(np.mean(np.abs(recent) ** 2, axis=0, dtype=float) + 1e-20),
            "findings": "\n".join(finding.text for finding in self.findings),
            "message": np.frombuffer(self._text, np.uint8),
        }

    def _of_shown_burst(self) -> dict[str, Field]:
        burst = self._shown
        if burst is None or burst.estimate is None or burst.symbols is None:
            return {}
        layout = burst.estimate.layout
        subcarriers = slice(0, layout.subcarriers, math.ceil(layout.subcarriers / _SUBCARRIERS))
        gain = (np.abs(burst.estimate.h[:, 0, :, subcarriers]) ** 2).mean(axis=1)
        return {
            "snr_db": burst.snr_db,
            "carrier_offset": burst.carrier_offset,
            "symbols": burst.symbols[:: math.ceil(burst.symbols.size / _SYMBOLS)],
            "frequencies": layout.carriers[subcarriers] * self._burst.sample_rate / self._burst.fft_size,
            "channel_db": decibels(gain / gain.mean() + 1e-12),
        }
