"""How many samples a receiving block takes in a call, and has room for."""

from typing import NamedTuple

# The bytes of a worker's stretch. A lone worker's should still be in the cache when their turn comes. With helpers,
# each stretch has a cost of its own: at 12×4, two workers are 9% faster with the second size than with the first.
_ALONE_BYTES, _SHARED_BYTES = 6 << 20, 12 << 20
_MOST_ALONE, _MOST_SHARED = 48, 96  # bursts, where they are small; at 4×2 the second is 5% faster for two workers
_FEWEST_BURSTS = 3
_WORTH_SHARING, _LARGE_BURST_BYTES = 6, 8 << 20  # the fewest bursts of a shared stretch, unless each is so large
_MOST_ROOM_BYTES = 64 << 20
_SEGMENTS_WITH_FEEDBACK = 2  # for each worker. The buffers then hold 0.15 s of the default burst.
_MOST_STRETCHES = 8  # of full length in one call; more workers get shorter ones


class Batches(NamedTuple):
    length: int  #: of a burst
    antennas: int
    segment_bursts: int  #: as `Signal` has it
    stall_samples: int = 0  #: that may come while the receiver is busy with one thing
    has_feedback: bool = False  #: its senders wait for its answers, which a full buffer delays

    def call_samples(self, workers: int) -> int:
        burst_bytes = 8 * self.length * self.antennas
        if workers == 1:
            bursts = min(max(_ALONE_BYTES // burst_bytes, _FEWEST_BURSTS), _MOST_ALONE)
        elif burst_bytes < _LARGE_BURST_BYTES:
            bursts = min(max(_SHARED_BYTES // burst_bytes, _WORTH_SHARING), _MOST_SHARED)
        else:
            bursts = _FEWEST_BURSTS
        whole_segments = max(round(bursts / self.segment_bursts), 1) * self.segment_bursts
        return whole_segments * self.length * min(workers, _MOST_STRETCHES)

    def fewest_samples(self, workers: int) -> int:
        """That give every worker a stretch. Where the buffers hold less, several calls' are scanned together."""
        return min(max(self.segment_bursts, _FEWEST_BURSTS) * self.length * workers, self.call_samples(workers))

    def room_samples(self, workers: int) -> int:
        """Half of what the buffers hold.

        Those of a running flowgraph cannot grow, so a lone worker leaves all the room that two would take. A live
        receiver also needs that room, to ride out a hard burst or a stall.
        """
        if self.has_feedback:
            return _SEGMENTS_WITH_FEEDBACK * self.segment_bursts * self.length * min(workers, _MOST_STRETCHES)
        return max(self.call_samples(max(workers, 2)), min(self.stall_samples, _MOST_ROOM_BYTES // (8 * self.antennas)))
