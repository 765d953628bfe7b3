"""The operations on a slot's `State` that the ladder is made of."""

import math

import numpy as np

from ....simd import LANES, floats, kernel, lane_sum, load, mask_bits, store, typed_once, where
from ....support.bad_samples import LARGEST
from ..dmrs import SYMBOLS
from . import channel, detection, interference, noise
from .channel import AFRESH, DECISIONS, PILOTS
from .noise import ALL_SYMBOLS
from .other_detectors import OtherDetector
from .smoothing import LARGEST_TILE, Effort
from .state import State, as_complex, state_for

# The quick filter leaves out what lies 17 dB under the error at which a constellation's decisions begin to fail.
_QUICK = [typed_once(Effort(tile=32, rows=24, sharpening=0, floor=0.02 / 4**bits)) for bits in (1, 1, 2, 3, 4)]
_FINE = typed_once(Effort(tile=LARGEST_TILE, rows=256, sharpening=1, floor=1e-6))
_MOST_PILOT_FITS = 10
_SETTLED = 0.9  # the share of the noise that a fit must leave at most, for another to follow
_STRONG = 0.1  # of a layer's power
_DIRECTIONS = 4  # the most interferers on one resource block
_UNEVEN = 2.5  # the ratio of two antennas' noise from which they are weighted, beyond the sampling error
_EP_ITERATIONS, _DAMPING = 3, 0.7


@kernel
def _transpose(cells: np.ndarray, out: np.ndarray) -> None:
    """From [14, subcarriers, N] to [14, N, width]. Complex numbers move as int64."""
    subcarriers = cells.shape[1]
    for t in range(SYMBOLS):
        for n in range(cells.shape[2]):
            source, row = cells[t].reshape(-1)[n:], out[t, n]
            step = np.uint64(cells.shape[2])
            for f in range(np.uint64(0), np.uint64(subcarriers), np.uint64(4)):
                at = f * step
                row[f], row[f + np.uint64(1)] = source[at], source[at + step]
                row[f + np.uint64(2)], row[f + np.uint64(3)] = source[at + step + step], source[at + step + step + step]
            row[subcarriers:] = 0


