"""What a live receiver tells its operator: its load, why nothing decodes, and the message that the monitor draws."""

import math
import threading
import time
import weakref
from typing import Any

import numpy as np

from ...inspection import diagnose
from ...ofdm import BurstFormat
from ...ofdm.burst.decoder import Decoded
from ...packets import Packet
from ...packets.tally import Tally
from ..runtime.messages import STATUS, is_heard, packed
from .sources import join

_MEMORY_SECONDS = 0.25  # of samples, over which the load is averaged
_PERIOD = 0.3  # seconds between two messages
_SYMBOLS, _SUBCARRIERS = 4096, 64  # the most of each in one message
_PATIENCE = 12  # burst lengths without a good packet, or failures in a row, after which the samples are looked into
_SNIPPET = 5  # burst lengths that are kept for that
_DIAGNOSIS_SHARE = 0.05  # of the time that looking into them may take


class Status:
    """Attributes:
    load: processing time over air time.
    findings: of the latest diagnosis, until packets come again.
    """

    def __init__(self, block: Any, burst: BurstFormat, tally: Tally) -> None:
        self._block, self._burst, self._tally = weakref.proxy(block), burst, tally
        block.message_port_register_out(STATUS)
        self._thread: threading.Thread | None = None
        self.reset()

    def reset(self) -> None:
        self.load, self.findings = 0.0, list[dict[str, str]]()
        self._busy = self._air = 0.0
        self._starved, self._snippet = 0, list[np.ndarray]()
        self._next_diagnosis = self._next_message = 0.0
        self._told: set[str] = set()
        self._latest: Decoded | None = None
        self._message = b""

    def wants_details(self) -> bool:
        """Whether the next burst should come with its symbols and estimate."""
        return (
            self._latest is None
            and is_heard(self._block, STATUS)
            and time.monotonic() > self._next_message - _PERIOD / 4
        )

    def decoded(self, burst: Decoded, messages: list[tuple[Packet, bytes]]) -> None:
        if any(burst.packets):
            self._starved, self._snippet, self.findings = 0, [], []
        if burst.estimate is not None:
            self._latest = burst
        if messages:
            self._message = messages[-1][1][:200]

    def heard(self, ports: list[np.ndarray], seconds: float) -> None:
        """After each call, with its samples and the time that they took."""
        air = len(ports[0]) / self._burst.sample_rate
        kept = math.exp(-air / _MEMORY_SECONDS)
        self._busy, self._air = kept * self._busy + seconds, kept * self._air + air
        self.load, now = self._busy / max(self._air, 1e-30), time.monotonic()
        if self._starved > _PATIENCE * self._burst.length and now > self._next_diagnosis:
            self._collect(ports)
        self._starved += len(ports[0])
        if now > self._next_message and is_heard(self._block, STATUS):
            self._next_message = now + _PERIOD
            self._block.message_port_pub(STATUS, packed(self._details(ports)))
            self._latest, self._message = None, b""

    def _collect(self, ports: list[np.ndarray]) -> None:
        wanted = _SNIPPET * self._burst.length - sum(map(len, self._snippet))
        self._snippet.append(join(ports, slice(wanted)).copy())
        if len(ports[0]) >= wanted:
            samples, self._snippet, self._next_diagnosis = np.concatenate(self._snippet), [], np.inf
            self._thread = threading.Thread(target=self._diagnose, args=(samples,), daemon=True)
            self._thread.start()

    def _diagnose(self, samples: np.ndarray) -> None:
        began = time.monotonic()
        findings = diagnose(samples, self._burst)
        if self._starved:
            self.findings = [finding._asdict() for finding in findings]
            if findings and findings[0].code not in ("no-signal", *self._told):  # silence between bursts is no news
                self._told.add(findings[0].code)
                self._block.log.warn(f"nothing decodes: {findings[0].text}")
        self._next_diagnosis = began + max((time.monotonic() - began) / _DIAGNOSIS_SHARE, 1.0)

    def finish(self) -> None:
        if self._thread is not None:
            self._thread.join()

    def _details(self, ports: list[np.ndarray]) -> dict[str, Any]:
        tally, recent = self._tally, join(ports, slice(512))
        details = {
            "load": self.load,
            "bytes": tally.bytes,
            "good": np.array(tally.good, float),
            "lost": np.maximum(tally.failed, tally.missing).astype(float),
            "antenna_db": 10 * np.log10(np.nan_to_num(np.abs(recent) ** 2).mean(axis=0, dtype=float) + 1e-20),
            "findings": "\n".join(finding["text"] for finding in self.findings),
            "message": np.frombuffer(self._message, np.uint8),
        }
        if (burst := self._latest) is not None and burst.estimate is not None and burst.symbols is not None:
            layout, users = burst.estimate.layout, self._burst.link.users
            chosen = slice(0, layout.subcarriers, -(-layout.subcarriers // _SUBCARRIERS))
            gain = (np.abs(burst.estimate.h[:, 0, :, chosen]) ** 2).mean(axis=1)
            details |= {
                "snr_db": burst.snr_db,
                "carrier_offset": burst.carrier_offset,
                "symbols": burst.symbols[:: -(-len(burst.symbols) * users // _SYMBOLS)],
                "frequencies": layout.carriers[chosen] * self._burst.sample_rate / self._burst.fft_size,
                "channel_db": 10 * np.log10(gain / gain.mean() + 1e-12),
            }
        return details
