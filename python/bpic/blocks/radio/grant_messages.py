"""Reading a grant from a message. A busy cell sends thousands in a second."""

import json
from typing import Any

import numpy as np
import pmt

from ...signals.nr.grant import KEPT_GRANTS
from ...support.caching import cached_by
from ..runtime.messages import Pmt

_KEYS_OF_SLOT = {name: pmt.intern(name) for name in ("frame", "slot_number")}


def fields_of(message: Pmt) -> dict[str, Any]:
    """Of a dictionary; or of a PDU with JSON, or with no bytes and the dictionary as its metadata."""
    fields = None
    if pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message)):
        text = bytes(pmt.u8vector_elements(pmt.cdr(message)))
        fields = json.loads(text) if text else fields_of(pmt.car(message))
    elif pmt.is_pair(message) and pmt.is_dict(message):
        fields = {}
        for name, key in _KEYS_OF_SLOT.items():
            if pmt.is_integer(value := pmt.dict_ref(message, key, pmt.PMT_NIL)):
                fields[name], message = pmt.to_long(value), pmt.dict_delete(message, key)
        fields |= _other_fields(message)
    if not isinstance(fields, dict):
        raise ValueError(f"it must be a dictionary, or a PDU with one as JSON, got {str(message)[:60]}")
    return fields


@cached_by(pmt.serialize_str, KEPT_GRANTS)
def _other_fields(table: Pmt) -> dict[str, Any]:
    """Without its slot, a grant comes again and again. Reading it takes ten times as long as recognising it."""
    return {name: np.asarray(value).tolist() for name, value in (pmt.to_python(table) or {}).items()}
