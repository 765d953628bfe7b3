"""Making a capture with no radio."""

import math
import os
import shutil
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..chain.transmitter import Transmitter
from ..channel import IndependentRadios, WidebandChannel
from ..channel.conditions import CONDITIONS
from ..files import file_packets, write_recording
from ..files.sigmf_meta import DATA, META, write_samples
from ..files.waveforms import read_waveform_file, waveform_path
from ..nr import Uplink
from ..nr.descriptions import constellations_of, waveform_in
from ..ofdm import BurstFormat, Modulator
from ..ofdm.collisions.segments import check_radios
from ..ofdm.waveform.limits import check_antennas
from ..packets import Packet, PacketCodec
from ..packets.codec import file_bytes
from ..packets.station import check_station
from ..packets.traffic import StationTraffic
from ..support import checks
from ..support.file_io import PathLike, check_target
from ..support.notebook import Progress, progress_in_notebook
from ..support.outputs import check_outputs, check_suffix, exclusive
from .capture import waveform_qam
from .options import BURST, LINK, Options
from .waveform_recording import BurstData, received

Burst = TypeVar("Burst")
_MOST_REPEATS = 1_000_000
_ANTENNAS = 16  # unless they are given


class Recorded(NamedTuple):
    """The result of `record`."""

    path: Path  #: of the metadata, which names the recording
    burst: BurstFormat | None  #: None for a described waveform
    payload_bytes: int
    bursts: int
    samples: int  #: on each antenna

    def __repr__(self) -> str:
        return f"{self.path}: {self.payload_bytes} bytes in {self.bursts} bursts, and {self.samples} samples"


def record(
    name: PathLike,
    payload: PathLike | None = None,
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
    radios: int | None = None,
    ppm: float = 20,
    waveform: PathLike | None = None,
    **options: Any,
) -> Recorded:
    """Send the file `payload` over an emulated channel, into NAME.sigmf-meta and .sigmf-data, as `bpic record` does.

    Args:
        overwrite: replace an existing recording.
        repeats: how often the file is sent.
        snr_db, delays, carrier_offsets, user_power_db, preset, seed: as in `WidebandChannel`.
        delay_spread: likewise; None takes half the prefix.
        progress: is called with the bursts so far, and with all of them.
        radios: so many independent stations, numbered from 1, each send the file, as in `IndependentRadios`. Then
            `snr_db` is each one's, and `user_power_db` is added to it.
        ppm: how far their oscillators may be off.
        waveform: a description, whose uncoded bursts are sent in place of ours. Without a `payload` they hold random
            data, against which `decode` counts the errors.
        options: the command's other flags: sizes, by default 16×4 with 16-QAM, and conditions such as `doppler_hz`.
    """
    checks.keys("the call", options, (*LINK, *BURST, *CONDITIONS))
    conditions = {key: value for key in CONDITIONS if (value := options.pop(key, None)) is not None}
    sizes = Options.of(options | {"radios": radios, "waveform": waveform})
    repeats = checks.integer("--repeats", repeats, 1, _MOST_REPEATS)
    if payload is not None and not Path(payload).is_file():
        raise ValueError(f"{payload}: no such file")
    check_suffix("the recording", name, (META,))
    stem = os.fspath(name).removesuffix(META).removesuffix(DATA)
    for path in (Path(stem + META), Path(stem + DATA)):
        if path.exists() and not overwrite:
            raise ValueError(f"{path}: exists; choose another name, or pass --overwrite")
        check_outputs({"the recording": path}, [payload, waveform and waveform_path(waveform)])

    settings: dict[str, Any] = {"snr_db": snr_db, "seed": seed, "delays": delays, "carrier_offsets": carrier_offsets}
    settings = {key: np.squeeze(value).tolist() for key, value in settings.items()}  # as the metadata's JSON needs them
    if user_power_db is not None:
        settings["user_power_db"] = np.ravel(user_power_db).tolist()
    settings |= {"preset": preset, **conditions}
    if delay_spread is not None:
        settings["delay_spread"] = delay_spread
    with exclusive(stem + META), progress_in_notebook("recording", progress) as progress:
        if waveform is not None:
            return _record_waveform(stem, payload, sizes, settings, repeats, progress)
        if payload is None:
            raise ValueError("name the file to send with --payload")
        if radios is not None:
            settings = _for_radios(settings, ppm)
        return _record_bursts(stem, payload, sizes, settings, repeats, progress)


