"""A carrier with the normal cyclic prefix: its grid, the timing of its symbols, and OFDM both ways."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from ...support import checks
from .dmrs import SUBCARRIERS, SYMBOLS
from .grant import MOST_RESOURCE_BLOCKS

_SPACINGS = (15e3, 30e3, 60e3)
# TS 38.211 §5.3.1, in FFT lengths at 15 kHz. The first symbol of each half subframe has the longer prefix.
PREFIX, _LONGER_BY = 144 / 2048, 16 / 2048
_LARGEST_FFT = 1 << 14
_LAST_CRB = 2473  # TS 38.211 §4.4.2
FRAMES = 1024  #: after which their numbers begin again


class SlotTiming(NamedTuple):
    """In samples from the slot's start. At some sample rates they are no whole numbers."""

    starts: np.ndarray  #: [14]: of each symbol, after its prefix
    length: float


@dataclasses.dataclass(frozen=True)
class Carrier:
    """The arguments of `Uplink` explain its fields."""

    resource_blocks: int
    subcarrier_spacing: float
    carrier_frequency: float | None
    first_crb: int
    sample_rate: float
    prefix: int | None
    tuned_to: float | None = None  #: the frequency that a recording states

    @classmethod
    def checked(
        cls,
        resource_blocks: int,
        spacing: float,
        frequency: float | None,
        first_crb: int,
        rate: float | None,
        prefix: int | None,
    ) -> "Carrier":
        resource_blocks = checks.integer("resource_blocks", resource_blocks, 1, MOST_RESOURCE_BLOCKS)
        if checks.number("subcarrier_spacing", spacing) not in _SPACINGS:
            raise ValueError(f"subcarrier_spacing must be 15000, 30000 or 60000 Hz, got {spacing!r}")
        subcarriers = SUBCARRIERS * resource_blocks
        size = (
            max(1 << (subcarriers * 9 // 8).bit_length(), 128)
            if rate is None
            else checks.number("sample_rate", rate, 1) / spacing
        )
        if abs(size - round(size)) > 1e-4 or not subcarriers <= round(size) <= _LARGEST_FFT:
            raise ValueError(
                f"sample_rate must be {spacing:g} Hz times a whole FFT size from {subcarriers} to {_LARGEST_FFT}, "
                f"got {rate!r}"
            )
        return cls(
            resource_blocks,
            float(spacing),
            None if frequency is None else checks.number("carrier_frequency", frequency, 0, 1e12),
            checks.integer("first_crb", first_crb, 0, _LAST_CRB),
            round(size) * float(spacing),
            None if prefix is None else checks.integer("prefix", prefix, 0, round(size)),
        )

    @functools.cached_property
    def subcarriers(self) -> int:
        return SUBCARRIERS * self.resource_blocks

    @functools.cached_property
    def fft_size(self) -> int:
        return round(self.sample_rate / self.subcarrier_spacing)

    @functools.cached_property
    def slots_a_subframe(self) -> int:
        return round(self.subcarrier_spacing / 15e3)

    @functools.cached_property
    def slots_a_frame(self) -> int:
        return 10 * self.slots_a_subframe

    @property
    def usual_prefix(self) -> float:
        return PREFIX * self.fft_size if self.prefix is None else self.prefix

    @property
    def longer_prefix(self) -> float:
        return (PREFIX + _LONGER_BY * self.slots_a_subframe) * self.fft_size

    @functools.cached_property
    def carriers(self) -> np.ndarray:
        """Each subcarrier's signed number."""
        return np.arange(self.subcarriers) - self.subcarriers // 2

    def check_slot_number(self, slot_number: int) -> int:
        return checks.integer("slot_number", slot_number, 0, self.slots_a_frame - 1)

    @functools.cached_property
    def _timings(self) -> list[SlotTiming]:
        timings = []
        for slot in range(self.slots_a_subframe):
            is_longer = (SYMBOLS * slot + np.arange(SYMBOLS)) % (SYMBOLS * self.slots_a_subframe // 2) == 0
            prefixes = np.where(is_longer & (self.prefix is None), self.longer_prefix, self.usual_prefix)
            ends = np.cumsum(self.fft_size + prefixes)
            timings.append(SlotTiming(ends - self.fft_size, float(ends[-1])))
        return timings

    def timing(self, slot_number: int) -> SlotTiming:
        return self._timings[slot_number % len(self._timings)]

    @functools.cached_property
    def mean_length(self) -> float:
        """Of a slot, in samples."""
        return sum(timing.length for timing in self._timings) / len(self._timings)

    def seconds_in_subframe(self, slot_number: int) -> np.ndarray:
        """[14]: at which each symbol's prefix ends."""
        earlier = sum(self.timing(slot).length for slot in range(slot_number % self.slots_a_subframe))
        return (earlier + self.timing(slot_number).starts) / self.sample_rate

    def symbol_phases(self, slot_number: int) -> np.ndarray:
        """[14]: what §5.4 multiplies each symbol by."""
        cycles = self.seconds_in_subframe(slot_number) * (self.carrier_frequency or 0)
        return np.exp(-2j * np.pi * (cycles % 1)).astype(np.complex64)

    def whole_prefixes(self, slot_number: int) -> np.ndarray:
        ends = np.round(self.timing(slot_number).starts).astype(int) + self.fft_size
        return np.diff(ends, prepend=0) - self.fft_size

    def modulate(self, grid: np.ndarray, slot_number: int) -> np.ndarray:
        """From [14, subcarriers, K] to samples [T, K], with a mean power of 1 if all elements have that."""
        size, starts = self.fft_size, self.timing(slot_number).starts
        late = np.round(starts) - starts  # a symbol may begin between two samples
        turns = np.exp(2j * np.pi * np.outer(late, self.carriers) / size) * self.symbol_phases(slot_number)[:, None]
        spectra = np.zeros((SYMBOLS, size, grid.shape[2]), complex)
        spectra[:, self.carriers % size] = grid * turns[..., None]
        symbols = (np.fft.ifft(spectra, axis=1) * (size / np.sqrt(self.subcarriers))).astype(np.complex64)
        return np.concatenate(
            [symbol[np.arange(-prefix, size)] for symbol, prefix in zip(symbols, self.whole_prefixes(slot_number))]
        )
