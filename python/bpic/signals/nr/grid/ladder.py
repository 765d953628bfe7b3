"""The steps that a slot goes down. Each is taken only while a user's block is open.

| step | what it does |
|---|---|
| first pass | A quick estimate from the DM-RS, MMSE, and a decoder that soon gives up. Most slots end here. |
| pilots | The fine estimate, with any interferers found, and EP without the code blocks that have passed. |
| rounds | The channel is fitted to all symbols, and the decoder's LLRs are EP's priors, for as long as that helps. |
"""

import itertools
import math
import operator
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....coding.ldpc.decoder import Effort
from ....coding.ldpc.transport import TransportBlock
from ....ofdm.refine import Judge, refine
from ..carrier import Carrier
from ..grants import BadGrant
from ..harq import Held
from ..mapping import width_of
from ..pusch import Pusch
from ..results import PuschResult, sample_of
from .equaliser import SlotEqualiser
from .intake import lay
from .other_detectors import OtherDetector
from .readings import read_grant
from .reception import Reception
from .state import as_complex

_FIRST_EFFORT, _LATER_EFFORT = Effort(limit=12, patience=2), Effort(limit=30, patience=3)
_HOPELESS = 0.3  # a margin from which no round has been seen to lead to a block
_GAIN = 1.01  # of the margins, or of the SNR without a code, that a round must bring for another to follow
_FEWER_CHECKS = 0.97  # or of the checks that fail


class Settings(NamedTuple):
    antennas: int
    detector: OtherDetector | None  #: None for `auto`
    rounds: int  #: the most, for users with a code
    refits: int  #: and for those without
    wants_symbols: bool = False  #: they are a result too, so no slot ends at the first pass


class Slot(NamedTuple):
    """What is to be received."""

    carrier: Carrier
    y: np.ndarray  #: as `SlotEqualiser.begin` takes it
    number: int
    users: Sequence[Any]  #: which fit the carrier and each other; for `receive_grants`, also bad grants
    earlier: Sequence[Held | None]  #: what HARQ has of each one's block


def _least_margin(code: TransportBlock) -> float:
    """Under any at which a block has been seen to decode, at rates from 0.19 to 0.93. A short one may be lucky."""
    return 1 + (1 - code.code_rate) / 4 - 200 / code.cut.checked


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
                reception.pilots_variance = float(np.median(sample_of(reception.observations[1])))
            if reception.code:
                reception.decode(_LATER_EFFORT, with_feedback=True)
        gains = [self._has_gained(each, equaliser) for each in were_open]
        return not any(gains) or not any(each.is_open for each in were_open) or self.is_late()

    def _has_gained(self, reception: Reception, equaliser: SlotEqualiser) -> bool:
        if not reception.is_open:
            return self.rounds <= self._settings.rounds
        if reception.code:
            margins = reception.margins()
            merit, failed = (sum(margins) + 2 * (reception.code.cut.blocks - len(margins))), reception.failed_checks()
            needed, most = _least_margin(reception.code), self._settings.rounds
            has_hope = max(margins) > _HOPELESS and max(*margins, reception.best_margin(equaliser.state)) > needed
            failed = failed if max(margins) > needed else math.inf  # below that they change by chance alone
        else:
            merit, failed = float(np.mean(np.log1p(1 / (reception.observations[1] + 1e-9)))) ** 4, 1.0
            has_hope, most = reception.is_heard(equaliser.state, equaliser.users), self._settings.refits
        if not has_hope and not reception.is_heard(equaliser.state, equaliser.users):
            reception.give_up_as_silent(equaliser.state)
        best, fewest = self._merits.get(reception, (0.0, math.inf))
        self._merits[reception] = max(merit, best), min(failed, fewest)
        return has_hope and self.rounds <= most and (merit > _GAIN * best or failed < _FEWER_CHECKS * fewest)

    def teach(self, equaliser: SlotEqualiser) -> None:
        for reception in self._receptions:
            reception.teach(equaliser.state)


def receive_grants(slot: Slot, settings: Settings, deadline: float = math.inf) -> list[PuschResult]:
    """One result for each grant, also for those that cannot be followed."""
    users, held, refused = [], [], {}
    for index, (grant, earlier) in enumerate(itertools.zip_longest(slot.users, slot.earlier)):
        if isinstance(grant, BadGrant):
            refused[index] = PuschResult(Pusch(grant.rnti), slot.number, error=grant.error)
        elif grant.is_coded and grant.tb_size is None and earlier is None:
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
        receptions.append(Reception(user, slot.carrier, slot.number, layers, earlier))
        layers += user.layers
    equaliser = SlotEqualiser(settings.antennas, width_of(slot.carrier), layers, settings.detector)
    for reception in receptions:
        lay(equaliser.state, reception.layers.start, reception.footprint, slot.number)
        dmrs_symbols |= reception.footprint.dmrs_symbols
    equaliser.begin(slot.y, dmrs_symbols)
    for user in slot.users:
        if user.dc_position is not None:
            as_complex(equaliser.state.y)[..., user.dc_position] = 0
    judge, readings = _CodeJudge(receptions, settings, deadline), []
    _first_pass(equaliser, receptions, decodes=settings.detector is None and not settings.wants_symbols)
    if any(each.is_open for each in receptions) and not judge.is_late():
        judge.teach(equaliser)
        for reception in filter(operator.attrgetter("is_open"), receptions):
            reception.find_turn(equaliser.state)
        equaliser.fit_pilots()
        equaliser.detect_again()
        is_content = judge.is_content(equaliser)
        if may_read and not judge.has_run_out:
            readings = [read_grant(each, equaliser, slot.carrier, slot.number) for each in receptions]
        if not is_content and not any(read and read.is_plain for read in readings):
            refine(equaliser, judge, max(settings.rounds, settings.refits))
    results = [each.result(equaliser.state, layers, equaliser.gains) for each in receptions]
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
        elif read is None and (result.crc_ok or not results[index].crc_ok):
            results[index] = result
    return results


def _first_pass(equaliser: SlotEqualiser, receptions: list[Reception], decodes: bool) -> None:
    equaliser.pass_quickly(max([each.user.bits_a_symbol for each in receptions]))
    for reception in receptions:
        reception.take(equaliser.state)
        if reception.code and decodes:
            reception.decode(_FIRST_EFFORT, with_feedback=False)
