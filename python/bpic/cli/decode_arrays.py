"""`bpic decode` on stored y, H and noise variance."""

import argparse
import sys
from typing import Any

import numpy as np

from ..files import read_observations
from ..files.safety import replacing
from .common import given, progress_bar
from .sizes import LINK

FLAGS: dict[str, tuple[type, str]] = {
    "h_file": (str, "the file that holds H, if another holds y; or give it as a second FILE"),
    "y_variable": (str, "y's name in the file, or two names as REAL,IMAGINARY"),
    "h_variable": (str, "likewise for H"),
    "y_axes": (str, "y's axes: sn or ns, with s for slots and n for antennas"),
    "h_axes": (str, "H's axes, such as snk or nks, with k for users"),
    "noise_variance": (float, "of a complex sample"),
    "channel_error_variance": (float, "of each entry of H"),
    "coherence": (int, "slots that share one H"),
}


def run(options: argparse.Namespace, receiving: dict[str, Any]) -> int:
    arguments = given(options, LINK | FLAGS)
    error = arguments.pop("channel_error_variance", 0.0)
    if len(options.files) > (1 if options.h_file else 2):
        raise ValueError(f"give one file with y and H, or one with each, got {len(options.files)}")
    if options.files[1:]:
        arguments["h_file"] = options.files[1]
    stored = read_observations(options.files[0], **arguments)
    for note in stored.notes:
        print(f"note: {note}", file=sys.stderr)

    from .. import blocks
    from ..blocks.sources import array_sink, array_source

    link = stored.link
    frames, left_over = divmod(len(stored.y), link.slots)
    receiver = blocks.receiver(
        link,
        channel_error_variance=error / stored.scale**2,
        per_antenna_noise=stored.noise_variance.shape[1] > 1,
        **receiving,
    )
    graph, sinks = blocks.top_block(), [array_sink(port) for port in receiver.outputs]
    for port, values in enumerate((stored.y[: frames * link.slots], stored.h, stored.noise_variance)):
        graph.connect(array_source(values, receiver.inputs[port]), (receiver, port))
    for port, sink in enumerate(sinks):
        graph.connect((receiver, port), sink)
    with progress_bar() as bar:
        task = bar.add_task("decoding", total=frames)
        blocks.run(graph, lambda: bar.update(task, completed=receiver.frames()))
    bits, passed = sinks[0].data().reshape(frames, *link.payload_shape), sinks[1].data().all(axis=1)
    if options.output:
        with replacing(options.output) as draft, open(draft, "wb") as file:
            np.save(file, bits)
    print(f"{passed.sum()} of {frames} frames {'passed their CRC' if link.code else 'had usable samples'}")
    if not passed.all():
        print("failed frames:", *np.flatnonzero(~passed)[:20], *["..."] * int(np.sum(~passed) > 20))
    if receiver.damaged_frames():
        print(f"{receiver.damaged_frames()} frames had unusable samples")
    if stored.bits is not None:
        wrong = (bits != stored.bits).reshape(frames, link.frame_bits)
        print(f"against the file's bits: {wrong.any(axis=1).sum()} frame errors, {wrong.sum()} bit errors")
    if left_over:
        print(f"a partial last frame of {left_over} of {link.slots} slots was not decoded")
    return int(bool(left_over) or not passed.all())
