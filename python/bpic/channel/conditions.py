"""What real radios and rooms do to a signal. One table serves the emulator, its block, `bpic record` and sweeps."""

import dataclasses
from typing import Any

from ..support import checks


def _field(default: float | None, meaning: str, low: float, high: float) -> Any:
    return dataclasses.field(default=default, metadata={"help": meaning, "range": (low, high)})


@dataclasses.dataclass(frozen=True)
class Conditions:
    """Levels are against all users' power on one antenna. None turns one off."""

    shared_offset_hz: float = _field(0.0, "the carrier offset that all users share", -1e12, 1e12)
    offset_spread_hz: float = _field(
        0.0, "users' carriers lie evenly from this far below it to this far above", 0, 1e12
    )
    clock_ppm: float = _field(0.0, "how much faster the users' sample clock runs", -2000, 2000)
    linewidth_hz: float = _field(0.0, "of each user's phase noise, a random walk", 0, 1e9)
    doppler_hz: float = _field(0.0, "the largest Doppler shift of Jakes fading on every path", 0, 1e9)
    interference_db: float | None = _field(None, "one wideband interferer with its own 3-tap channel", -200, 200)
    tone_db: float | None = _field(None, "one tone", -200, 200)
    tone_frequency: float = _field(0.1037, "of that tone, as a share of the sample rate", -0.5, 0.5)
    traffic_db: float | None = _field(None, "another network's packets, while one is on", -200, 200)
    traffic_seconds: float = _field(200e-6, "the length of such a packet", 1e-12, 1e3)
    traffic_share: float = _field(0.2, "the share of the time that they are on", 0, 1)
    noisy_antenna_db: float | None = _field(None, "extra noise on the first antenna", -200, 200)
    image_db: float | None = _field(None, "the I/Q image of each transmitter and each antenna, such as -30", -200, 0)
    backoff_db: float | None = _field(None, "from each amplifier's saturation to its mean power", -20, 200)
    full_scale_db: float | None = _field(None, "where I and Q clip, over the users' RMS value on one antenna", -60, 200)
    adc_bits: float | None = _field(None, "of the converter; without a full scale that is 12 dB", 1, 24)

    def __post_init__(self) -> None:
        for name, field in CONDITIONS.items():
            if not (getattr(self, name) is None and field.default is None):
                object.__setattr__(self, name, checks.number(name, getattr(self, name), *field.metadata["range"]))
        if self.adc_bits is not None:
            checks.integer("adc_bits", self.adc_bits, 1, 24)

    @classmethod
    def of(cls, preset: str, given: dict[str, Any]) -> "Conditions":
        """A preset, with those of the `given` values that are not defaults laid over it."""
        checks.keys("the channel", given, CONDITIONS)
        changed = {name: value for name, value in given.items() if value != CONDITIONS[name].default}
        return cls(**PRESETS[checks.choice("preset", preset, PRESETS)] | changed)


CONDITIONS = {field.name: field for field in dataclasses.fields(Conditions)}

PRESETS: dict[str, dict[str, Any]] = {
    "clean": {},
    # Free-running radios at 2.4 GHz, 25 ppm off the receiver and within 2 ppm of each other.
    "cheap-radios": {
        "shared_offset_hz": 60e3, "clock_ppm": 25, "offset_spread_hz": 4800, "linewidth_hz": 5, "image_db": -30,
        "adc_bits": 12,
    },
    "crowded": {"interference_db": 0, "tone_db": 0, "traffic_db": 10},
    "moving": {"doppler_hz": 250},  # 110 km/h at 2.4 GHz
    "lab": {
        "shared_offset_hz": 50e3, "clock_ppm": 20, "offset_spread_hz": 1500, "interference_db": 8, "doppler_hz": 80,
        "linewidth_hz": 5, "image_db": -30, "backoff_db": 8,
    },
}  # fmt: skip
