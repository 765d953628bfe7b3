"""The 5G NR uplink in a flowgraph beside its air time, and on two workers beside two programs."""

import csv
import itertools
import multiprocessing
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pmt

from bpic.blocks.runtime.messages import GRANTS, PDUS, dictionary
from bpic.signals.nr.receiver import SlotReceiver
from bpic.stream.receiver import DecodeOptions
from gnuradio import bpic as blocks
from gnuradio import gr
from live import Radio
from timing import cores, row
from uplink_speed import FRAME, USUAL, Cell, samples_of

_SLOT_SECONDS, _SECONDS = 500e-6, 6.0
_SLOTS = round(_SECONDS / _SLOT_SECONDS)
_SETTLING_SECONDS = 1 - _SLOT_SECONDS / 2  # of a live run, in which the slots are found
_LEAD = 4  # slots, by which a grant comes before its samples


def _grants(cell: Cell) -> Iterator[dict[str, int]]:
    """As a scheduler gives them, with the HARQ processes in turn."""
    for count, port in itertools.product(range(_SLOTS), range(cell.users)):
        yield {
            "frame": count // FRAME,
            "slot_number": count % FRAME,
            "rnti": 1 + port,
            "dmrs_port": port,
            "mcs_index": cell.mcs_index,
            "rb_count": cell.resource_blocks,
            "harq_process": count % 16,
        }


class _CellRadio(Radio):
    """It also posts a scheduler's messages, one for each user and slot. They are built before the run."""

    def __init__(self, cell: Cell, rate: float, has_messages: bool) -> None:
        samples = samples_of(cell)
        super().__init__(samples, rate, _SECONDS, len(samples) // 5)
        self._messages = [dictionary(**fields) for fields in _grants(cell)] if has_messages else []
        self._users, self._posted, self._slot_samples = cell.users, 0, len(samples) // FRAME
        self.message_port_register_out(GRANTS)

    def before_samples(self, stop: int) -> None:
        first, self._posted = self._posted, self._users * (stop // self._slot_samples + 1 + _LEAD)
        for message in self._messages[first : self._posted]:
            self.message_port_pub(GRANTS, message)


class _Delays(gr.basic_block):
    """From when each block's slot has ended on the `radio`'s clock."""

    def __init__(self, radio: Radio, rate: float) -> None:
        super().__init__("delays", [], [])
        self._radio, self._rate, self._sample = radio, rate, pmt.intern("sample")
        self.seconds: list[float] = []
        self.message_port_register_in(PDUS)
        self.set_msg_handler(PDUS, self.note)

    def note(self, message: Any) -> None:
        while message is not None:
            first = pmt.to_long(pmt.dict_ref(pmt.car(message), self._sample, pmt.PMT_NIL)) + self._radio.dropped
            if first / self._rate > _SETTLING_SECONDS:
                self.seconds.append(time.perf_counter() - self._radio.began - first / self._rate - _SLOT_SECONDS)
            message = self.gateway.delete_head_nowait(PDUS)


def _live(cell: Cell, workers: int, grants: str = "") -> None:
    """`grants` come "from a file" or "as messages". Else the users are standing ones."""
    uplink = cell.receiver().uplink
    graph, radio = gr.top_block(), _CellRadio(cell, uplink.sample_rate, grants == "as messages")
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
        table = csv.DictWriter(file, list(next(_grants(cell))))
        table.writeheader()
        table.writerows(_grants(cell))
        file.flush()
        name = file.name if grants == "from a file" else ""
        receiver = blocks.nr_receiver(uplink, cell.antennas, grants=name, vector=True, workers=workers, live=True)
        receiver.set_log_level("error")
        delays = _Delays(radio, uplink.sample_rate)
        graph.connect(radio, receiver)
        graph.msg_connect(radio, GRANTS, receiver, GRANTS)
        graph.msg_connect(receiver, PDUS, delays, PDUS)
        graph.run()
    sent = cell.users * round((_SECONDS - _SETTLING_SECONDS) / _SLOT_SECONDS - 0.5)
    median, tail = np.percentile(delays.seconds, [50, 99]) * 1e3
    figure = f"{len(delays.seconds) / sent:.0%} delivered; median {median:.0f} ms, 99% {tail:.0f} ms"
    what = f"{cell.name}, `workers={workers}`" + (f", grants {grants}" if grants else "")
    row(what, figure, receiver.load(), "of the air time")


def _slots_a_second(cell: Cell, workers: int, start: Any) -> float:
    """Of a program that reads a recording. All that share the barrier `start` are timed together."""
    receiver, chunk = SlotReceiver(cell.receiver().uplink, cell.antennas), np.tile(samples_of(cell), (3, 1))
    stream, scan = receiver.new_stream(), receiver.scanner(DecodeOptions(only_bytes=True))
    if helpers := receiver.start_helpers(workers):
        helpers.wait_until_started()
    for _ in range(10):
        stream.push([chunk], scan, helpers, more_follows=True)
    start.wait()
    began, slots = time.perf_counter(), 0
    while time.perf_counter() < began + 3:
        slots += len(stream.push([chunk], scan, helpers, more_follows=True))
    return slots / (time.perf_counter() - began)


def _workers(cell: Cell) -> None:
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(2, context) as programs:
        start = manager.Barrier(2)
        apart = sum(programs.map(_slots_a_second, [cell] * 2, [1] * 2, [start] * 2))
    together = _slots_a_second(cell, 2, threading.Barrier(1))
    row(f"{cell.name}, `workers=2`", f"{together:.0f} slots a second", together / apart, "of two separate programs")


def run(peers: dict[str, Any]) -> None:
    with cores(2):
        _live(USUAL, 1)
        for grants in ("", "from a file", "as messages"):
            _live(USUAL, 2, grants)
        _live(USUAL._replace(snr_db=4), 2)
        for cell in (USUAL, Cell(16, 4, -2)):
            _workers(cell)
