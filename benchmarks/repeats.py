"""The SNRs at which a lone station's header, its packet and four copies arrive. It prints the manual's table."""

from collections.abc import Callable
from typing import Any

import numpy as np

import bpic
from bpic.packets import Packet
from bpic.packets.receiver import StationReceiver
from bpic.packets.signal import PacketSignal
from bpic.signals.burst.decoder import DecodedBurst
from bpic.signals.burst.shapes import ROBUST, Scheme

_CHANNELS, _PACKETS = 6, 5


def _headers(results: list[Any]) -> int:
    return sum(isinstance(each, DecodedBurst) for each in results)


def _packets(results: list[Any]) -> int:
    return len({each.packets[0].data for each in results if isinstance(each, DecodedBurst) and each.packets[0]})


def _needed_db(burst: Any, scheme: Scheme, copies: int, count: Callable[[list[Any]], int]) -> float:
    """On each antenna, for half of them, over five paths."""
    rng, receiver, antennas = np.random.default_rng(0), StationReceiver(burst), burst.link.antennas
    packets = ([Packet(rng.bytes(burst.packet_bytes))] for _ in range(_PACKETS))
    sent = list(PacketSignal(burst).station_samples(1, packets, 0, scheme)) * copies
    low, high = -18.0, 14.0
    for _ in range(8):
        middle = (low + high) / 2
        airs = (bpic.IndependentRadios(antennas, 1, middle, seed=seed).mix([iter(sent)]) for seed in range(_CHANNELS))
        arrived = sum(count(receiver.receive(np.concatenate(list(air)))) for air in airs)
        low, high = (middle, high) if 2 * arrived < _CHANNELS * _PACKETS else (low, middle)
    return high


if __name__ == "__main__":
    for antennas in (1, 2, 4, 8):
        burst, usual = bpic.BurstFormat(bpic.ofdm.default_link(antennas, 1), version=2), Scheme.of(16, 1 / 2)
        cells = (
            (usual, 1, _packets),
            (usual, 4, _packets),
            (ROBUST, 1, _packets),
            (ROBUST, 4, _packets),
            (ROBUST, 1, _headers),
        )
        print(f"| {antennas} |", " | ".join(f"{_needed_db(burst, *cell):.1f}" for cell in cells), "|", flush=True)
