"""The burst format. `docs/file-formats.md` specifies it."""

import dataclasses
import functools
import math
from typing import Any, cast

import numpy as np

from ...chain.link import Link, check_link
from ...support import checks

VERSIONS = (1, 2)
PREAMBLE = 2  # symbols
PACKET_OVERHEAD = 13  # bytes of header and CRC-32
_MOST_COEFFICIENTS = 1 << 27  # channel entries of one burst
_MOST_ELEMENTS = 1 << 25  # that all users send in one; the tables take about 30 bytes for each
_HEADER_ELEMENTS = 192  # the fewest. Its 46 bits then have a code rate of 1/9.
_STATION_CODEWORDS = range(128, 2049)  # coded bits, that have a code at every rate of version 2
LOWEST_RATE, HIGHEST_RATE = 1 / 4, 5 / 6  #: of version 2
DERIVED = cast(int, None)  # as an argument, None asks for the usual value; the field then holds that


@dataclasses.dataclass(frozen=True)
class BurstFormat:
    """An OFDM burst: two preamble symbols, then data symbols between blocks of pilots, then a silent gap.

    Args:
        link: each data resource element is one of its slots. Its coherence must be 1.
        sample_rate: in Hz. It gives units to times and carrier offsets.
        fft_size, prefix: in samples. Delay spread plus the users' differences in timing must fit the prefix.
        subcarriers: how many are used, half on each side of an unused DC. None takes 13/16 of `fft_size`.
        data_symbols: None takes as many as keep preamble and pilots under a quarter of the burst.
        pilot_blocks: at least 3, or 2 in version 2. The first follows the preamble and the last ends the burst.
        gap: zeros after the burst, at least two prefixes, which None takes.
        version: 2 is for one-user stations. Each of its bursts has a header, and is as long as its packet needs at its
            own QAM order and code rate. The link's are then the defaults, and the sizes here are those of a full
            packet.
    """

    link: Link
    sample_rate: float = 2e6
    fft_size: int = 128
    prefix: int = 16
    subcarriers: int = DERIVED
    data_symbols: int = DERIVED
    pilot_blocks: int = 4
    gap: int = DERIVED
    version: int = 1

    def __post_init__(self) -> None:
        put = functools.partial(object.__setattr__, self)

        def check_integer(name: str, default: int, low: int, high: int) -> None:
            put(name, checks.integer(name, default if getattr(self, name) is None else getattr(self, name), low, high))

        link = check_link(self.link)
        if self.version not in VERSIONS:
            raise ValueError(f"this gr-bpic knows burst format versions 1 and 2, got {self.version!r}; upgrade it")
        put("version", int(self.version))
        if self.has_header:
            _check_station_link(link)
        if link.coherence != 1:
            raise ValueError(
                f"link.coherence must be 1, since each resource element has its own H, got {link.coherence}"
            )
        put("sample_rate", checks.number("sample_rate", self.sample_rate, 1e-3))
        put("fft_size", checks.choice("fft_size", self.fft_size, (64, 128, 256, 512, 1024, 2048)))
        check_integer("prefix", 0, 4, self.fft_size // 4)
        check_integer("subcarriers", 13 * self.fft_size // 16, self.fft_size // 2, self.fft_size - 4)
        if self.subcarriers % 4:
            raise ValueError(f"subcarriers must be a multiple of 4, got {self.subcarriers}")
        check_integer("pilot_blocks", 0, 2 if self.has_header else 3, 64)
        overhead = PREAMBLE + self.pilot_blocks * self.block_symbols
        one_frame = -(-link.slots // self.subcarriers)
        check_integer("data_symbols", max(3 * overhead + 6, one_frame), self.pilot_blocks - 1, 4096)
        check_integer("gap", 2 * self.prefix, 2 * self.prefix, 1 << 20)
        if self.packet_bytes < 1:
            raise ValueError(
                f"a burst must hold more than {PACKET_OVERHEAD} payload bytes, got {self.frames} frames of "
                f"{link.payload_shape[-1]} bits; raise data_symbols from {self.data_symbols}"
            )
        if self.symbols * self.subcarriers * link.users > _MOST_ELEMENTS:
            raise ValueError(
                f"a burst may have {_MOST_ELEMENTS} for symbols × subcarriers × users, got {self.symbols} × "
                f"{self.subcarriers} × {link.users}; lower users, data_symbols or fft_size"
            )
        if max(self.slots * link.users, self.length) * link.antennas > _MOST_COEFFICIENTS:
            raise ValueError(
                f"a burst may have {_MOST_COEFFICIENTS} channel entries, got {self.slots} slots of "
                f"{link.antennas}×{link.users}; lower data_symbols or fft_size"
            )

    @functools.cached_property
    def has_header(self) -> bool:
        return self.version > 1

    @functools.cached_property
    def header_symbols(self) -> int:
        """They follow the first pilot block."""
        return -(-_HEADER_ELEMENTS // self.subcarriers) if self.has_header else 0

    @property
    def comb(self) -> int:
        """Users who share a pilot symbol, on interleaved subcarriers."""
        return 4 if 8 * self.prefix <= self.fft_size else 2

    @functools.cached_property
    def block_symbols(self) -> int:
        """The symbols of one pilot block."""
        return -(-self.link.users // self.comb)

    @functools.cached_property
    def symbols(self) -> int:
        return PREAMBLE + self.pilot_blocks * self.block_symbols + self.header_symbols + self.data_symbols

    @functools.cached_property
    def symbol_length(self) -> int:
        return self.fft_size + self.prefix

    @functools.cached_property
    def length(self) -> int:
        """Samples of a burst, with its gap."""
        return self.symbols * self.symbol_length + self.gap

    @functools.cached_property
    def span(self) -> int:
        """Samples of a burst, without its gap."""
        return self.length - self.gap

    @property
    def overhead(self) -> float:
        """The share of symbols that carry no data."""
        return 1 - self.data_symbols / self.symbols

    @functools.cached_property
    def frames(self) -> int:
        """Frames of the link in one burst."""
        return self.data_symbols * self.subcarriers // self.link.slots

    @property
    def slots(self) -> int:
        return self.frames * self.link.slots

    @property
    def packet_bytes(self) -> int:
        """Payload bytes of one packet. A burst holds one packet, or one for each user with per-user codewords."""
        return self.frames * self.link.payload_shape[-1] // 8 - PACKET_OVERHEAD

    def hertz(self, subcarriers: np.ndarray) -> np.ndarray:
        """A carrier offset, as users are told it."""
        return subcarriers * (self.sample_rate / self.fft_size)

    def band_snr_db(self, snr_db: np.ndarray) -> np.ndarray:
        """From the SNR on a subcarrier to that over the noise of the whole sampled band, which users are told."""
        return snr_db + 10 * math.log10(self.subcarriers / self.fft_size)

    def to_dict(self) -> dict[str, Any]:
        """The format as plain values, for JSON."""
        return dataclasses.asdict(self)

    @classmethod
    def from_dict(cls, values: object) -> "BurstFormat":
        names = [field.name for field in dataclasses.fields(cls)]
        if isinstance(values, dict) and values.get("version", 1) not in VERSIONS:
            values = {"link": {}, "version": values["version"]}  # refused for its version, whatever keys it has gained
        values = checks.keys("the burst format", values, names)
        link = checks.keys("the burst format's link", values.get("link"), [f.name for f in dataclasses.fields(Link)])
        return cls(**{**values, "link": Link(**link)})


def _check_station_link(link: Link) -> None:
    if link.users != 1:
        raise ValueError(f"a burst of version 2 is one station's, so the link must have 1 user, got {link.users}")
    if not LOWEST_RATE - 0.01 < link.code_rate < HIGHEST_RATE + 0.01:
        raise ValueError(f"a burst of version 2 needs a code rate from 1/4 to 5/6, got {link.code_rate:.3g}")
    if link.codeword_bits not in _STATION_CODEWORDS:
        raise ValueError(f"a burst of version 2 needs codewords of 128 to 2048 bits, got {link.codeword_bits}")
    if not isinstance(link.interleaver, str):
        raise ValueError("a burst of version 2 has codewords of several lengths, so its interleaver must be a name")


def check_fixed(burst: object) -> BurstFormat:
    """`burst`, if it is a format whose bursts are all alike."""
    if check_burst(burst).has_header:
        raise ValueError("bursts of version 2 differ in size, so only packet_transmitter and packet_receiver take them")
    return check_burst(burst)


def check_burst(burst: object) -> BurstFormat:
    """`burst`, if it is a format."""
    if not isinstance(burst, BurstFormat):
        raise ValueError(f"burst must be a bpic.BurstFormat, got {burst!r}")
    return burst
