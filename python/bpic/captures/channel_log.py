"""The channel of each of a recording's bursts, as an .npz file. `docs/file-formats.md` specifies it."""

import collections

import numpy as np

from ..packets.packet import Packet, station_of
from ..signals.burst.decoder import DecodedBurst
from ..signals.burst.format import BurstFormat
from ..signals.burst.grid import carriers_of
from ..support.file_io import PathLike, check_target
from ..support.interrupts import is_stopping
from .job import INTERRUPTED, place_of
from .symbol_store import SpooledArray, save_archive


class ChannelLog:
    def __init__(self, path: PathLike, burst: BurstFormat) -> None:
        self._path, self._burst = check_target(path), burst
        self._arrays = collections.defaultdict[str, SpooledArray](SpooledArray)

    def add(self, burst: DecodedBurst[Packet]) -> None:
        if burst.channel is None:
            return
        rate, station = burst.header.shape.scheme if burst.header else self._burst.link, station_of(burst.packets[0])
        row = {
            "channel": burst.channel,
            "time": burst.start / self._burst.sample_rate,
            "station": -1 if station is None else station,
            "packet_ok": [packet is not None for packet in burst.packets],
            "qam": rate.qam,
            "code_rate": rate.code_rate,
        }
        for name, value in row.items():
            self._arrays[name].append(np.asarray(value))

    def finish(self, notes: list[str]) -> None:
        if not self._arrays:
            notes.append(f"no burst was found, so {self._path} was not written")
            return
        for hertz in self._burst.hertz(carriers_of(self._burst)):
            self._arrays["frequencies"].append(hertz)
        fault = INTERRUPTED if is_stopping() else ""
        save_archive(place_of(self._path, notes, fault, is_cut_short=is_stopping()), self._arrays)
