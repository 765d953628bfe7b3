"""What a caller may say of a capture that its files do not, or in place of what they do."""

import dataclasses
import os
from collections.abc import Iterable, Sequence
from typing import Any

from ..ofdm import default_link
from ..signals.burst.format import BurstFormat
from ..support import checks
from ..support.file_io import PathLike

LINK = ("antennas", "users", "qam", "slots", "payload_bits", "interleaver", "interleaver_seed", "codewords")
BURST = ("sample_rate", "fft_size", "prefix", "subcarriers", "data_symbols", "pilot_blocks", "gap", "burst_version")
SAMPLES = ("datatype", "swap_iq", "shift", "resample")
ANY_ARRAYS = ("y_variable", "y_axes", "x_variable")
Y_AND_H = (
    "h_file", "h_variable", "h_axes", "axis_order", "noise_variance", "no_learn", "channel_error_variance", "coherence",
)  # fmt: skip


@dataclasses.dataclass(frozen=True)
class Options:
    """Each is named as its flag, which `bpic decode --help` explains. None is not given."""

    antennas: int | None = None
    users: int | None = None
    qam: int | None = None
    slots: int | None = None
    payload_bits: int | None = None  #: 0 for uncoded
    interleaver: str | None = None
    interleaver_seed: int | None = None
    codewords: str | None = None

    sample_rate: float | None = None
    fft_size: int | None = None
    prefix: int | None = None
    subcarriers: int | None = None
    data_symbols: int | None = None
    pilot_blocks: int | None = None
    gap: int | None = None
    burst_version: int | None = None
    waveform: PathLike | None = None
    grants: PathLike | None = None
    radios: int | None = None

    datatype: str | None = None
    swap_iq: bool | None = None
    shift: float | None = None
    resample: float | bool | None = None  #: True takes the ratio from the metadata, or finds it by trial

    y_variable: str | None = None
    y_axes: str | None = None
    x_variable: str | None = None
    h_file: PathLike | None = None
    h_variable: str | None = None
    h_axes: str | None = None
    axis_order: str | None = None
    noise_variance: float | str | None = None
    no_learn: bool | None = None
    channel_error_variance: float | None = None
    coherence: int | None = None

    @classmethod
    def of(cls, given: dict[str, Any], known: Sequence[str] = ()) -> "Options":
        """From keywords, which must be among the `known` if there are any. A switch that is off is not given."""
        checks.keys("the call", given, known or [field.name for field in dataclasses.fields(cls)])
        return cls(**{name: value for name, value in given.items() if value is not False})

    def given(self, names: Iterable[str]) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def refuse(self, names: Iterable[str], kind_of_capture: str) -> None:
        if wrong := list(self.given(names)):
            raise ValueError(f"--{wrong[0].replace('_', '-')} does not apply to {kind_of_capture}")

    def _link_sizes(self) -> dict[str, Any]:
        sizes = self.given(LINK)
        if self.payload_bits == 0:
            sizes["payload_bits"] = None
        return sizes

    def _burst_sizes(self) -> dict[str, Any]:
        return {name.removeprefix("burst_"): value for name, value in self.given(BURST).items()}

    def over(self, stored: BurstFormat) -> BurstFormat:
        """A stored format, with the sizes that are given here in place of its own."""
        link = dataclasses.replace(stored.link, **self._link_sizes())
        return dataclasses.replace(stored, link=link, **self._burst_sizes())

    def burst_format(
        self, antennas: int, users: int, qam: int, sample_rate: float = BurstFormat.sample_rate
    ) -> BurstFormat:
        """The usual format for the sizes that are given here. The arguments stand for those that are not."""
        sizes: dict[str, Any] = {"antennas": antennas, "users": users, "qam": qam, **self._link_sizes()}
        link = default_link(sizes["antennas"], sizes["users"], sizes["qam"], self.codewords or "joint")
        if self.slots is not None:  # the rate stays ½
            sizes.setdefault("payload_bits", link.codeword_bits // link.slots * self.slots // 2)
        burst_sizes: dict[str, Any] = {"sample_rate": sample_rate, **self._burst_sizes()}
        return BurstFormat(dataclasses.replace(link, **sizes), **burst_sizes)


def file_names(files: PathLike | Sequence[PathLike]) -> list[str]:
    names = [os.fspath(name) for name in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not names:
        raise ValueError("name a FILE to read")
    return names
