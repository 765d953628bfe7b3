"""How often `bpic inspect` names the cause, on captures with no, one or two faults, for docs/troubleshooting.md.

Usage: diagnosis.py [CAPTURES [FIRST_SEED]]
"""

import collections
import copy
import sys
from typing import NamedTuple

import numpy as np

import lab
from bpic.inspection import Finding
from bpic.inspection.examination import inspect_samples
from bpic.inspection.measure.burst_probe import BurstProbe
from bpic.simulation import open_pool


class Case(NamedTuple):
    seed: int
    sizes: str
    codes: list[str]  #: of its faults
    is_known: bool  #: whether `bpic inspect` has those codes
    has_loss: bool
    findings: list[Finding]

    @property
    def verdict(self) -> str:
        if not self.findings:
            return "none"
        if self.findings[0].code in self.codes:
            return "right"
        return "unexplained" if self.findings[0].code == "unexplained" else "wrong"

    @property
    def unnamed(self) -> list[str]:
        return [code for code in self.codes if code not in [finding.code for finding in self.findings]]

    @property
    def group(self) -> str:
        if not self.has_loss:
            return "a fault, and no packet lost" if self.codes else "healthy"
        if not self.is_known:
            return "a fault that has no code"
        return ["a chance of the channel", "one fault", "two faults"][len(self.codes)]


def draw(seed: int, only: str | None = None) -> tuple[lab.Lab, list[lab.Fault]]:
    """Of twenty captures, four are healthy, ten have one fault, five have two, and one has a fault with no code.

    With the code of `only` one of its faults, it is the same room after the other has been mended.
    """
    rng, kind = np.random.default_rng(seed), seed % 20
    count = 0 if kind < 4 else 2 if 14 <= kind < 19 else 1
    choices = lab.UNKNOWN if kind == 19 else [each for each in lab.KNOWN if count == 1 or each is not lab.no_signal]
    while True:
        faults = [choices[index] for index in rng.permutation(len(choices))[:count]]
        if sizes := [each for each in lab.SIZES if lab.can_have(faults, *each)]:
            break
    drawn = lab.Lab.drawn(rng, *sizes[rng.integers(len(sizes))])
    kept = [fault for fault in faults if only in (None, lab.code_of(fault))]
    for fault in faults:
        # A mended fault still makes its draws, on a copy, so that the other keeps its severity.
        fault(drawn if fault in kept else copy.deepcopy(drawn, {id(rng): rng}))
    return drawn, kept


def run(seed: int, only: str | None = None) -> Case:
    drawn, faults = draw(seed, only)
    samples, probe, link = drawn.capture(), BurstProbe(drawn.burst), drawn.burst.link
    delivered = sum(bool(outcome.passed.all()) for outcome in probe.outcomes(samples) if not outcome.is_damaged)
    return Case(
        seed,
        f"{link.antennas}×{link.users}, {link.qam}-QAM, {link.codewords}",
        [lab.code_of(fault) for fault in faults],
        is_known=set(faults) <= set(lab.KNOWN),
        has_loss=delivered < lab.BURSTS * drawn.radios,
        findings=inspect_samples(samples, probe).findings,
    )


def main(count: int = 800, first_seed: int = 0) -> None:
    with open_pool(workers=None) as pool:
        cases = list(pool.executor.map(run, range(first_seed, first_seed + count)))
        pairs = [case for case in cases if case.group == "two faults"]
        halves = [case for case in pairs if len(case.unnamed) == 1]
        mended = list(pool.executor.map(run, [case.seed for case in halves], [case.unnamed[0] for case in halves]))
    verdicts = ("right", "unexplained", "wrong", "none")
    print(f"| captures | number | {' | '.join(verdicts)} |\n{'|---' * 6}|")
    for group in sorted({case.group for case in cases}):
        counts = collections.Counter(case.verdict for case in cases if case.group == group)
        print(f"| {group} | {counts.total()} | {' | '.join(str(counts[verdict]) for verdict in verdicts)} |")
    print(f"\nOf {len(pairs)} pairs, both faults are named in {sum(not case.unnamed for case in pairs)}.")
    harmful = [case for case in mended if case.has_loss]
    print(f"One is named in {len(halves)}. With that one mended, {len(mended) - len(harmful)} lose no packet.")
    print(f"In the other {len(harmful)}, the second is then named in {sum(not case.unnamed for case in harmful)}.\n")
    for case in cases:
        if case.verdict == "wrong" or (case.has_loss and case.is_known and case.verdict != "right"):
            print(f"seed {case.seed}, {case.sizes}, {' and '.join(case.codes)}: {case.findings[:1]}")


if __name__ == "__main__":
    import diagnosis  # the workers look `run` up by its module's name

    diagnosis.main(*map(int, sys.argv[1:]))
