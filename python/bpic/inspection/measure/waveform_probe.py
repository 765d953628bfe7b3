"""Trying any described signal. Without a code, a burst counts as decoded if its variances promise few wrong bits."""

from collections.abc import Iterator

import numpy as np

from ...qam import ERASED, ORDERS
from ...signals.signal import ReceiverSettings
from ...signals.table import signal_of
from ...signals.waveform.signal import WaveformSignal
from ...signals.waveform.symbols import READABLE_BER, Equalised
from ...stream.receiver import DecodeOptions
from .excerpts import spread_out
from .matched_filter import Piece, Pilots
from .probe import MOST_PIECES, Alternative, Outcome, Probe, ProbedBurst, Trial, as_matrix

_SHORTEST_PIECE = 128  # samples


class WaveformProbe(Probe):
    fills_its_band = True  #: whether its users do, so that the samples show its sizes

    def __init__(self, signal: WaveformSignal, antennas: int) -> None:
        super().__init__(signal, antennas)
        self._signal, self.waveform = signal, signal.waveform
        self._receiver = signal.receiver(antennas, ReceiverSettings(refits=1))
        sinr_db = np.arange(-5, 40, 0.5)
        rates = np.array([self.qam.bit_error_rates(np.full(signal.users, 10 ** (-each / 10))) for each in sinr_db])
        self.needed_sinr_db = sinr_db[(rates < READABLE_BER).argmax(axis=0)]

    def pilots(self, slot_number: int) -> Pilots:
        """Each user's symbols with the most known energy. Users may well have the same ones."""
        waveform = self.waveform
        known = self._modulated(np.zeros((waveform.data_elements, waveform.users)), slot_number)
        size = min(max(self.fft_size + self.prefix, _SHORTEST_PIECE if self.fft_size < 16 else 0), len(known))
        starts = np.unique(np.clip(waveform.starts + self.fft_size - size, 0, len(known) - size))
        starts = starts[:: -(-size // (self.fft_size + self.prefix))]
        pieces = []
        for own in known.T:
            summed = np.r_[0, np.cumsum(np.abs(own) ** 2)]
            energy = summed[starts + size] - summed[starts]
            rich = spread_out(starts[energy >= 0.5 * energy.max()], MOST_PIECES)
            pieces.append([Piece(start, own[start : start + size]) for start in rich])
        return Pilots(pieces, self.length, self.prefix, preference=30.0)

    def _modulated(self, data: np.ndarray, slot_number: int) -> np.ndarray:
        return self._signal.modulate(data, 0)

    def outcomes(self, samples: np.ndarray) -> list[Outcome]:
        traces = map(self._trace, self._receive(samples))
        return [
            Outcome(each.start, each.passed, float(each.carrier_offset.mean()) / self.fft_size, trace=each)
            for each in traces
        ]

    def count(self, samples: np.ndarray) -> float:
        return len(self._receive(samples))

    def run(self, samples: np.ndarray, most: int, hurried: bool = False) -> Trial:
        return Trial([self._trace(burst) for burst in self._receive(samples)[:most]], damaged=[])

    def _receive(self, samples: np.ndarray) -> list[Equalised]:
        return self._receiver.receive(samples, DecodeOptions(keep_estimate=True))

    def _trace(self, burst: Equalised) -> ProbedBurst:
        assert burst.estimate is not None
        estimate, layout = burst.estimate, burst.estimate.layout
        sent, has_data = layout.known.copy(), burst.variance < ERASED
        sent[layout.rows, :, layout.places] += np.where(has_data, self.qam.nearest(burst.mean), 0)
        rows = layout.training_rows if len(layout.training_rows) else layout.all_rows
        heard_share = layout.is_heard[rows].sum() / (len(rows) * layout.subcarriers)
        return ProbedBurst(
            start=burst.start,
            passed=burst.is_readable(self.qam),
            snr_db=burst.snr_db,
            carrier_offset=burst.carrier_offset,
            symbols=np.where(has_data, burst.mean, np.nan),
            estimate=estimate,
            whitener=as_matrix(estimate.whitener),
            residual=estimate.residual(estimate.on_air(sent), rows) / np.float32(heard_share**0.5),
            misfit=float(np.mean(np.log(self.qam.orders * burst.typical_variance()))),
        )

    def with_antennas(self, antennas: int) -> "WaveformProbe":
        return WaveformProbe(self._signal, antennas)

    def other_data(self) -> Iterator[Alternative]:
        if not self.qam.is_uniform:
            return
        for qam in ORDERS:
            if qam != self.qam.order:
                probe = WaveformProbe(signal_of(self._signal.description, qam, self.sample_rate), self.antennas)
                yield Alternative(f"{qam}-QAM", f"--qam {qam}", probe)
