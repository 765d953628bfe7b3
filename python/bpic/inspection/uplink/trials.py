"""Trying other values of a failing user's fields on one slot's grid."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...coding import small_block
from ...qam import ORDERS
from ...signals.nr import dmrs, mcs
from ...signals.nr.carrier import Carrier
from ...signals.nr.grant import HOPPINGS, Grant
from ...signals.nr.grants import fitted
from ...signals.nr.grid.ladder import Settings, Slot, receive_slot
from ...signals.nr.multiplexing import BETAS_OF_ACK
from ...signals.nr.pusch import Pusch
from ...signals.nr.results import PuschResult, Reading, ReceivedSlot
from . import scrambling

Changes = dict[str, Any]
_OCCUPIED = 0.25  # of the user's own blocks' power, from which a resource block has its DM-RS
MOST_USERS = 4  # that are looked into


def changed(user: Grant, changes: Changes) -> Grant | None:
    """None if there is no such grant. A new MCS brings its own constellation, rate and size."""
    if "mcs_index" in changes:
        changes = changes | {"qam": None, "code_rate": None, "tb_size": None}
    unsaid = {name: value for name, value in user.unsaid.items() if name not in changes}
    with contextlib.suppress(ValueError):
        return user.changed(**changes, unsaid=unsaid)
    return None


def readings_of(user: Grant, changes: Changes) -> list[Reading]:
    found = [Reading(name, value, True, user.rnti) for name, value in changes.items() if value != getattr(user, name)]
    if "n_id" in changes and changes.get("dmrs_n_id") == user.dmrs_n_id and "dmrs_n_id" in user.unsaid:
        found.append(Reading("dmrs_n_id", user.dmrs_n_id, False, user.rnti))  # or it would follow the new `n_id`
    return found


def of_the_dmrs(user: Pusch) -> Iterator[Changes]:
    """Those under which a slot may be missed altogether."""
    yield from ({"dmrs_port": port} for port in range(6) if [port] != user.ports[:1])
    yield {"dmrs_config_type": 3 - user.dmrs_config_type}
    yield {"dmrs_release_16": not user.dmrs_release_16}
    yield {"dmrs_n_scid": 1 - user.dmrs_n_scid}
    yield {"dmrs_type_a_position": 5 - user.dmrs_type_a_position}
    yield {"mapping_type": "B" if user.mapping_type == "A" else "A"}
    yield from ({"transform_precoding": True, "dmrs_hopping": hopping} for hopping in HOPPINGS)
    yield {"transform_precoding": False, "dmrs_hopping": "neither", "pi2_bpsk": False}


def _of_control(user: Pusch) -> Iterator[Changes]:
    if user.transform_precoding:
        yield {"pi2_bpsk": not user.pi2_bpsk}
    if user.control_bits:
        yield from ({"beta_ack": beta} for beta in BETAS_OF_ACK)
        yield from ({"uci_scaling": scaling} for scaling in (0.5, 0.65, 0.8, 1.0))


def _of_the_pucch(user: Any) -> Iterator[Changes]:
    yield from ({name: not getattr(user, name)} for name in ("additional_dmrs", "pi2_bpsk"))
    yield from ({"dmrs_hopping": hopping} for hopping in HOPPINGS)
    yield from ({"occ_length": length, "occ_index": index} for length in (2, 4) for index in range(length))
    if user.bits > small_block.MOST_BITS:  # without a CRC, other sizes would pass too
        yield from ({"bits": bits} for bits in range(max(user.bits - 8, small_block.MOST_BITS + 1), user.bits + 9))


class _Trials:
    def __init__(self, carrier: Carrier, slot: ReceivedSlot, index: int) -> None:
        assert slot.grid is not None
        self._carrier, self._number, self._y = carrier, slot.slot_number, np.ascontiguousarray(slot.grid, np.complex64)
        self._result = slot.users[index]
        self._others = [
            each.user for each in slot.users if each is not self._result and not (each.error or each.silent)
        ]

    def _receive(self, user: Grant | None) -> PuschResult | None:
        users = [] if user is None else fitted([user, *self._others], self._carrier)
        good = [each for each in users if isinstance(each, Grant) and (each.tb_size or not each.has_block)]
        if not users or len(good) < len(users):
            return None
        slot = Slot(self._carrier, self._y, self._number, good, [None] * len(good))
        return receive_slot(slot, Settings(self._y.shape[2], None, 0, 0))[0]

    def mending(self) -> list[Reading]:
        user = self._result.user
        own = self._candidates(user) if isinstance(user, Pusch) else _of_the_pucch(user)
        for changes in itertools.chain(self._other_scramblings(), own):
            if (result := self._receive(changed(user, changes))) and result.is_good:
                return readings_of(user, changes) + list(result.readings)
        return []

    def _other_scramblings(self) -> Iterator[Changes]:
        user, llr = self._result.user, self._result.llr
        if not user.is_coded or self._result.crc_ok or not len(llr):
            return
        if (rnti := scrambling.likeliest(user, llr, "rnti")) != user.rnti:
            yield {"rnti": rnti}
        if (n_id := scrambling.likeliest(user, llr, "n_id")) != user.n_id:
            yield {"n_id": n_id, "dmrs_n_id": n_id}  # of a DM-RS of low PAPR, many identities give the same
            yield {"n_id": n_id, "dmrs_n_id": user.dmrs_n_id}

    def _candidates(self, user: Pusch) -> Iterator[Changes]:
        if self._result.silent:
            yield from of_the_dmrs(user)
            return
        yield from _of_control(user)
        if self._result.crc_ok or not user.has_data:
            return
        if not user.is_coded:
            yield from ({"qam": order} for order in ORDERS if order != user.qam and self._result.foreign)
        else:
            yield from self._other_schemes(user)
            yield from ({"rv": rv, "new_data": user.new_data} for rv in range(4) if rv != user.rv)
            yield from ({"overhead": overhead} for overhead in (0, 6, 12, 18) if overhead != user.overhead)
            yield from ({"symbol_count": count} for count in range(14 - user.first_symbol, 3, -1))
            yield from (
                {"layers": layers, "dmrs_port": user.ports[0]} for layers in range(1, 5) if layers != user.layers
            )
            yield from ({"cdm_groups_without_data": groups} for groups in (1, 2, 3))
            yield {"dmrs_length": 3 - user.dmrs_length}
            yield from of_the_dmrs(user)
            yield from self._other_allocations(user)

    def _other_schemes(self, user: Pusch) -> Iterator[Changes]:
        tried: set[mcs.Scheme] = set()
        for table, index in itertools.product(sorted((1, 2, 3), key=lambda table: table != user.mcs_table), range(29)):
            scheme = mcs.scheme(table, index, user.transform_precoding, user.pi2_bpsk)
            if scheme.code_rate and scheme not in tried:
                tried.add(scheme)
                yield {"mcs_table": table, "mcs_index": index}

    def _other_allocations(self, user: Pusch) -> Iterator[Changes]:
        """From the resource blocks that hold its DM-RS."""
        blocks = self._carrier.resource_blocks
        if user.transform_precoding:  # whose DM-RS is another for each allocation
            return
        wide = user.without_code().changed(first_rb=0, rb_count=blocks)
        slot = Slot(self._carrier, self._y, self._number, [wide], [None])
        channel = receive_slot(slot, Settings(self._y.shape[2], None, 0, 0), may_read=False)[0].channel
        power = np.mean(np.abs(channel.reshape(blocks, -1)) ** 2, axis=1)
        own = power[user.first_rb : user.subcarriers.stop // dmrs.SUBCARRIERS]
        edges = np.diff(np.r_[0, power > _OCCUPIED * np.median(own[own >= own.max() / 10]), 0])
        starts, stops = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)
        for first, stop in itertools.product({*starts[:3].tolist(), user.first_rb}, stops[-3:].tolist()):
            yield {"first_rb": first, "rb_count": stop - first}


def read_from_grid(carrier: Carrier, slot: ReceivedSlot) -> list[Reading]:
    """Those with which the slot's failing or silent users decode. It has kept its grid."""
    failing = [index for index, each in enumerate(slot.users) if not each.is_good and not each.error]
    return [reading for index in failing[:MOST_USERS] for reading in _Trials(carrier, slot, index).mending()]
