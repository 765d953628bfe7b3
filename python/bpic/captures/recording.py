"""Making a capture with no radio."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..chain.transmitter import Transmitter
from ..channel import WidebandChannel
from ..channel.conditions import CONDITIONS
from ..files import file_packets, write_recording
from ..files.recordings import DATA, META
from ..ofdm import BurstFormat, Modulator
from ..packets import PacketCodec
from ..support import checks
from ..support.file_io import PathLike
from .options import BURST, LINK, Options, Progress


class Recorded(NamedTuple):
    """The result of `record`."""

    path: Path  #: of the metadata, which names the recording
    burst: BurstFormat
    payload_bytes: int
    bursts: int
    samples: int  #: on each antenna


def record(
    name: PathLike,
    payload: PathLike,
    *,
    overwrite: bool = False,
    repeats: int = 1,
    snr_db: float = 20,
    delay_spread: int | None = None,
    delays: ArrayLike = 0,
    carrier_offsets: ArrayLike = 0,
    user_power_db: ArrayLike | None = None,
    preset: str = "clean",
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Recorded:
    """Send the file `payload` over an emulated channel, into NAME.sigmf-meta and .sigmf-data, as `bpic record` does.

    Args:
        overwrite: replace an existing recording.
        repeats: how often the file is sent.
        snr_db, delays, carrier_offsets, user_power_db, preset, seed: as in `WidebandChannel`.
        delay_spread: likewise; None takes half the prefix.
        progress: is called with the bursts so far, and with all of them.
        options: the command's other flags: sizes, by default 16×4 with 16-QAM, and conditions such as `doppler_hz`.
    """
    checks.keys("the call", options, (*LINK, *BURST, *CONDITIONS))
    conditions = {key: value for key in CONDITIONS if (value := options.pop(key, None)) is not None}
    burst = Options.of(options).burst_format(antennas=16, users=4, qam=16)
    if not Path(payload).is_file():
        raise ValueError(f"{payload}: no such file")
    stem = os.fspath(name).removesuffix(META).removesuffix(DATA)
    for path in (Path(stem + META), Path(stem + DATA)):
        if path.exists() and not overwrite:
            raise ValueError(f"{path}: exists; choose another name, or pass --overwrite")

    settings: dict[str, Any] = {"snr_db": snr_db, "seed": seed, "delays": delays, "carrier_offsets": carrier_offsets}
    settings = {key: np.squeeze(value).tolist() for key, value in settings.items()}  # as the metadata's JSON needs them
    if user_power_db is not None:
        settings["user_power_db"] = np.ravel(user_power_db).tolist()
    settings |= {"preset": preset, **conditions}
    settings["delay_spread"] = burst.prefix // 2 if delay_spread is None else delay_spread
    channel = WidebandChannel(burst.link.antennas, burst.link.users, sample_rate=burst.sample_rate, **settings)

    codec, transmitter, modulator = PacketCodec(burst), Transmitter(burst.link), Modulator(burst)
    size, repeats = Path(payload).stat().st_size, checks.integer("--repeats", repeats)
    bursts = repeats * max(math.ceil(size / (burst.packet_bytes * codec.streams)), 1)

    def samples() -> Iterator[np.ndarray]:
        all_packets = (packets for _ in range(repeats) for packets in file_packets(payload, burst))
        for sequence, packets in enumerate(all_packets):
            yield channel.apply(modulator.modulate(transmitter.transmit(codec.pack(packets, sequence))))
            if progress:
                progress(sequence + 1, bursts)
        yield channel.apply(np.zeros_like(channel.history))  # the echoes of the last burst

    path = write_recording(stem, burst, samples(), payload_bytes=size, emulator=settings)
    return Recorded(path, burst, size, bursts, channel.position)
