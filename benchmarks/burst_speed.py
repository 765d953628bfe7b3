"""Times `packet_receiver` on a loop of stored samples, and prints the µs of a burst, or the monitor's share.

`bursts.py` runs this in a process of its own.
Usage: burst_speed.py SAMPLES.npy OPTIONS_AS_JSON
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gnuradio import blocks, bpic, gr


def fastest(graph: Any, done: Callable[[], float]) -> float:
    """µs for each unit of `done`, in the best of four spells of a running flowgraph."""
    graph.start()
    marks = []
    for _ in range(5):
        time.sleep(0.8)
        before, deadline = done(), time.monotonic() + 20
        while done() == before:  # work ends in batches, so time from the end of one
            if time.monotonic() > deadline:
                raise RuntimeError("nothing comes out of the flowgraph")
            time.sleep(0.002)
        time.sleep(0.002)
        marks.append((time.perf_counter() * 1e6, done()))
    graph.stop()
    graph.wait()
    return min((b[0] - a[0]) / (b[1] - a[1]) for a, b in zip(marks, marks[1:]))


def monitor_share(graph: Any, receiver: Any) -> float:
    """The share of the process's CPU time that goes into drawing a monitor."""
    from PyQt5 import QtCore, QtWidgets

    application = QtWidgets.QApplication(["benchmark", "-platform", "offscreen"])
    monitor = bpic.monitor()
    graph.msg_connect(receiver, "status", monitor, "status")
    monitor.widget().show()
    graph.start()
    marks = []
    for seconds in (3, 10):  # the first drawings lay the window out
        QtCore.QTimer.singleShot(1000 * seconds, application.quit)
        application.exec_()
        marks.append(np.array([time.thread_time(), time.process_time()]))
    graph.stop()
    graph.wait()
    drawing, everything = marks[1] - marks[0]
    return drawing / everything


def main(path: str, options: dict[str, Any]) -> float:
    samples, separate = np.load(path), options.get("separate", False)
    burst = bpic.BurstFormat(bpic.ofdm.default_link(*options["link"]), **options["burst"])
    graph = gr.top_block()
    receiver = bpic.packet_receiver(burst, vector=not separate)
    if separate:
        sources = [blocks.vector_source_c(column.copy(), True) for column in samples.T]
    else:
        sources = [blocks.vector_source_c(samples.ravel(), True, burst.link.antennas)]
    for port, source in enumerate(sources):
        graph.connect(source, (receiver, port))
    if options.get("empty"):
        return fastest(graph, lambda: receiver.nitems_read(0) / burst.length)
    if options.get("monitor"):
        return monitor_share(graph, receiver)
    return fastest(graph, receiver.packets)


if __name__ == "__main__":
    print(main(sys.argv[1], json.loads(sys.argv[2])))
