"""One user's resource on the PUCCH: TS 38.211 §6.3.2 and §6.4.1.3."""

import dataclasses
from collections.abc import Hashable
from typing import Any

from ...support import checks
from . import control
from .dmrs import SUBCARRIERS, SYMBOLS
from .grant import HOPPINGS, MOST_RESOURCE_BLOCKS, UNSAID, Grant, Hop, check_dft_size

# Table 6.4.1.3.3.2-1, by the number of symbols: where formats 3 and 4 have DM-RS, and where with additional ones
_DMRS = {
    4: (1,), 5: (0, 3), 6: (1, 4), 7: (1, 4), 8: (1, 5), 9: (1, 6), 10: (2, 7), 11: (2, 7), 12: (2, 8), 13: (2, 9),
    14: (3, 10),
}  # fmt: skip
_ADDITIONAL_DMRS = {10: (1, 3, 6, 8), 11: (1, 3, 6, 9), 12: (1, 4, 7, 10), 13: (1, 4, 7, 11), 14: (1, 5, 8, 12)}
_CYCLIC_SHIFTS = (0, 6, 3, 9)  # table 6.4.1.3.3.1-1, by occ_index
_MOST_BLOCKS = 16
_FEWEST_BITS = 3  # fewer go on formats 0 and 1


