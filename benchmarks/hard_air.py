"""The packet receiver where its detectors matter: CPU time and delivered packets, beside the last release."""

import contextlib
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import lab
from airs import AIRS, CLEAN, OTHER_SIZES, USUAL, Size, link_of, received
from burst_time import Answer, Request
from releases import LAST_RELEASE, last_release
from timing import row

_TURNS, _EASY_TURNS = 3, 8  # that each side gets; its best counts
# The least in a turn of easy air, so that the flowgraph's start does not count.
_EASY_BYTES, _EASY_BURSTS = 400 << 20, 900
_CAPTURES = 30  # of each fault
_BEYOND_ANY_RECEIVER = lab.no_signal, lab.iq_swapped, lab.wrong_format, lab.sample_rate


@contextlib.contextmanager
def _receiver(packages: str) -> Iterator[Callable[[Request], Answer]]:
    """A process with these packages on its path, or with this checkout's."""
    command = [sys.executable, str(Path(__file__).with_name("burst_time.py"))]
    environment = os.environ | {"PYTHONPATH": packages, "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
    ) as process:

        def ask(request: Request) -> Answer:
            assert process.stdin and process.stdout
            print(json.dumps(request), file=process.stdin, flush=True)
            return Answer(*json.loads(process.stdout.readline()))

        yield ask


def _compare(sizes: list[Size]) -> None:
    with contextlib.ExitStack() as stack:
        paths = [""] if (release := last_release()) is None else ["", release]
        sides = [stack.enter_context(_receiver(path)) for path in paths]
        file = stack.enter_context(tempfile.NamedTemporaryFile())
        for size in sizes:
            for air in AIRS:
                burst, samples = received(size, air)
                is_easy = air is CLEAN or (air.weak_user_db and size.codewords == "joint")
                loops = math.ceil(max(_EASY_BYTES / samples.nbytes, _EASY_BURSTS / size.bursts)) if is_easy else 1
                with open(file.name, "wb") as stored:
                    for _ in range(loops):
                        samples.tofile(stored)
                request = Request(file.name, link_of(size, air))
                turns = [[ask(request) for ask in sides] for _ in range(_EASY_TURNS if is_easy else _TURNS)]
                now, *before = map(min, zip(*turns))
                sent = loops * size.bursts * burst.link.codewords_per_frame
                figure = f"{now.seconds / (loops * size.bursts) * 1e3:.2f} ms, {now.packets / sent:.1%} delivered"
                if before:
                    peer = f"× the speed of {LAST_RELEASE}, which delivers {before[0].packets / sent:.1%}"
                    row(f"{size.name}: {air.name}", figure, before[0].seconds / now.seconds, peer)
                else:
                    row(f"{size.name}: {air.name}", figure)


def usual_size(peers: dict[str, Any]) -> None:
    _compare([USUAL])


def other_sizes(peers: dict[str, Any]) -> None:
    _compare(OTHER_SIZES)


def _faulty_capture(fault: lab.Fault, seed: list[int], path: str) -> tuple[Request, int]:
    """Stores one at `path`. Returns the request for it, and the packets of one radio."""
    rng = np.random.default_rng(seed)
    sizes = [each for each in lab.SIZES if lab.can_have([fault], *each)]
    room = lab.Lab.drawn(rng, *sizes[rng.integers(len(sizes))])
    fault(room)
    room.capture().tofile(path)
    link = room.burst.link
    return Request(path, (link.antennas, link.users, link.qam, link.codewords)), lab.BURSTS * link.codewords_per_frame


def faults(peers: dict[str, Any]) -> None:
    """Whether giving up early costs packets where the air does not fit the receiver's model."""
    if (release := last_release()) is None:
        return
    with _receiver("") as now, _receiver(release) as before, tempfile.NamedTemporaryFile() as file:
        for kind, fault in enumerate(each for each in lab.KNOWN + lab.UNKNOWN if each not in _BEYOND_ANY_RECEIVER):
            shares = []
            for number in range(_CAPTURES):
                request, sent = _faulty_capture(fault, [kind, 1000 + number], file.name)
                shares.append([now(request).packets / sent, before(request).packets / sent])
            own, peer = np.mean(shares, axis=0)
            row(lab.code_of(fault), f"{own:.1%} delivered; {LAST_RELEASE} delivers {peer:.1%}")
