"""Trying our own burst, whose code and pilot blocks tell more than a described waveform does."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...detection import Detector
from ...ofdm import default_link
from ...ofdm.equaliser.equaliser import Equaliser
from ...packets import Packet
from ...packets.codec import unpack_for
from ...packets.receiver import ReceivedBurst
from ...packets.signal import PacketSignal
from ...qam import ORDERS
from ...signals.burst.acquisition import AcquiredBurst
from ...signals.burst.decoder import BurstDecoder, DecodedBurst
from ...signals.burst.format import DERIVED, BurstFormat
from ...signals.burst.grid import Grid
from ...signals.burst.modulator import Modulator
from ...signals.burst.search import BurstSearch
from ...signals.burst.steps import fitted_to_pilots
from ...signals.signal import ReceiverSettings
from ...stream.info import DamagedBurst
from ...stream.receiver import DecodeOptions, StreamReceiver
from ...stream.stream import BurstStream
from .excerpts import spread_out
from .link_budget import needed_sinr_db
from .matched_filter import Piece, Pilots
from .probe import MOST_PIECES, Alternative, Outcome, Probe, ProbedBurst, Trial, as_matrix
from .sounding import block_times

_FAILURES_BEFORE_HURRY = 3
# A comb's pilots repeat, which gives side peaks at 0.6. Noise must not lift one over the true one.
_COMB_PREFERENCE = 1.3
_USUAL_USERS = (1, 2, 3, 4, 5, 6, 8, 12, 16)
_USUAL_SYMBOLS = ((128, 16), (64, 16), (64, 8), (128, 32), (128, 8), (256, 16), (256, 32), (512, 16), (512, 64))


class BurstProbe(Probe):
    """Of so many independent `radios`. None takes any number of stations in version 2, and else one radio."""

    is_flat = True

    def __init__(self, burst: BurstFormat, radios: int | None = 1) -> None:
        radios = 1 if radios is None and not burst.has_header else radios
        self._signal, self._grid, link = PacketSignal(burst, radios), Grid(burst), burst.link
        super().__init__(self._signal, link.antennas)
        self.burst, self.radios, self.is_joint = burst, radios, not link.per_user
        self.needed_sinr_db = needed_sinr_db(np.array(self.qam.bits), link.code_rate)
        self.band_share, self.block_times = burst.subcarriers / burst.fft_size, block_times(burst, self._grid)
        self.most_values = 1 << 26 if radios == 1 else 1 << 24

    def pilots(self, slot_number: int) -> Pilots:
        """Each user's, in up to four blocks. All bursts have the same."""
        return self._pilots

    @functools.cached_property
    def _pilots(self) -> Pilots:
        burst, size = self.burst, self.burst.symbol_length
        known = Modulator(burst).modulate(np.zeros((burst.slots, burst.link.users)))
        starts = spread_out(self._grid.pilot_symbols, MOST_PIECES).T * size
        pieces = [[Piece(start, known[start : start + size, user]) for start in own] for user, own in enumerate(starts)]
        return Pilots(pieces, burst.length, burst.prefix, _COMB_PREFERENCE)

    @functools.cached_property
    def _receiver(self) -> StreamReceiver[ReceivedBurst]:
        return self._signal.receiver(self.antennas, ReceiverSettings())

    @functools.cached_property
    def _search(self) -> BurstSearch:
        """A glance needs none but the receiver's own."""
        return BurstSearch(self.burst)

    def outcomes(self, samples: np.ndarray) -> list[Outcome]:
        return [
            Outcome(burst.start, np.zeros(0, bool))
            if isinstance(burst, DamagedBurst)
            else Outcome(burst.start, self._passed(burst), float(burst.carrier_offset.mean()) / self.fft_size, burst)
            for burst in self._receiver.receive(samples)
        ]

    def _passed(self, decoded: DecodedBurst[Packet]) -> np.ndarray:
        passed = np.array([packet is not None for packet in decoded.packets])
        if self.burst.link.code:  # the frames may carry something other than our packets
            passed |= decoded.crc_ok.all(axis=0)
        return passed

    def _acquire(self, samples: np.ndarray) -> list[AcquiredBurst | DamagedBurst]:
        return BurstStream(self._search).push([np.ascontiguousarray(samples, np.complex64)], self._search.acquire)

    def count(self, samples: np.ndarray) -> float:
        return sum(0.01 if isinstance(burst, DamagedBurst) else 1 for burst in self._acquire(samples))

    def run(self, samples: np.ndarray, most: int, hurried: bool = False) -> Trial:
        found = self._acquire(samples)
        decoder = BurstDecoder(unpack_for, Detector(self.burst.link.qam), list_size=4)
        traces: list[ProbedBurst] = []
        for acquired in [burst for burst in found if isinstance(burst, AcquiredBurst)][:most]:
            failures = sum(not trace.passed.any() for trace in traces)
            options = DecodeOptions(hurried=hurried or failures >= _FAILURES_BEFORE_HURRY, keep_symbols=True)
            first = acquired.estimate
            untouched = dataclasses.replace(first, y=first.y.copy(), noise=first.noise.copy())
            decoded = decoder.decode(acquired, options)
            # Measurements go by the pilots alone, which are right whatever the data's format is.
            traces.append(
                self._trace(acquired, decoded, fitted_to_pilots(untouched, acquired.tables.pilots, self.qam.densest))
            )
        return Trial(traces, [burst.start for burst in found if isinstance(burst, DamagedBurst)])

    def _trace(self, acquired: AcquiredBurst, decoded: DecodedBurst[Packet], by_pilots: Equaliser) -> ProbedBurst:
        whitener = as_matrix(by_pilots.estimate.whitener)
        if acquired.prewhitener is not None:
            whitener = whitener @ acquired.prewhitener
        return ProbedBurst(
            start=acquired.start,
            passed=self._passed(decoded),
            snr_db=decoded.snr_db,
            carrier_offset=decoded.carrier_offset,
            symbols=np.asarray(decoded.symbols),
            estimate=by_pilots.estimate,
            whitener=whitener,
            residual=by_pilots.pilot_residual(),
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
        for users in _USUAL_USERS:
            if users != self.burst.link.users and (probe := self._changed({"users": users}, data_symbols=DERIVED)):
                yield Alternative(f"{users} users", f"--users {users}", probe)
        if self.burst.link.users == 1 and (probe := self._changed(None, version=3 - self.burst.version)):
            version = probe.burst.version
            yield Alternative(f"bursts of version {version}", f"--burst-version {version}", probe)
        derived = dict.fromkeys(("subcarriers", "data_symbols", "gap"), DERIVED)
        for size, prefix in _USUAL_SYMBOLS:
            if (size, prefix) == (self.fft_size, self.prefix):
                continue
            if probe := self._changed(None, fft_size=size, prefix=prefix, **derived):
                description = f"an FFT of {size} and a prefix of {prefix}"
                yield Alternative(description, f"--fft-size {size} --prefix {prefix}", probe)

    def other_data(self) -> Iterator[Alternative]:
        """First those with the same kind of codewords."""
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
