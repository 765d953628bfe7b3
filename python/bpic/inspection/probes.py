"""Trying to receive some samples, as our burst or as a user's waveform, and keeping what that shows."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..detection.kernels.decisions import decide
from ..ofdm import BurstFormat, Modulator, Waveform, WaveformReceiver, default_link
from ..ofdm.burst.decoder import BurstDecoder
from ..ofdm.burst.effort import Effort
from ..ofdm.burst.search import Heard, Search
from ..ofdm.equaliser.estimate import Estimate
from ..packets import PacketCodec
from ..qam import ORDERS, Qam

_SYMBOL_ERRORS = 0.05  # the share of wrong bits from which a waveform's burst counts as failed


class Trace(NamedTuple):
    """One burst."""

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


class Trial(NamedTuple):
    traces: list[Trace]
    damaged: list[int]  #: the starts of bursts whose pilots disagree

    @property
    def share(self) -> float:
        """Of the bursts' streams that decoded."""
        return float(np.mean([trace.passed for trace in self.traces])) if self.traces else 0.0


def _matrix(whitener: np.ndarray) -> np.ndarray:
    return whitener if whitener.ndim == 2 else np.diag(whitener)


class BurstProbe:
    """Attributes:
    reference: [T, 1]: known samples, which begin `reference_start` samples into a burst.
    """

    def __init__(self, burst: BurstFormat) -> None:
        self.burst, self.antennas, self.qam = burst, burst.link.antennas, Qam(burst.link.qam)
        self.length, self.fft_size, self.prefix, self.sample_rate = (
            burst.length,
            burst.fft_size,
            burst.prefix,
            burst.sample_rate,
        )
        self.reference_start = burst.symbol_length
        self._search = Search(burst)

    @property
    def reference(self) -> np.ndarray:
        silent = Modulator(self.burst).modulate(np.zeros((self.burst.slots, self.burst.link.users)))
        return silent[self.reference_start : 2 * self.reference_start, :1]

    def _heard(self, samples: np.ndarray) -> tuple[list[Heard], list[int]]:
        self._search.reset()
        self._search.samples.borrow([np.ascontiguousarray(samples, np.complex64)])
        outcomes = self._search.advance(lambda heard: heard)
        return [o.result for o in outcomes if o.result], [o.start for o in outcomes if not o.result]

    def count(self, samples: np.ndarray) -> float:
        """Of the bursts that are found; one whose pilots disagree counts for a little."""
        heard, damaged = self._heard(samples)
        return len(heard) + 0.01 * len(damaged)

    def run(self, samples: np.ndarray, most: int, hurried: bool = False) -> Trial:
        """Decode up to `most` bursts."""
        (found, damaged), effort = self._heard(samples), Effort(self._search)
        decoder, traces = BurstDecoder(self._search, PacketCodec(self.burst).unpack, list_size=4), []
        decoder.keep_symbols, decoder.hurried = True, hurried
        for heard in found[:most]:
            # Measurements go by the pilots alone, which are right whatever the data's format is.
            own = dataclasses.replace(heard.estimate, y=heard.estimate.y.copy(), noise=heard.estimate.noise.copy())
            decoded, equaliser = decoder(heard), effort.refitted(effort.equaliser(own))
            estimate = equaliser.estimate
            whitener = _matrix(estimate.whitener) if heard.mixer is None else _matrix(estimate.whitener) @ heard.mixer
            passed = np.array([packet is not None for packet in decoded.packets])
            if self.burst.link.code:  # the frames may carry something other than our packets
                passed |= decoded.crc_ok.all(axis=0)
            sequence = next((packet.sequence for packet in decoded.packets if packet), None)
            offsets, symbols = decoded.carrier_offset / self.sample_rate, np.asarray(decoded.symbols)
            traces.append(
                Trace(
                    heard.start,
                    passed,
                    decoded.snr_db,
                    offsets,
                    symbols,
                    estimate,
                    whitener,
                    equaliser.pilot_residual(),
                    sequence,
                )
            )
            hurried = decoder.hurried = hurried or sum(not trace.passed.any() for trace in traces) > 2
        return Trial(traces, damaged)

    def _with(
        self, antennas: int = 0, users: int = 0, qam: int = 0, codewords: str = "", **sizes: int
    ) -> Iterator["BurstProbe"]:
        """This format with some sizes changed, as `bpic decode` makes it from flags; nothing if there is none."""
        old = self.burst.link
        try:
            link = dataclasses.replace(old, antennas=antennas or old.antennas)
            if users or qam or codewords:
                link = default_link(link.antennas, users or old.users, qam or old.qam, codewords or old.codewords)
            derived = (
                {"data_symbols": None}
                if users
                else {"subcarriers": None, "data_symbols": None, "gap": None}
                if sizes
                else {}
            )
            yield BurstProbe(dataclasses.replace(self.burst, link=link, **derived, **sizes))  # type: ignore[arg-type]
        except ValueError:
            return

    def with_antennas(self, antennas: int) -> Iterator["BurstProbe"]:
        return self._with(antennas=antennas)

    def other_frames(self) -> Iterator[tuple[str, str, "BurstProbe"]]:
        """Formats that differ before the data: what each is, its flags, and its probe."""
        for users in (1, 2, 3, 4, 5, 6, 8, 12, 16):
            if users != self.burst.link.users:
                yield from ((f"{users} users", f"--users {users}", probe) for probe in self._with(users=users))
        for size, prefix in (
            (128, 16),
            (64, 16),
            (64, 8),
            (128, 32),
            (128, 8),
            (256, 16),
            (256, 32),
            (512, 16),
            (512, 64),
        ):
            if (size, prefix) != (self.fft_size, self.prefix):
                what, flags = f"an FFT of {size} and a prefix of {prefix}", f"--fft-size {size} --prefix {prefix}"
                yield from ((what, flags, probe) for probe in self._with(fft_size=size, prefix=prefix))

    def other_data(self) -> Iterator[tuple[str, str, "BurstProbe"]]:
        """Likewise, those that differ only in the data."""
        link = self.burst.link
        for codewords in sorted(("joint", "per_user"), key=lambda mode: mode != link.codewords):
            mode = "" if codewords == link.codewords else codewords
            for qam in ORDERS:
                what = f"{qam}-QAM" + (f" with {mode} codewords" if mode else "")
                for probe in self._with(qam=qam, codewords=codewords):
                    if (other := probe.burst.link) != link:
                        flags = f"--qam {qam}" + (f" --codewords {mode}" if mode else "")
                        yield what, f"{flags} --slots {other.slots} --payload-bits {other.payload_bits}", probe


