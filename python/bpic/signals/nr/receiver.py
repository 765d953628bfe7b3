"""Receiving the slots of an uplink, up to each user's descrambled LLRs."""

import functools
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...detection.detector import DetectorChoice
from ...ofdm.demodulate import ReceivedGrid
from ...ofdm.layout import Layout
from ...stream.receiver import Request
from ...stream.samples import SampleBuffer
from ...stream.stretches import Scan
from ...support import checks
from ...support.bad_samples import zero_bad
from ..waveform.symbols import Codeword, Equalised, SymbolReceiver
from .dmrs import SYMBOLS
from .pusch import Pusch
from .search import SlotNumbers, SlotSearch
from .uplink import Uplink


class PuschResult(NamedTuple):
    """One user in one slot. Its symbols are in the order of its codeword, with the layers taking turns."""

    mean: np.ndarray  #: observations in Gaussian noise
    variance: np.ndarray
    snr_db: float  #: a layer's power on one antenna and element, over the noise
    llr: np.ndarray  #: descrambled, log P(0)/P(1), in the order of the output of TS 38.212
    slot_number: int
    start: int  #: the slot's first sample; 0 for a grid
    carrier_offset: float  #: in Hz


class SlotReceiver(SymbolReceiver):
    """Of an `Uplink` at its sample rate. A result has all layers of one slot, as the users of `Uplink.waveform`."""

    def __init__(self, uplink: Uplink, antennas: int, detector: DetectorChoice = "auto", refits: int = 3) -> None:
        super().__init__(uplink.waveform, antennas, uplink.qam, detector, refits)
        self.uplink, self._arguments = uplink, (uplink, antennas, self.detector, refits)
        self._pattern.fft_size = None  # users lock their carriers to the cell's, so their leakage is left as noise
        has_data = self._pattern.is_data[self._pattern.rows, :, self._pattern.places]
        self._elements = [np.flatnonzero(has_data[:, layers.start]) for layers in uplink.layers]
        self._layouts: dict[int, Layout] = {}

    @functools.cached_property
    def _numbers(self) -> SlotNumbers:
        return SlotNumbers(self.uplink)

    @functools.cached_property
    def search(self) -> SlotSearch:
        return SlotSearch(self.uplink, self._numbers, self.antennas)

    def scan(self, samples: SampleBuffer, hops: range, request: Request) -> Scan[Equalised]:
        return self.search.scan(samples, hops, functools.partial(self._receive_if_burst, request, time.perf_counter()))

    def receive_grid(self, y: ArrayLike, slot_number: int | None = None) -> Equalised:
        y = checks.array("y", y, np.complex64, SYMBOLS, self.uplink.subcarriers, self.antennas)
        number = self._number_of(y) if slot_number is None else self.uplink.check_slot_number(slot_number)
        return self._receive_array(self._layout(number), y, number)

    def of_users(self, slot: Equalised) -> list[PuschResult]:
        assert slot.slot_number is not None
        results = []
        for user, layers, elements in zip(self.uplink.users, self.uplink.layers, self._elements):
            mean, variance = slot.mean[elements, layers].ravel(), slot.variance[elements, layers].ravel()
            llr = self.constellations.llr_of(layers.start, mean, variance)
            llr *= 1 - 2 * user.scrambling(len(llr)).view(np.int8)
            snr_db = float(10 * np.log10(np.mean(10 ** (slot.snr_db[layers] / 10))))
            offset = float(slot.carrier_offset[layers].mean()) * self.uplink.subcarrier_spacing
            results.append(PuschResult(mean, variance, snr_db, llr, slot.slot_number, slot.start, offset))
        return results

    def codewords(self, burst: Equalised) -> list[Codeword]:
        return [Codeword(each.llr, {"rnti": user.rnti}) for user, each in zip(self.uplink.users, self.of_users(burst))]

    def _layout_of(self, grid: ReceivedGrid) -> Layout:
        assert grid.slot_number is not None
        return self._layout(grid.slot_number)

    def _layout(self, slot_number: int) -> Layout:
        if slot_number not in self._layouts:
            self._layouts[slot_number] = self._pattern.with_known(self.uplink.dmrs(slot_number))
        return self._layouts[slot_number]

    def _number_of(self, y: np.ndarray) -> int:
        symbol = zero_bad(y[self._numbers.symbol]).T
        _, metric = self._numbers.correlate(self._numbers.products(symbol / (np.abs(symbol).max() + 1e-30))[None])
        return int(metric.argmax())


class UplinkReceiver:
    """Estimates the channels and the noise, and separates the users' layers. LDPC decoding is left to the caller.

    Args:
        users, resource_blocks, subcarrier_spacing, carrier_frequency, first_crb: as in `Uplink`.
        detector, refits: as in `WaveformReceiver`.
    """

    def __init__(
        self,
        users: Sequence[Pusch],
        antennas: int,
        resource_blocks: int,
        subcarrier_spacing: float = 30e3,
        carrier_frequency: float = 0,
        first_crb: int = 0,
        detector: DetectorChoice = "auto",
        refits: int = 3,
    ) -> None:
        self.uplink = Uplink(users, resource_blocks, subcarrier_spacing, carrier_frequency, first_crb)
        self._slots = SlotReceiver(self.uplink, antennas, detector, refits)
        self._by_fft_size = {self.uplink.waveform.fft_size: self._slots}

    def receive_grid(self, y: ArrayLike, slot_number: int | None = None) -> list[PuschResult]:
        """One result for each user, from a slot's resource grid [14, subcarriers, N].

        That is what an NR demodulator gives, with the turn of §5.4 already taken out. None finds the slot's number.
        """
        return self._slots.of_users(self._slots.receive_grid(y, slot_number))

    def receive(self, samples: ArrayLike, sample_rate: float) -> list[list[PuschResult]]:
        """The same for each whole slot in samples [T, N]. Their carrier may be up to 1.5 subcarriers off."""
        size, usual = self.uplink.fft_size(sample_rate), self._slots
        if size not in self._by_fft_size:
            uplink = self.uplink.at_rate(sample_rate)
            self._by_fft_size[size] = SlotReceiver(uplink, usual.antennas, usual.detector, usual.refits)
        return [usual.of_users(slot) for slot in self._by_fft_size[size].receive(samples)]
