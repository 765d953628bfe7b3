"""Taking a capture through a receiver for each detector, on this machine's cores or on a cluster."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..parallel.pools import open_pool
from ..stream.cluster import scan_on
from ..stream.receiver import DecodeOptions, StreamReceiver
from .capture import Capture
from .job import Job

_BURSTS_A_WORKER, _SEGMENTS_A_WORKER = 16, 3  # in a chunk, at least
_MOST_CHUNK_BYTES, _FEWEST_ROWS = 128 << 20, 1 << 14
_STRETCH_BYTES, _STRETCH_BURSTS = 16 << 20, 4  # that a worker of a cluster gets at once, at least


def _chunk_rows(capture: Capture[Any], job: Job) -> int:
    signal, row_bytes = capture.signal, 8 * capture.recording.antennas
    if job.scheduler:
        return max(_STRETCH_BYTES // row_bytes, _STRETCH_BURSTS * signal.length)
    bursts = max(_BURSTS_A_WORKER, _SEGMENTS_A_WORKER * signal.segment_bursts) * job.workers
    return max(min(bursts * signal.length, _MOST_CHUNK_BYTES // row_bytes), _FEWEST_ROWS)


class Receiving:
    """Its tables are by the detector's name. All take each chunk in turn, since a pipe can be read only once."""

    def __init__(self, capture: Capture[Any], job: Job, options: DecodeOptions | None = None) -> None:
        self._capture, self._job, self._options = capture, job, options
        self.receivers: dict[str, StreamReceiver[Any]] = {
            name: capture.signal.receiver(capture.recording.antennas, job.settings(detector))
            for name, detector in job.detectors.items()
        }
        self.streams = {name: receiver.new_stream() for name, receiver in self.receivers.items()}

    @contextlib.contextmanager
    def bursts(self) -> Iterator[Iterator[tuple[str, Any]]]:
        """Each detector's name with each of its results, in order, for as long as the workers last."""
        capture, job, runs = self._capture, self._job, []
        chunks = capture.chunks(_chunk_rows(capture, job), job.progress)
        with contextlib.ExitStack() as stack:
            pool = stack.enter_context(open_pool(scheduler=job.scheduler)) if job.scheduler else None
            for (name, receiver), own in zip(self.receivers.items(), _copies(chunks, len(self.receivers))):
                stream, scan = self.streams[name], receiver.scanner(self._options, show_first=bool(job.plot))
                if pool:
                    runs.append(scan_on(pool, stream, ([chunk] for chunk in own), scan))
                else:
                    paced = ((chunk, not capture.recording.is_waiting) for chunk in own)
                    run = receiver.receive_chunks(stream, paced, scan, job.workers)
                    runs.append(stack.enter_context(contextlib.closing(run)))
            yield (
                (name, burst)
                for turn in itertools.zip_longest(*runs, fillvalue=[])
                for name, results in zip(self.receivers, turn)
                for burst in results
            )


def _copies(chunks: Iterator[np.ndarray], count: int) -> list[Iterator[np.ndarray]]:
    """For readers who take turns, the first one first. `itertools.tee` would hold dozens of chunks in memory."""
    latest: list[np.ndarray] = []

    def lead() -> Iterator[np.ndarray]:
        for chunk in chunks:
            latest[:] = [chunk]
            yield chunk
        latest.clear()

    def follow() -> Iterator[np.ndarray]:
        while latest:
            yield latest[0]

    return [lead(), *(follow() for _ in range(count - 1))]
