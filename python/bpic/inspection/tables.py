"""The tables of a report: a row for each user, station and antenna."""

import numpy as np

from .measure import spectra
from .measure import traces as measurements
from .measure.antenna_pairs import against_most
from .measure.evidence import Evidence
from .measure.probe import Probe
from .measure.survey import Survey
from .measure.traces import Measured


def of_samples(probe: Probe, stored: np.ndarray) -> Measured:
    frequencies, power_db = spectra.spectrum(stored)
    return {
        "antennas": measurements.antenna_levels(stored),
        "spectrum": {"frequency_hz": frequencies * probe.sample_rate, "power_db": power_db},
    }


def of_stations(surveyed: Survey) -> Measured:
    if not (rows := list(surveyed.stations.values())):
        return {}
    return {"stations": {"name": list(surveyed.stations)} | {key: [row[key] for row in rows] for key in rows[0]}}


def add_bursts(measured: Measured, evidence: Evidence) -> None:
    """The tables of users, stations and antennas. Each user has its row, also where the receiver finds no burst."""
    probe, surveyed, looks = evidence.probe, evidence.survey, evidence.looks
    if evidence.traces:
        for topic, values in measurements.of_bursts(probe, evidence.traces).items():
            measured.setdefault(topic, {}).update(values)
    measured |= of_stations(surveyed)
    if not looks:
        return
    users, antennas = measured.setdefault("users", {}), measured["antennas"]
    passed = np.sum(surveyed.passed, axis=0) / max(len(surveyed.passed) + surveyed.damaged + surveyed.missing, 1)
    users["delivered"] = np.broadcast_to(passed, len(probe.needed_sinr_db))
    users["delay"] = _usual([look.alignment.user_delay for look in looks])
    users["delay"] -= np.nanmin([*users["delay"], np.inf])
    if "evm" in users:  # an absent user's symbols are noise, divided by next to no channel
        users["evm"] = np.where(np.isnan(users["delay"]) & (users["delivered"] == 0), np.nan, users["evm"])
    delays = [against_most(look.alignment.antenna_delay, probe.prefix / 2) for look in looks]
    antennas["time_offset"] = _usual(delays)
    soundings = [look.sounding for look in looks if look.sounding]
    if soundings and evidence.is_failing and (powers := evidence.powers):  # the receiver's own figures may be misled
        users["snr_db"] = evidence.user_snr_db
        users["carrier_offset_hz"] = np.median([each.user_frequency for each in soundings], axis=0) * probe.sample_rate
        users["carrier_offset_hz"][np.isnan(users["delay"])] = np.nan
        antennas["noise_db"] = spectra.decibels(powers.floor)
        antennas["snr_db"] = evidence.snr_db(powers.signal.sum(axis=0), powers.floor)


def _usual(rows: list[np.ndarray]) -> np.ndarray:
    """The median of each column, without the NaNs."""
    return np.ma.median(np.ma.masked_invalid(rows), axis=0).filled(np.nan)
