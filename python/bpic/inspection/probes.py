"""Trying to receive some samples, as our burst or as a user's waveform, and keeping what that shows."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..nr.descriptions import Description, modulate, receiver_of
from ..nr.receiver import EqualisedSlot
from ..ofdm import BurstFormat, Equalised, Modulator, Waveform, default_link
from ..ofdm.burst.decoder import BurstDecoder, DecodedBurst, DecodeOptions
from ..ofdm.burst.format import DERIVED
from ..ofdm.burst.grid import Grid
from ..ofdm.burst.search import AcquiredBurst, BurstSearch, DamagedBurst
from ..ofdm.burst.steps import fitted_to_pilots
from ..ofdm.equaliser.constellations import Constellations, QamChoice
from ..ofdm.equaliser.equaliser import Equaliser
from ..ofdm.equaliser.estimate import Estimate
from ..ofdm.stream import BurstStream
from ..packets import Packet, PacketCodec
from ..packets.packet import identity_of, origin_of
from ..packets.receiver import receiver_for
from ..packets.scanning import AnyReceiver
from ..qam import ERASED, ORDERS
from .alignment import Piece, Pilots
from .excerpts import spread_out
from .link_budget import needed_sinr_db
from .sounding import block_times

_SYMBOL_ERRORS = 0.05  # the share of wrong bits from which a waveform's burst counts as failed
_FAILURES_BEFORE_HURRY = 3
_SAME_RADIO = 1e-4  # of the sample rate, by which a carrier may differ from burst to burst
_COMB_PREFERENCE = (
    1.3  # a comb's pilots repeat, which gives side peaks at 0.6; noise must not lift one over the true one
)
_MOST_PIECES, _SHORTEST_PIECE = 4, 128  # of a waveform's known samples
_USUAL_USERS = (1, 2, 3, 4, 5, 6, 8, 12, 16)
_USUAL_SYMBOLS = ((128, 16), (64, 16), (64, 8), (128, 32), (128, 8), (256, 16), (256, 32), (512, 16), (512, 64))


class ProbedBurst(NamedTuple):
    """What one burst shows."""

    start: int
    passed: np.ndarray  #: for each stream, whether it decoded
    snr_db: np.ndarray
    carrier_offset: np.ndarray  #: [K], as a share of the sample rate
    symbols: np.ndarray  #: [S, K]
    estimate: Estimate
    whitener: np.ndarray  #: [N, N]: from the real antennas to the estimate's
    residual: np.ndarray  #: [rows, N, width], in the estimate's antennas
    sequence: int | None = None
    misfit: float = 0.0  #: of a waveform: nats a symbol that its constellation needs to explain it
    slot_number: int = 0  #: of an uplink


class Outcome(NamedTuple):
    """What the receiver has made of one burst."""

    start: int
    passed: np.ndarray  #: for each stream; empty if the burst is damaged
    frequency: float = 0.0  #: the users' mean carrier offset, as a share of the sample rate
    decoded: DecodedBurst[Packet] | None = None  #: of our burst
    trace: ProbedBurst | None = None  #: of a waveform

    @property
    def is_damaged(self) -> bool:
        return not len(self.passed)

    @property
    def slot_number(self) -> int:
        return self.trace.slot_number if self.trace else 0

    @property
    def _packet(self) -> Packet | None:
        return next((each for each in self.decoded.packets if each is not None), None) if self.decoded else None

    @property
    def sequence(self) -> int | None:
        """The burst's number, if a packet has passed."""
        if self._packet is None:
            return None
        origin = origin_of(self._packet)
        return origin.number if origin else self._packet.sequence

    def is_of_sender(self, other: "Outcome") -> bool:
        """Whether both bursts' numbers count in one sequence: of one radio, and of one run or file."""
        assert self._packet is not None and other._packet is not None
        origins = [origin and (origin.station, origin.run) for origin in map(origin_of, (self._packet, other._packet))]
        is_one_radio = abs(self.frequency - other.frequency) < _SAME_RADIO
        is_one_radio &= np.array_equal(self.passed, other.passed)  # else the starts may be those of different users
        return is_one_radio and origins[0] == origins[1] and identity_of(self._packet) == identity_of(other._packet)


