"""From what a user has to say to the symbols of its codeword."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...support import checks
from . import control
from .grant import Grant
from .multiplexing import DATA, Part, parts_of
from .precoding import constellation
from .pusch import Pusch

#: A transport block's bytes, a PUCCH's bits, or a dictionary with any of `data`, `ack`, `csi1` and `csi2`.
Payload = Any


@functools.lru_cache(maxsize=64)
def parts(user: Grant) -> tuple[Part, ...]:
    if isinstance(user, Pusch) and user.control_bits:
        return parts_of(user)
    elements = user.coded_bits // (user.bits_a_symbol * user.layers)
    return (Part(next(iter(user.control_bits), DATA), np.arange(elements), np.zeros(elements, bool)),)


def random_control(user: Grant, random_bytes: Callable[[int], bytes]) -> dict[str, Any]:
    return {name: np.frombuffer(random_bytes(count), np.uint8) & 1 for name, count in user.control_bits.items()}


def _encoded(user: Grant, part: Part, content: Any) -> np.ndarray:
    if part.name != DATA:
        bits = checks.bits(part.name, content, user.control_bits[part.name])
        return control.encode(bits, len(part.places) * user.layers * user.bits_a_symbol, user.bits_a_symbol)
    assert isinstance(user, Pusch)
    if 8 * len(data := bytes(content)) != user.code.size:
        raise ValueError(f"RNTI {user.rnti} sends blocks of {user.code.size // 8} bytes, got {len(data)}")
    return user.code.encode(np.unpackbits(np.frombuffer(data, np.uint8)), user.rv)


def coded_bits_of(user: Grant, payload: Payload) -> np.ndarray:
    """Before scrambling, as `control.encode` gives them. Elements that no part takes carry zeros."""
    own = parts(user)
    names = sorted(part.name for part in own)
    contents = payload if isinstance(payload, Mapping) else {names[0]: payload}
    if sorted(contents) != names:
        raise ValueError(f"RNTI {user.rnti} needs a dictionary with {', '.join(names)}")
    coded = np.zeros(user.coded_bits, np.int8).reshape(-1, user.layers * user.bits_a_symbol)
    for part in own:
        coded[part.places] = _encoded(user, part, contents[part.name]).reshape(len(part.places), -1)
    return coded.ravel()


def symbols_of(user: Grant, payload: Payload) -> np.ndarray:
    coded = coded_bits_of(user, payload)
    return control.modulated(coded, user.scrambling(len(coded)), constellation(user.qam))
