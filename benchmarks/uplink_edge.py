"""The SNR at which a tenth of the transport blocks fail. It needs only the standard library."""

import functools
import math
from collections.abc import Callable

_EDGE, _HIGHEST_DB = 0.1, 30


def snr_of_edge(error_rate: Callable[[float], float], snr_db: float, step: float = 0.5) -> float:
    """Walks from `snr_db` to the two steps around it, and interpolates. Infinite if it is not reached."""
    rate = functools.cache(error_rate)
    while rate(snr_db) < _EDGE:
        snr_db -= step if rate(snr_db) else 2 * step
    while rate(snr_db) > 0.9 and snr_db < _HIGHEST_DB and rate(snr_db + 4 * step) >= _EDGE:
        snr_db += 4 * step
    while rate(snr_db + step) >= _EDGE:
        snr_db += step
        if snr_db > _HIGHEST_DB:
            return math.inf
    worse, better = rate(snr_db), max(rate(snr_db + step), _EDGE / 10)
    return snr_db + step * math.log(worse / _EDGE) / math.log(worse / better)
