"""Building and running flowgraphs in tests."""

import functools
import time

import numpy as np
import pmt

from bpic.blocks.runtime.block import Block
from bpic.blocks.runtime.lifetime import blocks_in
from gnuradio import blocks, bpic, gr

SAMPLE_READERS = bpic.ofdm_frontend, bpic.packet_receiver, bpic.waveform_receiver


def run(graph, seconds=120):
    deadline = time.monotonic() + seconds
    bpic.run(graph, lambda: time.monotonic() > deadline)
    assert time.monotonic() < deadline, "the flowgraph did not end"


def run_in_pieces(graph, most):
    """Run with calls of at most `most` items. GNU Radio 3.10.5 ignores the limit that `run` itself takes."""
    calls = []

    def counted(work, taken, inputs, outputs):
        calls.append(1)
        return work([items[:taken] for items in inputs], outputs)

    for block in blocks_in(graph):
        if isinstance(block, Block):
            block.set_max_noutput_items(max(most, block.output_multiple()))
            block.run = functools.partial(counted, block.run, most if isinstance(block, SAMPLE_READERS) else None)
    run(graph)
    return len(calls)


def source(values, tags=()):
    """A stock vector source of the rows of `values`. Tags are (item, key, value)."""
    kind = {"c": blocks.vector_source_c, "f": blocks.vector_source_f, "u": blocks.vector_source_b}[values.dtype.kind]
    made = [
        gr.tag_utils.python_to_tag((item, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F)) for item, key, value in tags
    ]
    return kind(values.ravel().tolist(), False, int(np.prod(values.shape[1:])), made)


def sink(graph, block, port, kind, length):
    made = getattr(blocks, f"vector_sink_{kind}")(length)
    graph.connect((block, port), made)
    return made


def through(block, inputs, most=10**6):
    """Each output of a block of the link for these inputs, in calls of at most `most` items."""
    graph = gr.top_block()
    for port, values in enumerate(inputs):
        graph.connect(source(values), (block, port))
    kinds = [{"c": "c", "f": "f", "u": "b"}[np.dtype(port.dtype).kind] for port in block.outputs]
    sinks = [sink(graph, block, n, kind, block.outputs[n].length) for n, kind in enumerate(kinds)]
    run_in_pieces(graph, most)
    return [np.reshape(each.data(), (-1, port.length)) for each, port in zip(sinks, block.outputs)]


def tags_of(stock_sink):
    return sorted((tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in stock_sink.tags())


def listen(graph, block, port):
    """A function that gives the messages so far."""
    store = blocks.message_debug()
    graph.msg_connect(block, port, store, "store")
    return lambda: [pmt.to_python(store.get_message(index)) for index in range(store.num_messages())]


def receive_side(graph, link, separate, detector="b-pic-dsc", **options):
    """The first and the last receive block."""
    if not separate:
        return (bpic.receiver(link, detector=detector, **options),) * 2
    first, demapper, last = bpic.detector(link, detector, **options), bpic.llr_demapper(link), bpic.polar_decoder(link)
    graph.connect(first, demapper, bpic.deinterleaver(link), last)
    graph.connect((first, 1), (demapper, 1))
    return first, last


def whole_link(link, frames, snr_db, separate=True, bits=None):
    """The flowgraph, its error counter, its emulator, and its first and last receive block."""
    graph, counter, channel = gr.top_block(), bpic.error_counter(link), bpic.channel_emulator(link, snr_db)
    origin = bpic.bit_source(link, frames) if bits is None else bits
    sending = (
        [bpic.polar_encoder(link), bpic.interleaver(link), bpic.qam_mapper(link)]
        if separate
        else [bpic.transmitter(link)]
    )
    graph.connect(origin, *sending, channel)
    first, last = receive_side(graph, link, separate)
    for port in range(3):
        graph.connect((channel, port), (first, port))
    graph.connect(origin, counter)
    graph.connect(last, (counter, 1))
    return graph, counter, channel, first, last
