#!/usr/bin/env python3
"""The whole link as a headless flowgraph. Usage: link.py [SNR_DB [FRAMES]]"""

import sys

from gnuradio import bpic, gr


def main(snr_db: float = -3, frames: float = 5000) -> None:
    link = bpic.Link(antennas=64, users=16, qam=4, slots=8, payload_bits=128)
    source = bpic.bit_source(link, int(frames))
    channel = bpic.channel_emulator(link, snr_db)
    detector = bpic.detector(link)
    demapper = bpic.llr_demapper(link)
    counter = bpic.error_counter(link)

    graph = gr.top_block()
    graph.connect(source, bpic.polar_encoder(link), bpic.interleaver(link), bpic.qam_mapper(link), channel)
    for port in range(3):  # y, H and the noise variance
        graph.connect((channel, port), (detector, port))
    for port in range(2):  # mean and variance
        graph.connect((detector, port), (demapper, port))
    graph.connect(demapper, bpic.deinterleaver(link), bpic.polar_decoder(link), (counter, 1))
    graph.connect(source, (counter, 0))

    bpic.run(graph)  # unlike graph.run(), this raises an error from inside a block
    print(f"FER {counter.fer():.2e} in {counter.frames()} frames")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:3]))
