"""One user's part in receiving a slot: its layers in the state, its codeword, and its transport block."""

import dataclasses
import math

import numpy as np

from ....coding.ldpc import blocks
from ....coding.ldpc.blocks import FAILED_SHARE, NOTHING, PASSED, Progress
from ....coding.ldpc.decoder import STEPS, Effort
from ....detection.residual import excess_variance
from ....qam import ERASED
from ....simd import LANES
from .. import mapping
from ..carrier import Carrier
from ..dmrs import SYMBOLS
from ..harq import Held
from ..pusch import Pusch
from ..results import PLAIN_FIT, PuschResult, sample_of
from . import summary, symbols
from .intake import footprint_of
from .state import State, as_complex

_HEARD = 11.0  # nats of evidence. Noise alone gives that in under one slot of a thousand.
# Of the strongest layer's power: what its DM-RS can leave in a silent one's estimate. One resource block has too few
# values to tell a cover code from the channel's slope.
_BURIED, _BURIED_IN_ONE_BLOCK = 1e-4, 2e-2
_RANDOM_CHECKS = 0.42  # the share of failing checks from which a decoder has found nothing
_TURNS = np.linspace(-0.4, 0.4, 161)  # in radians a symbol; 6% of a subcarrier
_OTHER_TURN = 12.0  # twice the nats by which one must fit better than none
_AMPLE = 1.5  # a margin at which any codeword would have passed


