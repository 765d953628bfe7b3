"""The time that the 5G NR uplink takes, in yardsticks beside srsRAN's, and in a flowgraph beside its air time."""

import functools
import itertools
import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from typing import IO, Any, NamedTuple

import numpy as np
import pmt
import scipy.fft

from bpic.channel.tdl import GridChannel
from bpic.nr import Pusch, TransportBlock, UplinkReceiver
from bpic.signals.nr.receiver import SlotReceiver
from bpic.stream.receiver import DecodeOptions
from gnuradio import bpic as blocks
from gnuradio import gr
from live import Radio
from timing import best, cores, row

_SLOT_SECONDS, _FRAME = 500e-6, 20  # at 30 kHz
_SETTLING_SECONDS = 1 - _SLOT_SECONDS / 2  # of a live run, in which the slots are found
_YARDSTICK = functools.partial(scipy.fft.fft, np.ones((56, 1024), np.complex64))


class Cell(NamedTuple):
    antennas: int
    users: int
    snr_db: float
    resource_blocks: int = 52
    mcs_index: int = 14
    srsran: float | None = None  #: in yardsticks; release 25.10 on a Zen 3

    @property
    def name(self) -> str:
        size = f"{self.antennas}×{self.users}, {self.resource_blocks} resource blocks"
        return f"{size}, MCS {self.mcs_index}, {self.snr_db:g} dB".replace("-", "−")

    def receiver(self) -> UplinkReceiver:
        users = [Pusch(rnti=1 + port, dmrs_port=port, mcs_index=self.mcs_index) for port in range(self.users)]
        return UplinkReceiver(users, self.antennas, self.resource_blocks, carrier_frequency=3.5e9)


USUAL = Cell(4, 2, 25, srsran=1.75)
CELLS = [
    Cell(4, 1, 25, srsran=0.87),
    USUAL,
    Cell(4, 2, 9, srsran=2.5),
    Cell(4, 2, 30, 273, 24, srsran=10.5),
    *(Cell(16, 4, snr_db) for snr_db in (15, -2, -4.5, -6, -8, -30)),
]


def _noise(rng: np.random.Generator, shape: tuple[int, ...], snr_db: float) -> np.ndarray:
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] * (10 ** (-snr_db / 10) / 2) ** 0.5