@kernel
def _begin(s: State, users: int) -> tuple[float, bool]:
    """Bring y near a level of 1. Returns the factor, and whether any value was bad."""
    total = 0.0
    for layer in s.layers[:users]:
        t, size = 0, floats(0.0)
        while not layer.dmrs_symbols >> t & 1:
            t += 1
        for n in range(s.y.shape[1]):
            for at in range(2 * layer.first, 2 * (layer.first + layer.count), 4 * LANES):
                value = abs(load(s.y, t, n, at))
                size += where(value < LARGEST, value, 0.0)
        total = max(total, lane_sum(size) / (s.y.shape[1] * -(-layer.count // (2 * LANES)) * LANES))
    scale = 1 / total if total > 1e-30 else 1.0
    flat, is_good = s.y.reshape(-1), floats(0.0) == 0.0
    for at in range(0, len(flat), LANES):
        value = load(flat, at)
        is_good &= abs(value) < min(LARGEST, 1e8 / scale)
        store(value * scale, flat, at)
    s.spike[:], s.followed[:], s.doubt[:users] = 0, 0, 0
    return scale, mask_bits(~is_good) != 0


class SlotEqualiser:
    """The users' receptions write their layers into its `state`, and then it can `begin`.

    Attributes:
        users, layers: how many layers are the users', and how many there are with the interferers'.
        gains: [N] or one number: what y has been multiplied by.
        own_llr: as `OtherDetector.detect` gives them.
    """

    def __init__(self, antennas: int, width: int, users: int, detector: OtherDetector | None) -> None:
        self._detector, self.state = detector, state_for(antennas, width, users)
        self.users = self.layers = users
        self.state.sent[:users], self.state.is_open[:users] = 0, 0
        self._fit_work, self._noise_work = channel.work(antennas, width), noise.work(width, len(self.state.layers))
        self._detection_work = detection.work(antennas, max(users, 8))
        self._dmrs_symbols, self._has_decisions = 0, False
        self.gains: np.ndarray | float = 1.0
        self.own_llr: np.ndarray | None = None

    def begin(self, y: np.ndarray, dmrs_symbols: int) -> None:
        """With the grid as [14, subcarriers, N], or as `demodulate` gives it. An element with a bad value is erased."""
        s, self._dmrs_symbols = self.state, dmrs_symbols
        if y.dtype == np.complex64:
            _transpose(y.view(np.int64), s.y.view(np.int64))
        else:
            s.y[..., : y.shape[2]], s.y[..., y.shape[2] :] = y, 0
        self.gains, has_bad_values = _begin(s, self.users)
        if has_bad_values:
            is_bad = ~(np.abs(s.y) < min(LARGEST * self.gains, 1e8)).all(axis=1, keepdims=True)
            np.copyto(as_complex(s.y), 0, where=is_bad[..., ::2] | is_bad[..., 1::2])

    def _fit(self, basis: int, effort: Effort, layers: range | list[int]) -> None:
        channel.fit(self.state, np.array(layers), basis, effort, self._fit_work)

    def _take_residual(self, symbols: int) -> None:
        noise.subtract(self.state, self.layers, symbols, False, self._noise_work)
        if self.layers > self.users:
            interference.follow(self.state, self.users, self.layers, symbols)

    def _learn_noise(self) -> None:
        noise.learn(self.state, self.users, self.layers, self._dmrs_symbols, self._has_decisions, self._noise_work)

    def _measure_pilots(self) -> float:
        """Returns the noise that the layers have, as a logarithm."""
        self.state.followed[:] = 0
        self._take_residual(self._dmrs_symbols)
        self._learn_noise()
        return float(np.log(self.state.layers["noise"][: self.users]).mean())

    def estimate_quickly(self, axis_bits: int) -> None:
        self._fit(AFRESH, _QUICK[axis_bits], range(self.users))
        self._take_residual(self._dmrs_symbols)
        self._learn_noise()

    def detect_linearly(self) -> None:
        detection.linear(self.state, self.users, self._detection_work)

    def fit_pilots(self) -> None:
        """The best that the DM-RS gives, with any interferers found."""
        own = self.state.layers[: self.users]
        # The fine filter would take up part of a strong interferer. A weak one may only be what the quick one has left.
        if own["noise"].max() > _STRONG * own["power"].max():
            self._add_interferers()
        self._settle()
        for _ in range(_DIRECTIONS - 1):
            if not self._add_interferers():
                break
            self._settle()
        if self._weight_antennas():
            self._measure_pilots()
            self._settle()

    def _add_interferers(self) -> bool:
        if self.state.y.shape[1] == 1:
            return False
        layers = interference.add_interferers(self.state, self.users, self.layers, self._dmrs_symbols)
        if layers == self.layers:
            return False
        self.layers, self.state.spike[:] = layers, 0  # an interferer's peaks pass for tones
        self._measure_pilots()
        return True

    def _settle(self) -> None:
        level = float(np.log(self.state.layers["noise"][: self.users]).mean())
        for _ in range(_MOST_PILOT_FITS):
            self._fit(PILOTS, _FINE, range(self.layers))
            earlier, level = level, self._measure_pilots()
            if level > earlier + math.log(_SETTLED):
                break

    def _weight_antennas(self) -> bool:
        s = self.state
        symbols = [t for t in range(SYMBOLS) if self._dmrs_symbols >> t & 1]
        is_used = np.zeros(len(s.level), bool)
        for first, count in s.layers[["first", "count"]][: self.users].tolist():
            is_used[first : first + count] = True
        rest = s.rest[symbols] * (is_used / np.sqrt(s.level)).repeat(2).astype(np.float32)
        levels = np.einsum("tnf,tnf->n", rest, rest)
        heard = levels[levels > 0]
        if not len(heard) or heard.max() < _UNEVEN * (1 + 6 / math.sqrt(len(symbols) * is_used.sum())) * heard.min():
            return False
        weights = np.sqrt(np.median(heard) / np.maximum(levels, 1e-4 * np.median(heard))).astype(np.float32)
        s.y[:] *= weights[:, None]
        for k in range(self.layers):
            s.h[k, : s.layers[k]["terms"]] *= weights[:, None]
        self.gains = self.gains * weights
        return True

    def whitened(self) -> np.ndarray:
        """Puts y without all that is known into `rest`, with white noise. Returns the channels that go with that."""
        s = self.state
        noise.subtract(s, self.users, ALL_SYMBOLS, True, self._noise_work)
        if self.layers == self.users:
            return s.h
        h = s.h[: self.layers, : s.layers["terms"][: self.layers].max()].copy()
        interference.whiten(s, h, self.users, self.layers)
        return h

    def detect_again(self) -> None:
        """The soft decisions are always EP's, and the observations those of the chosen detector."""
        h = self.whitened()
        detection.iterative(self.state, h, self.users, _EP_ITERATIONS, _DAMPING, self._detection_work)
        if self._detector is not None:
            self.own_llr = self._detector.detect(self.state, h, self.users)

    def fit_decisions(self) -> None:
        """To the soft decisions of the last detection, and to all that has become known since."""
        followed, self._has_decisions = self.state.followed.copy(), True
        self._take_residual(ALL_SYMBOLS)
        self._fit(DECISIONS, _FINE, range(self.layers))
        self.state.followed[:] = followed
        self._take_residual(ALL_SYMBOLS)
        self._learn_noise()
