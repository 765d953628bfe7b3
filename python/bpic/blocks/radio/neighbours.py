"""What kind of source feeds a block, and what kind of sink it feeds, by the names of the blocks in its flowgraph."""

import enum
import re

from gnuradio import gr

from ..runtime.lifetime import flowgraph_of

# Soapy's block calls itself just "source". A name ends in the block's number.
_CANNOT_WAIT = re.compile(
    r"(source|usrp_source|rfnoc_rx_streamer|fmcomms\d_source|device_source|udp_source|sub_source|audio_\w+"
    r"|.*(soapy|osmo|rtl|hackrf|bladerf|lime|airspy|sdrplay|pluto).*)\d+",
    re.IGNORECASE,
)
_CAN_WAIT = re.compile(
    r"((file|file_meta|file_descriptor|wavfile|vector|null|sig|noise|fastnoise|pull|req)_source|bpic_\w+)\d+"
)
# Sinks that send only whole buffers, and their usual samples: IIO's, as for a Pluto, and Soapy's for a HackRF.
_SINK_BUFFERS = {re.compile(r"(fmcomms\d|device)_sink\d+"): 1 << 15, re.compile(r"sink\d+"): 1 << 17}
_EDGE = re.compile(r"(.+):\d+->(.+):\d+")


class Source(enum.Enum):
    RADIO = enum.auto()  #: it loses what is not fetched in time
    STORED = enum.auto()  #: it waits, and is as fast as the CPU
    THROTTLED = enum.auto()  #: it waits, and has a pace
    UNKNOWN = enum.auto()


def edges_around(block: gr.basic_block) -> str:
    """The `edge_list` of a block's running flowgraph."""
    flowgraph = flowgraph_of(block)
    return flowgraph.edge_list() if flowgraph else ""


def _reached(steps: list[tuple[str, str]], name: str) -> set[str]:
    """From the block of that name, by steps from one block to another."""
    reached, latest = set[str](), {name}
    while latest:
        latest = {to for start, to in steps if start in latest} - reached
        reached |= latest
    return reached


def source_of(edge_list: str, name: str) -> Source:
    """For the block of that name."""
    backwards = [(after, before) for before, after in _EDGE.findall(edge_list)]
    upstream = _reached(backwards, name)
    sources = upstream - {after for after, _ in backwards}
    if any(map(_CANNOT_WAIT.fullmatch, sources)):
        return Source.RADIO
    if not sources or not all(map(_CAN_WAIT.fullmatch, sources)):
        return Source.UNKNOWN
    return Source.THROTTLED if any(each.startswith("throttle") for each in upstream) else Source.STORED


def sink_buffer_of(edge_list: str, name: str) -> int:
    """The samples that a sink after the block of that name waits for, by its usual setting; or 0."""
    downstream = _reached(_EDGE.findall(edge_list), name)
    return max((size for sink, size in _SINK_BUFFERS.items() if any(map(sink.fullmatch, downstream))), default=0)
