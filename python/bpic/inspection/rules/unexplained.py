"""What to say of a loss that no rule explains."""

import numpy as np

from ..measure.evidence import Evidence
from ..measure.spectra import decibels
from . import air_faults
from .finding import Finding


def vanished(evidence: Evidence) -> Finding:
    return Finding(
        "unexplained",
        f"the sequence numbers skip {evidence.survey.missing}, and no trace of a lost burst shows: see whether the "
        "transmitter logs late bursts, or the receiver overflows. Ruled out: faults in the bursts that arrive.",
    )


def unexplained(evidence: Evidence, found: list[Finding]) -> Finding:
    """It says what has been measured and is in order, and what is odd without naming a cause."""
    survey, powers = evidence.survey, evidence.powers
    ruled_out = ["samples at full scale"]
    if evidence.can_locate:
        ruled_out.append("the timing and carriers of users and antennas")
        if evidence.probe.block_times is not None:
            ruled_out += ["collisions", "lost samples", "gain steps", "fading"]
    odd = []
    if powers is not None:
        ruled_out.append("steady interference")
        if air_faults.THIN_MARGIN_DB <= (margin_db := air_faults.least_margin_db(evidence)) < np.inf:
            ruled_out.append(f"the noise floor, which leaves {margin_db:.0f} dB to spare")
        if powers.floor_share < 0.5 and powers.signal.sum() > 0:
            distortion_db = decibels(powers.residual.sum() * (1 - powers.floor_share) / powers.signal.sum())
            causes = "phase noise, compression, or clipping before a radio's filter"
            odd = [f"The signal brings distortion at {distortion_db:.0f} dB, as with {causes}."]
    if evidence.echo_share:
        odd.append(f"{evidence.echo_share:.0%} of the preamble lies outside the prefix, as with long echoes.")
    count = max(survey.lost, len(evidence.looks))
    lost = "1 burst is lost" if count == 1 else f"{count} bursts are lost"
    text = f"{lost}, and no {'other ' if found else ''}known fault fits. Ruled out: "
    return Finding("unexplained", " ".join([text + "; ".join(ruled_out) + ".", *odd]))
