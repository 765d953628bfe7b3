"""Findings on independent radios, whose bursts are meant to overlap."""

from collections.abc import Iterable

import numpy as np

from ...signals.burst.decoder import Leftover
from ..measure.burst_probe import BurstProbe
from ..measure.spectra import decibels
from ..measure.survey import Survey
from . import antenna_faults
from .finding import Finding
from .overlaps import most_at_once

_USUAL_LOSS = 0.05  # of the packets, which collisions cost even within the receiver's limits


def findings_on_stations(
    probe: BurstProbe, survey: Survey, stored: np.ndarray, levels: dict[str, np.ndarray]
) -> list[Finding]:
    found = [*antenna_faults.clipping(levels), *antenna_faults.duplicates(stored).findings]
    found += antenna_faults.silent_antennas(levels)
    found += of_the_air(survey.twins, survey.leftover)
    return found + [each for each in _losses(probe, survey) if each.code != "unexplained" or not found]


def of_the_air(twins: Iterable[str], leftover: Leftover | None) -> list[Finding]:
    """Those that lose no packet of the stations that are heard."""
    found = [
        Finding("same-station", f"two radios send as {name}, so their messages mix: give each its own number")
        for name in sorted(twins)
    ]
    if leftover is None:
        return found
    level = f", {leftover.over_noise_db:.0f} dB over the noise," if leftover.over_noise_db >= 1 else ""
    if leftover.has_prefixes:
        cause = "its signal is too weak for its rate, its format differs, or its carrier is too far off"
        return [*found, Finding("unheard-station", f"another radio sends bursts{level} that do not decode: {cause}")]
    return [*found, Finding("interference", f"something that is no station{level} shares the air")]


def _losses(probe: BurstProbe, survey: Survey) -> list[Finding]:
    packets = sum(row["packets"] for row in survey.stations.values())
    lost = max(sum(row["missing"] for row in survey.stations.values()), survey.failed)
    if lost <= _USUAL_LOSS * (packets + lost):
        return []
    at_once, loss = most_at_once(survey.starts, probe), f"{lost} of {packets + lost} packets are lost"
    heard = len([name for name in survey.stations if name.startswith("Station")])
    if probe.radios is not None and max(at_once, heard) > probe.radios:
        most = max(at_once, heard)
        return [Finding("collisions", f"{loss}, with {most} radios on the air: pass --radios {most}")]
    array_gain_db = decibels(max(probe.antennas - at_once + 1, 1) / probe.band_share)
    needed_db = float(probe.needed_sinr_db[0] - array_gain_db)
    if at_once > probe.antennas:
        text = f"{loss}, with {at_once} bursts at once on {probe.antennas} antennas"
        return [Finding("collisions", f"{text}: add antennas, or send less often")]
    weak = {name: row["snr_db"] for name, row in survey.stations.items() if row["snr_db"] < needed_db + 1.5}
    if weak:
        whose = ", ".join(f"{snr_db:.1f} dB for {name}" for name, snr_db in weak.items())
        text = f"{loss}, and the SNR is {whose}, where about {needed_db + 1.5:.0f} dB is needed"
        return [Finding("low-snr", f"{text}: raise the transmit gain, or lower the QAM order")]
    text = f"{loss}, and no known fault fits. Ruled out: clipping; more bursts at once than antennas"
    return [Finding("unexplained", f"{text}; the SNR of those who are heard. Inspect a capture of one radio alone.")]