class Reception:
    """Of one grant.

    Attributes:
        layers: its own in the state.
        is_open: whether more work on the slot could change its result.
        pilots_variance: the symbols' typical one by the DM-RS alone. Later ones grow to explain any symbols.
    """

    def __init__(self, user: Pusch, carrier: Carrier, slot_number: int, first_layer: int, earlier: Held | None) -> None:
        if earlier is not None and (earlier.size, earlier.code_rate) != (user.tb_size, user.code_rate):
            user = dataclasses.replace(user, tb_size=earlier.size, code_rate=earlier.code_rate)
        self.user, self._carrier, self._slot_number, self._earlier = user, carrier, slot_number, earlier
        self.footprint = footprint_of(user, carrier)
        self.layers, self._first = slice(first_layer, first_layer + user.layers), self.footprint.subcarriers.start
        self._elements = self.footprint.places.elements
        self._count = len(self._elements) * user.layers
        self._mean = np.empty(self._count + LANES, np.complex64)
        self._variance = np.empty(self._count + LANES, np.float32)
        self.is_open, self.has_passed, self.is_repeated, self.is_silent = True, False, False, False
        self.pilots_variance = math.inf
        self._own_llr: np.ndarray | None = None
        self.code = user.code if user.is_coded else None
        if self.code:
            self._scrambling = mapping.scrambling_labels(user.scrambling_seed, user.bits_a_symbol, self._count)
            self._planes, self._progress = self.code.new_planes(), Progress.at_start(self.code.cut)
            self._extrinsic, self._cancelled = NOTHING, np.zeros(self.code.cut.blocks, bool)

    def take(self, s: State, own_llr: np.ndarray | None = None) -> None:
        """Its symbols from the latest detection, and any LLRs that a user's own detector has given."""
        layers = self.user.layers
        if own_llr is not None:
            of_elements = own_llr[self.layers].reshape(layers, -1, 8)[:, self._first + self._elements]
            llr = of_elements[..., : self.user.bits_a_symbol].swapaxes(0, 1).ravel()
            llr = llr * (1 - 2 * self.user.scrambling(len(llr)).view(np.int8))
            self._own_llr = llr if self._own_llr is None else np.where(llr == 0, self._own_llr, llr)
        own = self.layers.start, layers
        symbols.gather(s.mean, s.variance, own, self._first, self._elements, self._mean, self._variance)

    @property
    def observations(self) -> tuple[np.ndarray, np.ndarray]:
        return self._mean[: self._count], self._variance[: self._count]

    def decode(self, effort: Effort, with_feedback: bool) -> None:
        """After `take`."""
        assert self.code is not None
        if self._own_llr is None:
            symbols.demap(self._mean, self._variance, self._scrambling, self._planes)
        else:
            blocks.to_planes(self._own_llr, blocks.word(), self._planes)
        if with_feedback and self._extrinsic is NOTHING:
            self._extrinsic = self.code.new_planes()
        if self._earlier is not None:
            self._take_over_passed(self._earlier, effort)
        earlier = NOTHING if self._earlier is None or self._earlier.has_passed else self._earlier.progress.llr
        self.has_passed = self.code.decode_blocks(
            self._planes, self.user.rv, self._progress, effort, earlier, self._extrinsic
        )
        self.is_open = not self.has_passed

    def _take_over_passed(self, earlier: Held, effort: Effort) -> None:
        """The code blocks that have passed before count as passed, unless this is plainly another transport block."""
        assert self.code is not None
        passed, code, rv = np.flatnonzero(earlier.progress.blocks[:, PASSED]), self.code, self.user.rv
        if not len(passed) or self._progress.blocks[:, PASSED].any():
            return
        if earlier.has_passed and code.decode_blocks(self._planes, rv, self._progress, effort):
            self.is_repeated = np.array_equal(self._progress.bits[: code.size], earlier.progress.bits[: code.size])
            self._earlier = earlier if self.is_repeated else None
        elif self._contradicts(earlier.progress.bits, passed):
            self._earlier = None
        else:
            self._progress.bits[:], self._progress.blocks[passed, PASSED] = earlier.progress.bits, 1
            self._progress.blocks[np.setdiff1d(np.arange(code.cut.blocks), passed), PASSED] = 0
            self.is_repeated = earlier.has_passed

    def _contradicts(self, bits: np.ndarray, passed: np.ndarray) -> bool:
        """Whether clear LLRs agree with these code blocks' bits no better than by chance."""
        assert self.code is not None
        coded = np.full_like(self._planes, -1)
        self.code.encode_blocks(bits, passed, self.user.rv, coded)
        llr = (self._planes * (1 - 2 * coded))[coded >= 0] / STEPS
        promised, by_chance = np.sum(llr * np.tanh(llr / 2)), math.sqrt(np.sum(llr**2))
        return promised > 8 * by_chance and llr.sum() < 4 * by_chance

    def margins(self) -> list[float]:
        """Of the code blocks that are open."""
        assert self.code is not None
        cut, (_, outcomes, llr) = self.code.cut, self._progress
        return [blocks.margin(cut, llr[block]) for block in range(cut.blocks) if not outcomes[block, PASSED]]

    def best_margin(self, s: State) -> float:
        """What a code block's would be at most, with the channel known and all other layers cancelled."""
        assert self.code is not None
        bits = summary.information(s, self.layers.start, self.layers.stop) * len(self._elements)
        margin = bits / (self.code.cut.blocks * self.code.cut.checked)
        if self._earlier is not None and not self._earlier.has_passed:
            margin += max(blocks.margin(self.code.cut, llr) for llr in self._earlier.progress.llr)
        return margin

    def failed_checks(self) -> float:
        """The share of them, summed over the code blocks."""
        return float(self._progress.blocks[:, FAILED_SHARE].sum())

    def is_far_from_code(self) -> bool:
        """Whether the decoder has made nothing of any code block."""
        return self.code is None or bool(self._progress.blocks[:, FAILED_SHARE].min() > _RANDOM_CHECKS)

    def find_turn(self, s: State) -> None:
        """One position of DM-RS shows no carrier offset, but the fourth powers of the symbols do. After `take`."""
        if len(self.user.dmrs_symbols) > self.user.dmrs_length:
            return
        (mean, variance), first = self.observations, np.mean(self.user.dmrs_symbols)
        powers = -((mean / (1 + variance)) ** 4) / (1 + np.abs(mean) ** 2)
        symbols = (self._elements // len(s.level)).repeat(self.user.layers)
        sums = np.bincount(symbols, powers.real, SYMBOLS) + 1j * np.bincount(symbols, powers.imag, SYMBOLS)
        scores = (np.exp(-4j * np.outer(_TURNS, np.arange(SYMBOLS) - first)) @ sums).real
        scores /= np.sqrt(np.sum(np.abs(powers) ** 2) / 2) + 1e-30
        if scores.max() ** 2 > max(scores[len(_TURNS) // 2], 0) ** 2 + _OTHER_TURN:
            s.layers["turn"][self.layers] = _TURNS[scores.argmax()]

    def is_heard(self, s: State, users: int) -> bool:
        own, buried = s.layers[self.layers], _BURIED_IN_ONE_BLOCK if self.user.rb_count == 1 else _BURIED
        return own["evidence"].max() > _HEARD and own["power"].max() > buried * s.layers["power"][:users].max()

    def give_up_as_silent(self, s: State) -> None:
        self.is_open, self.is_silent = False, True
        s.is_open[self.layers], s.sent[self.layers], s.layers["data_symbols"][self.layers] = 0, 0, 0

    def teach(self, s: State) -> None:
        """Code blocks that have passed become known symbols, and what the decoder says of the others their priors."""
        if self.code is None or self.is_silent:
            return
        place, layers = (self._first, self._elements), self.user.layers
        passed = np.flatnonzero((self._progress.blocks[:, PASSED] > 0) & ~self._cancelled)
        if len(passed):
            coded, points = self.code.new_planes(), mapping.constellation(self.user.qam).points
            self.code.encode_blocks(self._progress.bits, passed, self.user.rv, coded)
            sent, is_open = (
                as_complex(s.sent[self.layers]).reshape(layers, -1),
                s.is_open[self.layers].reshape(layers, -1),
            )
            symbols.spread_known(self.code.cut, passed, coded, self._scrambling, points, *place, sent, is_open)
            self._cancelled[passed] = True
        has_prior = self.is_open and self._extrinsic is not NOTHING and not self.is_far_from_code()
        s.layers["has_prior"][self.layers] = has_prior
        if has_prior:
            symbols.spread_priors(self._extrinsic, self._scrambling, *place, s.prior[self.layers])

    def result(self, s: State, users: int, gains: np.ndarray) -> PuschResult:
        user, (mean, variance), spacing = self.user, self.observations, self._carrier.subcarrier_spacing
        channel = np.empty((user.layers, s.y.shape[1], len(self.footprint.subcarriers)), np.complex64)
        turn, delay, snr, evidence = summary.of_user(s, self.layers.start, gains, channel)
        result = PuschResult(
            user,
            self._slot_number,
            snr_db=10 * math.log10(max(snr, 1e-10)),
            evidence=evidence,
            timing=delay / spacing,
            carrier_offset=turn / (2 * math.pi) * SYMBOLS * spacing / 15,
            mean=mean,
            spread=variance,
            own_channel=channel,
            subcarriers=self._carrier.subcarriers,
        )
        result.silent = self.is_silent or ((self.is_repeated or not self.has_passed) and not self.is_heard(s, users))
        if self._own_llr is not None:
            result.llr = self._own_llr
        if self.code is None:
            result.crc_ok = None
        elif not result.silent or self.has_passed:
            self._add_block(result)
        if not self.has_passed and not result.silent:
            self._add_distortion(result)
        return result

    def _add_block(self, result: PuschResult) -> None:
        assert self.code is not None
        progress, result.crc_ok, result.repeated = self._progress, self.has_passed, self.is_repeated
        result.transmissions += 0 if self._earlier is None else self._earlier.transmissions
        if self.has_passed:
            result.data, progress = (
                np.packbits(progress.bits[: self.code.size]).tobytes(),
                Progress(*progress[:2], NOTHING),
            )
        else:
            result.foreign = self.is_far_from_code() and min(self.margins()) > min(_AMPLE, 0.97 / self.code.code_rate)
        result.held = Held(self.code.size, self.code.code_rate, progress, self.has_passed, result.transmissions)

    def _add_distortion(self, result: PuschResult) -> None:
        """What a transmitter adds itself is in no antenna's noise."""
        mean, variance = sample_of(result.mean), sample_of(result.spread)
        is_usable, qam = (variance < ERASED) & (mean != 0), mapping.constellation(self.user.qam)
        if not is_usable.any():
            return
        result.spread += float(excess_variance(qam, mean[is_usable], np.maximum(variance[is_usable], 1e-9), axis=0))
        result.foreign |= result.distance > max(PLAIN_FIT, 3 * self.pilots_variance * (qam.order - 1))
