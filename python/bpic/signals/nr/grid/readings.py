"""Reading from the signal where a user's DM-RS lies, and how strong it is."""

import contextlib
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .. import dmrs, mapping
from ..carrier import Carrier
from ..multiplexing import BETAS_OF_ACK, parts_of
from ..pusch import Pusch
from ..results import PLAIN_FIT, PuschResult, Reading
from . import summary, symbols
from .control_decoding import SURE, ControlDecoding
from .equaliser import SlotEqualiser
from .noise import ALL_SYMBOLS
from .reception import Reception
from .state import State

# Of a symbol's coherence with the DM-RS, over the best one's: from which it holds DM-RS, and how near that is in doubt.
_PRESENT, _DOUBT = 0.62, 0.1
_BY_CHANCE = 3.3  # over the root of their number, the coherence that random symbols top once in 50,000 times
_ENOUGH = 150  # values of DM-RS in a symbol
_LEVELS_DB = (0.0, 3.0, 4.77, 6.0)
_OTHER_LEVEL_DB = 1.5


class ReadGrant(NamedTuple):
    user: Pusch
    readings: tuple[Reading, ...]
    is_plain: bool = False  #: whether the signal leaves no doubt, so that no CRC need bear it out

    def is_borne_out(self, before: PuschResult, after: PuschResult) -> bool:
        if before.is_complete:  # the rounds can make up for a wrong level
            return after.is_complete and after.rounds < before.rounds
        return after.is_complete or self.is_plain or after.distance < min(0.5 * before.distance, PLAIN_FIT)


def read_grant(reception: Reception, equaliser: SlotEqualiser, carrier: Carrier, slot_number: int) -> ReadGrant | None:
    """After a detection. None if nothing speaks against the grant."""
    user = reception.user
    if not isinstance(user, Pusch) or not reception.is_open or not reception.is_heard(equaliser.state, equaliser.users):
        return None
    if read := _read_reservation(user, reception):
        return read
    if reception.block is None or reception.block.is_far_from_code():
        read = _read_positions(user, _coherences(user, reception.layers.start, equaliser.state, carrier, slot_number))
    return read or _read_level(user, reception)


def _read_reservation(user: Pusch, reception: Reception) -> ReadGrant | None:
    """A grant without HARQ-ACK may well leave out `beta_ack`, and yet its CSI makes room for that."""
    if user.ack_bits or not user.csi1_bits or "beta_ack" not in user.unsaid:
        return None
    evidences, tried = {}, set[bytes]()
    for beta in (user.beta_ack, *BETAS_OF_ACK):
        with contextlib.suppress(ValueError):  # it leaves no room
            other = user.changed(beta_ack=beta)
            (part,) = (each for each in parts_of(other) if each.name == "csi1")
            if part.places.tobytes() not in tried:
                tried.add(part.places.tobytes())
                trial = ControlDecoding(other, part, reception.polar)
                trial.decode(*reception.observations, SURE)
                evidences[beta] = trial.evidence
    best = max(evidences, key=evidences.__getitem__)
    return _changed(user, beta_ack=best) if best != user.beta_ack and evidences[best] > SURE else None


def _changed(user: Pusch, **values: Any) -> ReadGrant:
    changes = {name: value for name, value in values.items() if value != getattr(user, name)}
    readings = tuple(Reading(name, value, name not in user.unsaid, user.rnti) for name, value in changes.items())
    unsaid = {name: value for name, value in user.unsaid.items() if name != "tb_size"}
    size = None if "tb_size" in user.unsaid else user.tb_size
    return ReadGrant(user.changed(**changes, tb_size=size, unsaid=unsaid), readings)


def _coherences(user: Pusch, layer: int, s: State, carrier: Carrier, slot_number: int) -> np.ndarray:
    """[14]: of each symbol with the DM-RS that it would hold, as its first `layer`'s channel sees it; from 0 to 1."""
    known = np.zeros((dmrs.SYMBOLS, len(s.level)), np.complex64)
    mapping.lay_dmrs(user, carrier, slot_number, known[None], ALL_SYMBOLS)
    places = np.flatnonzero(known[0])
    places = places[:: len(places) // _ENOUGH | 1]  # an odd step keeps the cover codes apart
    coherences = np.empty(dmrs.SYMBOLS)
    summary.coherences(s, layer, known, places.astype(np.uint32), coherences)
    return coherences


def _read_positions(user: Pusch, coherence: np.ndarray) -> ReadGrant | None:
    surplus = coherence / coherence[user.dmrs_symbols].max() - _PRESENT
    firsts = (2, 3) if user.mapping_type == "A" else (user.dmrs_type_a_position,)
    scores = {(user.dmrs_additional_position, user.dmrs_type_a_position): surplus[user.dmrs_symbols].sum() + _DOUBT / 2}
    for additional, first in itertools.product(range(4 // user.dmrs_length), firsts):
        with contextlib.suppress(ValueError):  # it has no room
            with_dmrs = dmrs.symbols(user.mapping_type, user.dmrs_length, additional, first, user.symbols)
            if (additional, first) != (3, 3):
                scores.setdefault((additional, first), surplus[list(with_dmrs)].sum())
    additional, first = max(scores, key=scores.__getitem__)
    if (additional, first) == (user.dmrs_additional_position, user.dmrs_type_a_position):
        return None
    try:
        read = _changed(user, dmrs_additional_position=additional, dmrs_type_a_position=first)
    except ValueError:  # its control information would have no room
        return None
    values = min(2 * len(user.subcarriers) // user.dmrs_period, _ENOUGH)
    is_plain = (
        _PRESENT * coherence.max() > _BY_CHANCE / math.sqrt(values) and np.abs(surplus[user.symbols]).min() > _DOUBT
    )
    return read._replace(is_plain=is_plain) if is_plain or user.is_coded else None


def _read_level(user: Pusch, reception: Reception) -> ReadGrant | None:
    """The data has a power of 1 if the DM-RS has the level that is assumed."""
    power, total = symbols.power(*reception.observations)
    if power <= 0 or abs(10 * math.log10(power)) < _OTHER_LEVEL_DB or abs(power - 1) < 4 / math.sqrt(total):
        return None
    level = min(_LEVELS_DB, key=lambda level: abs(level - user.dmrs_power_db + 10 * math.log10(power)))
    return _changed(user, dmrs_power_db=level) if abs(level - user.dmrs_power_db) > 1 else None
