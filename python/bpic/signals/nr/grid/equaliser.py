"""The operations on a slot's `State` that the ladder is made of."""

import math

import numpy as np

from ....simd import kernel, per_thread, typed_once
from . import channel, detection, interference, noise, summary
from .channel import AFRESH, DECISIONS, PILOTS
from .intake import clear, take_samples
from .noise import ALL_SYMBOLS
from .other_detectors import OtherDetector
from .smoothing import LARGEST_TILE, Effort
from .state import State, state_for

# The quick filter leaves out what lies 17 dB under the error at which a constellation's decisions begin to fail.
_QUICK = [typed_once(Effort(tile=32, rows=24, sharpening=0, floor=0.02 / 4**bits)) for bits in (1, 1, 2, 3, 4)]
_FINE = typed_once(Effort(tile=LARGEST_TILE, rows=256, sharpening=1, floor=1e-6))
_MOST_PILOT_FITS = 10
_SETTLED = 0.9  # the share of the noise that a fit must leave at most, for another to follow
_STRONG = 0.1  # of a layer's power
_DIRECTIONS = 4  # the most interferers on one resource block
_UNEVEN = 2.5  # the ratio of two antennas' noise from which they are weighted, beyond the sampling error
_DAMPING = 0.7


@kernel
def _first_pass(
    s: State, users: int, symbols: int, effort: Effort, of_fit: channel.Work, of_noise: noise.Work, w: detection.Work
) -> None:
    """One call in place of four, since most slots need no more. The `symbols` are those with DM-RS."""
    channel.fit(s, users, AFRESH, effort, of_fit)
    noise.subtract(s, users, symbols, False, of_noise)
    noise.learn(s, users, users, symbols, False, of_noise)
    detection.linear(s, users, w)


@per_thread
def _work(antennas: int, width: int, layers: int) -> tuple[channel.Work, noise.Work, detection.Work]:
    return (
        typed_once(channel.new_work(antennas, width, layers)),
        typed_once(noise.new_work(width, layers)),
        typed_once(detection.new_work(antennas, layers)),
    )