class Trial(NamedTuple):
    """What a probe has made of some samples."""

    traces: list[ProbedBurst]
    damaged: list[int]  #: the starts of bursts whose pilots disagree

    @property
    def decoded_share(self) -> float:
        """Of the bursts' streams that decoded."""
        return float(np.mean([trace.passed for trace in self.traces])) if self.traces else 0.0


def _matrix(whitener: np.ndarray) -> np.ndarray:
    return whitener if whitener.ndim == 2 else np.diag(whitener)


def _typical_variance(burst: Equalised) -> np.ndarray:
    """[K]; 1 for a user who has no data."""
    return np.array([np.median(own[own < ERASED]) if (own < ERASED).any() else 1.0 for own in burst.variance.T])


def is_readable(burst: Equalised, qam: Constellations) -> np.ndarray:
    """[K]: whether the variances of a waveform's burst promise few wrong bits."""
    return qam.bit_error_rates(_typical_variance(burst)) < _SYMBOL_ERRORS


class Alternative(NamedTuple):
    """Another format that the sender may have used."""

    description: str
    flags: str  #: that select it
    probe: "Probe"


class BurstProbe:
    """Tries our burst, of so many independent `radios`.

    Attributes:
        band_share: from an SNR on a subcarrier to the one that this receiver states.
        is_flat: whether the signal's spectrum has no lines of its own.
        most_values: samples × antennas that take it a few seconds.
        needed_sinr_db: [K].
    """

    is_flat = True

    def __init__(self, burst: BurstFormat, radios: int = 1) -> None:
        link, self._grid = burst.link, Grid(burst)
        self.burst, self.radios, self.antennas = burst, radios, link.antennas
        self.qam, self.is_joint = Constellations(link.qam, link.users), not link.per_user
        self.needed_sinr_db = needed_sinr_db(np.array(self.qam.bits), link.code_rate)
        self.carriers, self.band_share = self._grid.carriers, burst.subcarriers / burst.fft_size
        self.block_times: np.ndarray | None = block_times(burst, self._grid)
        self.most_values = 1 << 26 if radios == 1 else 1 << 24
        self.length, self.sample_rate = burst.length, burst.sample_rate
        self.fft_size, self.prefix = burst.fft_size, burst.prefix

    def pilots(self, slot_number: int) -> Pilots:
        """Each user's, in up to four blocks. All bursts have the same."""
        return self._pilots

    @functools.cached_property
    def _pilots(self) -> Pilots:
        burst, size = self.burst, self.burst.symbol_length
        known = Modulator(burst).modulate(np.zeros((burst.slots, burst.link.users)))
        starts = spread_out(self._grid.pilot_symbols, _MOST_PIECES).T * size
        pieces = [[Piece(start, known[start : start + size, user]) for start in own] for user, own in enumerate(starts)]
        return Pilots(pieces, burst.length, burst.prefix, _COMB_PREFERENCE)

    @functools.cached_property
    def _receiver(self) -> AnyReceiver:
        return receiver_for(self.burst, self.radios)

    @functools.cached_property
    def _search(self) -> BurstSearch:
        """A glance needs none but the receiver's own."""
        return BurstSearch(self.burst)

    def outcomes(self, samples: np.ndarray) -> list[Outcome]:
        """As `bpic decode` has them."""
        stream, scan = self._receiver.new_stream(), self._receiver.scanner()
        bursts = stream.push([np.ascontiguousarray(samples, np.complex64)], scan) + stream.finish(scan)
        return [
            Outcome(burst.start, np.zeros(0, bool))
            if isinstance(burst, DamagedBurst)
            else Outcome(burst.start, self._passed(burst), float(burst.carrier_offset.mean()) / self.sample_rate, burst)
            for burst in bursts
        ]

    def _passed(self, decoded: DecodedBurst[Packet]) -> np.ndarray:
        passed = np.array([packet is not None for packet in decoded.packets])
        if self.burst.link.code:  # the frames may carry something other than our packets
            passed |= decoded.crc_ok.all(axis=0)
        return passed

    def _acquire(self, samples: np.ndarray) -> list[AcquiredBurst | DamagedBurst]:
        return BurstStream(self._search).push([np.ascontiguousarray(samples, np.complex64)], self._search.acquire)

    def count(self, samples: np.ndarray) -> float:
        """Of the bursts that are found; one whose pilots disagree counts for a little."""
        return sum(0.01 if isinstance(burst, DamagedBurst) else 1 for burst in self._acquire(samples))

    def run(self, samples: np.ndarray, most: int, hurried: bool = False) -> Trial:
        """Decode up to `most` bursts."""
        found = self._acquire(samples)
        decoder = BurstDecoder(self._search, PacketCodec(self.burst).unpack, list_size=4)
        traces: list[ProbedBurst] = []
        for acquired in [burst for burst in found if isinstance(burst, AcquiredBurst)][:most]:
            failures = sum(not trace.passed.any() for trace in traces)
            options = DecodeOptions(hurried=hurried or failures >= _FAILURES_BEFORE_HURRY, keep_symbols=True)
            first = acquired.estimate
            untouched = dataclasses.replace(first, y=first.y.copy(), noise=first.noise.copy())
            decoded = decoder.decode(acquired, options)
            # Measurements go by the pilots alone, which are right whatever the data's format is.
            traces.append(
                self._trace(acquired, decoded, fitted_to_pilots(untouched, self._search.pilots, self.qam.densest))
            )
        return Trial(traces, [burst.start for burst in found if isinstance(burst, DamagedBurst)])

    def _trace(self, acquired: AcquiredBurst, decoded: DecodedBurst[Packet], by_pilots: Equaliser) -> ProbedBurst:
        whitener = _matrix(by_pilots.estimate.whitener)
        if acquired.prewhitener is not None:
            whitener = whitener @ acquired.prewhitener
        return ProbedBurst(
            start=acquired.start,
            passed=self._passed(decoded),
            snr_db=decoded.snr_db,
            carrier_offset=decoded.carrier_offset / self.sample_rate,
            symbols=np.asarray(decoded.symbols),
            estimate=by_pilots.estimate,
            whitener=whitener,
            residual=by_pilots.pilot_residual(),
            sequence=next((packet.sequence for packet in decoded.packets if packet), None),
        )

    def _changed(self, link: dict[str, Any] | None = None, **sizes: int) -> "BurstProbe | None":
        """This format with other sizes, as `bpic decode` makes it from flags; None if there is no such format."""
        old = self.burst.link
        usual: dict[str, Any] = {
            "antennas": old.antennas,
            "users": old.users,
            "qam": old.qam,
            "codewords": old.codewords,
        }
        try:
            new = old if link is None else default_link(**usual | link)
            return BurstProbe(dataclasses.replace(self.burst, link=new, **sizes))
        except ValueError:
            return None

    def with_antennas(self, antennas: int) -> "BurstProbe | None":
        try:
            link = dataclasses.replace(self.burst.link, antennas=antennas)
            return BurstProbe(dataclasses.replace(self.burst, link=link))
        except ValueError:
            return None

    def other_frames(self) -> Iterator[Alternative]:
        """Formats that differ before the data."""
        for users in _USUAL_USERS:
            if users != self.burst.link.users and (probe := self._changed({"users": users}, data_symbols=DERIVED)):
                yield Alternative(f"{users} users", f"--users {users}", probe)
        derived = dict.fromkeys(("subcarriers", "data_symbols", "gap"), DERIVED)
        for size, prefix in _USUAL_SYMBOLS:
            if (size, prefix) == (self.fft_size, self.prefix):
                continue
            if probe := self._changed(None, fft_size=size, prefix=prefix, **derived):
                description = f"an FFT of {size} and a prefix of {prefix}"
                yield Alternative(description, f"--fft-size {size} --prefix {prefix}", probe)

    def other_data(self) -> Iterator[Alternative]:
        """Formats that differ only in the data, first those with the same kind of codewords."""
        link = self.burst.link
        for codewords in (link.codewords, "joint" if link.per_user else "per_user"):
            for qam in ORDERS:
                probe = self._changed({"qam": qam, "codewords": codewords})
                if probe is None or probe.burst.link == link:
                    continue
                description, flags = f"{qam}-QAM", f"--qam {qam}"
                if codewords != link.codewords:
                    description += f" with {codewords} codewords"
                    flags += f" --codewords {codewords}"
                flags += f" --slots {probe.burst.link.slots} --payload-bits {probe.burst.link.payload_bits}"
                yield Alternative(description, flags, probe)