def _heard(cell: Cell, uplink: Any, users: Any, number: int, seed: int) -> np.ndarray:
    """A grid without noise, through TDL-C with a delay spread of 100 ns."""
    rng, times = np.random.default_rng(seed), uplink.timing(0).starts / uplink.sample_rate
    sent = uplink.grid([rng.bytes(user.tb_size // 8) for user in users], number, users)
    h = GridChannel("tdl-c", 100e-9, 10)(rng, uplink.carriers * 30e3, times, cell.antennas, cell.users)
    return np.einsum("tfnk,tfk->tfn", h, sent)


def _grid(cell: Cell, uplink: Any, users: Any, seed: int) -> np.ndarray:
    y = _heard(cell, uplink, users, 0, seed)
    return (y + _noise(np.random.default_rng([seed, 1]), y.shape, cell.snr_db)).astype(np.complex64, order="C")


def samples_of(cell: Cell) -> np.ndarray:
    """A frame, which can be played in a loop."""
    uplink = cell.receiver().uplink
    slots = [uplink.carrier.modulate(_heard(cell, uplink, uplink.users, n, n), n) for n in range(_FRAME)]
    y, in_band = np.concatenate(slots), 10 * np.log10(uplink.carrier.subcarriers / uplink.carrier.fft_size)
    return (y + _noise(np.random.default_rng(0), y.shape, cell.snr_db + in_band)).astype(np.complex64)


def _beside(srsran: float | None) -> str:
    return "yardsticks" + (f"; srsRAN {srsran}" if srsran else "")


def _decoder(size: int, rate: float, srsran: float) -> None:
    code, rng = TransportBlock(size, 2 * round(size / rate / 2), rate, 4), np.random.default_rng(0)
    sent, variance = 1 - 2.0 * code.encode(rng.integers(0, 2, (100, size))), 1 / (2 * rate * 10**0.25)
    llr = (2 / variance * (sent + rng.normal(size=sent.shape) * variance**0.5)).astype(np.float32)
    ours, yardstick = best(lambda: code.decode(llr), _YARDSTICK)
    what = f"`TransportBlock.decode`, {size} bits at a rate of {rate:.2f}, Eb/N0 2.5 dB"
    row(what, f"{ours / len(llr):.0f} µs", ours / len(llr) / yardstick, _beside(srsran))


def _slot(cell: Cell) -> None:
    receiver = cell.receiver()
    grids = [_grid(cell, receiver.uplink, receiver.uplink.users, seed) for seed in range(8)]
    passed = np.mean([[bool(each.crc_ok) for each in receiver.receive_grid(y, 0)] for y in grids])
    *times, yardstick = best(*(functools.partial(receiver.receive_grid, y, 0) for y in grids), _YARDSTICK)
    ours = sum(times) / len(times)
    row(cell.name, f"{ours:.0f} µs; {passed:.0%} pass", ours / yardstick, _beside(cell.srsran))


def _new_grants() -> None:
    """Each slot has other RNTIs, allocations and schemes than the one before, but all have been seen earlier."""
    receiver, rng, fresh, standing = USUAL.receiver(), np.random.default_rng(0), [], []
    for seed in range(16):
        sizes = zip(rng.integers(0, 5, 2), rng.integers(44, 49, 2), rng.integers(12, 17, 2))
        users = [
            Pusch(rnti=2 * seed + port, dmrs_port=port, first_rb=first, rb_count=count, mcs_index=mcs)
            for port, (first, count, mcs) in enumerate(sizes)
        ]
        y = _grid(USUAL, receiver.uplink, users, seed)
        fresh.append(functools.partial(receiver.receive_grid, y, 0, users))
        standing.append(functools.partial(UplinkReceiver(users, USUAL.antennas, 52).receive_grid, y, 0))
    ours, baseline = np.reshape(best(*fresh, *standing), (2, -1)).mean(axis=1)
    row("4×2, other grants in every slot", f"{ours:.0f} µs", ours / baseline, "× standing users")


def _from_samples() -> None:
    receiver, frame = USUAL.receiver(), samples_of(USUAL)
    short, long, rate = np.tile(frame, (2, 1)), np.tile(frame, (7, 1)), receiver.uplink.sample_rate
    y = _grid(USUAL, receiver.uplink, receiver.uplink.users, 0)
    calls = (functools.partial(receiver.receive, samples, rate) for samples in (short, long))
    few, many, grid, fft = best(*calls, lambda: [receiver.receive_grid(y, 0) for _ in range(100)], _YARDSTICK)
    ours = (many - few) / (5 * _FRAME)
    row("4×2, from samples", f"{ours:.0f} µs", ours / (grid / 100 + fft), "× a grid and its FFT")


def run(peers: dict[str, Any]) -> None:
    _decoder(8424, 1 / 2, 0.88)
    _decoder(1024, 1 / 3, 0.24)
    for cell in CELLS:
        _slot(cell)
    _new_grants()
    _from_samples()


class _Delays(gr.basic_block):
    """From when each block's slot has ended on the `radio`'s clock."""

    def __init__(self, radio: Radio, rate: float) -> None:
        super().__init__("delays", [], [])
        self._radio, self._rate, self._sample = radio, rate, pmt.intern("sample")
        self.seconds: list[float] = []
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self.note)

    def note(self, message: Any) -> None:
        first = pmt.to_long(pmt.dict_ref(pmt.car(message), self._sample, pmt.PMT_NIL)) + self._radio.dropped
        if first / self._rate > _SETTLING_SECONDS:
            self.seconds.append(time.perf_counter() - self._radio.began - first / self._rate - _SLOT_SECONDS)


def _write_grants(file: IO[str], cell: Cell, slots: int) -> None:
    """As a scheduler gives them, with the HARQ processes in turn."""
    print("frame,slot_number,rnti,dmrs_port,mcs_index,rb_count,harq_process", file=file)
    for count, port in itertools.product(range(slots), range(cell.users)):
        fields = *divmod(count, _FRAME), 1 + port, port, cell.mcs_index, cell.resource_blocks, count % 16
        print(*fields, sep=",", file=file)
    file.flush()


def _live(cell: Cell, workers: int, has_grants: bool = False, seconds: float = 6.0) -> None:
    uplink, samples = cell.receiver().uplink, samples_of(cell)
    graph, radio = gr.top_block(), Radio(samples, uplink.sample_rate, seconds, len(samples) // 5)
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
        _write_grants(file, cell, round(seconds / _SLOT_SECONDS))
        grants = file.name if has_grants else ""
        receiver = blocks.nr_receiver(uplink, cell.antennas, grants=grants, vector=True, workers=workers, live=True)
        receiver.set_log_level("error")
        delays = _Delays(radio, uplink.sample_rate)
        graph.connect(radio, receiver)
        graph.msg_connect(receiver, "pdus", delays, "pdus")
        graph.run()
    sent = cell.users * round((seconds - _SETTLING_SECONDS) / _SLOT_SECONDS - 0.5)
    median, tail = np.percentile(delays.seconds, [50, 99]) * 1e3
    figure = f"{len(delays.seconds) / sent:.0%} delivered; median {median:.0f} ms, 99% {tail:.0f} ms"
    what = f"{cell.name}, `workers={workers}`" + (", grants from a file" if has_grants else "")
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


def live(peers: dict[str, Any]) -> None:
    with cores(2):
        _live(USUAL, 1)
        _live(USUAL, 2)
        _live(USUAL, 2, has_grants=True)
        _live(USUAL._replace(snr_db=4), 2)
        for cell in (USUAL, Cell(16, 4, -2)):
            _workers(cell)
