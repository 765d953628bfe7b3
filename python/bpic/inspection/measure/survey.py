"""Receiving a capture from end to end: what arrives of each user and station, and where something is lost."""

import dataclasses
import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...packets.tally import Tally
from ...signals.burst.decoder import Leftover
from .burst_probe import BurstProbe
from .excerpts import Excerpt
from .probe import Outcome, Probe

_KEPT = 6  # excerpts with losses; up to twice as many, spread over the capture
_CLOCK_ERROR = 2e-3  # with more, nothing would decode
_PATIENCE, _STRIDE = 200, 8  # failed bursts, after which only one excerpt in so many is received


class Jump(NamedTuple):
    start: int  #: in the capture, of the first burst that is early
    samples: int  #: by which it is


class Received(NamedTuple):
    excerpt: Excerpt
    outcomes: list[Outcome]

    @property
    def level(self) -> float:
        return float(np.var(self.excerpt.samples[::16], dtype=complex).real) if len(self.excerpt.samples) else 0.0


@dataclasses.dataclass
class Survey:
    """Places are in samples from the start of the capture."""

    samples: int = 0
    starts: list[int] = dataclasses.field(default_factory=list)  #: of the bursts that were found whole
    passed: list[np.ndarray] = dataclasses.field(default_factory=list)  #: [stream] of each of those
    damaged: int = 0
    missing: int = 0  #: bursts that the sequence numbers show, and that were not found
    early: list[Jump] = dataclasses.field(default_factory=list)  #: bursts that come too soon for their numbers
    troubled: list[Received] = dataclasses.field(default_factory=list)  #: excerpts with losses
    best: Received | None = None  #: that with the most bursts, or else the loudest
    empty: Received | None = None  #: the loudest with no burst
    stations: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)
    twins: set[str] = dataclasses.field(default_factory=set)  #: the stations whose number two radios have
    leftover: Leftover | None = None

    @property
    def suspect(self) -> Received | None:
        """The first excerpt with losses, or else the best."""
        return self.troubled[0] if self.troubled else self.best

    @property
    def failed(self) -> int:
        """Bursts that lack a packet."""
        return sum(not each.all() for each in self.passed)

    @property
    def lost(self) -> int:
        return self.failed + self.damaged + self.missing

    @property
    def has_packets(self) -> bool:
        return any(each.any() for each in self.passed)

    @property
    def all_whole_pass(self) -> bool:
        """Noise and fading spoil packets long before they hide a burst, so these are then not the cause of a loss."""
        return self.has_packets and not self.failed

    @property
    def loses_only_torn(self) -> bool:
        """Whether samples are known to be missing, at so many places that they account for the bursts that fail."""
        return bool(self.early) and self.failed <= len(self.early)

    def counts(self) -> dict[str, Any]:
        found = len(self.starts)
        counts = {"found": found, "decoded": found - self.failed, "damaged": self.damaged, "missing": self.missing}
        return {"samples_examined": self.samples, **counts, "starts": self.starts}


def survey(probe: Probe, parts: Iterable[Excerpt]) -> Survey:
    result, troubles, thinning = Survey(), 0, 1
    stations = _Stations(probe, result) if isinstance(probe, BurstProbe) else None
    for number, excerpt in enumerate(parts):
        if number % _STRIDE and result.lost > _PATIENCE:
            continue
        received, before = Received(excerpt, probe.outcomes(excerpt.samples)), (result.lost, len(result.early))
        _count(result, received, probe)
        if stations:
            stations.add(received)
        if (result.lost, len(result.early)) != before:
            if troubles % thinning == 0:
                result.troubled.append(received)
            troubles += 1
            if len(result.troubled) > 2 * _KEPT:
                result.troubled, thinning = result.troubled[::2], 2 * thinning
        if result.best is None or _promise(received) > _promise(result.best):
            result.best = received
        if not received.outcomes and (result.empty is None or received.level > result.empty.level):
            result.empty = received
    if stations:
        stations.finish()
    return result


def _promise(received: Received) -> tuple[int, int, float]:
    whole = sum(not outcome.is_damaged for outcome in received.outcomes)
    return whole, len(received.outcomes), received.level


def _count(result: Survey, received: Received, probe: Probe) -> None:
    excerpt, outcomes = received
    result.samples += min(excerpt.own, len(excerpt.samples))
    for outcome in outcomes:
        # Before the first whole burst, the pilots of one that the excerpt has cut can pass for a preamble.
        if outcome.is_damaged and outcome.start < excerpt.own and (outcome.start >= probe.length or not excerpt.start):
            result.damaged += 1
        elif not outcome.is_damaged and _is_own(outcome, excerpt, probe):
            result.starts.append(excerpt.start + outcome.start)
            result.passed.append(outcome.passed)
    if probe.radios != 1:
        return
    numbered = [outcome for outcome in outcomes if outcome.sequence is not None]
    for earlier, later in itertools.pairwise(numbered):
        assert earlier.sequence is not None and later.sequence is not None
        bursts_on, distance = later.sequence - earlier.sequence, later.start - earlier.start
        if earlier.start >= excerpt.own or earlier.start <= 0 or not earlier.is_of_sender(later):
            continue  # a start of 0 may stand for an earlier one
        seen_between = sum(earlier.start < outcome.start < later.start for outcome in outcomes)
        result.missing += max(bursts_on - 1 - seen_between, 0)
        shortfall = max(bursts_on, 1) * probe.length - distance
        if shortfall > probe.prefix + 2 + _CLOCK_ERROR * distance:
            result.early.append(Jump(excerpt.start + later.start, shortfall))


def _is_own(outcome: Outcome, excerpt: Excerpt, probe: Probe) -> bool:
    """A burst across a cut shows in the excerpt before it, and also in the next if little of it is cut off."""
    return (outcome.start >= probe.fft_size or not excerpt.start) and outcome.start < excerpt.own + probe.fft_size


class _Stations:
    """Adds up the rows of the stations. Their sequence numbers count only within excerpts that follow each other."""

    def __init__(self, probe: BurstProbe, result: Survey) -> None:
        self._probe, self._result, self._rows = probe, result, result.stations
        self._tally, self._next_start = Tally(probe.burst, probe.radios), 0

    def add(self, received: Received) -> None:
        excerpt = received.excerpt
        if abs(excerpt.start - self._next_start) > 1:
            self.finish()
        self._next_start = excerpt.start + excerpt.own
        for outcome in received.outcomes:
            if outcome.decoded and _is_own(outcome, excerpt, self._probe):
                self._tally.add_burst(dataclasses.replace(outcome.decoded, start=excerpt.start + outcome.start))

    def finish(self) -> None:
        for sender in self._tally.senders.independent():
            earlier = self._rows.get(sender.name, {})
            self._rows[sender.name] = {
                "packets": sender.packets + earlier.get("packets", 0),
                "missing": sender.missing + earlier.get("missing", 0),
                "snr_db": sender.latest.snr_db,
                "carrier_offset_hz": sender.latest.carrier_offset,
                "last_heard_s": sender.latest.start / self._probe.sample_rate,
            }
            if sender.has_twin:
                self._result.twins.add(sender.name)
        self._result.leftover = self._tally.leftover or self._result.leftover
        self._tally.restart(None)
