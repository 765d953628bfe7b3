"""`bpic decode` on raw antenna samples."""

import argparse
from pathlib import Path
from typing import Any

from .. import checks
from ..files import FileAssembler, Recording
from ..files.safety import reading
from ..ofdm import BurstFormat
from .common import progress_bar
from .sizes import burst_format

FLAGS: dict[str, tuple[type, str]] = {
    "datatype": (str, "of the samples, such as ci16_le (default for raw files: cf32_le)")
}


def _describe(options: argparse.Namespace, recording: Recording) -> tuple[BurstFormat, int | None]:
    """The burst format, and the payload's size if it is known."""
    name, metadata = options.files[0], recording.metadata
    if options.antennas not in (None, recording.antennas):
        raise ValueError(f"{name}: has {recording.antennas} channels, but --antennas is {options.antennas}")
    if "bpic:burst" not in metadata:
        if missing := [f"--{flag}" for flag in ("users", "qam") if getattr(options, flag) is None]:
            raise ValueError(f"{name}: does not describe its bursts; supply {' and '.join(missing)}")
        rate = {"sample_rate": metadata["core:sample_rate"]} if "core:sample_rate" in metadata else {}
        return burst_format(options, antennas=recording.antennas, **rate), None
    with reading(name if Path(name).exists() else f"{name}.sigmf-meta", "recording"):
        stored, size = BurstFormat.from_dict(metadata["bpic:burst"]), metadata.get("bpic:payload_bytes")
        size = None if size is None else checks.integer("bpic:payload_bytes", size, 0)
    options.antennas = recording.antennas  # a recording may have been cut down to some of its channels
    return burst_format(options, stored), size


def run(options: argparse.Namespace, receiving: dict[str, Any]) -> int:
    recording = Recording(options.files, options.antennas if len(options.files) == 1 else None, options.datatype)
    burst, size = _describe(options, recording)

    from .. import blocks

    file = FileAssembler(options.output, burst, size)
    source = blocks.recording_source(recording, recording.antennas, vector=True)
    receiver = blocks.packet_receiver(burst, file, vector=True, **receiving)
    graph = blocks.top_block()
    graph.connect(source, receiver)
    try:
        with progress_bar() as bar:
            task = bar.add_task("decoding", total=recording.samples)
            blocks.run(graph, lambda: bar.update(task, completed=source.position))
    except BaseException:
        if file.partial and file.received:
            file.partial.unlink(missing_ok=True)
        raise
    print(f"{recording.samples} samples on {recording.antennas} antennas")
    if recording.uneven:
        print(f"the channels differ in length by {recording.uneven} samples; all were cut to the shortest")
    print(f"bursts: {receiver.bursts()} received, {receiver.damaged_bursts()} damaged")
    print(f"frames: {receiver.receiver.frames()} decoded, {receiver.receiver.failed_frames()} failed")
    print(f"packets: {receiver.packets()} good, {receiver.failed_packets()} failed")
    if receiver.frontend.engine.bad_samples:
        print(f"{receiver.frontend.engine.bad_samples} samples were not finite")
    if file.complete:
        print(f"payload: all {file.size} bytes" + f", written to {options.output}" * bool(options.output))
        return 0
    if receiver.frontend.engine.inside_burst:
        print("the recording ends inside a burst")
    gaps = [f"{start} to {'the end' if stop is None else stop - 1}" for start, stop in file.gaps()]
    print(f"payload: {file.received} bytes; missing bytes {', '.join(gaps[:10])}{', ...' * (len(gaps) > 10)}")
    if file.partial and file.received:
        print(f"what arrived is in {file.partial}, with zeros in the gaps")
    return 1
