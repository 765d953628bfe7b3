"""Looking into a live receiver's samples when nothing decodes."""

import threading
import time
from collections.abc import Callable

import numpy as np

from ...inspection import Finding, diagnose
from ...inspection.glance import glance, glance_at_silence
from ...packets import Packet
from ...parallel.processes import ProcessPool
from ...parallel.worker import WorkerDied
from ...signals.burst.collisions.stations import SEGMENT_BURSTS
from ...signals.burst.decoder import DecodedBurst
from ...signals.burst.format import BurstFormat
from .ports import join

_PATIENCE = 12  # burst lengths without a good packet, after which the samples are looked into
_SNIPPET = 5  # burst lengths that are kept for that
_LONGEST_WAIT = 10.0  # seconds, for the process at the end of a run; it may have kernels to compile
_TIME_SHARE = 0.05  # that looking into them may take


def _look_into(samples: np.ndarray, burst: BurstFormat, radios: int | None, faint_lead: int) -> list[Finding]:
    """The cheap way first. With a `faint_lead` of 0, probably no burst has been found."""
    findings = []
    if faint_lead > 0:
        findings = glance(samples, burst)
    elif faint_lead == 0:
        findings = glance_at_silence(samples, burst)
    return findings or diagnose(samples, burst, radios)


class LiveDiagnosis:
    """It runs in a thread of its own, and tells `warn` of each kind of cause once.

    Behind a live source that thread hands the work to a process, so that it takes neither the GIL nor a busy core.

    Attributes:
        findings: of the latest diagnosis, until packets come again.
    """

    def __init__(self, burst: BurstFormat, warn: Callable[[str], None], radios: int | None = 1) -> None:
        self._patience = _PATIENCE + (0 if radios == 1 else 3 * SEGMENT_BURSTS)  # a segment's packets come late
        self._burst, self._warn, self._radios = burst, warn, radios
        self.findings: list[Finding] = []
        self._samples_without_packet, self._call_had_packet = 0, False
        self._faint_lead = 0  # how many more of the bursts since the last packet were faint than clear
        self._snippet: list[np.ndarray] = []
        self._due = 0.0  # by the monotonic clock
        self._told = {"no-signal"}  # silence between bursts is no news
        self._thread: threading.Thread | None = None
        self._process: ProcessPool | None = None

    def after_burst(self, burst: DecodedBurst[Packet]) -> None:
        if any(burst.packets):
            self._samples_without_packet, self._snippet, self.findings = 0, [], []
            self._faint_lead, self._call_had_packet = 0, True
        else:
            self._faint_lead += 1 if burst.is_faint else -1

    def after_call(self, ports: list[np.ndarray], is_live: bool) -> None:
        if self._samples_without_packet > self._patience * self._burst.length and time.monotonic() > self._due:
            self._collect(ports, is_live)
        if not self._call_had_packet:
            self._samples_without_packet += len(ports[0])
        self._call_had_packet = False

    def finish(self) -> None:
        if self._thread is not None:
            if process := self._process:
                self._thread.join(_LONGEST_WAIT)
                process.shutdown()
            self._thread.join()
        self._process = None

    def _collect(self, ports: list[np.ndarray], is_live: bool) -> None:
        wanted = _SNIPPET * self._burst.length - sum(map(len, self._snippet))
        self._snippet.append(join(ports, slice(wanted)).copy())
        if len(ports[0]) >= wanted:
            pieces, self._snippet = self._snippet, []
            self._due = np.inf  # until this one is done
            self._thread = threading.Thread(target=self._diagnose, args=(pieces, is_live), daemon=True)
            self._thread.start()

    def _findings_on(self, samples: np.ndarray, is_live: bool) -> list[Finding]:
        arguments = samples, self._burst, self._radios, self._faint_lead
        if not is_live:
            return _look_into(*arguments)
        self._process = self._process or ProcessPool(1, attempts=1, is_background=True)
        try:
            return self._process.submit(_look_into, *arguments).result()
        except WorkerDied:  # the pool has said so, unless it was shut down
            return self.findings

    def _diagnose(self, pieces: list[np.ndarray], is_live: bool) -> None:
        began = time.monotonic()
        findings = self._findings_on(np.concatenate(pieces), is_live)
        if self._samples_without_packet:  # else one has come in the meantime
            self.findings = findings
            if findings and findings[0].code not in self._told:
                self._told.add(findings[0].code)
                self._warn(f"nothing decodes: {findings[0].text}")
        else:
            self._process = None
        self._due = began + max((time.monotonic() - began) / _TIME_SHARE, 1.0)