@dataclasses.dataclass(frozen=True)
class Pucch(Grant):
    """Control information in format 2, 3 or 4. Formats 3 and 4 spread their symbols with a DFT.

    Args:
        rnti, n_id: which scramble the bits.
        first_rb, rb_count: its resource blocks in the receiver's grid. Format 4 has one.
        first_symbol, symbol_count: 1 or 2 symbols in format 2, and else 4 to 14. Usually as many as fit.
        bits: of all its control information together.
        dmrs_n_id: scramblingID0 in format 2, and else hoppingId; usually `n_id`.
        second_hop_rb: the first resource block of the second half of its symbols, with frequency hopping.
        dmrs_hopping: "neither", "group" or "sequence", which pucch-GroupHopping calls neither, enable and disable.
        additional_dmrs, pi2_bpsk: of formats 3 and 4.
        occ_length, occ_index: the cover code of format 4.

    >>> user = Pucch(format=3, rb_count=2, second_hop_rb=10, bits=64)
    >>> user.dmrs_symbols, user.coded_bits
    ([3, 10], 576)
    """

    format: int = 3
    rnti: int = 1
    n_id: int = 1
    first_rb: int = 0
    rb_count: int = 1
    first_symbol: int = 0
    symbol_count: int = UNSAID
    bits: int = 32
    dmrs_n_id: int = UNSAID
    second_hop_rb: int | None = None
    dmrs_hopping: str = "neither"
    additional_dmrs: bool = False
    pi2_bpsk: bool = False
    occ_length: int = 2
    occ_index: int = 0
    #: as in `Pusch`
    unsaid: dict[str, Any] = dataclasses.field(default_factory=dict, repr=False, compare=False, kw_only=True)

    layers, new_data, harq_process, dc_position, tb_size = 1, True, 0, None, None

    def __post_init__(self) -> None:
        if type(self.format) is int and self.format in (0, 1):
            raise ValueError(f"format must be 2, 3 or 4: PUCCH format {self.format} is not covered")
        vars(self)["format"] = checks.choice("format", self.format, (2, 3, 4))
        self._forget_usual_values()
        self._check_allocation()
        self._check_dmrs()
        self._check("bits", _FEWEST_BITS, control.MOST_BITS)
        control.check_sizes("bits", self.bits, self.coded_bits)

    def _check_allocation(self) -> None:
        self._check_place()
        self._check("rb_count", 1, 1 if self.format == 4 else _MOST_BLOCKS)
        self._check("second_hop_rb", 0, MOST_RESOURCE_BLOCKS - 1, is_optional=True)
        fewest, most = (1, 2) if self.format == 2 else (4, SYMBOLS)
        self._check("first_symbol", 0, SYMBOLS - fewest)
        self._usually("symbol_count", min(most, SYMBOLS - self.first_symbol))
        self._check("symbol_count", fewest, min(most, SYMBOLS - self.first_symbol))
        vars(self)["occ_length"] = checks.choice("occ_length", self.occ_length, (2, 4))
        self._check("occ_index", 0, self.occ_length - 1)
        if self.occ_index and self.format != 4:
            raise ValueError(f"occ_index must be 0 in format {self.format}: only format 4 has a cover code")
        if self.format == 3:
            check_dft_size(self.rb_count)

    def _check_dmrs(self) -> None:
        self._usually("dmrs_n_id", self.n_id)
        self._check("dmrs_n_id", 0, 65535 if self.format == 2 else 1023)
        checks.choice("dmrs_hopping", self.dmrs_hopping, HOPPINGS)
        for name in ("additional_dmrs", "pi2_bpsk"):
            self._check_switch(name)
            if getattr(self, name) and self.format == 2:
                raise ValueError(f"{name} must be off in format 2")

    @property
    def qam(self) -> int:  # type: ignore[override]
        return 2 if self.pi2_bpsk else 4

    @property
    def transform_precoding(self) -> bool:  # type: ignore[override]
        return self.format != 2

    @property
    def hops(self) -> list[Hop]:
        """A single symbol does not hop."""
        pieces = [(self.first_rb, self.symbols)]
        if self.second_hop_rb is not None and (half := self.symbol_count // 2):
            pieces = [(self.first_rb, self.symbols[:half]), (self.second_hop_rb, self.symbols[half:])]
        with_dmrs, count = self.dmrs_symbols, SUBCARRIERS * self.rb_count
        return [
            Hop(range(SUBCARRIERS * rb, SUBCARRIERS * rb + count), own, [t for t in with_dmrs if t in own])
            for rb, own in pieces
        ]

    @property
    def subcarriers(self) -> range:
        second = self.first_rb if self.second_hop_rb is None or self.symbol_count == 1 else self.second_hop_rb
        lowest, highest = sorted((self.first_rb, second))
        return range(SUBCARRIERS * lowest, SUBCARRIERS * (highest + self.rb_count))

    @property
    def dmrs_symbols(self) -> list[int]:
        if self.format == 2:
            return list(self.symbols)
        positions: tuple[int, ...] = _DMRS[self.symbol_count]
        if self.symbol_count == 4 and self.second_hop_rb is not None:
            positions = (0, 2)
        elif self.additional_dmrs:
            positions = _ADDITIONAL_DMRS.get(self.symbol_count, positions)
        return [self.first_symbol + position for position in positions]

    @property
    def dmrs_period(self) -> int:
        return 6 if self.format == 2 else 4

    @property
    def dmrs_sequence(self) -> Hashable:
        if self.format == 2:
            return "format 2", self.dmrs_n_id
        return "format 3 or 4", self.dmrs_n_id, self.first_rb, self.rb_count

    @property
    def ports(self) -> list[int]:
        """Its cyclic shift stands for a port."""
        return [_CYCLIC_SHIFTS[self.occ_index]]

    @property
    def comb(self) -> range:
        """The cover codes of table 6.3.2.6.3-1 and -2 are tones, so each keeps every second or fourth subcarrier."""
        if self.format != 4:
            return range(SUBCARRIERS)
        return range(-self.occ_index % self.occ_length, SUBCARRIERS, self.occ_length)

    @property
    def coded_bits(self) -> int:
        if self.format == 2:
            return 16 * self.rb_count * self.symbol_count
        return len(self.comb) * self.rb_count * (self.symbol_count - len(self.dmrs_symbols)) * self.bits_a_symbol

    @property
    def control_bits(self) -> dict[str, int]:
        return {"bits": self.bits}


#: those that a description or a grant may give
FIELDS = [field.name for field in dataclasses.fields(Pucch) if field.name != "unsaid"]
