"""Flags that several commands share. Those of `bpic.captures` have the names of its options."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ..detection.conditioning import LEARN


class Option(NamedTuple):
    """It is None unless it is given."""

    kind: Callable[[str], object]  #: a flag of type bool takes no value
    meaning: str


def level(text: str) -> float | str:
    """A noise variance, or the word for learning it."""
    return text if text == LEARN else float(text)


LINK = {
    "antennas": Option(int, "N"),
    "users": Option(int, "K"),
    "qam": Option(int, "4, 16, 64 or 256"),
    "slots": Option(int, "slots in a frame"),
    "payload_bits": Option(int, "payload of one codeword; 0 for uncoded"),
    "interleaver": Option(str, "random or none"),
    "interleaver_seed": Option(int, "seed of the random interleaver"),
    "codewords": Option(str, "joint or per_user"),
}
BURST = {
    "sample_rate": Option(float, "in Hz"),
    "fft_size": Option(int, "samples in a symbol"),
    "prefix": Option(int, "samples of cyclic prefix"),
    "subcarriers": Option(int, "those in use"),
    "data_symbols": Option(int, "in a burst"),
    "pilot_blocks": Option(int, "in a burst"),
    "gap": Option(int, "zeros after a burst"),
    "burst_version": Option(int, "1; or 2 for stations whose bursts describe themselves, as with record --radios"),
}
SAMPLES = {
    "datatype": Option(str, "of the samples, such as ci16_le (default for raw files: cf32_le)"),
    "swap_iq": Option(bool, "I and Q were recorded the other way round"),
    "shift": Option(float, "the signal's centre, in Hz from the recording's"),
}
ARRAYS = {
    "h_file": Option(str, "the file that holds H, if another holds y; or give it as a second FILE"),
    "y_variable": Option(str, "y's name in the file, or two names as REAL,IMAGINARY"),
    "h_variable": Option(str, "likewise for H"),
    "x_variable": Option(str, "likewise for the sent symbols"),
    "y_axes": Option(
        str, "y's axes, such as sn or bns: s for slots or samples, b for buffers, n for antennas, c for I and Q"
    ),
    "h_axes": Option(str, "H's axes, such as snk or nks, with k for users"),
    "axis_order": Option(
        str, "of several slot or user axes, which runs fastest: first (as in MATLAB) or last (as in NumPy)"
    ),
    "noise_variance": Option(level, f"of a complex sample; or {LEARN} (the default)"),
    "no_learn": Option(bool, "use the file's noise variance as it is"),
    "channel_error_variance": Option(float, "of each entry of H"),
    "coherence": Option(int, "slots that share one H"),
}


def add_flags(parser: argparse.ArgumentParser, title: str, flags: dict[str, Option]) -> "argparse._ArgumentGroup":
    """As a group of their own, to which more may be added."""
    group = parser.add_argument_group(title)
    for name, (kind, meaning) in flags.items():
        flag = f"--{name.replace('_', '-')}"
        if kind is bool:
            group.add_argument(flag, help=meaning, action="store_const", const=True)
        else:
            group.add_argument(flag, help=meaning, type=kind, metavar=kind.__name__.upper())
    return group


def add_size_flags(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, "link", LINK)
    add_flags(parser, "OFDM burst", BURST)


def add_sample_flags(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = add_flags(parser, "raw samples", SAMPLES)
    meaning = "the recording's sample rate over the signal's; alone, it is taken from the metadata or found by trial"
    group.add_argument("--resample", type=float, nargs="?", const=True, metavar="RATIO", help=meaning)
    meaning = "your own frame format, as TOML or arrays; or an NR uplink; or renew, nr-pusch or nr-slot"
    group.add_argument("--waveform", metavar="FILE", help=meaning)
    return group


#: what `add_size_flags` and `add_sample_flags` add
OF_CAPTURES = (*LINK, *BURST, *SAMPLES, "resample", "waveform")


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the figures as one JSON object, in place of text")


def add_pool_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workers", type=int, help="processes (default: one on each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    parser.add_argument("--overwrite", action="store_true", help="start afresh, in place of any saved results")


def given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named flags that the user has set."""
    return {name: getattr(options, name) for name in names if getattr(options, name) is not None}
