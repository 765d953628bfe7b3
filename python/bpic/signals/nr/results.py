"""What the receiver says of a user in a slot."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from ...detection.residual import excess_variance
from ...qam import ERASED
from ...stream.info import BurstInfo
from ..waveform.symbols import READABLE_BER, Codeword
from .grant import Grant
from .harq import Held
from .mapping import data_rows
from .precoding import constellation

#: of `PuschResult.distance`. The EVM that TS 38.101 allows stays under it.
PLAIN_FIT = 0.5
_SAMPLE = 1000


class Reading(NamedTuple):
    """A parameter that the signal has shown to be other than was assumed. The result is that of the value read."""

    name: str
    value: Any
    was_said: bool  #: whether the description or the grant gave another
    rnti: int | None = None  #: None for the carrier
    is_sure: bool = True  #: false where other values fit as well, and no CRC tells them apart

    def __str__(self) -> str:
        whose = "the signal" if self.rnti is None else f"the signal of RNTI {self.rnti}"
        setting = f"{self.name} = {self.value:.10g}" if isinstance(self.value, float) else f"{self.name} = {self.value}"
        if self.value is None:
            setting = f"the standard's {self.name}"
        if not self.is_sure:
            return f"{whose} fits {setting}, but also values that give other bits; give the right one, or an MCS"
        return f"{whose} fits {setting}" + (", and not the value given" if self.was_said else ", which was not given")


def sample_of(values: np.ndarray) -> np.ndarray:
    """Enough of a user's symbols for a statistic, from all over its allocation."""
    return values[:: len(values) // _SAMPLE | 1]


def _control(name: str) -> property:
    return property(lambda result: result.control.get(name, np.empty(0, np.uint8)), doc="Empty unless it is decoded.")


@dataclasses.dataclass(repr=False)
class PuschResult:
    """One user in one slot, also on the PUCCH. Its symbols are in the order of its codeword, before any DFT."""

    user: Grant  #: the grant as it was received, with any `readings` in it
    slot_number: int
    data: bytes = b""  #: the transport block; empty unless its CRC has passed
    crc_ok: bool | None = False  #: without a block, whether all control information is there; None without any code
    #: the kinds of control information that have been decoded, which are also `ack`, `csi1`, `csi2` and `bits`
    control: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    repeated: bool = False  #: this block has passed before, and is given again
    silent: bool = False  #: nothing shows that the user has sent
    #: the signal is clear, but it is no codeword of this grant, or not its constellation
    foreign: bool = False
    error: str = ""  #: why the grant could not be followed
    snr_db: float = -np.inf  #: a layer's power on one antenna and element, over the noise
    evidence: float = 0.0  #: in nats, that its DM-RS is there
    timing: float = 0.0  #: in seconds, by which it is late on the grid
    carrier_offset: float = 0.0  #: in Hz
    start: int = 0  #: the slot's first sample; 0 for a grid
    transmissions: int = 1  #: that have been combined
    rounds: int = 0  #: of detection after the first pass
    is_hurried: bool = False  #: a live receiver's time ran out while more work could have helped
    readings: tuple[Reading, ...] = ()
    #: observations in Gaussian noise. Those of a block that has passed are as they were then.
    mean: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.complex64))
    spread: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, np.float32))  #: see `variance`
    own_channel: np.ndarray | None = None  #: [layers or hops, N, its own subcarriers]; see `channel`
    subcarriers: int = 0  #: of the grid
    held: Held | None = None  #: on its way to the HARQ buffers

    def __repr__(self) -> str:
        return f"PuschResult(RNTI {self.rnti}, slot {self.slot_number}: {self.status}, {self.snr_db:.1f} dB)"

    @property
    def rnti(self) -> int:
        return self.user.rnti

    ack, csi1, csi2, bits = _control("ack"), _control("csi1"), _control("csi2"), _control("bits")

    @property
    def is_complete(self) -> bool:
        """Whether all that the grant has is there."""
        return bool(self.crc_ok) and len(self.control) == len(self.user.control_bits)

    @property
    def status(self) -> str:
        """passed, repeated, silent, refused, uncoded or failed."""
        if self.crc_ok:
            return "repeated" if self.repeated else "passed"
        if self.error:
            return "refused"
        if self.silent:
            return "silent"
        return "uncoded" if self.crc_ok is None else "failed"

    @functools.cached_property
    def is_good(self) -> bool:
        """Whether its block has passed; or without a code, whether its variances promise few wrong bits."""
        if self.status != "uncoded":
            return self.is_complete
        return not self.foreign and bool(
            constellation(self.user.qam).bit_error_rate(np.median(self.variance)) < READABLE_BER
        )

    @functools.cached_property
    def distance(self) -> float:
        """The symbols' mean squared one from their constellation, over that of symbols that lie anywhere."""
        mean = sample_of(self.mean)
        return float(np.mean(np.abs(mean - constellation(self.user.qam).nearest(mean)) ** 2)) * (self.user.qam - 1)

    @functools.cached_property
    def variance(self) -> np.ndarray:
        """Of `mean`; 1e30 where that is erased."""
        is_usable, spread = (self.mean != 0) & (self.spread < ERASED), self.spread
        if not self.crc_ok and not self.silent and len(chosen := sample_of(np.flatnonzero(is_usable))):
            # What a transmitter adds itself is in no antenna's noise.
            qam, predicted = constellation(max(self.user.qam, 4)), np.maximum(spread[chosen], 1e-9)
            spread = spread + float(excess_variance(qam, self.mean[chosen], predicted, axis=0))
        return np.where(is_usable, spread, np.float32(ERASED))

    @functools.cached_property
    def llr(self) -> np.ndarray:
        """Descrambled, log P(0)/P(1), in the order of the output of TS 38.212."""
        llr = constellation(self.user.qam).llr(self.mean, self.variance)
        return llr * (1 - 2 * self.user.scrambling(len(llr)).view(np.int8))

    @functools.cached_property
    def channel(self) -> np.ndarray:
        """H as [subcarriers, N, layers], averaged over the slot less its carrier offset; 0 outside its allocation."""
        if self.own_channel is None:
            return np.empty((0, 0, self.user.layers), np.complex64)
        channel = np.zeros((self.subcarriers, self.own_channel.shape[1], self.user.layers), np.complex64)
        for hop, own in zip(self.user.hops, np.split(self.own_channel, len(self.user.hops))):
            channel[hop.subcarriers.start : hop.subcarriers.stop] = own.T
        return channel


