"""Between the state and the symbols of a user whose codeword does not simply lie on its layers.

Such a user's decoders read and write a `Sheet` as others do the state. A conveyor brings the detector's observations
there, and takes back what the decoders have found.
"""

import functools
from typing import NamedTuple

import numpy as np

from ....coding.ldpc.decoder import STEPS
from ....qam import ERASED, Qam
from ....simd import kernel
from ....simd.products import power_of
from .. import mapping
from ..carrier import Carrier
from ..dmrs import SYMBOLS
from ..grant import Grant
from ..precoding import constellation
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


class _Route(NamedTuple):
    """Where each symbol of a codeword is, counted from its user's first layer."""

    hop: np.ndarray
    element: np.ndarray
    place: np.ndarray  # in [hop, 14, width]
    second_hop: int  # its first symbol


@functools.lru_cache(maxsize=64)
def _route(user: Grant, width: int) -> _Route:
    element = mapping.data_places(user, width).elements.astype(int) + user.subcarriers.start
    second_hop = user.hops[0].symbols.stop
    hop = (element >= second_hop * width).astype(int)
    return _Route(hop, element, hop * SYMBOLS * width + element, second_hop)


class Conveyor:
    """For format 2 of the PUCCH, whose hops are layers of their own. The sheet has an element to spare."""

    def __init__(self, user: Grant, carrier: Carrier, layers: slice) -> None:
        self._user, self._carrier, self._layers, width = user, carrier, layers, mapping.width_of(carrier)
        self._route = _route(user, width)
        self._places, size = self._route.place + layers.start * SYMBOLS * width, len(self._route.place) + 1
        pairs, numbers = np.zeros((2, 1, 1, 2 * size), np.float32), np.empty((2, 1, 1, size), np.float32)
        numbers.fill(1)
        self.sheet = Sheet(pairs[0], numbers[0], pairs[1], numbers[1], np.zeros((1, 8, size), np.int8))
        self._mean, self._sent = as_complex(pairs)[:, 0, 0, :-1]
        self._variance, self._is_open = numbers[:, 0, 0, :-1]

    def lay(self, s: State, slot_number: int) -> None:
        """Its DM-RS."""
        sent, second = as_complex(s.sent)[self._layers], self._route.second_hop
        mapping.lay_dmrs(self._user, self._carrier, slot_number, sent)
        if len(sent) > 1:
            sent[1, second:], sent[0, second:] = sent[0, second:], 0

    def pull(self, s: State) -> None:
        self._mean[:], self._variance[:] = as_complex(s.mean).take(self._places), s.variance.take(self._places)

    def push(self, s: State, has_prior: bool) -> None:
        self._make_known(s, self._is_open == 0, self._sent)
        s.layers["has_prior"][self._layers] = has_prior
        s.prior[self._layers][self._route.hop, :, self._route.element] = self.sheet.prior[0, :, :-1].T

    def _make_known(self, s: State, is_known: np.ndarray, values: np.ndarray) -> None:
        as_complex(s.sent).put(self._places[is_known], values[is_known])
        s.is_open.put(self._places[is_known], 0)


@kernel
def _weigh(s: State, places: np.ndarray, news: np.ndarray, variance: np.ndarray) -> None:
    """What each subcarrier [OFDM symbol, size] says beyond its prior, weighted by its worth and without a bias.

    `variance` gets that of each OFDM symbol's `news` after the inverse DFT.
    """
    mean, prior = s.mean.reshape(-1).view(np.complex64), s.prior_mean.reshape(-1).view(np.complex64)
    noises, size = s.variance.reshape(-1), news.shape[1]
    for row in range(len(news)):
        doubt = s.prior_variance.reshape(-1)[places[row * size] // len(s.level)]
        total, missed = size / ERASED, 0.0
        for index, place in enumerate(places[row * size : (row + 1) * size]):
            if noises[place] < ERASED and 0 < power_of(mean[place]) < ERASED:
                weight = 1 / (doubt + noises[place])
                news[row, index], total = (mean[place] - prior[place]) * weight, total + weight
                missed += noises[place] * weight
            else:
                news[row, index], missed = 0, missed + 1
        for index in range(size):
            news[row, index] *= np.float32(size / total)
        variance[row] = missed / total


class Despreader(Conveyor):
    """Expectation propagation round the DFT. On the grid the symbols count as Gaussian, about what is known of them."""

    def lay(self, s: State, slot_number: int) -> None:
        super().lay(s, slot_number)
        self._precoding = mapping.precoding(self._user)
        self._shape, self._power = self._precoding.twist.shape, self._precoding.power
        s.prior_mean[self._layers], s.prior_variance[self._layers] = 0, self._power
        self._expected = np.zeros(self._shape, np.complex64)  # the prior's mean before the DFT
        self._has_open = np.ones((self._shape[0], 1), bool)  # for each OFDM symbol

    def pull(self, s: State) -> None:
        """An OFDM symbol that is known stays as it was."""
        news, variance = np.empty(self._shape, np.complex64), np.empty((self._shape[0], 1), np.float32)
        _weigh(s, self._places, news, variance.ravel())
        np.add(self._expected, self._precoding.despread(news), self._mean.reshape(self._shape), where=self._has_open)
        np.divide(variance, self._power, self._variance.reshape(self._shape), where=self._has_open)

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
        spread, self._has_open[:, 0] = self._precoding.spread(self._expected).ravel(), is_open
        as_complex(s.prior_mean).put(self._places, spread)
        rows = self._places[:: self._shape[1]] // len(s.level)
        s.prior_variance.put(rows, self._power * doubt.clip(_LEAST_VARIANCE, 1))
        self._make_known(s, ~is_open.repeat(self._shape[1]), spread)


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
