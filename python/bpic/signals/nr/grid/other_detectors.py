"""Any `Detector` on a slot, be it a baseline or a user's own. Each element gets its own matrix."""

import functools

import numpy as np

from ....coding.ldpc.decoder import STEPS
from ....detection import Detector
from ....detection.detector import DetectorChoice
from ....detection.problem import Problem
from ..dmrs import SYMBOLS
from .state import State, as_complex


class OtherDetector:
    """It is given the open layers of one constellation at a time, in white noise. EP's decisions cancel the others.

    Layers behind a DFT have no constellation on the grid, and stay with MMSE.
    """

    def __init__(self, choice: DetectorChoice) -> None:
        self._for_order = functools.cache(
            lambda order: choice.with_qam(order) if isinstance(choice, Detector) else Detector.of(order, choice)
        )
        self._for_order(4)

    @classmethod
    def of(cls, choice: DetectorChoice) -> "OtherDetector | None":
        return None if (choice.algorithm if isinstance(choice, Detector) else choice) == "auto" else cls(choice)

    def detect(self, s: State, h: np.ndarray, users: int) -> np.ndarray | None:
        """After `detection.iterative`, whose `mean` and `variance` it replaces.

        Returns LLRs [K, 14, width, 8] if the detector gives those.
        """
        llr, axis_bits = None, s.layers["axis_bits"][:users]
        for t in range(SYMBOLS):
            is_open = (s.is_open[:users, t] > 0) & (s.energy[t] >= 0)
            patterns, which = np.unique(is_open, axis=1, return_inverse=True)
            for index, pattern in enumerate(patterns.T):
                places = np.flatnonzero(which.ravel() == index)
                for bits in np.unique(axis_bits[pattern & (axis_bits > 0)]).tolist():
                    layers = np.flatnonzero(pattern & (axis_bits == bits))
                    problem = _problem(s, h, t, places, layers, np.flatnonzero(pattern & (axis_bits != bits)))
                    found = self._for_order(4**bits).solve(problem)
                    as_complex(s.mean)[layers[:, None], t, places] = found.mean.T
                    s.variance[layers[:, None], t, places] = found.variance.T
                    if found.llr is not None:
                        llr = np.zeros((*s.variance[:users].shape, 8), np.float32) if llr is None else llr
                        llr[layers[:, None], t, places, : 2 * bits] = found.llr.reshape(
                            len(places), len(layers), -1
                        ).swapaxes(0, 1)
        return llr


def _problem(s: State, h: np.ndarray, t: int, places: np.ndarray, layers: np.ndarray, cancelled: np.ndarray) -> Problem:
    def channel(k: int) -> np.ndarray:
        terms = s.layers[k]["terms"]
        return np.einsum("b,bnf->fn", s.course[k, :terms, t], as_complex(h)[k, :terms][..., places])

    y, noise = np.ascontiguousarray(as_complex(s.rest)[t][:, places].T), s.noise[t, places]
    for k in cancelled:
        y -= channel(k) * as_complex(s.sent)[k, t, places, None]
    prior, has_prior = None, s.layers["has_prior"][layers]
    if has_prior.any():
        steps = s.prior[layers, : 2 * s.layers[layers[0]]["axis_bits"]][..., t * len(s.level) + places]
        prior = np.ascontiguousarray((steps * has_prior[:, None, None]).reshape(-1, len(places)).T / STEPS, np.float32)
    return Problem(
        y, np.ascontiguousarray(np.stack([channel(k) for k in layers], axis=2)), noise, np.arange(len(y)), prior
    )
