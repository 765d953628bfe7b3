"""Data of another format than the receiver expects, where no format that was tried decodes."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...ofdm.equaliser.constellations import Constellations
from ...ofdm.equaliser.detection import linear
from ...qam import ORDERS
from ..measure.evidence import Evidence
from ..measure.probe import ProbedBurst
from .finding import Finding

# Points anywhere have a mean squared distance of 1/(M - 1) from M-QAM. These are shares of that.
_TIGHT = 0.3
_FITTING = 0.55  # for one OFDM symbol, whose 104 elements measure it to 6%
_FITTING_4_QAM = 0.35  # since 16-QAM itself comes to 0.63
_LEVEL_ERROR = 1.5  # of a symbol's power. Three times 4-QAM lies on the corners of 16-QAM.
_FEWEST_SYMBOLS, _MAJORITY = 4, 0.8  # that lie on any constellation; and the share of them that must agree


def _sparsest_fit(values: np.ndarray) -> np.ndarray:
    """For each row of unit power, the lowest order on whose points it lies; 0 for none."""
    orders = np.zeros(len(values), int)
    power = (np.abs(values) ** 2).mean(axis=1)
    for order in sorted(ORDERS, reverse=True):
        nearest = Constellations(order, users=1).nearest(values[..., None])[..., 0]
        squared = (np.abs(values - nearest) ** 2).mean(axis=1)
        orders[squared * (order - 1) < (_FITTING_4_QAM if order == 4 else _FITTING)] = order
    return np.where((power < _LEVEL_ERROR) & (power > 1 / _LEVEL_ERROR), orders, 0)


def _orders_shown(trace: ProbedBurst) -> list[int]:
    """Of each user in each OFDM symbol, by MMSE on the pilots alone, which knows nothing of the constellation."""
    estimate, layout = trace.estimate, trace.estimate.layout
    rows = np.flatnonzero(layout.is_data[..., : layout.subcarriers].all(axis=(1, 2)))
    values = linear(estimate, estimate.y, rows).mean[rows, :, : layout.subcarriers]
    orders = _sparsest_fit(values.reshape(-1, layout.subcarriers))
    return orders[orders > 0].tolist()


def _is_undecoded_burst(evidence: Evidence) -> bool:
    return not evidence.survey.has_packets and bool(evidence.traces) and evidence.probe.block_times is not None


def other_constellation(evidence: Evidence) -> Iterator[Finding]:
    """A fault that loses every packet may still spare one user, or the symbols next to the pilots."""
    if not _is_undecoded_burst(evidence):
        return
    shown = Counter(order for trace in evidence.traces for order in _orders_shown(trace))
    if shown.total() < _FEWEST_SYMBOLS:
        return
    ((order, count),), expected = shown.most_common(1), evidence.probe.qam.order
    if order != expected and count >= _MAJORITY * shown.total():
        yield Finding(
            "wrong-format",
            f"{count} of the {shown.total()} symbols that are clear enough to tell lie on {order}-QAM, not on "
            f"{expected}-QAM: pass --qam {order}, and check the slots and payload bits against the sender's",
        )


def other_code(evidence: Evidence) -> Finding | None:
    if not _is_undecoded_burst(evidence):
        return None
    symbols, qam = evidence.traces[0].symbols, evidence.probe.qam
    squared = float(np.nanmean(np.abs(symbols - qam.nearest(symbols)) ** 2))
    if not squared < _TIGHT / (qam.order - 1):
        return None
    return Finding(
        "wrong-format",
        f"the symbols lie on the constellation, with an EVM of {squared**0.5:.1%}, but no packet decodes: check the "
        "slots, payload bits, codewords and interleaver against the sender's",
    )
