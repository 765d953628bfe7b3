"""A Bayesian massive MIMO receiver with 5G polar codes.

This is the array API, which needs no GNU Radio. The blocks are in `gnuradio.bpic`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._environment import add_private_packages
from ._version import __version__

add_private_packages()

if TYPE_CHECKING:
    from . import analysis as analysis
    from . import captures as captures
    from . import nr as nr
    from . import ofdm as ofdm
    from .chain.interleaver import Interleaver as Interleaver
    from .chain.link import Link as Link
    from .chain.receiver import Receiver as Receiver
    from .chain.transmitter import Transmitter as Transmitter
    from .channel import Channel as Channel
    from .channel import IndependentRadios as IndependentRadios
    from .channel import WidebandChannel as WidebandChannel
    from .coding.polar import DECODERS as DECODERS
    from .coding.polar import PolarCode as PolarCode
    from .coding.polar import PolarDecoder as PolarDecoder
    from .detection import DETECTORS as DETECTORS
    from .detection import Detector as Detector
    from .qam import Qam as Qam
    from .signals.burst.format import BurstFormat as BurstFormat
    from .signals.waveform.format import Waveform as Waveform
    from .signals.waveform.receiver import WaveformReceiver as WaveformReceiver

# Names load on first use, so that `bpic doctor` still runs where Numba does not.
_HOMES = {
    "BurstFormat": "signals.burst.format",
    "Channel": "channel",
    "DECODERS": "coding.polar",
    "DETECTORS": "detection",
    "Detector": "detection",
    "IndependentRadios": "channel",
    "Interleaver": "chain.interleaver",
    "Link": "chain.link",
    "PolarCode": "coding.polar",
    "PolarDecoder": "coding.polar",
    "Qam": "qam",
    "Receiver": "chain.receiver",
    "Transmitter": "chain.transmitter",
    "WidebandChannel": "channel",
    "Waveform": "signals.waveform.format",
    "WaveformReceiver": "signals.waveform.receiver",
}
_PACKAGES = ("analysis", "captures", "files", "nr", "ofdm", "packets", "simulation")
__all__ = ["__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'bpic' has no attribute {name!r}; the blocks are in gnuradio.bpic")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]
