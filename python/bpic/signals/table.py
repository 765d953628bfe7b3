"""The formats that a user can describe."""

from typing import Any

from ..ofdm.equaliser.constellations import QamChoice
from .nr.signal import UplinkSignal
from .waveform.signal import WaveformSignal

#: By the table of a TOML description that marks them.
SIGNALS: dict[str, type[WaveformSignal]] = {
    "nr": UplinkSignal,
    "symbols": WaveformSignal,
}


def description_in(document: dict[str, Any]) -> Any:
    return next((kind for key, kind in SIGNALS.items() if key in document), WaveformSignal).read(document)


def kind_of(description: object) -> type[WaveformSignal]:
    for kind in SIGNALS.values():
        if isinstance(description, kind.described_by):
            return kind
    raise ValueError(f"waveform must be a bpic.Waveform or a bpic.nr.Uplink, got {description!r}")


def signal_of(description: Any, qam: QamChoice = 16, sample_rate: float | None = None) -> WaveformSignal:
    """Of a `bpic.Waveform` or a `bpic.nr.Uplink`. The latter has its own constellations, whatever `qam` is."""
    return kind_of(description)(description, qam, sample_rate)