def _record_waveform(
    stem: str,
    payload: PathLike | None,
    sizes: Options,
    settings: dict[str, Any],
    repeats: int,
    progress: Progress | None,
) -> Recorded:
    assert sizes.waveform is not None
    sizes.refuse(
        [name for name in (*LINK, *BURST, "radios") if name not in ("antennas", "qam", "sample_rate")], "a waveform"
    )
    described = read_waveform_file(sizes.waveform)
    description, rate = described.waveform, sizes.sample_rate or BurstFormat.sample_rate
    if isinstance(description, Uplink):
        rate = sizes.sample_rate or description.sample_rate
        description = description.at_rate(rate)
    waveform, seed = waveform_in(description), checks.integer("seed", settings["seed"], 0) % 2**32
    data = BurstData(description, constellations_of(description, waveform_qam(sizes, described)), payload, seed)
    settings.setdefault("delay_spread", int(np.median(waveform.prefix)) // 2)
    antennas = check_antennas(sizes.antennas or _ANTENNAS, waveform.layout.shape, waveform.length)
    channel = WidebandChannel(antennas, waveform.users, sample_rate=rate, **settings)
    _check_room(stem, repeats * len(data) * waveform.length, antennas)
    bursts = _Counted(repeats * len(data), progress).of(x for _ in range(repeats) for x in data)
    extra = {"data_seed": seed} if payload is None else {}
    path = write_samples(
        stem, channel.antennas, rate, received(description, channel, bursts), emulator=settings, **extra
    )
    return Recorded(path, None, Path(payload).stat().st_size if payload else 0, repeats * len(data), channel.position)


def _record_bursts(
    stem: str, payload: PathLike, sizes: Options, settings: dict[str, Any], repeats: int, progress: Progress | None
) -> Recorded:
    radios, seed, size = sizes.radios, settings["seed"], Path(payload).stat().st_size
    burst = sizes.burst_format(_ANTENNAS, users=4 if radios is None else 1, qam=16)
    settings.setdefault("delay_spread", burst.prefix // 2)

    def packets() -> Iterator[list[Packet]]:
        for _ in range(repeats):
            yield from file_packets(payload, burst, of_station=radios is not None)

    burst_bytes = file_bytes(burst, has_origin=radios is not None) * burst.link.codewords_per_frame
    bursts = (radios or 1) * repeats * max(math.ceil(size / burst_bytes), 1)
    _check_room(stem, bursts // (radios or 1) * burst.length, burst.link.antennas)
    counted, extra = _Counted(bursts, progress), {"payload_bytes": size}
    channel: WidebandChannel | IndependentRadios
    if radios is None:
        channel = WidebandChannel(burst.link.antennas, burst.link.users, sample_rate=burst.sample_rate, **settings)
        samples = _of_users(burst, channel, counted.of(packets()))
    else:
        extra["radios"] = check_radios(burst, radios)
        check_station(burst, radios)
        channel = IndependentRadios(burst.link.antennas, radios, sample_rate=burst.sample_rate, **settings)
        traffic, stations = StationTraffic(burst), range(1, radios + 1)
        samples = channel.mix(
            [traffic.samples(each, chain.from_iterable(counted.of(packets())), seed) for each in stations]
        )
    path = write_recording(stem, burst, samples, emulator=settings, **extra)
    return Recorded(path, burst, size, bursts, channel.position)


def _check_room(stem: str, samples: int, antennas: int) -> None:
    size, free = 8 * samples * antennas, shutil.disk_usage(check_target(stem + DATA).parent).free
    if size > free:
        raise ValueError(
            f"{stem + DATA}: would take {size / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free; "
            "lower --repeats, or send less"
        )


class _Counted:
    """Tells `progress` of each burst that any sender takes."""

    def __init__(self, total: int, progress: Progress | None) -> None:
        self._done, self._total, self._progress = 0, total, progress

    def of(self, bursts: Iterator[Burst]) -> Iterator[Burst]:
        for burst in bursts:
            yield burst
            self._done += 1
            if self._progress:
                self._progress(self._done, self._total)


def _of_users(burst: BurstFormat, channel: WidebandChannel, bursts: Iterator[list[Packet]]) -> Iterator[np.ndarray]:
    codec, transmitter, modulator = PacketCodec(burst), Transmitter(burst.link), Modulator(burst)
    for sequence, packets in enumerate(bursts):
        yield channel.apply(modulator.modulate(transmitter.transmit(codec.pack(packets, sequence))))
    yield channel.apply(np.zeros_like(channel.history))  # the echoes of the last burst


def _for_radios(settings: dict[str, Any], ppm: float) -> dict[str, Any]:
    """The settings of a `WidebandChannel` as those of `IndependentRadios`."""
    settings = settings | {"ppm": ppm, "power_db": settings.get("user_power_db", 0)}
    settings.pop("user_power_db", None)
    for name in ("delays", "carrier_offsets"):
        if np.any(settings.pop(name)):
            raise ValueError(f"--{name.replace('_', '-')} does not apply to --radios, each of which draws its own")
    return settings
