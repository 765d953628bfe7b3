"""One user's PUSCH, by the parameters of a testbed's configuration."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import cast

import numpy as np

from ...coding.gold import gold_bits
from ...qam import ORDERS
from ...support import checks
from . import dmrs, mcs

MOST_RESOURCE_BLOCKS = 275
_MOST_LAYERS = 4  # of one codeword
_DERIVED = cast(int, None)  # as an argument, None asks for the usual value; the field then holds that
_NOT_COVERED = {
    "transform_precoding": "DFT-s-OFDM",
    "frequency_hopping": "frequency hopping",
    "ptrs": "the phase-tracking reference signal",
    "uci": "control information on the PUSCH",
}


@dataclasses.dataclass(frozen=True)
class Pusch:
    """The names are those of TS 38.211 §6.3.1 and §6.4.1.1, and of TS 38.214 §6.1.

    Args:
        rnti, n_id: which scramble the data.
        first_rb, rb_count: its resource blocks in the receiver's grid. None takes all from the first on.
        qam: None takes that of the MCS, or else 16.
        dmrs_port: from 0; or a list with one for each layer.
        dmrs_n_id: None takes `n_id`.
        symbol_count: None takes the rest of the slot.
        layers: on the ports from `dmrs_port` on. Any precoding is part of the channel.
        mcs_index, mcs_table: in place of `qam`. The tables are 1 (64-QAM), 2 (256-QAM) and 3 (low efficiency).
        code_rate, tb_size: only kept, for a transport-block decoder. An MCS gives the first.
        transform_precoding, frequency_hopping, ptrs, uci: these are not covered, and must be off.

    >>> Pusch(mcs_index=20, dmrs_additional_position=2).dmrs_symbols
    [2, 7, 11]
    """

    rnti: int = 1
    n_id: int = 1
    first_rb: int = 0
    rb_count: int | None = None
    qam: int = _DERIVED
    dmrs_port: int | Sequence[int] = 0
    dmrs_config_type: int = 1
    dmrs_length: int = 1
    dmrs_additional_position: int = 1
    dmrs_type_a_position: int = 2
    dmrs_n_id: int = _DERIVED
    dmrs_n_scid: int = 0
    cdm_groups_without_data: int = 2
    mapping_type: str = "A"
    first_symbol: int = 0
    symbol_count: int = _DERIVED
    layers: int = _DERIVED
    mcs_index: int | None = None
    mcs_table: int = 1
    code_rate: float | None = None
    tb_size: int | None = None
    transform_precoding: bool = False
    frequency_hopping: bool = False
    ptrs: bool = False
    uci: bool = False

    def __post_init__(self) -> None:
        for name, what in _NOT_COVERED.items():
            if getattr(self, name):
                raise ValueError(f"{name} must be off: {what} is not covered")
        self._check("rnti", 0, 65535)
        self._check("n_id", 0, 1023)
        self._check("first_rb", 0, MOST_RESOURCE_BLOCKS - 1)
        if self.rb_count is not None:
            self._check("rb_count", 1, MOST_RESOURCE_BLOCKS)
        self._check("first_symbol", 0, dmrs.SYMBOLS - 1)
        self._check("symbol_count", 1, dmrs.SYMBOLS - self.first_symbol, usual=dmrs.SYMBOLS - self.first_symbol)
        self._check_modulation()
        self._check_dmrs()
        self._check_ports()

    def _put(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _check(self, name: str, low: int, high: int, usual: int | None = None) -> None:
        self._put(name, checks.integer(name, usual if getattr(self, name) is None else getattr(self, name), low, high))

    def _check_modulation(self) -> None:
        if self.mcs_index is not None:
            qam, code_rate = mcs.scheme(self.mcs_table, self.mcs_index)
            if self.qam not in (None, qam):
                raise ValueError(f"qam is {self.qam}, but MCS {self.mcs_index} of table {self.mcs_table} has {qam}-QAM")
            self._put("qam", qam)
            self._put("code_rate", self.code_rate or code_rate)
        self._put("qam", checks.choice("qam", 16 if self.qam is None else self.qam, ORDERS))

    def _check_dmrs(self) -> None:
        checks.choice("mapping_type", self.mapping_type, ("A", "B"))
        self._check("dmrs_config_type", 1, 2)
        self._check("dmrs_length", 1, 2)
        self._check("dmrs_additional_position", 0, 3 if self.dmrs_length == 1 else 1)
        self._check("dmrs_type_a_position", 2, 3)
        self._check("dmrs_n_id", 0, 65535, usual=self.n_id)
        self._check("dmrs_n_scid", 0, 1)
        self._check("cdm_groups_without_data", 1, dmrs.cdm_groups(self.dmrs_config_type))
        if self.mapping_type == "A" and self.dmrs_additional_position == 3 and self.dmrs_type_a_position != 2:
            raise ValueError("dmrs_additional_position 3 needs dmrs_type_a_position 2")
        has_data_beside = self.cdm_groups_without_data < dmrs.cdm_groups(self.dmrs_config_type)
        if len(self.dmrs_symbols) == self.symbol_count and not has_data_beside:
            raise ValueError(f"symbol_count {self.symbol_count} leaves no room for data beside the DM-RS")

    def _check_ports(self) -> None:
        last = 2 * dmrs.cdm_groups(self.dmrs_config_type) * self.dmrs_length - 1
        given = np.ravel(self.dmrs_port).tolist()
        self._check("layers", 1, _MOST_LAYERS, usual=len(given))
        if len(given) == 1:
            first = checks.integer("dmrs_port", given[0], 0, last)
            given = list(range(first, first + self.layers))
        ports = tuple(checks.integer("dmrs_port", port, 0, last) for port in given)
        if len(set(ports)) != self.layers:
            raise ValueError(f"dmrs_port must name {self.layers} different ports, one for each layer, got {given}")
        self._put("dmrs_port", ports[0] if self.layers == 1 else ports)
        for port in ports:
            if (group := dmrs.DmrsPort.of(self.dmrs_config_type, port).group) >= self.cdm_groups_without_data:
                raise ValueError(
                    f"dmrs_port {port} is in CDM group {group}, so cdm_groups_without_data must exceed that"
                )

    @property
    def ports(self) -> list[int]:
        """Each layer's."""
        return np.ravel(self.dmrs_port).tolist()

    @property
    def symbols(self) -> range:
        return range(self.first_symbol, self.first_symbol + self.symbol_count)

    @property
    def dmrs_symbols(self) -> list[int]:
        where = self.dmrs_additional_position, self.dmrs_type_a_position
        return dmrs.symbols(self.mapping_type, self.dmrs_length, *where, self.symbols)

    def scrambling(self, count: int) -> np.ndarray:
        """The first bits that §6.3.1.1 adds to its codeword."""
        return _scrambling(self.rnti * 2**15 + self.n_id, count)


_scrambling = functools.lru_cache(maxsize=64)(gold_bits)
