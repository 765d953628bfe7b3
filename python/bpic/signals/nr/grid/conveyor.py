"""Between the state and the symbols of a user whose codeword does not simply lie on its layers.

Such a user's decoders read and write a `Sheet` as others do the state. A conveyor brings the detector's observations
there, and takes back what the decoders have found.
"""

from typing import NamedTuple

import numpy as np

from ....coding.ldpc.decoder import STEPS
from ....qam import ERASED, Qam
from .. import mapping
from ..carrier import Carrier
from ..grant import Grant
from ..precoding import constellation
from .intake import Footprint
from .state import State, as_complex

_MOST_GAIN = 0.9  # of a posterior's variance over its observation's, beyond which dividing by that is unstable
_POOLED = 24  # symbols' worth of the slot's mean doubt, that steady an OFDM symbol's own
_LEAST_VARIANCE = 1e-6


class Sheet(NamedTuple):
    """The arrays of `State` with these names, for one layer with one row, in the order of the codeword."""

    mean: np.ndarray
    variance: np.ndarray
    sent: np.ndarray
    is_open: np.ndarray
    prior: np.ndarray


class Conveyor:
    """For format 2 of the PUCCH, whose hops are layers of their own. The sheet has an element to spare."""

    def __init__(self, user: Grant, footprint: Footprint, carrier: Carrier, layers: slice) -> None:
        self._user, self._carrier, self._layers, self._count = user, carrier, layers, len(footprint.places.elements)
        self._element = footprint.places.elements + footprint.subcarriers.start
        self._symbol, self._subcarrier = np.divmod(self._element, mapping.width_of(carrier))
        self._layer = layers.start + (self._symbol >= user.hops[0].symbols.stop)
        self._places = self._layer, self._symbol, self._subcarrier
        shape, pairs = (1, 1, self._count + 1), (1, 1, 2 * self._count + 2)
        mean, variance, sent = (np.zeros(each, np.float32) for each in (pairs, shape, pairs))
        self.sheet = Sheet(mean, variance, sent, np.ones(shape, np.float32), np.zeros((1, 8, shape[2]), np.int8))
        self._mean, self._sent = (as_complex(each)[0, 0, :-1] for each in (mean, sent))
        self._variance, self._is_open = variance[0, 0, :-1], self.sheet.is_open[0, 0, :-1]

    def lay(self, s: State, slot_number: int) -> None:
        """Its DM-RS."""
        sent = as_complex(s.sent)[self._layers]
        mapping.lay_dmrs(self._user, self._carrier, slot_number, sent)
        if len(sent) > 1:
            second = self._user.hops[1].symbols.start
            sent[1, second:], sent[0, second:] = sent[0, second:], 0

    def pull(self, s: State) -> None:
        self._mean[:], self._variance[:] = as_complex(s.mean)[self._places], s.variance[self._places]

    def push(self, s: State, has_prior: bool) -> None:
        is_known = self._is_open == 0
        known = tuple(each[is_known] for each in self._places)
        as_complex(s.sent)[known], s.is_open[known] = self._sent[is_known], 0
        s.layers["has_prior"][self._layers] = has_prior
        s.prior[self._layer, :, self._element] = self.sheet.prior[0, :, :-1].T


class Despreader(Conveyor):
    """Expectation propagation round the DFT. On the grid the symbols count as Gaussian, about what is known of them."""

    def lay(self, s: State, slot_number: int) -> None:
        super().lay(s, slot_number)
        self._precoding = mapping.precoding(self._user)
        self._shape, self._power = self._precoding.twist.shape, self._precoding.power
        self._rows = self._layer[:: self._shape[1]], self._symbol[:: self._shape[1]]
        s.prior_mean[self._layers], s.prior_variance[self._layers] = 0, self._power
        self._expected = np.zeros(self._shape, np.complex64)  # the prior's mean before the DFT

    def pull(self, s: State) -> None:
        """Each subcarrier counts by how much it says beyond its prior. An OFDM symbol that is known stays as it was."""
        z, noise = (each[self._places].reshape(self._shape) for each in (as_complex(s.mean), s.variance))
        prior, doubt = (
            as_complex(s.prior_mean)[self._places].reshape(self._shape),
            s.prior_variance[self._rows][:, None],
        )
        is_usable = (noise < ERASED) & (z != 0) & np.isfinite(z)
        weight = np.where(is_usable, 1 / (doubt + noise), np.float32(0))
        total = weight.mean(axis=1, keepdims=True) + np.float32(1 / ERASED)
        mean = self._expected + self._precoding.despread(np.where(is_usable, z - prior, 0) * (weight / total))
        missed = np.where(is_usable, noise * weight, 1).mean(axis=1, keepdims=True)  # 1 - doubt·total, with its digits
        is_open = self._is_open.reshape(self._shape).any(axis=1, keepdims=True)
        np.copyto(self._mean.reshape(self._shape), mean, where=is_open)
        np.copyto(self._variance.reshape(self._shape), missed / total / self._power, where=is_open)

    def push(self, s: State, has_prior: bool) -> None:
        llr = self.sheet.prior[0, : self._user.bits_a_symbol, :-1] * np.float32(has_prior / STEPS)
        mean, variance = _posterior(constellation(self._user.qam), self._mean, self._variance, llr)
        mean, variance = np.where(self._is_open, mean, self._sent), variance * self._is_open
        is_open = self._is_open.reshape(self._shape).any(axis=1)
        pooled = _POOLED * variance.sum() / max(is_open.sum() * self._shape[1], 1)
        doubt = is_open * (variance.reshape(self._shape).sum(axis=1) + pooled) / (self._shape[1] + _POOLED)
        # The observation is divided out again, or the detector would count it twice.
        gain = np.minimum(doubt / (self._variance[:: self._shape[1]] + _LEAST_VARIANCE), _MOST_GAIN)[:, None]
        expected = (mean.reshape(self._shape) - gain * self._mean.reshape(self._shape)) / (1 - gain)
        doubt = doubt / (1 - gain[:, 0])
        self._expected = np.where(doubt[:, None] < 1, expected, 0).astype(np.complex64)
        spread = self._precoding.spread(self._expected).ravel()
        as_complex(s.prior_mean)[self._places] = spread
        s.prior_variance[self._rows] = self._power * doubt.clip(_LEAST_VARIANCE, 1)
        is_known = ~is_open.repeat(self._shape[1])
        known = tuple(each[is_known] for each in self._places)
        as_complex(s.sent)[known], s.is_open[known] = spread[is_known], 0


def _posterior(qam: Qam, z: np.ndarray, variance: np.ndarray, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each symbol's mean and variance, from its observation and the prior `llr` [bit of a symbol, symbol]."""
    precision = 1 / np.maximum(variance, _LEAST_VARIANCE)
    if qam.order == 2:
        sign = np.tanh(2**0.5 * (z.real + z.imag) * precision + llr[0] / 2)
        return sign * qam.points[0], 1 - sign**2
    levels, means, total = qam.levels[:, None], [], 0.0
    labels = (np.arange(len(levels))[:, None] >> np.arange(len(llr) // 2)[::-1] & 1).astype(np.float32)
    for axis, part in enumerate((z.real, z.imag)):
        cost = (part - levels) ** 2 * precision + np.einsum("lb,bs->ls", labels, llr[axis::2])
        weights = np.exp(np.maximum(cost.min(axis=0) - cost, -40))
        weights /= weights.sum(axis=0)
        means.append(np.sum(weights * levels, axis=0))
        total += np.sum(weights * (levels - means[-1]) ** 2, axis=0)
    return means[0] + 1j * means[1], np.asarray(total)
