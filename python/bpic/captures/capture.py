"""Raw antenna samples, with the signal that is in them and the corrections that they need."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..files import Recording
from ..inspection import Corrections, Finding, inspect
from ..inspection.examination import inspect_samples
from ..inspection.measure.probe import Probe
from ..inspection.probes import probe_for
from ..signals.signal import Signal
from ..support import checks, interrupts
from ..support.notebook import Progress
from .options import Options

AnySignal = TypeVar("AnySignal", bound=Signal[Any, Any])

_SAME_RATE = 1e-4  # the receiver follows this much by itself
_KEPT_BURSTS = 8  # of a pipe, to look into if something is lost


class SamplesRead(NamedTuple):
    samples: int  #: on each antenna, after any resampling
    antennas: int
    uneven: int  #: samples by which the longest channel was cut


class Capture(Generic[AnySignal]):
    """A recording, and how to read it.

    Attributes:
        notes: each choice made in opening it, which `recording.notes` follow.
    """

    def __init__(self, recording: Recording, signal: AnySignal, options: Options, notes: list[str]) -> None:
        self.recording, self.signal, self.notes = recording, signal, notes
        ratio = checks.number("--resample", self._resampling_ratio(options), 1 / 64, 1024)
        shift = checks.number("--shift", options.shift or 0.0) / (signal.sample_rate * ratio)
        self.corrections = Corrections(bool(options.swap_iq), shift, ratio)
        self._count = 0
        self._start_of_pipe = [np.empty((0, recording.antennas), np.complex64)]

    @functools.cached_property
    def probe(self) -> Probe:
        return probe_for(self.signal, self.recording.antennas)

    def _resampling_ratio(self, options: Options) -> float:
        stated, wanted = self.recording.metadata.get("core:sample_rate"), self.signal.sample_rate
        ratio = stated / wanted if isinstance(stated, int | float) and 0 < stated < 1e15 else 1.0
        if options.resample is None:
            if abs(ratio - 1) < _SAME_RATE:
                return 1.0
            rates = f"the recording has {stated:g} Hz and the signal {wanted:g} Hz"
            if options.sample_rate:  # which overrides what the file states
                self.notes.append(f"the sample rates disagree: {rates}; see --resample")
                return 1.0
            self.notes.append(f"{rates}, so it is resampled; --resample 1 leaves it as it is")
            return ratio
        if options.resample is not True:
            return options.resample
        if ratio == 1 and not self.recording.is_pipe:
            ratio = inspect(self.recording, self.probe, Corrections(bool(options.swap_iq))).corrections.ratio
        self.notes.append(f"resampling by {ratio:g}")
        return ratio

    def chunks(self, rows: int, progress: Progress | None = None) -> Iterator[np.ndarray]:
        """The corrected samples from the start, as C-ordered arrays [T, N]. Ctrl-C ends them early."""
        total, self._count = self.recording.samples / self.corrections.ratio or None, 0
        for chunk in self.corrections.apply(self._until_stopped(rows)):
            wanted = _KEPT_BURSTS * self.signal.length - self._count
            if self.recording.is_pipe and wanted > 0:
                self._start_of_pipe.append(chunk[:wanted].copy())
            self._count += len(chunk)
            yield np.ascontiguousarray(chunk, np.complex64)
            if progress:
                progress(self._count, total)

    def _until_stopped(self, rows: int) -> Iterator[np.ndarray]:
        """A pipe cannot be read again, so it goes on with what has come, and then ends by itself."""
        if self.recording.is_pipe:
            interrupts.keep_work()
        for chunk in self.recording.chunks(rows=rows):
            yield chunk
            interrupts.keep_work()
            if interrupts.is_stopping() and not self.recording.is_pipe:
                return

    def all_notes(self) -> list[str]:
        """Each choice made in reading it, and any damage that this has shown."""
        return self.notes + self.recording.notes + self.recording.damage

    def samples_read(self) -> SamplesRead:
        """By the latest call of `chunks`."""
        return SamplesRead(self._count, self.recording.antennas, self.recording.uneven)

    def start_of_pipe(self) -> np.ndarray:
        return np.concatenate(self._start_of_pipe)

    def findings(self, lost_at: Sequence[int] = ()) -> list[Finding]:
        if interrupts.is_stopping():
            return []
        if self.recording.is_pipe:
            return inspect_samples(self.start_of_pipe(), self.probe).findings
        return inspect(self.recording, self.probe, self.corrections, lost_at).findings
