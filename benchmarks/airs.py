"""Eight kinds of air, from clean to hopeless, with 16-QAM and a new 5-tap channel for each burst."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bpic import ofdm
from bpic.packets import Packet, PacketCodec
from bpic.signals.burst.modulator import Modulator
from gnuradio import bpic


class Air(NamedTuple):
    name: str
    snr_db: float
    conditions: Mapping[str, Any] = {}
    weak_user_db: float = 0.0
    is_crowded: bool = False  #: it takes the `crowded` antennas and users of a `Size`


class Size(NamedTuple):
    name: str
    usual: tuple[int, int]  #: antennas and users
    crowded: tuple[int, int]
    codewords: str
    bursts: int


CLEAN, EDGE = Air("20 dB", 20), Air("4 dB", 4)
MIXED = {"interference_db": 8, "offset_spread_hz": 1500, "doppler_hz": 80}
AIRS = [
    CLEAN,
    Air("Doppler of 280 Hz", 20, {"doppler_hz": 280}),
    Air("16 dB, interferer at +8 dB, users ±1.5 kHz, Doppler of 80 Hz", 16, MIXED),
    EDGE,
    Air("three users for four antennas, 10 dB", 10, is_crowded=True),
    Air("20 dB, one user 21 dB down", 20, weak_user_db=-21),
    Air("1 dB", 1),
    Air("Doppler of 900 Hz, interferer at +5 dB", 20, {"doppler_hz": 900, "interference_db": 5}),
]
USUAL = Size("12×4", (12, 4), (8, 6), "per_user", 200)
OTHER_SIZES = [
    Size("12×4, joint", (12, 4), (8, 6), "joint", 200),
    Size("4×2", (4, 2), (4, 3), "per_user", 900),
    Size("64×16", (64, 16), (32, 24), "per_user", 6),
]


def link_of(size: Size, air: Air) -> tuple[int, int, int, str]:
    """The arguments of `default_link`."""
    return *(size.crowded if air.is_crowded else size.usual), 16, size.codewords


def received(size: Size, air: Air) -> tuple[Any, np.ndarray]:
    """The format, and the samples of its bursts back to back."""
    burst = bpic.BurstFormat(ofdm.default_link(*link_of(size, air)))
    link, codec, rng = burst.link, PacketCodec(burst), np.random.default_rng(0)
    transmitter, modulator = bpic.Transmitter(link), Modulator(burst)
    powers = [0.0] * (link.users - 1) + [air.weak_user_db]
    parts = []
    for number in range(size.bursts):
        packets = [Packet(rng.bytes(burst.packet_bytes)) for _ in range(codec.streams)]
        channel = bpic.WidebandChannel(
            link.antennas, link.users, air.snr_db, delay_spread=4, user_power_db=powers, seed=number, **air.conditions
        )
        parts.append(channel.apply(modulator.modulate(transmitter.transmit(codec.pack(packets, number)))))
    return burst, np.concatenate(parts)
