"""`workers=2` beside two separate programs, on two cores that the sources share.

The host's speed drifts, so all three programs stay alive, and take turns by being stopped and continued.
The second worker comes from `set_workers` while the flowgraph runs, which is the harder case: its buffers cannot grow.
As a program, it runs a flowgraph, and answers each line of input with the bursts that it has read so far.
"""

import contextlib
import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from airs import CLEAN, EDGE, OTHER_SIZES, USUAL, link_of, received
from bpic.packets.receiver import PacketReceiver
from bpic.packets.tally import Tally
from bpic.parallel.pickling import pickled
from bpic.signals.burst.decoder import DecodedBurst
from gnuradio import blocks, bpic, gr
from timing import best, cores, row

_TURNS, _TURN_SECONDS, _SETTLING_SECONDS = 40, 0.5, 0.2  # short turns, since the speed drifts within seconds
_SHARES = 9  # measurements of the serial share, since a single one can be off by a fifth
_MOST_BYTES = 16 << 20  # of samples that a source repeats


class _Program:
    def __init__(self, process: "subprocess.Popen[str]") -> None:
        self._process = process

    def progress(self) -> tuple[float, float]:
        """The time at which the last call of the receiver has ended, and the bursts by then."""
        assert self._process.stdin and self._process.stdout
        print(file=self._process.stdin, flush=True)
        seconds, bursts = json.loads(self._process.stdout.readline())
        return seconds, bursts

    def send(self, number: signal.Signals) -> None:
        self._process.send_signal(number)


@contextlib.contextmanager
def _program(path: str, link: Any, workers: int) -> Iterator[_Program]:
    command = [sys.executable, __file__, path, json.dumps(link), str(workers)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
    ) as process:
        program = _Program(process)
        program.progress()
        program.send(signal.SIGSTOP)
        try:
            yield program
        finally:
            program.send(signal.SIGCONT)


def _turn(programs: list[_Program]) -> float:
    """The bursts a second that they read together."""
    for program in programs:
        program.send(signal.SIGCONT)
    time.sleep(_SETTLING_SECONDS)
    before = [program.progress() for program in programs]
    time.sleep(_TURN_SECONDS)
    after = [program.progress() for program in programs]
    for program in programs:
        program.send(signal.SIGSTOP)
    return sum((last[1] - first[1]) / (last[0] - first[0]) for first, last in zip(before, after))


def serial_share(burst: Any, samples: np.ndarray) -> float:
    """What stays with the block however many workers it has, over one worker's time: taking in their results."""
    receiver, tally = PacketReceiver(burst), Tally(burst)
    stream = receiver.new_stream()
    stream.samples.borrow([samples])
    reply = pickled(receiver.scanner()(stream.samples, range(receiver.search.searchable(len(samples)))))

    def serial() -> None:
        for find in pickle.loads(reply).finds:
            if isinstance(find.result, DecodedBurst):
                tally.add(find.result.packets, find.result.crc_ok, find.result.shed)

    times = [best(serial, lambda: receiver.receive(samples), seconds=0.5) for _ in range(_SHARES)]
    return float(np.median([part / whole for part, whole in times]))


def run(peers: dict[str, Any]) -> None:
    for size in (OTHER_SIZES[1], USUAL, OTHER_SIZES[2]):
        for air in (CLEAN, EDGE):
            burst, samples = received(size, air)
            samples = samples[: max(_MOST_BYTES // samples[: burst.length].nbytes, 3) * burst.length]
            with tempfile.NamedTemporaryFile(suffix=".npy") as file, cores(2), contextlib.ExitStack() as stack:
                np.save(file.name, samples)
                one, other, both = (stack.enter_context(_program(file.name, link_of(size, air), n)) for n in (1, 1, 2))
                apart, together = np.transpose([(_turn([one, other]), _turn([both])) for _ in range(_TURNS)])
            ratio = together.mean() / apart.mean()
            error = np.std(together - ratio * apart) / apart.mean() / np.sqrt(_TURNS - 1)
            figure = f"{together.mean() * burst.length / 1e6:.2f} MS/s; serial share {serial_share(burst, samples):.1%}"
            row(f"{size.name}: {air.name}, `workers=2`", figure, ratio, f"± {error:.2f} of two separate programs")


def _serve(path: str, link: Any, workers: int) -> None:
    burst = bpic.BurstFormat(bpic.ofdm.default_link(*link))
    graph, receiver = gr.top_block(), bpic.packet_receiver(burst, vector=True)
    receiver.set_log_level("error")
    graph.connect(blocks.vector_source_c(np.load(path).ravel(), True, burst.link.antennas), receiver)
    graph.start()
    receiver.set_workers(workers)
    for _ in sys.stdin:
        before = receiver.nitems_read(0)
        while (read := receiver.nitems_read(0)) == before:  # work ends in batches, so time the end of one
            time.sleep(0.001)
        print(json.dumps([time.perf_counter(), read / burst.length]), flush=True)
    graph.stop()
    graph.wait()


if __name__ == "__main__":
    _serve(sys.argv[1], json.loads(sys.argv[2]), int(sys.argv[3]))
