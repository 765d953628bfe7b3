"""What the receiver needs to know of any user in a slot, be it on the PUSCH or on the PUCCH."""

import dataclasses
import functools
import pickle
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from ...coding.gold import gold_bits
from ...support import checks
from .dmrs import SYMBOLS

if TYPE_CHECKING:
    from ...coding.ldpc.transport import TransportBlock

MOST_RESOURCE_BLOCKS = 275
KEPT_GRANTS = 4096  #: that need not be built again, at about 3 kB each
HOPPINGS = ("neither", "group", "sequence")  #: of a DM-RS of low PAPR
UNSAID = cast(Any, None)  #: as an argument, None asks for the usual value; the field then holds that


class Hop(NamedTuple):
    """A rectangle of the grid, in which the channel is one."""

    subcarriers: range
    symbols: range
    dmrs_symbols: list[int]


class Grant:
    """The base of `Pusch` and `Pucch`, which are frozen dataclasses with these fields."""

    if TYPE_CHECKING:
        rnti: int
        n_id: int
        first_rb: int
        first_symbol: int
        symbol_count: int
        dmrs_n_id: int
        dmrs_hopping: str
        layers: int
        unsaid: dict[str, Any]
        qam: int  #: 2 is π/2-BPSK
        transform_precoding: bool
        new_data: bool
        harq_process: int
        dc_position: int | None
        tb_size: int | None

        @property
        def code(self) -> TransportBlock: ...

    @property
    def hops(self) -> list[Hop]:
        raise NotImplementedError

    @property
    def subcarriers(self) -> range:
        """In the grid, from the lowest hop to the highest."""
        raise NotImplementedError

    @property
    def dmrs_symbols(self) -> list[int]:
        raise NotImplementedError

    @property
    def dmrs_period(self) -> int:
        """The subcarriers after which its pattern and its cover code repeat."""
        raise NotImplementedError

    @property
    def dmrs_sequence(self) -> Hashable:
        """Two users with the same, and a port in common, cannot be told apart."""
        raise NotImplementedError

    @property
    def ports(self) -> list[int]:
        """Each layer's."""
        raise NotImplementedError

    @functools.cached_property
    def coded_bits(self) -> int:
        raise NotImplementedError

    @property
    def control_bits(self) -> dict[str, int]:
        """How many each kind of control information has, by its name in a result."""
        raise NotImplementedError

    @property
    def has_block(self) -> bool:
        """Whether it sends a transport block, and says which code that has."""
        return False

    @property
    def is_coded(self) -> bool:
        return self.has_block or bool(self.control_bits)

    def without_code(self) -> "Grant":
        return self

    @property
    def comb(self) -> range:
        """The subcarriers of a resource block that the DFT of its symbols falls on."""
        return range(12)

    @property
    def symbols(self) -> range:
        return range(self.first_symbol, self.first_symbol + self.symbol_count)

    @property
    def bits_a_symbol(self) -> int:
        return self.qam.bit_length() - 1

    @property
    def scrambling_seed(self) -> int:
        return self.rnti * 2**15 + self.n_id

    def scrambling(self, count: int) -> np.ndarray:
        """The first bits that TS 38.211 adds to its codeword."""
        return _scrambling(self.scrambling_seed, count)

    def changed(self, **fields: Any) -> Any:
        return dataclasses.replace(cast(Any, self), **fields)

    def __reduce__(self) -> tuple[object, tuple[type, bytes]]:
        """Every slot's grants go to a worker and back, and most have been there before."""
        return _unpickled, (type(self), self._pickled)

    @functools.cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps({field.name: getattr(self, field.name) for field in dataclasses.fields(cast(Any, self))})

    def _forget_usual_values(self, but: tuple[str, ...] = ()) -> dict[str, Any]:
        """Those that `dataclasses.replace` has handed on, so that they are worked out anew. Returns them."""
        inherited, vars(self)["unsaid"] = self.unsaid, {}
        for name, value in inherited.items():
            if getattr(self, name) == value and name not in but:
                vars(self)[name] = None
        return inherited

    def _usually(self, name: str, usual: object) -> None:
        if getattr(self, name) is None:
            vars(self)[name] = self.unsaid[name] = usual

    def _check(self, name: str, low: int, high: int, is_optional: bool = False) -> None:
        value = getattr(self, name)
        if value is not None or not is_optional:
            vars(self)[name] = checks.integer(name, value, low, high)

    def _check_switch(self, name: str) -> None:
        if type(getattr(self, name)) is not bool:
            vars(self)[name] = checks.choice(name, np.asarray(getattr(self, name)).tolist(), (False, True))

    def _check_place(self) -> None:
        self._check("rnti", 0, 65535)
        self._check("n_id", 0, 1023)
        self._check("first_rb", 0, MOST_RESOURCE_BLOCKS - 1)
        self._check("first_symbol", 0, SYMBOLS - 1)


@functools.lru_cache(maxsize=KEPT_GRANTS)
def _unpickled(kind: type[Grant], fields: bytes) -> Grant:
    grant = object.__new__(kind)
    vars(grant).update(pickle.loads(fields), _pickled=fields)
    return grant


def check_dft_size(rb_count: int) -> None:
    rest = rb_count
    for factor in (2, 3, 5):
        while rest % factor == 0:
            rest //= factor
    if rest > 1:
        raise ValueError(
            f"rb_count must have no factors but 2, 3 and 5 where a DFT spreads the symbols, got {rb_count}"
        )


_scrambling = functools.lru_cache(maxsize=64)(gold_bits)
