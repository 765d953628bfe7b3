"""The code of set-up a, L = 16, BPSK in Gaussian noise, on one core."""

from functools import partial
from typing import Any

import numpy as np

import bpic
from bpic.channel import random_bits
from gnuradio import blocks, fec, gr
from timing import best, row

CODE = bpic.PolarCode(128, 256)


def noisy(code: bpic.PolarCode, frames: int, eb_n0_db: float) -> tuple[np.ndarray, np.ndarray]:
    bits, variance = random_bits(0, 0, frames, code.payload_bits), 10 ** (-eb_n0_db / 10)
    noise = np.random.default_rng(0).normal(0, variance**0.5, (frames, 256))
    return bits, ((1 - 2.0 * code.encode(bits) + noise) * 2 / variance).astype(np.float32)


def gr_fec(eb_n0_db: float) -> float:
    """µs per frame of gr-fec's list decoder, with the same frozen set in a flowgraph."""
    frames, frozen = 3000, np.flatnonzero(CODE.blocks[0].frozen).tolist()
    bits, llr = noisy(bpic.PolarCode.from_frozen_set(256, frozen, bit_reversal=True), frames, eb_n0_db)
    source, sink, graph = blocks.vector_source_f(-llr.ravel()), blocks.vector_sink_b(), gr.top_block()
    decoder = fec.polar_decoder_sc_list.make(16, 256, 139, frozen, [0] * len(frozen))
    graph.connect(source, fec.decoder(decoder, gr.sizeof_float, gr.sizeof_char), sink)

    def once() -> None:
        source.rewind()
        sink.reset()
        graph.run()

    time = best(once, seconds=0)[0] / frames
    if np.mean((np.reshape(sink.data(), bits.shape) != bits).any(axis=1)) > 0.3:
        raise RuntimeError("gr-fec did not decode the frames, so its time means nothing")
    return time


def run(peers: dict[str, Any]) -> None:
    frames = 40_000
    for eb_n0_db in (2, 3):
        bits, llr = noisy(CODE, frames, eb_n0_db)
        peer, decoder = gr_fec(eb_n0_db), bpic.PolarDecoder(CODE)
        ours = best(partial(decoder.decode, llr))[0] / frames
        row(f"gr-fec list decoder, {eb_n0_db} dB", f"{peer:.0f} µs per frame")
        row(f"`sequential`, {eb_n0_db} dB", f"{ours:.2f} µs per frame", peer / ours, "× gr-fec's speed")
        errors = [(d.decode(llr).bits != bits).any(axis=1).sum() for d in (decoder, bpic.PolarDecoder(CODE, "scl"))]
        row(
            f"`sequential` and `scl`, {eb_n0_db} dB",
            f"{errors[0]} and {errors[1]} errors in {frames} frames",
            errors[0] / max(errors[1], 1),
            "of `scl`'s FER",
        )
    _, llr = noisy(CODE, 1000, 2)
    times = best(*(partial(bpic.PolarDecoder(CODE, name).decode, llr) for name in ("sc", "scl", "scs")))
    row("`sc`, `scl`, `scs`, 2 dB", ", ".join(f"{time / 1000:.1f}" for time in times) + " µs per frame")
    if "Sionna list decoder" in peers:
        row("Sionna list decoder", f"{peers['Sionna list decoder']:.0f} µs per frame")
