"""Reading the turn of TS 38.211 §5.4 from a slot.

The channel is taken from the first DM-RS alone. Each later DM-RS then shows its symbol's phase, and the fourth power of
the data shows every other symbol's, up to quarter turns. Those are held against each carrier frequency of the raster.
The turn repeats every 128 subcarrier spacings, so the frequency that is read need not be the radio's.
"""

from typing import NamedTuple

import numpy as np

from .. import mapping
from ..dmrs import SYMBOLS
from ..pusch import Pusch
from ..results import PuschResult
from .place import Place
from .trial import Depth, Receive

_RASTER = 5e3  # in Hz; TS 38.104 §5.4.2.1
_OWN_TURNS = np.linspace(-0.04, 0.04, 9)  # in radians a symbol: what the prefixes may have left of the carrier offset
_AS_GOOD = 8.0, 0.12  # in nats, and as a share of the best score: by which another may fall short of that
_SAME_BITS = 0.6  # the most by which the phases of two frequencies differ that give the same bits, in radians
_MOST_TURNS = 9


class Turn(NamedTuple):
    frequency: float
    is_stated: bool  #: by the recording, or as no turn at all
    offset: float | None  #: in subcarriers: the carrier offset that would look the same, if one would


def fitting_turns(place: Place, receive: Receive) -> tuple[bool, list[Turn]]:
    """Whether the one of its lock is among them; and the others, with the likeliest first."""
    carrier, users = place.lock.carrier, [grant for grant in place.grants if isinstance(grant, Pusch)]
    assumed, period = carrier.carrier_frequency or 0.0, round(128 * carrier.subcarrier_spacing / _RASTER)
    nearby = _RASTER * (round(assumed / _RASTER) + np.array(sorted(range(-period // 2, period // 2), key=abs)))
    stated = [assumed, carrier.tuned_to or 0.0, 0.0]
    frequencies = np.r_[stated, np.where(nearby < 0, nearby + period * _RASTER, nearby)]
    phases = -2 * np.pi * (np.outer(frequencies - assumed, carrier.seconds_in_subframe(place.count)) % 1)
    only_first = [user.without_code().changed(dmrs_additional_position=0) for user in users]
    scores = np.zeros((len(frequencies), len(_OWN_TURNS)))
    for user, result in zip(users, receive(place._replace(grants=only_first), Depth.SYMBOLS) if users else []):
        if not result.silent:
            first = user.dmrs_symbols[0]
            tried = (phases - phases[:, [first]])[:, None] + np.outer(_OWN_TURNS, np.arange(SYMBOLS) - first)
            of_dmrs, of_data = _phasors(user, result, place)
            scores += (np.exp(-1j * tried) @ of_dmrs + np.exp(-4j * tried) @ of_data).real
    best = scores.max(axis=1)
    fitting = np.flatnonzero(best > best.max() - max(_AS_GOOD[0], _AS_GOOD[1] * best.max()))
    turns, chosen = [], list[np.ndarray]()
    for index in sorted(
        fitting, key=lambda index: (min(index, len(stated)), -scores[index, len(_OWN_TURNS) // 2].round())
    ):
        phasors = np.exp(1j * phases[index])
        if all(_steady_turn(phasors * other.conj(), _SAME_BITS, 0.15) is None for other in chosen):
            chosen.append(phasors)
            steady = _steady_turn(phasors, 0.2, np.pi)
            offset = None if steady is None else steady / (2 * np.pi) * SYMBOLS / 15
            turns.append(Turn(float(frequencies[index]), index < len(stated), offset))
        if len(turns) == _MOST_TURNS:
            break
    does_fit = fitting[0] == 0
    return does_fit, turns[int(does_fit) :]


def _steady_turn(phasors: np.ndarray, tolerance: float, largest: float) -> float | None:
    """In radians a symbol, if all steps are the same and it is no more than the `largest`."""
    steps = phasors[1:] * phasors[:-1].conj()
    turn = float(np.angle(steps.sum()))
    return turn if abs(turn) <= largest and np.abs(np.angle(steps * np.exp(-1j * turn))).max() < tolerance else None


def _phasors(user: Pusch, result: PuschResult, place: Place) -> tuple[np.ndarray, np.ndarray]:
    """[14] each: those of the DM-RS and of the data's fourth power, weighted so that their real parts are in nats."""
    carrier = place.lock.carrier
    weighted = result.mean / (1 + result.variance)
    z = mapping.placed(result.user, carrier, weighted)
    on_grid = mapping.layers_of(result.user, carrier, place.number, weighted)
    known, later = mapping.layers_of(user, carrier, place.number), user.dmrs_symbols[user.dmrs_length :]
    data = [t for t in user.symbols if t not in user.dmrs_symbols]
    found = np.zeros((2, SYMBOLS), complex)
    for row, symbols, values in ((0, later, on_grid * known.conj()), (1, data, -(z**4) / (1 + np.abs(z) ** 2))):
        if symbols:
            own = values[:, symbols].astype(complex)
            deviations = own.sum(axis=(0, 2)) / np.sqrt(np.sum(np.abs(own) ** 2, axis=(0, 2)) + 1e-30)
            found[row, symbols] = 2 * deviations * np.sqrt(max(np.mean(np.abs(deviations) ** 2) - 1, 0))
    return found[0], found[1]
