"""The result of an inspection."""

import dataclasses
from typing import TYPE_CHECKING

from ..support.report import as_text
from . import report
from .measure.corrections import Corrections
from .measure.probe import Probe, ProbedBurst
from .measure.traces import Measured
from .rules.finding import Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass
class Inspection:
    """What a capture shows.

    Attributes:
        probe: the format under which it was measured.
        findings: the likeliest root cause first; none if it is healthy.
        measured: tables of plain numbers and arrays, by topic.
        traces: the bursts that the plots show.
        corrections: those that the findings ask for.
        notes: each choice made in reading it.
    """

    probe: Probe
    findings: list[Finding] = dataclasses.field(default_factory=list)
    measured: Measured = dataclasses.field(default_factory=dict)
    traces: list[ProbedBurst] = dataclasses.field(default_factory=list)
    corrections: Corrections = Corrections()
    notes: list[str] = dataclasses.field(default_factory=list)

    def __repr__(self) -> str:
        return as_text(lambda printed: report.write(printed, self))

    def _repr_html_(self) -> str:
        """For a notebook."""
        return "\n".join(report.body(self))

    def plot(self) -> "Figure":
        """The spectrum, the antennas' levels, the users' delay profiles and the noise's eigenvalues."""
        if not self.measured:
            raise ValueError(f"there is nothing to plot: {self.findings[0].text}")
        return report.overview(self.measured)
