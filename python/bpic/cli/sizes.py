"""Flags that describe a link and a burst."""

import argparse
import dataclasses
from typing import Any

from ..ofdm import BurstFormat, default_link
from .common import add_flags, given

LINK: dict[str, tuple[type, str]] = {
    "antennas": (int, "N"),
    "users": (int, "K"),
    "qam": (int, "4, 16, 64 or 256"),
    "slots": (int, "slots in a frame"),
    "payload_bits": (int, "payload of one codeword; 0 for uncoded"),
    "interleaver": (str, "random or none"),
    "interleaver_seed": (int, "seed of the random interleaver"),
    "codewords": (str, "joint or per_user"),
}
BURST: dict[str, tuple[type, str]] = {
    "sample_rate": (float, "in Hz"),
    "fft_size": (int, "samples in a symbol"),
    "prefix": (int, "samples of cyclic prefix"),
    "subcarriers": (int, "those in use"),
    "data_symbols": (int, "in a burst"),
    "pilot_blocks": (int, "in a burst"),
    "gap": (int, "zeros after a burst"),
}


def add_size_flags(parser: argparse.ArgumentParser) -> None:
    add_flags(parser.add_argument_group("link"), LINK)
    add_flags(parser.add_argument_group("OFDM burst"), BURST)


def burst_format(options: argparse.Namespace, stored: BurstFormat | None = None, **defaults: Any) -> BurstFormat:
    """The stored format, or else the default one for these sizes, with the user's flags laid over it."""
    sizes, changes = given(options, LINK), given(options, BURST)
    if sizes.get("payload_bits") == 0:
        sizes["payload_bits"] = None
    if stored is not None:
        return dataclasses.replace(stored, link=dataclasses.replace(stored.link, **sizes), **changes)
    sizes = {name: value for name, value in defaults.items() if name in LINK} | sizes
    link = default_link(sizes["antennas"], sizes["users"], sizes["qam"], sizes.get("codewords", "joint"))
    if "slots" in sizes:  # the rate stays ½
        sizes.setdefault("payload_bits", link.codeword_bits // link.slots * sizes["slots"] // 2)
    changes = {name: value for name, value in defaults.items() if name in BURST} | changes
    return BurstFormat(dataclasses.replace(link, **sizes), **changes)
