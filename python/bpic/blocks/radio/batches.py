"""How many samples a `packet_receiver` takes in a call, and has room for."""

from ...ofdm import BurstFormat
from ...ofdm.collisions.segments import SEGMENT_BURSTS

# The bytes of a worker's stretch. A lone worker's should still be in the cache when their turn comes. With helpers,
# each stretch has a cost of its own: at 12×4, two workers are 9% faster with the second size than with the first.
_ALONE_BYTES, _SHARED_BYTES = 6 << 20, 12 << 20
_MOST_ALONE, _MOST_SHARED = 48, 96  # bursts, where they are small; at 4×2 the second is 5% faster for two workers
_FEWEST_BURSTS = 3
_WORTH_SHARING, _LARGE_BURST_BYTES = 6, 8 << 20  # the fewest bursts of a shared stretch, unless each is so large
_MOST_STRETCHES = 8  # of full length in one call; more workers get shorter ones


def call_samples(burst: BurstFormat, workers: int, radios: int = 1) -> int:
    burst_bytes = 8 * burst.length * burst.link.antennas
    if workers == 1:
        bursts = min(max(_ALONE_BYTES // burst_bytes, _FEWEST_BURSTS), _MOST_ALONE)
    elif burst_bytes < _LARGE_BURST_BYTES:
        bursts = min(max(_SHARED_BYTES // burst_bytes, _WORTH_SHARING), _MOST_SHARED)
    else:
        bursts = _FEWEST_BURSTS
    if radios > 1:  # a worker takes whole segments
        bursts = max(round(bursts / SEGMENT_BURSTS), 1) * SEGMENT_BURSTS
    return bursts * burst.length * min(workers, _MOST_STRETCHES)


def fewest_samples(burst: BurstFormat, workers: int, radios: int = 1) -> int:
    """That give every worker a stretch. Where the buffers hold less, several calls' samples are scanned together."""
    bursts = SEGMENT_BURSTS if radios > 1 else _FEWEST_BURSTS
    return min(bursts * burst.length * workers, call_samples(burst, workers, radios))


def room_samples(burst: BurstFormat, workers: int, radios: int = 1) -> int:
    """Half of what the buffers hold.

    Those of a running flowgraph cannot grow, so a lone worker leaves all the room that two would take. A live
    receiver also needs that room, to ride out a hard burst or a stall.
    """
    return call_samples(burst, max(workers, 2), radios)
