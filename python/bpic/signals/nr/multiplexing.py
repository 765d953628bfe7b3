"""Which of a PUSCH's elements carry control information, and which its data: TS 38.212 §6.2.7 and §6.3.2.4."""

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...coding.ldpc.segmentation import segment
from . import control
from .dmrs import cdm_groups

if TYPE_CHECKING:
    from .pusch import Pusch

DATA = "data"
#: TS 38.213, table 9.3-1
BETAS_OF_ACK = (1.0, 2.0, 2.5, 3.125, 4.0, 5.0, 6.25, 8.0, 10.0, 12.625, 15.875, 20.0, 31.0, 50.0, 80.0, 126.0)
_PUNCTURING = 2  # so many bits of HARQ-ACK replace other symbols, in places that are reserved for them


class Part(NamedTuple):
    """Of a codeword. Its places count the user's elements in their order, each with a symbol of every layer."""

    name: str  #: `DATA`, or that of its control information
    places: np.ndarray
    is_punctured: np.ndarray  #: for each place


class _Room:
    """The elements that control information may still take, symbol by symbol."""

    def __init__(self, user: "Pusch") -> None:
        count, with_dmrs = len(user.subcarriers), user.dmrs_symbols
        beside_dmrs = count - count // cdm_groups(user.dmrs_config_type) * user.cdm_groups_without_data
        self.symbol = np.repeat(user.symbols, [beside_dmrs if t in with_dmrs else count for t in user.symbols])
        self.is_free = ~np.isin(self.symbol, with_dmrs)
        self.is_after_dmrs = self.symbol > with_dmrs[0]

    def spread(self, count: int, is_allowed: np.ndarray) -> np.ndarray:
        """Whole symbols from the first on, and the rest evenly over the next."""
        allowed = np.flatnonzero(is_allowed)
        if count >= len(allowed) or count <= 0:
            return allowed[: max(count, 0)]
        last = self.symbol[allowed[count - 1]]
        whole, of_last = allowed[self.symbol[allowed] < last], allowed[self.symbol[allowed] == last]
        left = count - len(whole)
        return np.r_[whole, of_last[:: len(of_last) // left][:left]]


def _wanted(user: "Pusch", bits: int, beta: float, elements: int) -> int:
    """The elements at which control bits are `beta` times as well protected as the data."""
    with_crc = bits + control.crc_bits(bits)
    if not user.has_data:
        assert user.code_rate is not None
        return math.ceil(with_crc * beta / (user.code_rate * user.bits_a_symbol))
    assert user.tb_size is not None
    cut = segment(user.tb_size, user.target_rate, user.bits_a_symbol, user.layers, elements, None)
    return math.ceil(with_crc * beta * elements / (cut.blocks * cut.information))


@functools.lru_cache(maxsize=64)
def parts_of(user: "Pusch") -> tuple[Part, ...]:
    """In the order in which they are written, so one that punctures comes last."""
    room, places = _Room(user), dict[str, np.ndarray]()
    elements, punctures = int(room.is_free.sum()), user.ack_bits <= _PUNCTURING
    most = math.ceil(user.uci_scaling * elements) if user.has_data else elements

    def of_ack(bits: int) -> int:
        limit = math.ceil(user.uci_scaling * np.count_nonzero(room.is_free & room.is_after_dmrs))
        return min(_wanted(user, bits, user.beta_ack, elements), limit)

    is_for_ack = np.zeros_like(room.is_free)
    is_for_ack[room.spread(of_ack(max(user.ack_bits, _PUNCTURING)), room.is_free & room.is_after_dmrs)] = True
    acknowledging = room.spread(of_ack(user.ack_bits), is_for_ack)
    if not punctures:
        room.is_free[acknowledging] = False
    if user.csi1_bits:
        count = most - int(is_for_ack.sum())
        if user.has_data or user.csi2_bits:
            count = min(_wanted(user, user.csi1_bits, user.beta_csi1, elements), count)
        places["csi1"] = room.spread(count, room.is_free & ~is_for_ack)
        room.is_free[places["csi1"]] = False
    if user.csi2_bits:
        count = most - (elements - int(room.is_free.sum()))
        if user.has_data:
            count = min(_wanted(user, user.csi2_bits, user.beta_csi2, elements), count)
        places["csi2"] = room.spread(count, room.is_free)
        room.is_free[places["csi2"]] = False
    if user.has_data:
        places[DATA] = np.flatnonzero(room.is_free | np.isin(room.symbol, user.dmrs_symbols))
        if not len(places[DATA]):
            raise ValueError("its control information leaves no room for data; lower its betas or uci_scaling")
    parts = [Part(name, own, np.isin(own, acknowledging)) for name, own in places.items()]
    if user.ack_bits:
        parts.append(Part("ack", acknowledging, np.zeros(len(acknowledging), bool)))
    for part in parts:
        if part.name != DATA:
            coded_bits = len(part.places) * user.layers * user.bits_a_symbol
            control.check_sizes(f"{part.name}_bits", user.control_bits[part.name], coded_bits)
    return tuple(parts)
