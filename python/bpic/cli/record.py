"""Sends a file as OFDM bursts over an emulated channel, and writes what the antennas receive as NAME.sigmf-meta and
NAME.sigmf-data. The defaults are 16 antennas, 4 users, 16-QAM and a code of rate ½."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..chain.transmitter import Transmitter
from ..channel import WidebandChannel
from ..channel.conditions import CONDITIONS, PRESETS
from ..files import file_packets, write_recording
from ..ofdm import Modulator
from ..packets import PacketCodec
from ..support import checks
from .common import Report, add_flags, add_json_flag, given, progress_bar
from .sizes import add_size_flags, burst_format


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME")
    parser.add_argument("--payload", required=True, metavar="FILE")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing recording")
    parser.add_argument("--repeats", type=int, default=1, help="how often the file is sent")
    add_json_flag(parser)
    add_size_flags(parser)
    group = parser.add_argument_group("channel; lists have one value, or one for each user")
    group.add_argument("--snr-db", type=float, default=20)
    group.add_argument("--delay-spread", type=int, help="in samples (default: half the prefix)")
    group.add_argument("--delays", type=float, nargs="+", default=[0], help="in samples")
    group.add_argument("--carrier-offsets", type=float, nargs="+", default=[0], help="in Hz")
    group.add_argument("--user-power-db", type=float, nargs="+")
    group.add_argument("--preset", default="clean", help=", ".join(PRESETS))
    add_flags(group, {name: (float, field.metadata["help"]) for name, field in CONDITIONS.items()})
    group.add_argument("--seed", type=int, default=0)


def run(options: argparse.Namespace) -> int:
    burst = burst_format(options, antennas=16, users=4, qam=16)
    link, payload = burst.link, Path(options.payload)
    if not payload.is_file():
        raise ValueError(f"{payload}: no such file")
    stem = options.name.removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
    for path in (Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")):
        if path.exists() and not options.overwrite:
            raise ValueError(f"{path}: exists; choose another name, or pass --overwrite")
    settings = {name: getattr(options, name) for name in ("snr_db", "seed", "delays", "carrier_offsets")}
    settings = {name: np.squeeze(value).tolist() for name, value in settings.items()}
    settings |= given(options, ["user_power_db", "preset", *CONDITIONS])
    settings["delay_spread"] = burst.prefix // 2 if options.delay_spread is None else options.delay_spread
    channel = WidebandChannel(link.antennas, link.users, sample_rate=burst.sample_rate, **settings)
    codec, transmitter, modulator = PacketCodec(burst), Transmitter(link), Modulator(burst)
    size = payload.stat().st_size
    repeats = checks.integer("--repeats", options.repeats)
    bursts = repeats * max(-(-size // (burst.packet_bytes * codec.streams)), 1)

    def samples() -> Iterator[np.ndarray]:
        with progress_bar() as bar:
            for sequence, packets in enumerate(
                bar.track(
                    (each for _ in range(repeats) for each in file_packets(payload, burst)),
                    bursts,
                    description="recording",
                )
            ):
                yield channel.apply(modulator.modulate(transmitter.transmit(codec.pack(packets, sequence))))
        yield channel.apply(np.zeros_like(channel.history))  # the echoes of the last burst

    meta = write_recording(stem, burst, samples(), payload_bytes=size, emulator=settings)
    with Report(options.json) as report:
        text = f"{meta}: {size} bytes in {bursts} bursts, {channel.position} samples on {link.antennas} antennas"
        report.say(text, path=str(meta), bytes=size, bursts=bursts, samples=channel.position, antennas=link.antennas)
    return 0
