"""Collisions, by trying the remedy: the samples of a one-user link are received as those of independent radios.

This also finds radios that cost the strongest one no packet, and whose own packets are then lost without a trace.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ...packets.packet import origin_of
from ..measure.antenna_pairs import antenna_offsets
from ..measure.burst_probe import BurstProbe
from ..measure.evidence import Evidence
from ..measure.probe import Outcome
from .finding import Finding

_RADIOS = 8  # that are tried
_MOST_BURSTS = 32  # lengths of a burst, that are received
_FEWEST_PAIRS = 4  # of bursts that overlap. Lost samples and phase noise have each made up to two.
_SAME_CARRIER = 0.2  # subcarriers


def most_at_once(starts: Sequence[int], probe: BurstProbe) -> int:
    """Of the bursts with these starts. The very highest counts are left out, since a burst may be found twice."""
    ordered = np.sort(starts)
    ended = np.searchsorted(ordered, ordered - probe.length + probe.burst.gap, "right")
    on_air = np.arange(1, len(ordered) + 1) - ended
    return int(np.quantile(on_air, 0.9))


def _without_repeats(outcomes: list[Outcome]) -> list[Outcome]:
    """The whole bursts, less those that bring an earlier one's packet again, as an echo does."""
    bursts, seen = [], set()
    for outcome in outcomes:
        if outcome.decoded is None:
            continue
        (packet,) = outcome.decoded.packets
        if packet is not None:
            content = packet, origin_of(packet)  # two stations may send the same data
            if content in seen:
                continue
            seen.add(content)
        bursts.append(outcome)
    return bursts


def _collide(one: Outcome, other: Outcome, probe: BurstProbe) -> bool:
    """Where packets cannot tell two radios apart, their times and their carriers must."""
    distance = abs(one.start - other.start)
    if distance >= probe.length - probe.burst.gap - probe.prefix:
        return False
    if one.passed.all() and other.passed.all():
        return True
    return distance > probe.prefix and abs(one.frequency - other.frequency) > _SAME_CARRIER / probe.fft_size


def _are_antennas_in_step(samples: np.ndarray, probe: BurstProbe) -> bool:
    """One that is not shows each burst a second time, at another time or on another carrier."""
    offsets = antenna_offsets(samples, probe)
    return probe.antennas == 1 or (offsets.are_in_step and offsets.shown == probe.antennas)


def collisions(evidence: Evidence) -> Iterator[Finding]:
    probe, received = evidence.probe, evidence.survey.suspect
    if not isinstance(probe, BurstProbe) or probe.burst.link.users > 1 or received is None:
        return
    samples = received.excerpt.samples[: _MOST_BURSTS * probe.length]
    bursts = _without_repeats(BurstProbe(probe.burst, _RADIOS).outcomes(samples))
    pairs = sum(_collide(one, other, probe) for one, other in itertools.combinations(bursts, 2))
    if pairs < _FEWEST_PAIRS or not _are_antennas_in_step(samples, probe):
        return

    radios = max(most_at_once([each.start for each in bursts], probe), 2)
    of_several = sum(each.passed.all() for each in bursts)
    of_one = sum(each.passed.all() for each in received.outcomes if not each.is_damaged and each.start < len(samples))
    what = f"up to {radios} bursts with the same pilots overlap"
    if of_several > of_one:
        remedy = f"pass --radios {radios}, which brings {of_several} packets from a stretch that gave {of_one}"
    else:
        remedy = f"pass --radios {radios}, although that alone brings no more packets here"
    yield Finding("collisions", f"{what}: {remedy}")
