"""The steps that a slot goes down. Each is taken only while a user's block is open.

| step | what it does |
|---|---|
| first pass | A quick estimate from the DM-RS, MMSE, and a decoder that soon gives up. Most slots end here. |
| pilots | The fine estimate, with any interferers found, and EP without the code blocks that have passed. |
| rounds | The channel is fitted to all symbols, and the decoder's LLRs are EP's priors, for as long as that helps. |
"""

import itertools
import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....ofdm.refine import Judge, refine
from ..carrier import Carrier
from ..grants import BadGrant
from ..harq import Held
from ..mapping import width_of
from ..pusch import Pusch
from ..results import PuschResult, sample_of
from .control_decoding import PolarChoice
from .equaliser import SlotEqualiser
from .other_detectors import OtherDetector
from .readings import read_grant
from .reception import Reception
from .state import as_complex

_HOPELESS = 0.3  # a margin from which no round has been seen to lead to a block
_GAIN = 1.01  # of the margins, or of the SNR without a code, that a round must bring for another to follow
_FEWER_CHECKS = 0.97  # or of the checks that fail


class Settings(NamedTuple):
    antennas: int
    detector: OtherDetector | None  #: None for `auto`
    rounds: int  #: the most, for users with a code
    refits: int  #: and for those without
    wants_symbols: bool = False  #: they are a result too, so no slot ends at the first pass
    wants_channels: bool = True
    polar: PolarChoice = PolarChoice()  #: for control information


class Slot(NamedTuple):
    """What is to be received."""

    carrier: Carrier
    y: np.ndarray  #: as `SlotEqualiser.begin` takes it
    number: int
    users: Sequence[Any]  #: which fit the carrier and each other; for `receive_grants`, also bad grants
    earlier: Sequence[Held | None]  #: what HARQ has of each one's block


