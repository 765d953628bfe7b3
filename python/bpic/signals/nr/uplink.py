"""The users of one carrier, and what they send in each slot."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...support import checks
from ..waveform.format import Waveform
from ..waveform.limits import check_layout
from . import dmrs
from .dmrs import SUBCARRIERS, SYMBOLS
from .pusch import MOST_RESOURCE_BLOCKS, Pusch

_SPACINGS = (15e3, 30e3, 60e3)
# TS 38.211 §5.3.1, in FFT lengths at 15 kHz. The first symbol of each half subframe has the longer prefix.
_PREFIX, _LONGER_BY = 144 / 2048, 16 / 2048
_LARGEST_FFT = 1 << 14
_LAST_CRB = 2473  # TS 38.211 §4.4.2


class SlotTiming(NamedTuple):
    """In FFT lengths from the slot's start."""

    starts: np.ndarray  #: [14]: of each symbol, after its prefix
    length: float


class Uplink:
    """A carrier with the normal cyclic prefix, whose users keep their allocations from slot to slot.

    Args:
        resource_blocks: of the grid. Its subcarrier `6 * resource_blocks` is at 0 Hz.
        subcarrier_spacing: 15, 30 or 60 kHz, in Hz.
        carrier_frequency: f0 of TS 38.211 §5.4 in Hz, for which the transmitters turn each symbol. 0 is no such turn.
        first_crb: the common resource block at which the grid begins. The DM-RS counts from block 0.
        sample_rate: in Hz, where samples come without one. None takes the least power of two times the spacing.

    Attributes:
        layers: for each user, which of all the layers are its own.
        waveform: slot 0, with a "user" for each layer.
        qam: each layer's order.
    """

    def __init__(
        self,
        users: Sequence[Pusch],
        resource_blocks: int,
        subcarrier_spacing: float = 30e3,
        carrier_frequency: float = 0,
        first_crb: int = 0,
        sample_rate: float | None = None,
    ) -> None:
        self.resource_blocks = checks.integer("resource_blocks", resource_blocks, 1, MOST_RESOURCE_BLOCKS)
        self.subcarrier_spacing = checks.number("subcarrier_spacing", subcarrier_spacing)
        if self.subcarrier_spacing not in _SPACINGS:
            raise ValueError(f"subcarrier_spacing must be 15000, 30000 or 60000 Hz, got {subcarrier_spacing!r}")
        self.carrier_frequency = checks.number("carrier_frequency", carrier_frequency, 0, 1e12)
        self.first_crb = checks.integer("first_crb", first_crb, 0, _LAST_CRB)
        self.subcarriers, self._slots_a_subframe = SUBCARRIERS * self.resource_blocks, round(subcarrier_spacing / 15e3)
        self.slots_a_frame = 10 * self._slots_a_subframe
        usual_rate = self.subcarrier_spacing * max(1 << (self.subcarriers * 9 // 8).bit_length(), 128)
        self.sample_rate = self.fft_size(usual_rate if sample_rate is None else sample_rate) * self.subcarrier_spacing
        self.users = self._checked_users(users)
        ends = np.cumsum([user.layers for user in self.users]).tolist()
        self.layers = [slice(end - user.layers, end) for user, end in zip(self.users, ends)]
        self.qam = [user.qam for user in self.users for _ in user.ports]
        check_layout(SYMBOLS, self.subcarriers, len(self.qam))
        self.waveform = self.slot_waveform(0)

    def _checked_users(self, users: Sequence[Pusch]) -> list[Pusch]:
        if not isinstance(users, Sequence) or not users or not all(isinstance(user, Pusch) for user in users):
            raise ValueError(f"users must be a list of bpic.nr.Pusch, got {users!r}")
        checks.integer("the number of layers", sum(user.layers for user in users), 1, checks.MAX_USERS)
        checked = []
        for number, user in enumerate(users):
            count = user.rb_count or max(self.resource_blocks - user.first_rb, 1)
            if user.first_rb + count > self.resource_blocks:
                raise ValueError(
                    f"user {number} has first_rb {user.first_rb} and rb_count {count}, "
                    f"but there are {self.resource_blocks} resource_blocks"
                )
            checked.append(dataclasses.replace(user, rb_count=count))
        return checked

    def at_rate(self, sample_rate: float) -> "Uplink":
        carrier = self.resource_blocks, self.subcarrier_spacing, self.carrier_frequency, self.first_crb
        return Uplink(self.users, *carrier, sample_rate)

    def fft_size(self, sample_rate: float) -> int:
        size = checks.number("sample_rate", sample_rate, 1) / self.subcarrier_spacing
        if abs(size - round(size)) > 1e-4 or not self.subcarriers <= round(size) <= _LARGEST_FFT:
            raise ValueError(
                f"sample_rate must be {self.subcarrier_spacing:g} Hz times a whole FFT size from {self.subcarriers} to "
                f"{_LARGEST_FFT}, got {sample_rate!r}"
            )
        return round(size)

    def check_slot_number(self, slot_number: int) -> int:
        return checks.integer("slot_number", slot_number, 0, self.slots_a_frame - 1)

    def places(self, user: Pusch) -> np.ndarray:
        """Its subcarriers in the grid."""
        return np.arange(SUBCARRIERS * user.first_rb, SUBCARRIERS * (user.first_rb + (user.rb_count or 0)))

    def _groups(self, user: Pusch) -> np.ndarray:
        return dmrs.group_of_subcarriers(user.dmrs_config_type, self.places(user))

    def dmrs(self, slot_number: int) -> np.ndarray:
        """[14, layers, subcarriers], on the scale of data of unit energy (TS 38.214, table 6.2.2-1)."""
        known = np.zeros((SYMBOLS, len(self.qam), self.subcarriers), np.complex64)
        sequence = functools.cache(dmrs.sequence)  # users of one cell share it
        for user, layers in zip(self.users, self.layers):
            a_block = SUBCARRIERS // dmrs.cdm_groups(user.dmrs_config_type)
            first = a_block * (self.first_crb + user.first_rb)
            for layer, number in enumerate(user.ports, layers.start):
                port = dmrs.DmrsPort.of(user.dmrs_config_type, number)
                places = self.places(user)[self._groups(user) == port.group]
                cover = np.tile([1, port.second_in_frequency], len(places) // 2) * np.sqrt(user.cdm_groups_without_data)
                for index, symbol in enumerate(user.dmrs_symbols):
                    values = sequence(user.dmrs_n_id, user.dmrs_n_scid, slot_number, symbol, first, len(places))
                    known[symbol, layer, places] = (
                        values * cover * (port.second_in_time if index % user.dmrs_length else 1)
                    )
        return known

    def slot_waveform(self, slot_number: int) -> Waveform:
        """A slot without the turn of §5.4. Where no user sends, all is ignored, since others may send there."""
        layout = self.dmrs(self.check_slot_number(slot_number)).swapaxes(1, 2).copy()
        for user, layers in zip(self.users, self.layers):
            places = self.places(user)
            beside = places[self._groups(user) >= user.cdm_groups_without_data]
            for symbol in user.symbols:
                layout[symbol, beside if symbol in user.dmrs_symbols else places, layers] = np.nan
        size, timing = self.fft_size(self.sample_rate), self.timing(slot_number)
        prefix = np.diff(np.round((timing.starts + 1) * size), prepend=0) - size
        try:
            return Waveform(layout, fft_size=size, prefix=prefix, ignore=(layout == 0).all(axis=2))
        except ValueError as error:
            raise ValueError(
                f"check dmrs_port and cdm_groups_without_data; with a user for each layer, {error}"
            ) from None

    def timing(self, slot_number: int) -> SlotTiming:
        in_subframe = SYMBOLS * slot_number + np.arange(SYMBOLS)
        is_longer = in_subframe % (SYMBOLS * self._slots_a_subframe // 2) == 0
        ends = np.cumsum(1 + _PREFIX + is_longer * _LONGER_BY * self._slots_a_subframe)
        return SlotTiming(ends - 1, float(ends[-1]))

    def symbol_phases(self, slot_number: int) -> np.ndarray:
        """[14]: what §5.4 multiplies each symbol by. Its time counts from the start of the subframe."""
        earlier = sum(self.timing(slot).length for slot in range(slot_number % self._slots_a_subframe))
        cycles = (earlier + self.timing(slot_number).starts) * (self.carrier_frequency / self.subcarrier_spacing)
        return np.exp(-2j * np.pi * (cycles % 1)).astype(np.complex64)

    def modulate(self, x: ArrayLike, slot_number: int) -> np.ndarray:
        """One slot's samples [T, layers], with the data `x` as `Waveform.modulate` takes it."""
        waveform = self.slot_waveform(slot_number)
        size, on_whole_samples = waveform.fft_size, waveform.modulate(x)
        # At some sample rates a prefix is no whole number of samples, and a symbol begins between two.
        late = waveform.starts - self.timing(slot_number).starts * size
        turns = (
            np.exp(2j * np.pi * np.outer(late, np.fft.fftfreq(size, 1.0))) * self.symbol_phases(slot_number)[:, None]
        )
        spectra = np.fft.fft(on_whole_samples[waveform.starts[:, None] + np.arange(size)], axis=1)
        symbols = np.fft.ifft(spectra * turns[..., None], axis=1).astype(np.complex64)
        return np.concatenate([symbol[np.arange(-prefix, size)] for symbol, prefix in zip(symbols, waveform.prefix)])
