"""One user's part in receiving a slot: its layers in the state, its symbols, and the decoders of their parts."""

import math

import numpy as np

from ....coding.ldpc.decoder import Effort
from ....simd import LANES
from .. import codeword, mapping
from ..carrier import Carrier
from ..dmrs import SUBCARRIERS, SYMBOLS
from ..grant import Grant
from ..harq import Held
from ..multiplexing import DATA, Part
from ..pusch import Pusch
from ..results import PLAIN_FIT, PuschResult
from . import intake, summary, symbols
from .block_decoding import BlockDecoding
from .control_decoding import SURE, ControlDecoding, PolarChoice
from .conveyor import Conveyor, Despreader
from .state import State, as_complex

_FIRST_EFFORT, _LATER_EFFORT = Effort(limit=12, patience=2), Effort(limit=30, patience=3)
_HEARD = 11.0  # nats of evidence. Noise alone gives that in under one slot of a thousand.
# Of the strongest layer's power: what its DM-RS can leave in a silent one's estimate. One resource block has too few
# values to tell a cover code from the channel's slope.
_BURIED, _BURIED_IN_ONE_BLOCK = 1e-4, 2e-2
_TURNS = np.linspace(-0.4, 0.4, 161)  # in radians a symbol; 6% of a subcarrier
_OTHER_TURN = 12.0  # twice the nats by which one must fit better than none