@dataclasses.dataclass
class ReceivedSlot(BurstInfo):
    """One slot of a stream. As for any described waveform, K counts the layers of all its users."""

    users: list[PuschResult]
    slot_number: int
    count: int  #: of slots from the start of frame 0. Without grants that name a frame, the first one found is that.
    is_granted: bool  #: its users are those of a schedule, and not the standing ones
    grid: np.ndarray | None = None  #: [14, subcarriers, N], only with `keep_estimate`

    @classmethod
    def of(cls, users: list[PuschResult], spacing: float, count: int, is_granted: bool) -> "ReceivedSlot":
        of_layers = [each for each in users for _ in range(each.user.layers)]
        offsets, snr_db = [each.carrier_offset / spacing for each in of_layers], [each.snr_db for each in of_layers]
        return cls(
            users[0].start,
            np.array(offsets),
            np.array(snr_db, np.float32),
            users,
            users[0].slot_number,
            count,
            is_granted,
        )

    @property
    def is_hurried(self) -> bool:
        return any(each.is_hurried for each in self.users)

    @property
    def is_foreign(self) -> bool:
        """Whether it is of the standing users, and all that is heard in it is `foreign`."""
        return (
            not self.is_granted
            and any(each.foreign for each in self.users)
            and all(each.foreign or each.silent for each in self.users)
        )

    @functools.cached_property
    def _by_element(self) -> tuple[np.ndarray, np.ndarray]:
        rows, first = data_rows(tuple(each.user for each in self.users)), 0
        shape = max(own[-1] for own in rows) + 1, len(self.snr_db)
        mean, variance = np.zeros(shape, np.complex64), np.full(shape, ERASED, np.float32)
        for each, own in zip(self.users, rows):
            layers = each.user.layers
            if len(each.mean):
                mean[own, first : first + layers] = each.mean.reshape(-1, layers)
                variance[own, first : first + layers] = each.variance.reshape(-1, layers)
            first += layers
        return mean, variance

    @property
    def mean(self) -> np.ndarray:
        """[elements in which any user has data, K]."""
        return self._by_element[0]

    @property
    def variance(self) -> np.ndarray:
        return self._by_element[1]

    def codewords(self) -> list[Codeword]:
        return [Codeword(each.llr, {"rnti": each.rnti}) for each in self.users]
