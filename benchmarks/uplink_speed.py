"""The time that the 5G NR uplink takes, in yardsticks beside srsRAN's."""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from bpic.channel.tdl import GridChannel
from bpic.nr import Pusch, TransportBlock, UplinkReceiver
from timing import best, row

FRAME = 20  #: slots, at 30 kHz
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
    slots = [uplink.carrier.modulate(_heard(cell, uplink, uplink.users, n, n), n) for n in range(FRAME)]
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
    ours = (many - few) / (5 * FRAME)
    row("4×2, from samples", f"{ours:.0f} µs", ours / (grid / 100 + fft), "× a grid and its FFT")


def run(peers: dict[str, Any]) -> None:
    _decoder(8424, 1 / 2, 0.88)
    _decoder(1024, 1 / 3, 0.24)
    for cell in CELLS:
        _slot(cell)
    _new_grants()
    _from_samples()
