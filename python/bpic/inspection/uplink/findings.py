"""The findings that only an uplink has."""

from collections.abc import Iterable

from ...signals.nr.results import Reading
from ...signals.nr.tally import UplinkTally
from ..rules.finding import Finding


def of_readings(readings: Iterable[Reading]) -> list[Finding]:
    """All in one, since the description needs them all. A later reading of a key replaces an earlier one."""
    texts = [str(each) for each in {(each.rnti, each.name): each for each in readings}.values()]
    return [Finding("wrong-format", "; ".join(texts))] if texts else []


def of_downlink(tally: UplinkTally) -> list[Finding]:
    if not (numbers := sorted(tally.downlink_numbers())):
        return []
    text = (
        f"slots {', '.join(map(str, numbers))} have the users' DM-RS but not their data, as a TDD "
        f'downlink does, and are left out; set tdd_pattern = "{tally.tdd_pattern()}"'
    )
    return [Finding("wrong-format", text)]


def of_silence(rntis: list[int]) -> list[Finding]:
    text = "sends in no slot; if it should, check its dmrs_port, its allocation and its transmitter"
    return [Finding("silent-user", f"RNTI {rnti} {text}") for rnti in rntis]
