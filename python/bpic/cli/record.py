"""Sends a file as OFDM bursts over an emulated channel, and writes what the antennas receive as NAME.sigmf-meta and
NAME.sigmf-data. The defaults are 16 antennas, 4 users, 16-QAM and a code of rate ½."""

import argparse

from .. import captures
from ..channel.conditions import CONDITIONS, PRESETS
from ..files import Recording
from ..support.report import Report
from .flags import BURST, LINK, Option, add_flags, add_json_flag, add_size_flags, given
from .output import showing_progress

_CHANNEL = ("snr_db", "delay_spread", "delays", "carrier_offsets", "user_power_db", "preset", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME")
    parser.add_argument(
        "--payload", metavar="FILE", help="what is sent; with --waveform, random data unless it is given"
    )
    parser.add_argument("--waveform", metavar="FILE", help="a description, as for `bpic decode`, in place of our burst")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing recording")
    parser.add_argument("--repeats", type=int, default=1, help="how often the file is sent")
    add_json_flag(parser)
    add_size_flags(parser)
    group = parser.add_argument_group("independent radios")
    group.add_argument("--radios", type=int, help="so many stations each send the file, at --snr-db each")
    group.add_argument("--ppm", type=float, default=20, help="how far their oscillators may be off, at 2.4 GHz")
    group = parser.add_argument_group("channel; lists have one value, or one for each user")
    group.add_argument("--snr-db", type=float, default=20)
    group.add_argument("--delay-spread", type=int, help="in samples (default: half the prefix)")
    group.add_argument("--delays", type=float, nargs="+", default=[0], help="in samples")
    group.add_argument("--carrier-offsets", type=float, nargs="+", default=[0], help="in Hz")
    group.add_argument("--user-power-db", type=float, nargs="+")
    group.add_argument("--preset", default="clean", help=", ".join(PRESETS))
    group.add_argument("--seed", type=int, default=0)
    add_flags(parser, "conditions", {name: Option(float, field.metadata["help"]) for name, field in CONDITIONS.items()})


def run(options: argparse.Namespace) -> int:
    arguments = given(
        options, ("overwrite", "repeats", "radios", "ppm", "waveform", *LINK, *BURST, *_CHANNEL, *CONDITIONS)
    )
    with showing_progress("recording") as progress:
        made = captures.record(options.name, options.payload, progress=progress, **arguments)
    size, antennas = made.payload_bytes, Recording([made.path]).antennas
    content = f"{size} bytes" if options.payload else "random data"
    with Report(options.json) as report:
        text = f"{made.path}: {content} in {made.bursts} bursts, {made.samples} samples on {antennas} antennas"
        report.say(text, path=str(made.path), bytes=size, bursts=made.bursts, samples=made.samples, antennas=antennas)
    return 0