class SlotEqualiser:
    """The users' receptions write their layers into its `state`, and then it can `begin`.

    Attributes:
        users, layers: how many layers are the users', and how many there are with the interferers'.
        gains: [N]: what y has been multiplied by.
        own_llr: as `OtherDetector.detect` gives them.
    """

    def __init__(
        self, antennas: int, width: int, users: int, dmrs_symbols: int, detector: OtherDetector | None
    ) -> None:
        """`dmrs_symbols` has a bit for each symbol in which any user has DM-RS."""
        self._detector, self.state = detector, state_for(antennas, width, users)
        self.users = self.layers = users
        self._fit_work, self._noise_work, self._detection_work = _work(antennas, width, len(self.state.layers))
        self._dmrs_symbols, self._has_decisions = dmrs_symbols, False
        clear(self.state.sent[:users], dmrs_symbols)
        self.gains = np.empty(antennas)
        self.own_llr: np.ndarray | None = None

    def begin(self, y: np.ndarray) -> None:
        """With the grid as `take_samples` wants it."""
        self.gains[:] = take_samples(self.state, self.users, y)

    def _take_residual(self, symbols: int) -> None:
        noise.subtract(self.state, self.layers, symbols, False, self._noise_work)
        if self.layers > self.users:
            interference.follow(self.state, self.users, self.layers, symbols)

    def _learn_noise(self) -> None:
        noise.learn(self.state, self.users, self.layers, self._dmrs_symbols, self._has_decisions, self._noise_work)

    def _measure_pilots(self) -> None:
        self.state.followed[:] = 0
        self._take_residual(self._dmrs_symbols)
        self._learn_noise()

    def _mean_noise(self) -> float:
        """That the users' layers have, as a logarithm."""
        return sum(map(math.log, self.state.layers["noise"][: self.users].tolist())) / self.users

    def pass_quickly(self, bits_a_symbol: int) -> None:
        """A quick estimate from the DM-RS, and MMSE."""
        work = self._fit_work, self._noise_work, self._detection_work
        self._quick = _QUICK[bits_a_symbol // 2]
        _first_pass(self.state, self.users, self._dmrs_symbols, self._quick, *work)

    def go_beyond_first_pass(self) -> None:
        """From here on, what has been sent in the symbols without DM-RS counts too."""
        clear(self.state.sent[: self.users], ~self._dmrs_symbols)

    def fit_pilots(self) -> None:
        """The best that the DM-RS gives, with any interferers found."""
        # The fine filter would take up part of a strong interferer. A weak one may only be what the quick one has left.
        if self._is_noisy() and summary.has_shared_ports(self.state, self.users, self._dmrs_symbols):
            self._settle(self._quick)  # they pass for interferers until a few fits have told them apart
        if self._is_noisy():
            self._explain_residual()
        self._settle(_FINE)
        for _ in range(_DIRECTIONS - 1):
            if not self._explain_residual():
                break
            self._settle(_FINE)

    def _is_noisy(self) -> bool:
        own = self.state.layers[: self.users]
        return max(own["noise"].tolist()) > _STRONG * max(own["power"].tolist())

    def _explain_residual(self) -> bool:
        """By antennas of unequal noise, or else by interferers. Returns whether the model has changed."""
        weights = self._weights() if self.layers == self.users else None
        if weights is not None:
            self._weight_antennas(weights)
            if self._with_interferers() == self.layers:
                return True
            self._weight_antennas(1 / weights)  # the antennas have it in common, so it is not their own
        layers = self._with_interferers()
        if layers == self.layers:
            return False
        self.layers, self.state.spike[:] = layers, 0  # an interferer's peaks pass for tones
        self._measure_pilots()
        return True

    def _with_interferers(self) -> int:
        if len(self.gains) == 1:
            return self.layers
        return interference.add_interferers(self.state, self.users, self.layers, self._dmrs_symbols)

    def _settle(self, effort: Effort) -> None:
        level = self._mean_noise()
        for _ in range(_MOST_PILOT_FITS):
            channel.fit(self.state, self.layers, PILOTS, effort, self._fit_work)
            self._measure_pilots()
            earlier, level = level, self._mean_noise()
            if level > earlier + math.log(_SETTLED):
                break

    def _weights(self) -> np.ndarray | None:
        """That would make the antennas' residuals equal, if they plainly are not."""
        levels = np.empty(len(self.gains))
        count = noise.of_antennas(self.state, self.users, self._dmrs_symbols, levels)
        heard = [level for level in levels.tolist() if level > 0]
        if not heard or max(heard) < _UNEVEN * (1 + 6 / math.sqrt(max(count, 1))) * min(heard):
            return None
        typical = np.median(heard)
        return np.sqrt(typical / np.where(levels > 0, np.maximum(levels, 1e-4 * typical), typical)).astype(np.float32)

    def _weight_antennas(self, weights: np.ndarray) -> None:
        s = self.state
        s.y[:] *= weights[:, None]
        for k in range(self.layers):
            s.h[k, : s.layers[k]["terms"]] *= weights[:, None]
        self.gains *= weights
        self._measure_pilots()

    def detect_again(self) -> None:
        """The soft decisions are always EP's, and the observations those of the chosen detector."""
        s, h, needs_rest = self.state, self.state.h, self.layers > self.users or self._detector is not None
        if needs_rest:
            noise.subtract(s, self.users, ALL_SYMBOLS, True, self._noise_work)
        if self.layers > self.users:
            h = h[: self.layers, : s.layers["terms"][: self.layers].max()].copy()
            interference.whiten(s, h, self.users, self.layers)
        iterations = 3 if 2 * self.layers > len(self.gains) else 2  # up to half load, a third gains 0.1 dB at most
        detection.iterative(s, h, self.users, needs_rest, iterations, _DAMPING, self._noise_work, self._detection_work)
        if self._detector is not None:
            self.own_llr = self._detector.detect(s, h, self.users)

    def fit_decisions(self) -> None:
        """To the soft decisions of the last detection, and to all that has become known since."""
        followed, self._has_decisions = self.state.followed.copy(), True
        self._take_residual(ALL_SYMBOLS)
        channel.fit(self.state, self.layers, DECISIONS, _FINE, self._fit_work)
        self.state.followed[:] = followed
        # Where nothing moves, the fit has hardly changed what is left in the symbols with data.
        is_still = self.layers == self.users and self.state.layers["terms"][: self.users].max() == 1
        self._take_residual(self._dmrs_symbols if is_still else ALL_SYMBOLS)
        self._learn_noise()
