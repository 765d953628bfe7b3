"""The TOML description of a 5G NR uplink, which `docs/nr-uplink.md` specifies."""

from typing import Any

from ...support import checks
from .grant import Grant
from .grants import user_of
from .pusch import FIELDS
from .uplink import Uplink

_OF_THE_CARRIER = (
    "resource_blocks", "subcarrier_spacing", "carrier_frequency", "first_crb", "sample_rate", "prefix", "tdd_pattern",
)  # fmt: skip


def uplink_of(document: dict[str, Any]) -> Uplink:
    table = checks.keys("it", document, ("version", "nr"))["nr"]
    carrier = dict(checks.keys("[nr]", table, (*_OF_THE_CARRIER, "pusch", "users")))
    shared, users = checks.keys("[nr.pusch]", carrier.pop("pusch", {}), FIELDS), carrier.pop("users", [])
    if "resource_blocks" not in carrier or not isinstance(users, list):
        raise ValueError("[nr] must have resource_blocks, and a table [[nr.users]] for each standing user")
    return Uplink([_user(number, shared, own) for number, own in enumerate(users)], shared=shared, **carrier)


def _user(number: int, shared: dict[str, Any], own: object) -> Grant:
    try:
        return user_of("its table", own, shared)
    except ValueError as error:
        raise ValueError(f"user {number}: {error}") from None
