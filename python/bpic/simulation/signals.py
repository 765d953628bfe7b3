"""The signal of a case with OFDM."""

import functools
from typing import Any

from ..files.waveforms import WaveformFile, read_waveform_file, waveform_path
from ..packets.signal import PacketSignal
from ..signals.nr.pusch import Pusch
from ..signals.nr.uplink import Uplink
from ..signals.table import signal_of
from ..signals.waveform.signal import WaveformSignal
from .case import OWN_MCS, Case, file_version


def description_version(name: str) -> tuple[int, ...]:
    """What changes when its file does; nothing if there is no name."""
    return file_version(str(waveform_path(name))) if name else ()


@functools.lru_cache(maxsize=4)
def _read(name: str, version: tuple[int, ...]) -> WaveformFile:
    return read_waveform_file(name)


def sizes_of(name: str) -> dict[str, Any]:
    """The fields of a `Case` that a description settles. Its `qam` is the highest order."""
    described = _read(name, description_version(name))
    signal = signal_of(described.description, described.qam or 16)
    sizes = {"users": signal.users, "fft_size": signal.fft_size, "subcarriers": len(signal.carriers)}
    sizes |= {"prefix": signal.prefix, "delay_spread": signal.prefix // 2, "qam": signal.qam.order}
    return sizes | {"sample_rate": signal.sample_rate} if signal.is_self_contained else sizes


def has_code(name: str) -> bool:
    """Whether it describes an uplink whose users all say their code."""
    described = _read(name, description_version(name)).description
    return isinstance(described, Uplink) and bool(described.users) and all(user.is_coded for user in described.users)


def uplink_in(case: Case) -> Uplink:
    """Of a case with `blocks`."""
    uplink = getattr(signal_in(case), "description", None)
    if not isinstance(uplink, Uplink) or not uplink.users:
        raise ValueError(
            "blocks, mcs and the TDL channels need a waveform that is an uplink with users, such as nr-pusch"
        )
    if case.mcs != OWN_MCS:
        fields: dict[str, Any] = {"mcs_index": case.mcs, "qam": None, "code_rate": None, "tb_size": None}
        return uplink.changed([user.changed(**fields) if isinstance(user, Pusch) else user for user in uplink.users])
    if not has_code(case.waveform):
        raise ValueError(f"{case.waveform}: give each user an mcs_index, or set mcs")
    return uplink


def signal_in(case: Case) -> PacketSignal | WaveformSignal:
    """A description's orders hold unless the case has another highest one."""
    if not case.waveform:
        return PacketSignal(case.burst, case.radios if case.radios and case.separate_radios else 1)
    described, sizes = _read(case.waveform, description_version(case.waveform)), sizes_of(case.waveform)
    signal = signal_of(described.description, described.qam if described.qam and case.qam == sizes["qam"] else case.qam)
    free = ["delay_spread"] if signal.is_self_contained else ["delay_spread", "qam"]
    for name in sizes:
        if name not in free and getattr(case, name) != sizes[name]:
            raise ValueError(f"{name} is {sizes[name]:g} in {case.waveform}, and cannot be {getattr(case, name):g}")
    if case.payload_bits or case.radios:
        raise ValueError(
            "a waveform's data is uncoded, and its users are in step: leave out rate, payload_bits and radios"
        )
    return signal if case.blocks else signal.without_code()
