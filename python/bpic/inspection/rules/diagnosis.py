"""The state of one pass down the table of rules."""

import functools

import numpy as np

from ..measure.evidence import Evidence
from . import air_faults, antenna_faults, user_faults
from .antenna_faults import FaultyAntennas
from .finding import Finding

# From this share of I and Q at full scale, clipping misleads the measurements of levels and of the channel.
_HEAVILY_CLIPPED = 0.2


class Diagnosis:
    """The findings so far, and the views of the evidence that rules share.

    Attributes:
        all_antennas: the evidence with the faulty antennas in it.
        copies: antennas that repeat another's samples.
    """

    def __init__(self, evidence: Evidence, copies: FaultyAntennas) -> None:
        if evidence.survey.loses_only_torn and len(evidence.of_whole_bursts.looks) > 1:
            evidence = evidence.of_whole_bursts  # since a torn burst looks noisy, faded or jammed
        self.all_antennas, self.copies, self.survey = evidence, copies, evidence.survey
        self.found: list[Finding] = []
        self.is_heavily_clipped = bool(evidence.levels["clipped_share"].max() > _HEAVILY_CLIPPED)

    def has(self, *codes: str) -> bool:
        return any(finding.code in codes for finding in self.found)

    @functools.cached_property
    def seeming_interference(self) -> list[Finding]:
        """With all antennas. It must be known before an antenna can be called noisy."""
        return list(air_faults.steady_interference(self.all_antennas, has_duplicate=bool(self.copies.findings)))

    @functools.cached_property
    def useless_antennas(self) -> FaultyAntennas:
        has_interferer = self.has("collisions") or bool(self.seeming_interference)
        return antenna_faults.dead_and_noisy(self.all_antennas, has_interferer)

    @functools.cached_property
    def evidence(self) -> Evidence:
        """Without the faulty antennas, unless collisions have shown with them."""
        if self.has("collisions"):
            return self.all_antennas
        return self.all_antennas.without(self.copies.is_faulty | self.useless_antennas.is_faulty)

    @functools.cached_property
    def one_radio(self) -> Evidence:
        return self.evidence.of_one_radio()

    def unmeasured_users(self) -> np.ndarray:
        """[K]: those whose signal's power is not known."""
        is_unmeasured = user_faults.is_silent(self.evidence)
        if self.has("carrier-offset", "late-user"):  # a user is then measured only where its pilots have shown
            is_unmeasured |= np.isnan([look.alignment.user_delay for look in self.evidence.looks]).any(axis=0)
        return is_unmeasured
