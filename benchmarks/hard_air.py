"""The packet receiver where its detectors matter: CPU time beside the air time, and delivered packets."""

import math
import tempfile
import time
from typing import Any, NamedTuple

import numpy as np

import lab
from airs import AIRS, CLEAN, OTHER_SIZES, USUAL, Size, received
from gnuradio import blocks, bpic, gr
from timing import row

_TURNS, _EASY_TURNS = 3, 8  # the best counts
# The least in a turn of easy air, so that the flowgraph's start does not count.
_EASY_BYTES, _EASY_BURSTS = 400 << 20, 900
_CAPTURES = 30  # of each fault
_BEYOND_ANY_RECEIVER = lab.no_signal, lab.iq_swapped, lab.wrong_format, lab.sample_rate


class Run(NamedTuple):
    seconds: float  # of CPU time in all threads, the stock source's among them
    packets: int


def time_file(burst: Any, path: str) -> Run:
    graph, receiver = gr.top_block(), bpic.packet_receiver(burst, vector=True)
    receiver.set_log_level("error")
    graph.connect(blocks.file_source(gr.sizeof_gr_complex * burst.link.antennas, path), receiver)
    began = time.process_time()
    graph.run()
    return Run(time.process_time() - began, receiver.packets())


def _measure(size: Size) -> None:
    for air in AIRS:
        burst, samples = received(size, air)
        is_easy = air is CLEAN or (air.weak_user_db and size.codewords == "joint")
        loops = math.ceil(max(_EASY_BYTES / samples.nbytes, _EASY_BURSTS / size.bursts)) if is_easy else 1
        with tempfile.NamedTemporaryFile() as file:
            for _ in range(loops):
                file.write(samples.data)
            file.flush()
            best = min(time_file(burst, file.name) for _ in range(_EASY_TURNS if is_easy else _TURNS))
        seconds, sent = best.seconds / (loops * size.bursts), loops * size.bursts * burst.link.codewords_per_frame
        figure = f"{seconds * 1e3:.2f} ms, {best.packets / sent:.1%} delivered"
        row(f"{size.name}: {air.name}", figure, seconds * burst.sample_rate / burst.length, "of the air time")


def usual_size(peers: dict[str, Any]) -> None:
    _measure(USUAL)


def other_sizes(peers: dict[str, Any]) -> None:
    for size in OTHER_SIZES:
        _measure(size)


def faults(peers: dict[str, Any]) -> None:
    """What still arrives where the air does not fit the receiver's model."""
    for kind, fault in enumerate(each for each in lab.KNOWN + lab.UNKNOWN if each not in _BEYOND_ANY_RECEIVER):
        shares, sizes = [], [each for each in lab.SIZES if lab.can_have([fault], *each)]
        for number in range(_CAPTURES):
            rng = np.random.default_rng([kind, 1000 + number])
            room = lab.Lab.drawn(rng, *sizes[rng.integers(len(sizes))])
            fault(room)
            with tempfile.NamedTemporaryFile() as file:
                room.capture().tofile(file.name)
                packets = time_file(room.burst, file.name).packets
            shares.append(packets / (lab.BURSTS * room.burst.link.codewords_per_frame))
        row(lab.code_of(fault), f"{np.mean(shares):.1%} delivered")