class WaveformProbe:
    """As `BurstProbe`. Without a code, a burst counts as decoded if its variances promise few wrong bits."""

    def __init__(self, waveform: Waveform, antennas: int, qam: int, sample_rate: float) -> None:
        self._receiver = WaveformReceiver(waveform, antennas, qam, refits=1)
        self.waveform, self.antennas, self.qam, self.sample_rate = waveform, antennas, Qam(qam), sample_rate
        self.length, self.fft_size, self.prefix = waveform.length, waveform.fft_size, int(np.median(waveform.prefix))
        self.reference_start, self.reference = 0, self._receiver.new_stream().known

    def count(self, samples: np.ndarray) -> float:
        return len(self._receiver.receive(samples))

    def run(self, samples: np.ndarray, most: int, hurried: bool = False) -> Trial:
        traces = []
        for found in self._receiver.receive(samples)[:most]:
            estimate, variance = found.estimate, np.median(found.variance, axis=0)
            layout, passed = estimate.layout, self.qam.bit_error_rate(variance) < _SYMBOL_ERRORS
            sent = layout.known.copy()
            sent[layout.rows, :, layout.places] += decide(self.qam, found.mean, found.variance).mean * (
                found.variance < 1e29
            )
            rows = layout.training_rows if len(layout.training_rows) else layout.all_rows
            residual = estimate.residual(estimate.on_air(sent), rows)
            misfit = float(np.mean(np.log(self.qam.order * variance)))
            offsets = found.carrier_offset / self.fft_size
            traces.append(
                Trace(
                    found.start,
                    passed,
                    found.snr_db,
                    offsets,
                    found.mean,
                    estimate,
                    _matrix(estimate.whitener),
                    residual,
                    None,
                    misfit,
                )
            )
        return Trial(traces, [])

    def with_antennas(self, antennas: int) -> Iterator["WaveformProbe"]:
        yield WaveformProbe(self.waveform, antennas, self.qam.order, self.sample_rate)

    def other_frames(self) -> Iterator[tuple[str, str, "WaveformProbe"]]:
        return iter(())

    def other_data(self) -> Iterator[tuple[str, str, "WaveformProbe"]]:
        for qam in ORDERS:
            if qam != self.qam.order:
                yield f"{qam}-QAM", f"--qam {qam}", WaveformProbe(self.waveform, self.antennas, qam, self.sample_rate)


Probe = BurstProbe | WaveformProbe
