"""Making a capture with no radio."""

import dataclasses
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..channel import IndependentRadios, WidebandChannel
from ..channel.conditions import CONDITIONS
from ..files.sigmf_meta import DATA, META, write_samples
from ..files.waveforms import read_waveform_file, waveform_path
from ..packets.signal import PacketSignal
from ..packets.station import check_station
from ..signals.burst.format import BurstFormat
from ..signals.signal import Signal
from ..signals.waveform.limits import check_antennas
from ..support import checks
from ..support.file_io import PathLike, check_target
from ..support.notebook import Progress, progress_in_notebook
from ..support.outputs import check_outputs, check_suffix, exclusive
from .opening import described_signal
from .options import BURST, LINK, Options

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
    signal, antennas = _signal(sizes, payload)
    settings.setdefault("delay_spread", signal.prefix // 2)
    data = _Data(signal, payload, checks.integer("seed", seed, 0), repeats, radios)
    _check_room(stem, data.bursts // (radios or 1) * signal.length, antennas)
    channel: WidebandChannel | IndependentRadios
    if radios is None:
        channel = WidebandChannel(antennas, signal.users, sample_rate=signal.sample_rate, **settings)
        samples = _of_users(signal, channel, data.each())
    else:
        assert isinstance(signal, PacketSignal)
        settings = _for_radios(settings, ppm)
        check_station(signal.burst, radios)
        channel = IndependentRadios(antennas, radios, sample_rate=signal.sample_rate, **settings)
        samples = channel.mix([signal.station_samples(each + 1, data.each(), seed) for each in range(radios)])
    with exclusive(stem + META), progress_in_notebook("recording", progress) as data.progress:
        metadata = signal.metadata() | data.metadata | {"emulator": settings}
        path = write_samples(stem, antennas, signal.sample_rate, samples, **metadata)
    size = os.path.getsize(payload) if payload else 0
    return Recorded(path, getattr(signal, "burst", None), size, data.bursts, channel.position)


def _signal(sizes: Options, payload: PathLike | None) -> tuple[Signal[Any, Any], int]:
    """And the antennas that hear it."""
    if sizes.waveform is not None:
        fixed = [name for name in (*LINK, *BURST, "radios") if name not in ("antennas", "qam", "sample_rate")]
        sizes.refuse(fixed, "a waveform")
        signal = described_signal(sizes, read_waveform_file(sizes.waveform), sizes.sample_rate)
        return signal, check_antennas(sizes.antennas or _ANTENNAS, signal.shape, signal.length)
    if payload is None:
        raise ValueError("name the file to send with --payload")
    if sizes.radios is not None and sizes.burst_version is None:
        sizes = dataclasses.replace(sizes, burst_version=2)
    burst = sizes.burst_format(_ANTENNAS, users=4 if sizes.radios is None else 1, qam=16)
    return PacketSignal(burst, 1 if sizes.radios is None else sizes.radios), burst.link.antennas


class _Data:
    """What each sender's bursts carry: a file, or else one random burst, so many times.

    Attributes:
        bursts: of all senders.
        progress: is told of each burst that any sender takes.
    """

    def __init__(
        self, signal: Signal[Any, Any], payload: PathLike | None, seed: int, repeats: int, radios: int | None
    ) -> None:
        self._signal, self._payload, self._seed = signal, payload, seed % 2**32
        self._repeats, self._of_station, self._done = repeats, radios is not None, 0
        self.bursts = (radios or 1) * repeats * self._once()[0]
        self.progress: Progress | None = None
        self.metadata = {"payload_bytes": os.path.getsize(payload)} if payload else {"data_seed": self._seed}
        if radios is not None:
            self.metadata["radios"] = radios

    def _once(self) -> tuple[int, Iterator[Any]]:
        if self._payload is None:
            return 1, iter([self._signal.random_data(np.random.RandomState(self._seed))])
        return self._signal.file_data(self._payload, self._of_station)

    def each(self) -> Iterator[Any]:
        for _ in range(self._repeats):
            for data in self._once()[1]:
                yield data
                self._done += 1
                if self.progress:
                    self.progress(self._done, self.bursts)


def _check_room(stem: str, samples: int, antennas: int) -> None:
    size, free = 8 * samples * antennas, shutil.disk_usage(check_target(stem + DATA).parent).free
    if size > free:
        raise ValueError(
            f"{stem + DATA}: would take {size / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free; "
            "lower --repeats, or send less"
        )


def _of_users(signal: Signal[Any, Any], channel: WidebandChannel, bursts: Iterator[Any]) -> Iterator[np.ndarray]:
    for number, data in enumerate(bursts):
        yield channel.apply(np.pad(signal.modulate(data, number), ((signal.silence_before(number), 0), (0, 0))))
    echoes = len(channel.history)  # of the last burst
    yield channel.apply(np.zeros((max(echoes, signal.silence_before(0)), signal.users)))


def _for_radios(settings: dict[str, Any], ppm: float) -> dict[str, Any]:
    """The settings of a `WidebandChannel` as those of `IndependentRadios`."""
    settings = settings | {"ppm": ppm, "power_db": settings.get("user_power_db", 0)}
    settings.pop("user_power_db", None)
    for name in ("delays", "carrier_offsets"):
        if np.any(settings.pop(name)):
            raise ValueError(f"--{name.replace('_', '-')} does not apply to --radios, each of which draws its own")
    return settings