class Reception:
    """Of one grant.

    Attributes:
        layers: its own in the state.
        is_open: whether more work on the slot could change its result.
        pilots_variance: the symbols' typical one by the DM-RS alone. Later ones grow to explain any symbols.
    """

    def __init__(
        self,
        user: Grant,
        carrier: Carrier,
        slot_number: int,
        first_layer: int,
        earlier: Held | None,
        polar: PolarChoice,
    ) -> None:
        if isinstance(user, Pusch) and earlier and (user.tb_size, user.code_rate) != (earlier.size, earlier.code_rate):
            user = user.changed(tb_size=earlier.size, code_rate=earlier.code_rate)
        self.user, self._carrier, self._slot_number, self.polar = user, carrier, slot_number, polar
        self.footprint = footprint = intake.footprint_of(user, carrier)
        self.layers = slice(first_layer, first_layer + len(footprint.is_data))
        self._conveyor, self._first, self._elements = None, footprint.subcarriers.start, footprint.places.elements
        if not footprint.patterns:
            kind = Despreader if user.transform_precoding else Conveyor
            self._conveyor = kind(user, carrier, self.layers)
            self._first, self._elements = 0, np.arange(len(self._elements), dtype=np.uint32)
        self._count = len(self._elements) * user.layers
        self._mean = np.empty(self._count + LANES, np.complex64)
        self._variance = np.empty(self._count + LANES, np.float32)
        self.is_open, self.is_silent, self.pilots_variance = True, False, math.inf
        self._own_llr: np.ndarray | None = None
        self._has_fitted_decisions = self._was_heard_by_dmrs = False
        self._make_decoders(earlier)

    def _make_decoders(self, earlier: Held | None) -> None:
        user = self.user
        self.controls: list[ControlDecoding] = []
        self._data: Part | None = None  # unless it is all
        self.block: BlockDecoding | None = None
        for part in codeword.parts(user) if user.control_bits else ():
            if part.name == DATA:
                self._data = part
            else:
                self.controls.append(ControlDecoding(user, part, self.polar))
        if isinstance(user, Pusch) and user.has_block:
            labels = mapping.scrambling_labels(user.scrambling_seed, user.bits_a_symbol, self._count)
            self.block = BlockDecoding(user, self._of_data(labels) if self._data else labels, earlier)

    def _of_data(self, values: np.ndarray) -> np.ndarray:
        """Of values for all symbols, the transport block's, with a vector to spare. Punctured ones are 0."""
        assert self._data is not None
        own = values[: self._count].reshape(len(self._elements), self.user.layers, *values.shape[1:])[self._data.places]
        own[self._data.is_punctured] = 0
        return np.concatenate([own.reshape(-1, *values.shape[1:]), np.zeros((LANES, *values.shape[1:]), values.dtype)])

    def lay(self, s: State) -> None:
        intake.lay(s, self.layers.start, self.footprint, self._slot_number)
        if self._conveyor:
            self._conveyor.lay(s, self._slot_number)

    def take(self, s: State, own_llr: np.ndarray | None = None) -> None:
        """Its symbols from the latest detection, and any LLRs that a user's own detector has given."""
        mean, variance, own = s.mean, s.variance, (self.layers.start, self.user.layers)
        if self._conveyor:
            self._conveyor.pull(s)
            mean, variance, own = self._conveyor.sheet.mean, self._conveyor.sheet.variance, (0, 1)
        elif own_llr is not None:
            of_elements = own_llr[self.layers].reshape(self.user.layers, -1, 8)[:, self._first + self._elements]
            llr = of_elements[..., : self.user.bits_a_symbol].swapaxes(0, 1).ravel()
            llr = llr * (1 - 2 * self.user.scrambling(len(llr)).view(np.int8))
            self._own_llr = llr if self._own_llr is None else np.where(llr == 0, self._own_llr, llr)
        symbols.gather(mean, variance, own, self._first, self._elements, self._mean, self._variance)

    @property
    def observations(self) -> tuple[np.ndarray, np.ndarray]:
        return self._mean[: self._count], self._variance[: self._count]

    def decode(self, s: State, users: int, is_first_pass: bool) -> None:
        """After `take`."""
        self.is_open = False
        if self.block and not self.block.has_passed:
            self._give_block_its_symbols(self.block)
            self.block.decode(_FIRST_EFFORT if is_first_pass else _LATER_EFFORT, with_feedback=not is_first_pass)
            self.is_open = not self.block.has_passed
        for control in self.controls:
            if not control.has_passed:
                control.decode(*self.observations, least_evidence=0.0)
                control.has_passed = control.has_passed and self._was_sent(control, s, users, is_first_pass)
                self.is_open |= not control.has_passed
                if not control.has_passed and not self._has_fitted_decisions:
                    control.check_fit(self.observations[1])

    def _was_sent(self, control: ControlDecoding, s: State, users: int, is_first_pass: bool) -> bool:
        """A channel that is fitted to decisions makes something of noise too, so its evidence alone will not do."""
        if self.block and self.block.has_passed:
            return True
        if self._has_fitted_decisions:
            return control.evidence > SURE and (self._was_heard_by_dmrs or self.is_heard(s, users))
        return control.evidence > SURE or (not is_first_pass and self.is_heard(s, users))

    def _give_block_its_symbols(self, block: BlockDecoding) -> None:
        if self._own_llr is not None and self._data:
            block.take_llr(self._of_data(self._own_llr.reshape(self._count, -1))[:-LANES].ravel())
        elif self._own_llr is not None:
            block.take_llr(self._own_llr)
        elif self._data:
            block.take_symbols(self._of_data(self._mean), self._of_data(self._variance))
        else:
            block.take_symbols(self._mean, self._variance)

    def best_information(self, s: State) -> float:
        """The bits that an element would hold, with the channel known and all other layers cancelled."""
        return summary.information(s, self.layers.start, self.layers.stop, self.user.qam)

    def find_turn(self, s: State) -> None:
        """One position of DM-RS shows no carrier offset, but the fourth powers of the symbols do. After `take`."""
        if not isinstance(self.user, Pusch) or len(self.user.dmrs_symbols) > self.user.dmrs_length:
            return
        (mean, variance), first = self.observations, np.mean(self.user.dmrs_symbols)
        powers = -((mean / (1 + variance)) ** 4) / (1 + np.abs(mean) ** 2)
        symbols = (self.footprint.places.elements // len(s.level)).repeat(self.user.layers)
        sums = np.bincount(symbols, powers.real, SYMBOLS) + 1j * np.bincount(symbols, powers.imag, SYMBOLS)
        scores = (np.exp(-4j * np.outer(_TURNS, np.arange(SYMBOLS) - first)) @ sums).real
        scores /= np.sqrt(np.sum(np.abs(powers) ** 2) / 2) + 1e-30
        if scores.max() ** 2 > max(scores[len(_TURNS) // 2], 0) ** 2 + _OTHER_TURN:
            s.layers["turn"][self.layers] = _TURNS[scores.argmax()]

    def is_heard(self, s: State, users: int) -> bool:
        """Evidence counts for less where the noise is known from only a few values, as in Student's t."""
        own = s.layers[self.layers]
        count, symbols = own["count"][0], int(own["dmrs_symbols"][0]).bit_count()
        values = s.y.shape[1] * symbols * count / own["period"][0]
        evidence = values * math.log1p(own["evidence"].max() / values)
        buried = _BURIED_IN_ONE_BLOCK if count == SUBCARRIERS else _BURIED
        return evidence > _HEARD and own["power"].max() > buried * s.layers["power"][:users].max()

    def give_up_as_silent(self, s: State) -> None:
        self.is_open, self.is_silent = False, True
        s.is_open[self.layers], s.sent[self.layers], s.layers["data_symbols"][self.layers] = 0, 0, 0

    def teach(self, s: State, users: int, fits_decisions: bool) -> None:
        """What has passed becomes known symbols, and what the decoders say of the rest their priors."""
        if fits_decisions and not self._has_fitted_decisions:
            self._has_fitted_decisions, self._was_heard_by_dmrs = True, self.is_heard(s, users)
        if self.is_silent:
            return
        sheet, layers = (self._conveyor.sheet, slice(1)) if self._conveyor else (s, self.layers)
        sent = as_complex(sheet.sent[layers]).reshape(self.user.layers, -1)
        is_open, prior = sheet.is_open[layers].reshape(sent.shape), sheet.prior[layers]
        elements = self._elements + self._first
        if self.controls:
            prior[:] = 0
        has_priors = [control.teach(elements, sent, is_open, prior) for control in self.controls]
        if self._data:  # what is punctured goes to the last element, which is no user's
            elements = np.where(self._data.is_punctured, sent.shape[1] - 1, elements[self._data.places])
        if self.block:
            has_priors.append(self.block.teach(elements.astype(np.uint32), sent, is_open, prior))
        if self._conveyor:
            self._conveyor.push(s, any(has_priors))
        else:
            s.layers["has_prior"][self.layers] = any(has_priors)

    def result(self, s: State, users: int, gains: np.ndarray, with_channel: bool) -> PuschResult:
        (mean, variance), spacing, rows = self.observations, self._carrier.subcarrier_spacing, self.footprint.is_data
        channel = np.empty((len(rows), len(gains), rows[0].shape[1] if with_channel else 0), np.complex64)
        turn, delay, snr, evidence = summary.of_user(s, self.layers.start, gains, channel)
        result = PuschResult(
            self.user,
            self._slot_number,
            crc_ok=False if self.block or self.controls else None,
            snr_db=10 * math.log10(max(snr, 1e-10)),
            evidence=evidence,
            timing=delay / spacing,
            carrier_offset=turn / (2 * math.pi) * SYMBOLS * spacing / 15,
            mean=mean,
            spread=variance,
            own_channel=channel if with_channel else None,
            subcarriers=self._carrier.subcarriers,
        )
        if self._own_llr is not None:
            result.llr = self._own_llr
        has_passed = self.block is not None and self.block.has_passed
        if self.controls:
            result.control = {each.name: each.bits for each in self.controls if each.has_passed}
            result.crc_ok = not self.block and len(result.control) == len(self.controls)
        is_proven = bool(result.control) or (has_passed and not (self.block and self.block.is_repeated))
        if not is_proven:
            is_heard = self._was_heard_by_dmrs if self._has_fitted_decisions else self.is_heard(s, users)
            result.silent = self.is_silent or not is_heard
        if self.block and (has_passed or not result.silent):
            self.block.add_to(result)
        if not result.crc_ok and not result.silent:
            result.foreign |= not self.block and any(each.is_foreign and not each.has_passed for each in self.controls)
            result.foreign |= self._is_off_constellation(result)
        return result

    def _is_off_constellation(self, result: PuschResult) -> bool:
        by_noise = 3 * self.pilots_variance * (max(self.user.qam, 4) - 1)
        return by_noise < math.inf and bool(result.mean.any()) and result.distance > max(PLAIN_FIT, by_noise)
