"""A carrier with its standing users, and what they send."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...support import checks
from ..waveform.format import Waveform
from . import mapping
from .carrier import Carrier
from .codeword import Payload, symbols_of
from .grant import Grant
from .grants import BadGrant, check_users, fitted


class Uplink:
    """A carrier with the normal cyclic prefix.

    Args:
        users: the standing ones, who send in every slot unless grants say otherwise. There may be none.
        resource_blocks: of the grid. Its subcarrier `6 * resource_blocks` is at 0 Hz.
        subcarrier_spacing: 15, 30 or 60 kHz, in Hz.
        carrier_frequency: f0 of TS 38.211 §5.4 in Hz, for which the transmitters turn each symbol. 0 is no such turn.
            With None, none is sent, and a receiver reads it from the signal.
        first_crb: the common resource block at which the grid begins. The DM-RS counts from block 0.
        sample_rate: in Hz, where samples come without one. None takes the least power of two times the spacing.
        prefix: in samples, for a simulator that gives all symbols one length.
        tdd_pattern: a letter for each slot from slot 0, such as "DDDSU". The standing users send in those marked U.
        shared: fields of `Pusch` that grants from a file or a message have unless they give their own.

    Attributes:
        layers: for each user, which of all the layers are its own.
        qam: each layer's order. The points of π/2-BPSK are among those of 4-QAM.
    """

    def __init__(
        self,
        users: Sequence[Grant],
        resource_blocks: int,
        subcarrier_spacing: float = 30e3,
        carrier_frequency: float | None = None,
        first_crb: int = 0,
        sample_rate: float | None = None,
        prefix: int | None = None,
        tdd_pattern: str = "U",
        shared: dict[str, Any] | None = None,
    ) -> None:
        self.carrier = Carrier.checked(
            resource_blocks, subcarrier_spacing, carrier_frequency, first_crb, sample_rate, prefix
        )
        self.tdd_pattern, self.shared = self._checked_pattern(tdd_pattern), shared or {}
        self.users = self.checked(users)
        ends = list(itertools.accumulate(user.layers for user in self.users))
        self.layers = [slice(end - user.layers, end) for user, end in zip(self.users, ends)]
        self.qam = [max(user.qam, 4) for user in self.users for _ in user.ports]

    def __getattr__(self, name: str) -> Any:
        """The carrier's sizes, such as `sample_rate` and `slots_a_frame`."""
        if name == "carrier":
            raise AttributeError(name)
        return getattr(self.carrier, name)

    def _checked_pattern(self, pattern: str) -> str:
        slots = self.carrier.slots_a_frame
        if not (isinstance(pattern, str) and re.fullmatch("[DSU]*U[DSU]*", pattern.upper())) or slots % len(pattern):
            raise ValueError(
                f"tdd_pattern must be letters D, S and U, with a U, that fill {slots} slots evenly, got {pattern!r}"
            )
        return pattern.upper()

    def checked(self, users: Sequence[Grant]) -> list[Grant]:
        """Each with its `rb_count`, if all fit the carrier and each other."""
        good = []
        for number, user in enumerate(fitted(check_users(users), self.carrier)):
            if isinstance(user, BadGrant):
                raise ValueError(f"user {number}: {user.error}")
            good.append(user)
        return good

    def changed(self, users: Sequence[Grant] | None = None, **of_carrier: Any) -> "Uplink":
        """A copy with other users, or other fields of its `Carrier`."""
        carrier = dataclasses.replace(self.carrier, **of_carrier)
        sizes = {name: value for name, value in dataclasses.asdict(carrier).items() if name != "tuned_to"}
        other = Uplink(
            self.users if users is None else users, **sizes, tdd_pattern=self.tdd_pattern, shared=self.shared
        )
        other.carrier = dataclasses.replace(other.carrier, tuned_to=carrier.tuned_to)
        return other

    def is_uplink_slot(self, slot_number: int) -> bool:
        return self.tdd_pattern[slot_number % len(self.tdd_pattern)] == "U"

    def grid(self, blocks: Sequence[Payload], slot_number: int, users: Sequence[Grant] | None = None) -> np.ndarray:
        """[14, subcarriers, layers]. None takes the standing `users`.

        Each of the `blocks` is a user's `tb_size` bits as bytes, or a PUCCH's bits. With control information on the
        PUSCH it is a dictionary, with those of `data`, `ack`, `csi1` and `csi2` that the grant has.
        """
        users, number = (
            self.users if users is None else self.checked(users),
            self.carrier.check_slot_number(slot_number),
        )
        if isinstance(blocks, bytes) or len(blocks) != len(users) or not users:
            raise ValueError(
                f"blocks must be a list with the bytes of each of the {len(users)} users, who must be at least 1"
            )
        symbols = [symbols_of(user, block) for user, block in zip(users, blocks)]
        return self._grid(users, number, symbols)

    def transmit(self, blocks: Sequence[Payload], slot_number: int, users: Sequence[Grant] | None = None) -> np.ndarray:
        """The same as samples [T, layers]."""
        return self.carrier.modulate(self.grid(blocks, slot_number, users), slot_number)

    def _grid(self, users: Sequence[Grant], slot_number: int, symbols: Sequence[np.ndarray | None]) -> np.ndarray:
        layers = [mapping.layers_of(user, self.carrier, slot_number, own) for user, own in zip(users, symbols)]
        return np.ascontiguousarray(np.concatenate(layers).transpose(1, 2, 0))

    # The standing users as a described waveform, with a "user" for each layer

    @functools.cached_property
    def waveform(self) -> Waveform:
        """Of slot 0."""
        return self.slot_waveform(0)

    def slot_waveform(self, slot_number: int) -> Waveform:
        """A slot without the turn of §5.4. Where no user sends, all is ignored, since others may send there."""
        if not self.users:
            raise ValueError("this needs standing users: a table [[nr.users]] for each")
        unknown = [np.full(user.coded_bits // user.bits_a_symbol, np.nan) for user in self.users]
        layout = self._grid(self.users, self.carrier.check_slot_number(slot_number), unknown)
        prefix = self.carrier.whole_prefixes(slot_number)
        return Waveform(layout, fft_size=self.carrier.fft_size, prefix=prefix, ignore=(layout == 0).all(axis=2))

    def dmrs(self, slot_number: int) -> np.ndarray:
        """[14, layers, subcarriers], on the scale of data of unit energy."""
        return self._grid(self.users, slot_number, [None] * len(self.users)).swapaxes(1, 2)

    def modulate(self, x: ArrayLike, slot_number: int) -> np.ndarray:
        """One slot's samples [T, layers], with any symbols `x` as `Waveform.modulate` takes them."""
        rows = mapping.data_rows(tuple(self.users))
        x = checks.array("x", x, np.complex64, max(own[-1] for own in rows) + 1, len(self.qam))
        symbols = [x[own, layers] for own, layers in zip(rows, self.layers)]
        return self.carrier.modulate(
            self._grid(self.users, self.carrier.check_slot_number(slot_number), symbols), slot_number
        )
