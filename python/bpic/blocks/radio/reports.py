"""What the receive blocks say of each burst, in messages and tags."""

from gnuradio import gr

from ...packets.schedule import RadioTime
from ...signals.burst.format import BurstFormat
from ...stream.info import BurstInfo
from ..runtime.messages import (
    BURST,
    RX_TIME,
    Pmt,
    dictionary,
    time_tuple,
)
from .clock import SourceClock


def burst_report(
    burst_format: BurstFormat, burst: BurstInfo, number: int, damaged_bursts: int, clock: SourceClock
) -> Pmt:
    time = clock.time_of_burst(burst.start)
    return dictionary(
        burst=number,
        sample=burst.start,
        time=float(time.seconds + time.fraction),
        snr_db=burst_format.band_snr_db(burst.snr_db),
        carrier_offset=burst_format.hertz(burst.carrier_offset),
        damaged_bursts=damaged_bursts,
        overflows=clock.overflows,
    )


def tag_burst(block: gr.basic_block, item: int, report: Pmt, time: RadioTime) -> None:
    """On the burst's first `item` of output 0."""
    block.add_item_tag(0, item, RX_TIME, time_tuple(time))
    block.add_item_tag(0, item, BURST, report)
