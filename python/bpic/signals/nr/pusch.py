"""One user's grant for the PUSCH, by the parameters of a testbed's configuration."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ...coding.ldpc.transport import LARGEST_SIZE, TransportBlock
from ...qam import ORDERS
from ...support import checks
from . import control, dmrs, low_papr, mcs, multiplexing
from .dmrs import SUBCARRIERS, SYMBOLS
from .grant import HOPPINGS, MOST_RESOURCE_BLOCKS, UNSAID, Grant, Hop, check_dft_size

_MOST_LAYERS = 4  # of one codeword
_NOT_COVERED = {"frequency_hopping": "frequency hopping on the PUSCH", "ptrs": "the phase-tracking reference signal"}
_OF_THE_BLOCK = ("tb_size", "code_rate")  # which a retransmission keeps
_code = functools.lru_cache(maxsize=8192)(TransportBlock)


@dataclasses.dataclass(frozen=True)
class Pusch(Grant):
    """The names are those of TS 38.211 §6.3.1 and §6.4.1.1, and of TS 38.214 §6.1.

    A field that is left out holds its usual value. `dataclasses.replace` works those out anew, except that a
    retransmission keeps its block's size and rate.

    Args:
        rnti, n_id: which scramble the data.
        first_rb, rb_count: its resource blocks in the receiver's grid. None takes all from the first on.
        qam: that of the MCS, or else 16. With neither an MCS nor a rate or size, the receiver stops at the LLRs.
        dmrs_port: from 0; or a list with one for each layer.
        dmrs_additional_position, dmrs_type_a_position: 1 and 2, unless the signal shows others.
        dmrs_n_id: usually `n_id`.
        symbol_count: usually the rest of the slot.
        layers: on the ports from `dmrs_port` on. Any precoding is part of the channel.
        mcs_index, mcs_table: the tables are 1 (64-QAM), 2 (256-QAM) and 3 (low efficiency).
        code_rate, tb_size: in place of those that follow from an MCS. The size is in bits.
        rv, harq_process: the redundancy version, and the process in which transmissions are combined.
        new_data: false for a retransmission. It is usually true for `rv` 0 alone.
        tb_size_lbrm: TBS_LBRM in bits, if the circular buffer is limited.
        overhead: xOverhead, the elements of a resource block that do not count for the size.
        dmrs_release_16: whether dmrs-Uplink is configured, which seeds each CDM group apart.
        dmrs_power_db: over the data; usually 0, 3 or 4.77 dB by `cdm_groups_without_data`, unless the signal shows
            another.
        dc_position: a subcarrier of the grid at which the carrier leaks. It is erased.
        transform_precoding: DFT-s-OFDM. It has MCS tables of its own, and `dmrs_n_id` is then nPUSCH-Identity.
        pi2_bpsk, dmrs_hopping: with that, whether the lowest MCS have π/2-BPSK; and "neither", "group" or "sequence".
        ack_bits, csi1_bits, csi2_bits: of the control information among its data.
        beta_ack, beta_csi1, beta_csi2, uci_scaling: the offsets themselves, and not their indices; and α. `beta_ack`
            counts even with no `ack_bits`, since room for two is reserved; it is 20 unless the signal shows another.
        has_data: false for control information alone.
        uci: whether it must have control information.
        frequency_hopping, ptrs: these are not covered, and must be off.

    >>> user = Pusch(mcs_index=20, rb_count=12, dmrs_additional_position=2)
    >>> user.dmrs_symbols, user.tb_size
    ([2, 7, 11], 5248)
    """

    rnti: int = 1
    n_id: int = 1
    first_rb: int = 0
    rb_count: int | None = None
    qam: int = UNSAID
    dmrs_port: int | Sequence[int] = 0
    dmrs_config_type: int = 1
    dmrs_length: int = 1
    dmrs_additional_position: int = UNSAID
    dmrs_type_a_position: int = UNSAID
    dmrs_n_id: int = UNSAID
    dmrs_n_scid: int = 0
    cdm_groups_without_data: int = 2
    mapping_type: str = "A"
    first_symbol: int = 0
    symbol_count: int = UNSAID
    layers: int = UNSAID
    mcs_index: int | None = None
    mcs_table: int = 1
    code_rate: float | None = None
    tb_size: int | None = None
    transform_precoding: bool = False
    frequency_hopping: bool = False
    ptrs: bool = False
    uci: bool = False
    rv: int = 0
    harq_process: int = 0
    new_data: bool = UNSAID
    tb_size_lbrm: int | None = None
    overhead: int = 0
    dmrs_release_16: bool = False
    dmrs_power_db: float = UNSAID
    dc_position: int | None = None
    pi2_bpsk: bool = False
    dmrs_hopping: str = "neither"
    ack_bits: int = 0
    beta_ack: float = UNSAID
    csi1_bits: int = 0
    beta_csi1: float = 6.25
    csi2_bits: int = 0
    beta_csi2: float = 6.25
    uci_scaling: float = 1.0
    has_data: bool = True
    #: the fields that were left out, with the values that they got. `dataclasses.replace` hands it on.
    unsaid: dict[str, Any] = dataclasses.field(default_factory=dict, repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        for name, what in _NOT_COVERED.items():
            if getattr(self, name):
                raise ValueError(f"{name} must be off: {what} is not covered")
        inherited = self._forget_usual_values(but=_OF_THE_BLOCK)
        self._check_allocation()
        self._check_harq()
        self._check_dmrs()
        self._check_ports()
        self._check_precoding()
        self._check_coding(inherited)
        self._check_control()

    def _check_allocation(self) -> None:
        self._check_place()
        self._check("rb_count", 1, MOST_RESOURCE_BLOCKS, is_optional=True)
        self._check("dc_position", 0, SUBCARRIERS * MOST_RESOURCE_BLOCKS - 1, is_optional=True)
        self._usually("symbol_count", SYMBOLS - self.first_symbol)
        self._check("symbol_count", 1, SYMBOLS - self.first_symbol)

    def _check_harq(self) -> None:
        self._check("rv", 0, 3)
        self._check("harq_process", 0, 31)
        self._usually("new_data", self.rv == 0)
        self._check_switch("new_data")

    def _check_dmrs(self) -> None:
        checks.choice("mapping_type", self.mapping_type, ("A", "B"))
        self._usually("dmrs_additional_position", 1)
        self._usually("dmrs_type_a_position", 2)
        self._usually("dmrs_n_id", self.n_id)
        self._check("dmrs_config_type", 1, 2)
        self._check("dmrs_length", 1, 2)
        self._check("dmrs_additional_position", 0, 3 if self.dmrs_length == 1 else 1)
        self._check("dmrs_type_a_position", 2, 3)
        self._check("dmrs_n_id", 0, 65535)
        self._check("dmrs_n_scid", 0, 1)
        self._check("cdm_groups_without_data", 1, dmrs.cdm_groups(self.dmrs_config_type))
        self._check_switch("dmrs_release_16")
        self._usually("dmrs_power_db", 10 * math.log10(self.cdm_groups_without_data))  # TS 38.214, table 6.2.2-1
        checks.number("dmrs_power_db", self.dmrs_power_db, -20, 20)
        if self.mapping_type == "A" and self.dmrs_additional_position == 3 and self.dmrs_type_a_position != 2:
            raise ValueError("dmrs_additional_position 3 needs dmrs_type_a_position 2")
        if not self.elements_a_block:
            raise ValueError(f"symbol_count {self.symbol_count} leaves no room for data beside the DM-RS")

    def _check_ports(self) -> None:
        last = 2 * dmrs.cdm_groups(self.dmrs_config_type) * self.dmrs_length - 1
        given = [self.dmrs_port] if type(self.dmrs_port) is int else np.ravel(self.dmrs_port).tolist()
        self._usually("layers", len(given))
        self._check("layers", 1, _MOST_LAYERS)
        if len(given) == 1:
            first = checks.integer("dmrs_port", given[0], 0, last)
            given = list(range(first, first + self.layers))
        ports = tuple(checks.integer("dmrs_port", port, 0, last) for port in given)
        if len(set(ports)) != self.layers or len(ports) != self.layers:
            raise ValueError(f"dmrs_port must name {self.layers} different ports, one for each layer, got {given}")
        vars(self)["dmrs_port"] = ports[0] if self.layers == 1 else ports
        for port in ports:
            if (group := dmrs.DmrsPort.of(self.dmrs_config_type, port).group) >= self.cdm_groups_without_data:
                raise ValueError(
                    f"dmrs_port {port} is in CDM group {group}, so cdm_groups_without_data must exceed that"
                )

    def _check_precoding(self) -> None:
        for name in ("transform_precoding", "pi2_bpsk", "has_data"):
            self._check_switch(name)
        checks.choice("dmrs_hopping", self.dmrs_hopping, HOPPINGS)
        if not self.transform_precoding:
            if self.pi2_bpsk or self.dmrs_hopping != "neither":
                raise ValueError("pi2_bpsk and dmrs_hopping need transform_precoding")
            return
        for name, only in (("layers", 1), ("dmrs_config_type", 1), ("cdm_groups_without_data", 2)):
            if getattr(self, name) != only:
                raise ValueError(f"{name} must be {only} with transform_precoding, got {getattr(self, name)}")
        self._check("dmrs_n_id", 0, 1023)
        if self.rb_count is not None:
            check_dft_size(self.rb_count)

    def _check_control(self) -> None:
        self._usually("beta_ack", 20.0)  # what TS 38.331 takes where its index is absent, as for CSI
        if not (self.ack_bits or self.csi1_bits or self.csi2_bits or self.uci) and self.has_data:
            return
        for name in ("ack", "csi1", "csi2"):
            self._check(f"{name}_bits", 0, control.MOST_BITS)
            vars(self)[f"beta_{name}"] = checks.number(f"beta_{name}", getattr(self, f"beta_{name}"), 0.05, 126)
        vars(self)["uci_scaling"] = checks.number("uci_scaling", self.uci_scaling, 0.05, 1)
        if not (self.ack_bits or self.csi1_bits) or (self.csi2_bits and not self.csi1_bits):
            raise ValueError("control information needs ack_bits or csi1_bits, and csi2_bits needs csi1_bits")
        if not self.has_block and self.code_rate is None:
            raise ValueError("control information needs mcs_index or code_rate, from which its room follows")
        if self.rb_count is not None and (self.tb_size is not None or not self.has_data):
            multiplexing.parts_of(self)

    def _check_coding(self, inherited: dict[str, Any]) -> None:
        for name in _OF_THE_BLOCK:
            if name in inherited and getattr(self, name) == inherited[name]:
                vars(self)[name] = None
                if not self.new_data:
                    self._usually(name, inherited[name])
        if self.mcs_index is not None:
            self._check_mcs()
        self._usually("qam", 2 if self.pi2_bpsk else 16)
        vars(self)["qam"] = checks.choice("qam", self.qam, (2, *ORDERS) if self.transform_precoding else ORDERS)
        checks.choice("overhead", self.overhead, (0, 6, 12, 18))
        self._check("tb_size", 1, LARGEST_SIZE, is_optional=True)
        self._check("tb_size_lbrm", 1, 2 * LARGEST_SIZE, is_optional=True)
        if self.code_rate is not None:
            vars(self)["code_rate"] = rate = checks.number("code_rate", self.code_rate, 1e-3, 1)
            if self.rb_count is not None and self.tb_size is None and self.has_data:
                counted, bits = self.elements_a_block - self.overhead, self.bits_a_symbol * self.layers
                self._usually("tb_size", mcs.tb_size(max(counted, 1), self.rb_count, bits, rate))
        if self.tb_size is not None and self.tb_size % 8:
            raise ValueError(f"tb_size must be whole bytes, given in bits, got {self.tb_size}")

    def _check_mcs(self) -> None:
        assert self.mcs_index is not None
        qam, code_rate = mcs.scheme(self.mcs_table, self.mcs_index, self.transform_precoding, self.pi2_bpsk)
        self._check("mcs_index", 0, 31)
        self._usually("qam", qam)
        if self.qam != qam:
            raise ValueError(f"qam is {self.qam}, but MCS {self.mcs_index} of table {self.mcs_table} has {qam}-QAM")
        if code_rate is not None:
            self._usually("code_rate", code_rate)
        elif self.new_data and self.tb_size is None:
            raise ValueError(f"mcs_index must be lower for new data: {self.mcs_index} is only for a retransmission")

    @property
    def ports(self) -> list[int]:
        return [self.dmrs_port] if isinstance(self.dmrs_port, int) else list(self.dmrs_port)

    @property
    def hops(self) -> list[Hop]:
        return [Hop(self.subcarriers, self.symbols, self.dmrs_symbols)]

    @property
    def subcarriers(self) -> range:
        """In the grid; none until `rb_count` is known."""
        return range(SUBCARRIERS * self.first_rb, SUBCARRIERS * (self.first_rb + (self.rb_count or 0)))

    @property
    def dmrs_symbols(self) -> list[int]:
        where = self.dmrs_additional_position, self.dmrs_type_a_position
        return list(dmrs.symbols(self.mapping_type, self.dmrs_length, *where, self.symbols))

    @property
    def dmrs_period(self) -> int:
        return dmrs.period(self.dmrs_config_type)

    @property
    def dmrs_sequence(self) -> Hashable:
        if not self.transform_precoding:
            return self.dmrs_config_type, self.dmrs_n_id, self.dmrs_n_scid
        identity = self.dmrs_n_id % low_papr.GROUPS if self.dmrs_hopping == "neither" else self.dmrs_n_id
        return "low PAPR", identity, self.dmrs_hopping == "group", self.first_rb, self.rb_count

    @property
    def elements_a_block(self) -> int:
        """That carry data, in a resource block."""
        without_data = SUBCARRIERS // dmrs.cdm_groups(self.dmrs_config_type) * self.cdm_groups_without_data
        return SUBCARRIERS * self.symbol_count - without_data * len(self.dmrs_symbols)

    @functools.cached_property
    def coded_bits(self) -> int:
        """G."""
        return self.elements_a_block * (self.rb_count or 0) * self.layers * self.bits_a_symbol

    @property
    def control_bits(self) -> dict[str, int]:
        if not (self.ack_bits or self.csi1_bits):
            return {}
        counts = {"ack": self.ack_bits, "csi1": self.csi1_bits, "csi2": self.csi2_bits}
        return {name: count for name, count in counts.items() if count}

    @property
    def has_block(self) -> bool:
        return self.has_data and not (self.mcs_index is None and self.code_rate is None and self.tb_size is None)

    def without_code(self) -> "Pusch":
        unsaid = {name: value for name, value in self.unsaid.items() if name not in ("qam", *_OF_THE_BLOCK)}
        of_control = {"ack_bits": 0, "csi1_bits": 0, "csi2_bits": 0, "has_data": True, "uci": False}
        return self.changed(mcs_index=None, code_rate=None, tb_size=None, **of_control, unsaid=unsaid)

    @property
    def target_rate(self) -> float:
        """That of its MCS, or else what its block makes of its elements."""
        return self.code_rate or min((self.tb_size or 0) / self.coded_bits, 1)

    @property
    def code(self) -> TransportBlock:
        if self.tb_size is None or self.rb_count is None:
            lacking = "rb_count" if self.rb_count is None else "has_data, and mcs_index, code_rate or tb_size"
            raise ValueError(f"a transport block needs {lacking}")
        coded_bits = self.coded_bits
        if self.control_bits:
            (data,) = (part for part in multiplexing.parts_of(self) if part.name == multiplexing.DATA)
            coded_bits = len(data.places) * self.layers * self.bits_a_symbol
        return _code(self.tb_size, coded_bits, self.target_rate, self.qam, self.layers, self.tb_size_lbrm)


#: those that a description or a grant may give
FIELDS = [field.name for field in dataclasses.fields(Pusch) if field.name != "unsaid"]
