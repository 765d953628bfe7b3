"""Grants as files and messages give them, and whether they can be followed."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from ...support import checks
from ...support.caching import cached_by
from . import pucch, pusch
from .carrier import FRAMES, Carrier
from .dmrs import SUBCARRIERS
from .grant import KEPT_GRANTS, Grant
from .pucch import Pucch
from .pusch import Pusch

MOST_LAYERS = 64  #: in a slot


class BadGrant(NamedTuple):
    rnti: int
    error: str


AnyGrant = Grant | BadGrant
FIELDS = list(dict.fromkeys(pusch.FIELDS + pucch.FIELDS))


def user_of(what: str, fields: Any, shared: dict[str, Any]) -> Grant:
    """From fields of a file or a message, over those that the PUSCH has in common. A `format` makes it a PUCCH."""
    if "format" not in checks.keys(what, fields, FIELDS):
        return Pusch(**shared | checks.keys(f"{what}, without a format,", fields, pusch.FIELDS))
    of_cell = {name: shared[name] for name in ("rnti", "n_id") if name in shared}
    return Pucch(**of_cell | checks.keys(f"{what}, for the PUCCH,", fields, pucch.FIELDS))


@cached_by(lambda fields, shared: repr((fields, shared)), KEPT_GRANTS)  # as text, True is not 1
def grant_of(fields: dict[str, Any], shared: dict[str, Any]) -> AnyGrant:
    """A scheduler gives the same ones again and again, and checking one takes a tenth of a slot's time."""
    try:
        return user_of("a grant", fields, shared)
    except (ValueError, TypeError) as error:
        rnti = fields.get("rnti", shared.get("rnti", 1))
        return BadGrant(rnti if type(rnti) is int and 0 <= rnti < 1 << 16 else 0, str(error))


def check_users(users: object) -> Sequence[Grant]:
    if not isinstance(users, Sequence) or not all(isinstance(user, Grant) for user in users):
        raise ValueError(f"users must be a list of bpic.nr.Pusch or Pucch, got {users!r}")
    return users


def good_ones(grants: Sequence[AnyGrant]) -> list[Grant]:
    return [grant for grant in grants if isinstance(grant, Grant)]


def fitted(grants: Sequence[AnyGrant], carrier: Carrier) -> list[AnyGrant]:
    """Each with its `rb_count`. One is bad if it leaves the carrier, or cannot be told from one before it."""
    checked: list[AnyGrant] = []
    good: list[Grant] = []
    for grant in grants:
        if isinstance(grant, Grant):
            try:
                grant = _fitted(grant, carrier, good)
                good.append(grant)
            except ValueError as error:
                grant = BadGrant(grant.rnti, str(error))
        checked.append(grant)
    return checked


def _fitted(user: Grant, carrier: Carrier, others: list[Grant]) -> Grant:
    blocks = carrier.resource_blocks
    if isinstance(user, Pusch) and user.rb_count is None:
        user = _with_blocks(user, max(blocks - user.first_rb, 1), tuple(user.unsaid))
    if user.subcarriers.stop > carrier.subcarriers:
        name = "first_rb" if user.hops[0].subcarriers.stop > carrier.subcarriers else "second_hop_rb"
        count = len(user.hops[0].subcarriers) // SUBCARRIERS
        raise ValueError(
            f"{name} is {getattr(user, name)} and rb_count {count}, but there are {blocks} resource_blocks"
        )
    if user.dc_position is not None and user.dc_position >= carrier.subcarriers:
        raise ValueError(
            f"dc_position must be under the grid's {carrier.subcarriers} subcarriers, got {user.dc_position}"
        )
    if user.has_block and user.tb_size is not None:
        user.code  # noqa: B018 - it checks the size
    if sum(other.layers for other in others) + user.layers > MOST_LAYERS:
        raise ValueError(f"layers: a slot may have {MOST_LAYERS} in all")
    for other in others:
        if _have_one_dmrs(user, other):
            names = "dmrs_port" if isinstance(user, Pusch) else "dmrs_n_id and occ_index"
            raise ValueError(
                f"check {names}: RNTI {other.rnti} has the same port and sequence on the same resource blocks, so "
                "the two cannot be told apart"
            )
    return user


@functools.lru_cache(maxsize=256)
def _with_blocks(user: Pusch, count: int, unsaid: tuple[str, ...]) -> Pusch:
    """What is `unsaid` is no part of a grant's value, but the copy must have it."""
    return dataclasses.replace(user, rb_count=count)


def _have_one_dmrs(a: Grant, b: Grant) -> bool:
    if set(a.ports).isdisjoint(b.ports) or a.dmrs_sequence != b.dmrs_sequence:
        return False
    return any(
        own.subcarriers.start < other.subcarriers.stop
        and other.subcarriers.start < own.subcarriers.stop
        and not set(own.dmrs_symbols).isdisjoint(other.dmrs_symbols)
        for own, other in itertools.product(a.hops, b.hops)
    )


class Granted(NamedTuple):
    """A grant, and its slot."""

    slot_number: int
    grant: AnyGrant
    frame: int | None = None


def granted_of(fields: dict[str, Any], shared: dict[str, Any], carrier: Carrier) -> Granted:
    """Of a row of a file, or a message. Only a bad `slot_number` or `frame` raises an error."""
    fields = dict(fields)
    number, frame = carrier.check_slot_number(fields.pop("slot_number", None)), fields.pop("frame", None)
    return Granted(
        number, grant_of(fields, shared), None if frame is None else checks.integer("frame", frame, 0) % FRAMES
    )