class WaveformProbe:
    """Tries a user's waveform. Without a code, a burst counts as decoded if its variances promise few wrong bits.

    It has the attributes of `BurstProbe`.
    """

    radios, band_share, is_flat, is_joint, block_times, most_values = 1, 1.0, False, False, None, 1 << 23

    def __init__(self, description: Description, antennas: int, qam: QamChoice, sample_rate: float) -> None:
        self._description, self._receiver = description, receiver_of(description, antennas, qam, refits=1)
        self.waveform = waveform = self._receiver.waveform
        self.antennas, self.qam, self.sample_rate = antennas, self._receiver.constellations, sample_rate
        self.length, self.fft_size, self.prefix = waveform.length, waveform.fft_size, int(np.median(waveform.prefix))
        self.carriers = waveform.carriers
        sinr_db = np.arange(-5, 40, 0.5)
        rates = np.array([self.qam.bit_error_rates(np.full(waveform.users, 10 ** (-each / 10))) for each in sinr_db])
        self.needed_sinr_db = sinr_db[(rates < _SYMBOL_ERRORS).argmax(axis=0)]

    def pilots(self, slot_number: int) -> Pilots:
        """Each user's symbols with the most known energy. Users may well have the same ones."""
        waveform = self.waveform
        known = modulate(self._description, np.zeros((waveform.data_elements, waveform.users)), slot_number)
        size = min(max(self.fft_size + self.prefix, _SHORTEST_PIECE if self.fft_size < 16 else 0), len(known))
        starts = np.unique(np.clip(waveform.starts + self.fft_size - size, 0, len(known) - size))
        starts = starts[:: -(-size // (self.fft_size + self.prefix))]
        pieces = []
        for own in known.T:
            summed = np.r_[0, np.cumsum(np.abs(own) ** 2)]
            energy = summed[starts + size] - summed[starts]
            rich = spread_out(starts[energy >= 0.5 * energy.max()], _MOST_PIECES)
            pieces.append([Piece(start, own[start : start + size]) for start in rich])
        return Pilots(pieces, self.length, self.prefix, preference=30.0)

    def outcomes(self, samples: np.ndarray) -> list[Outcome]:
        traces = map(self._trace, self._receiver.receive(samples))
        return [Outcome(each.start, each.passed, float(each.carrier_offset.mean()), trace=each) for each in traces]

    def count(self, samples: np.ndarray) -> float:
        return len(self._receiver.receive(samples))

    def run(self, samples: np.ndarray, most: int, hurried: bool = False) -> Trial:
        return Trial([self._trace(burst) for burst in self._receiver.receive(samples)[:most]], damaged=[])

    def _trace(self, burst: Equalised) -> ProbedBurst:
        estimate, layout = burst.estimate, burst.estimate.layout
        sent, has_data = layout.known.copy(), burst.variance < ERASED
        sent[layout.rows, :, layout.places] += np.where(has_data, self.qam.nearest(burst.mean), 0)
        rows = layout.training_rows if len(layout.training_rows) else layout.all_rows
        heard_share = layout.is_heard[rows].sum() / (len(rows) * layout.subcarriers)
        return ProbedBurst(
            start=burst.start,
            passed=is_readable(burst, self.qam),
            snr_db=burst.snr_db,
            carrier_offset=burst.carrier_offset / self.fft_size,
            symbols=np.where(has_data, burst.mean, np.nan),
            estimate=estimate,
            whitener=_matrix(estimate.whitener),
            residual=estimate.residual(estimate.on_air(sent), rows) / np.float32(heard_share**0.5),
            misfit=float(np.mean(np.log(self.qam.orders * _typical_variance(burst)))),
            slot_number=burst.slot_number if isinstance(burst, EqualisedSlot) else 0,
        )

    def with_antennas(self, antennas: int) -> "WaveformProbe":
        return WaveformProbe(self._description, antennas, self.qam.orders, self.sample_rate)

    def other_frames(self) -> Iterator[Alternative]:
        return iter(())

    def other_data(self) -> Iterator[Alternative]:
        for qam in ORDERS if isinstance(self._description, Waveform) and self.qam.is_uniform else ():
            if qam != self.qam.order:
                probe = WaveformProbe(self.waveform, self.antennas, qam, self.sample_rate)
                yield Alternative(f"{qam}-QAM", f"--qam {qam}", probe)


Probe = BurstProbe | WaveformProbe