def _median(values: np.ndarray) -> float:
    """`np.median` takes four times as long."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


class _CodeJudge(Judge[SlotEqualiser]):
    """Decodes, and goes on while any open user gains, until a `deadline` of `time.perf_counter`."""

    def __init__(self, receptions: list[Reception], settings: Settings, deadline: float) -> None:
        self._receptions, self._settings, self._deadline = receptions, settings, deadline
        self._merits: dict[Reception, tuple[float, float]] = {}
        self.rounds, self.has_run_out = 0, False

    def is_late(self) -> bool:
        self.has_run_out = time.perf_counter() > self._deadline
        return self.has_run_out

    def is_content(self, equaliser: SlotEqualiser) -> bool:
        self.rounds += 1
        were_open = [each for each in self._receptions if each.is_open]
        for reception in were_open:
            reception.take(equaliser.state, equaliser.own_llr)
            if self.rounds == 1:
                reception.pilots_variance = _median(sample_of(reception.observations[1]))
            if reception.user.is_coded:
                reception.decode(equaliser.state, equaliser.users, is_first_pass=False)
        gains = [self._has_gained(each, equaliser) for each in were_open]
        return not any(gains) or not any(each.is_open for each in were_open) or self.is_late()

    def _has_gained(self, reception: Reception, equaliser: SlotEqualiser) -> bool:
        if not reception.is_open:
            return self.rounds <= self._settings.rounds
        state, (_, variance), failed = equaliser.state, reception.observations, math.inf
        most = self._settings.rounds if reception.user.is_coded else self._settings.refits
        if (block := reception.block) and not block.has_passed:
            margins = block.margins()
            merit = sum(margins) + 2 * (block.code.cut.blocks - len(margins))
            if max(margins) > block.least_margin:
                has_hope, failed = max(margins) > _HOPELESS, block.failed_checks()
            else:  # its failed checks then change by chance alone
                best = block.margin_with(reception.best_information(state))
                has_hope = max(margins) > _HOPELESS and best > block.least_margin
        else:
            merit = float(np.mean(np.log1p(1 / (variance + 1e-9)))) ** 4
            held = [each.information(variance) for each in reception.controls if not each.has_passed]
            has_hope = max(held) > _HOPELESS if held else reception.is_heard(state, equaliser.users)
        if not has_hope and not reception.is_heard(equaliser.state, equaliser.users):
            reception.give_up_as_silent(equaliser.state)
        best, fewest = self._merits.get(reception, (0.0, math.inf))
        self._merits[reception] = max(merit, best), min(failed, fewest)
        return has_hope and self.rounds <= most and (merit > _GAIN * best or failed < _FEWER_CHECKS * fewest)

    def teach(self, equaliser: SlotEqualiser) -> None:
        for reception in self._receptions:
            reception.teach(equaliser.state, equaliser.users, fits_decisions=self.rounds > 0)


def receive_grants(slot: Slot, settings: Settings, deadline: float = math.inf) -> list[PuschResult]:
    """One result for each grant, also for those that cannot be followed."""
    users, held, refused = [], [], {}
    for index, (grant, earlier) in enumerate(itertools.zip_longest(slot.users, slot.earlier)):
        if isinstance(grant, BadGrant):
            refused[index] = PuschResult(Pusch(grant.rnti), slot.number, error=grant.error)
        elif grant.has_block and grant.tb_size is None and earlier is None:
            error = f"tb_size is needed, since its MCS gives none and harq_process {grant.harq_process} is empty"
            refused[index] = PuschResult(grant, slot.number, error=error)
        else:
            users.append(grant)
            held.append(earlier)
    results = receive_slot(Slot(slot.carrier, slot.y, slot.number, users, held), settings, deadline) if users else []
    for index, result in refused.items():
        results.insert(index, result)
    return results


def receive_slot(
    slot: Slot, settings: Settings, deadline: float = math.inf, may_read: bool = True
) -> list[PuschResult]:
    """One result for each user. Where the signal shows another grant than was given, it is received again with that."""
    receptions, layers, dmrs_symbols = [], 0, 0
    for user, earlier in zip(slot.users, slot.earlier):
        receptions.append(Reception(user, slot.carrier, slot.number, layers, earlier, settings.polar))
        layers, dmrs_symbols = receptions[-1].layers.stop, dmrs_symbols | receptions[-1].footprint.dmrs_symbols
    equaliser = SlotEqualiser(settings.antennas, width_of(slot.carrier), layers, dmrs_symbols, settings.detector)
    for reception in receptions:
        reception.lay(equaliser.state)
    equaliser.begin(slot.y)
    for user in slot.users:
        if user.dc_position is not None:
            as_complex(equaliser.state.y)[..., user.dc_position] = 0
    judge, readings = _CodeJudge(receptions, settings, deadline), []
    _first_pass(equaliser, receptions, decodes=settings.detector is None and not settings.wants_symbols)
    if any(each.is_open for each in receptions) and not judge.is_late():
        equaliser.go_beyond_first_pass()
        if settings.detector is None:
            judge.teach(equaliser)
        for reception in receptions:
            if reception.is_open:
                reception.find_turn(equaliser.state)
        equaliser.fit_pilots()
        equaliser.detect_again()
        is_content = judge.is_content(equaliser)
        if may_read and not judge.has_run_out:
            readings = [read_grant(each, equaliser, slot.carrier, slot.number) for each in receptions]
        if not is_content and not any(read and read.is_plain for read in readings):
            refine(equaliser, judge, max(settings.rounds, settings.refits))
    results = [each.result(equaliser.state, layers, equaliser.gains, settings.wants_channels) for each in receptions]
    for result, reception in zip(results, receptions):
        result.rounds, result.is_hurried = judge.rounds, judge.has_run_out and reception.is_open
    if not any(readings):
        return results
    users = [user if read is None else read.user for user, read in zip(slot.users, readings)]
    again = receive_slot(slot._replace(users=users), settings, deadline, may_read=False)
    for index, (read, result) in enumerate(zip(readings, again)):
        if read is not None and read.is_borne_out(results[index], result):
            result.readings = read.readings
            results[index] = result
        elif read is None and (result.is_complete or not results[index].is_complete):
            results[index] = result
    return results


def _first_pass(equaliser: SlotEqualiser, receptions: list[Reception], decodes: bool) -> None:
    equaliser.pass_quickly(max([each.user.bits_a_symbol for each in receptions]))
    for reception in receptions:
        reception.take(equaliser.state)
        if decodes and (reception.block or reception.controls):
            reception.decode(equaliser.state, equaliser.users, is_first_pass=True)
