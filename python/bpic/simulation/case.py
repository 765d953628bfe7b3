"""One point of a sweep: every parameter of link, channel and receiver."""

import dataclasses
import functools
import math
import os
from typing import Any

import numpy as np

from ..chain.link import Link
from ..chain.receiver import Receiver
from ..channel import Channel, IndependentRadios, WidebandChannel, spread
from ..channel.conditions import CONDITIONS, PRESETS
from ..coding.polar import DECODERS, PolarDecoder
from ..detection import Detector
from ..files import read_channels
from ..ofdm import default_link
from ..packets.station import check_station
from ..plugins.user_functions import is_user_function
from ..signals.burst.collisions.stations import check_radios
from ..signals.burst.format import DERIVED, BurstFormat
from ..support import checks
from .user_objects import UserObjects

#: the paper's three coded set-ups
SETUPS: dict[str, dict[str, Any]] = {
    "a": {"antennas": 64, "users": 16, "qam": 4, "slots": 8, "payload_bits": 128},
    "b": {"antennas": 128, "users": 128, "qam": 4, "slots": 1, "payload_bits": 64},
    "c": {"antennas": 64, "users": 16, "qam": 4, "slots": 16, "payload_bits": 256},
}


NONE_DB = -200.0  #: a level that stands for none
OWN_MCS = 99  #: an index that stands for none


def _field(default: Any, meaning: str) -> Any:
    return dataclasses.field(default=default, metadata={"help": meaning})


def _condition(name: str, none: float = NONE_DB) -> Any:
    """One of the wideband channel's conditions. The number `none` stands for its None."""
    field = CONDITIONS[name]
    if field.default is None:
        return _field(none, f"{field.metadata['help']}; {none:g} is none")
    return _field(field.default, field.metadata["help"])


@dataclasses.dataclass(frozen=True)
class Case:
    """Each field's type is that of its default."""

    antennas: int = _field(64, "N")
    users: int = _field(16, "K")
    qam: int = _field(4, "M")
    slots: int = _field(0, "Θ; 0 takes 8 for a coded link and 1 for an uncoded one")
    payload_bits: int = _field(0, "A; 0 sends bits uncoded")
    coherence: int = _field(1, "slots that share one H")
    codewords: str = _field("joint", "joint or per_user")
    interleaver: str = _field("random", "random or none")
    interleaver_seed: int = _field(0, "seed of the random interleaver")
    snr_db: float = _field(0.0, "all users' power on one antenna over the noise")
    correlation: float = _field(0.0, "between neighbouring antennas")
    rician_factor: float = _field(0.0, "line-of-sight power over scattered power")
    estimation_error: float = _field(0.0, "γ of the reported channel H + γ·Δ")
    power_spread_db: float = _field(0.0, "range over which the users' powers are spaced")
    noise_spread_db: float = _field(0.0, "range over which the antennas' noise levels are spaced")
    model: str = _field(
        "rayleigh", "rayleigh, line-array, or your own as module:function; for an uplink also awgn, tdl-a to -e"
    )
    sector_deg: float = _field(120.0, "line array: width of the sector that holds the users")
    angular_spread_deg: float = _field(10.0, "line array: spread of each user's rays")
    matrices: str = _field("", "a NumPy or MATLAB file of measured channels to replay")
    matrices_variable: str = _field("", "their variable in that file")
    matrices_axes: str = _field("", "their axes, such as nks: n antennas, k users, s others")
    detector: str = _field("auto", "a detector's name, or your own as module:function")
    iterations: int = _field(10, "the detector's limit")
    tolerance: float = _field(1e-4, "the step at which the detector stops")
    variance: str = _field("full", "the BSO's variance: full or approximate")
    damping: float = _field(-1.0, "weight of the previous iterate; -1 takes the detector's own")
    channel_error_variance: float = _field(0.0, "what the receiver is told of the estimation error; -1 tells it γ²")
    max_log: bool = _field(False, "max-log LLRs")
    decoder: str = _field("sequential", "a decoder's name")
    list_size: int = _field(16, "L")
    bit_by_bit: bool = _field(False, "sequential: search and count as the paper does")
    bias: str = _field("capped", "sequential: capped, paper or none")
    rounds: int = _field(1, "rounds of detection and decoding")
    plausibility: bool = _field(True, "fail CRC passes that noise could have caused")
    noise_variance: str = _field("stated", "stated: the receiver is told the thermal noise; or learn")
    noise_covariance: bool = _field(False, "the receiver is told the covariance of noise and interference")
    interferers: int = _field(1, "how many share --interference-db")
    interference_db: float = _field(NONE_DB, "interference against all users' power; -200 is none")
    evm: float = _field(0.0, "each transmitter's RMS error over its RMS signal")
    ofdm: bool = _field(False, "send OFDM bursts of packets through the wideband channel")
    sample_rate: float = _field(2e6, "in Hz")
    fft_size: int = _field(128, "samples in a symbol")
    prefix: int = _field(16, "samples of cyclic prefix")
    subcarriers: int = _field(0, "those in use; 0 takes the burst's default")
    data_symbols: int = _field(0, "in a burst; 0 takes the burst's default")
    pilot_blocks: int = _field(4, "in a burst")
    delay_spread: int = _field(8, "the delay of the last path, in samples")
    preset: str = _field("clean", ", ".join(PRESETS))
    shared_offset_hz: float = _condition("shared_offset_hz")
    offset_spread_hz: float = _condition("offset_spread_hz")
    clock_ppm: float = _condition("clock_ppm")
    linewidth_hz: float = _condition("linewidth_hz")
    doppler_hz: float = _condition("doppler_hz")
    tone_db: float = _condition("tone_db")
    tone_frequency: float = _condition("tone_frequency")
    traffic_db: float = _condition("traffic_db")
    traffic_seconds: float = _condition("traffic_seconds")
    traffic_share: float = _condition("traffic_share")
    noisy_antenna_db: float = _condition("noisy_antenna_db")
    image_db: float = _condition("image_db")
    backoff_db: float = _condition("backoff_db")
    full_scale_db: float = _condition("full_scale_db")
    adc_bits: float = _condition("adc_bits", 0.0)
    radios: int = _field(0, "so many independent radios of one user each, at --snr-db each; 0 is synchronised users")
    ppm: float = _field(20.0, "how far their oscillators may be off, at 2.4 GHz")
    separate_radios: bool = _field(True, "false takes the receiver of one burst at a time, which loses collisions")
    waveform: str = _field("", "a description, as for `bpic decode`, whose bursts are sent in place of ours")
    blocks: bool = _field(False, "an uplink sends transport blocks on a grid; the default if its users have an MCS")
    mcs: int = _field(OWN_MCS, f"of all the uplink's users; {OWN_MCS} leaves each its own")
    harq: int = _field(1, "the most transmissions of a block")
    delay_spread_ns: float = _field(100.0, "RMS, of a TDL")
    interferer_share: float = _field(1.0, "of the uplink's band, on which another cell's user has --interference-db")

    def __post_init__(self) -> None:
        if self.ofdm and not self.slots:
            object.__setattr__(self, "slots", default_link(self.antennas, self.users, self.qam, self.codewords).slots)
        object.__setattr__(self, "slots", self.slots or (8 if self.payload_bits else 1))

    @property
    def link(self) -> Link:
        return Link(
            self.antennas,
            self.users,
            self.qam,
            self.slots,
            self.payload_bits or None,
            self.interleaver,
            self.interleaver_seed,
            self.coherence,
            self.codewords,
        )

    @property
    def own_functions(self) -> list[str]:
        """The names of the user's."""
        return list(filter(is_user_function, (self.detector, self.model)))

    @property
    def has_packets(self) -> bool:
        return self.ofdm and not self.waveform

    @property
    def burst(self) -> BurstFormat:
        return BurstFormat(
            self.link,
            sample_rate=self.sample_rate,
            fft_size=self.fft_size,
            prefix=self.prefix,
            subcarriers=self.subcarriers or DERIVED,
            data_symbols=self.data_symbols or DERIVED,
            pilot_blocks=self.pilot_blocks,
        )

    @property
    def es_n0_db(self) -> float:
        """One user's symbol energy at one antenna, over the noise. With OFDM, pilots and prefixes are not counted."""
        used = 1.0  # the share of the band, and of its noise
        if self.ofdm and not self.blocks:
            used = (self.subcarriers if self.waveform else self.burst.subcarriers) / self.fft_size
        return self.snr_db - 10 * math.log10(self.users * used)

    @property
    def eb_n0_db(self) -> float:
        """The same for a payload bit."""
        link = self.link
        return self.es_n0_db - 10 * math.log10(link.frame_bits / (link.users * link.slots))

    def measured(self, own: UserObjects | None = None) -> np.ndarray | None:
        if not self.matrices:
            return None
        if own and self.matrices in own.arrays:
            return own.arrays[self.matrices]
        variable, axes = self.matrices_variable or None, self.matrices_axes or None
        return _read_channels(self.matrices, file_version(self.matrices), self.antennas, self.users, variable, axes)

    def channel(self, seed: int, own: UserObjects | None = None) -> Channel:
        link = self.link
        return Channel(
            link.antennas,
            link.users,
            self.snr_db,
            self.correlation,
            self.rician_factor,
            self.estimation_error,
            link.coherence,
            seed,
            user_power_db=spread(self.power_spread_db, link.users),
            antenna_noise_db=spread(self.noise_spread_db, link.antennas),
            model=(own or UserObjects()).resolve("channel", self.model),
            sector_deg=self.sector_deg,
            angular_spread_deg=self.angular_spread_deg,
            matrices=self.measured(own),
            interference_db=self._interferers(),
            evm=self.evm,
        )

    def wideband_channel(self, seed: int) -> WidebandChannel:
        return WidebandChannel(
            self.antennas,
            self.users,
            self.snr_db,
            self.delay_spread,
            sample_rate=self.sample_rate,
            user_power_db=spread(self.power_spread_db, self.users),
            seed=seed,
            preset=self.preset,
            **self._conditions(),
        )

    def independent_radios(self, seed: int) -> IndependentRadios:
        """`snr_db` is that of the strongest."""
        check_station(self.burst, check_radios(self.burst, self.radios))
        return IndependentRadios(
            self.antennas,
            self.radios,
            self.snr_db,
            self.ppm,
            delay_spread=self.delay_spread,
            power_db=spread(self.power_spread_db, self.radios) or 0,
            sample_rate=self.burst.sample_rate,
            seed=seed,
            preset=self.preset,
            **self._conditions(),
        )

    def _conditions(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in CONDITIONS if getattr(self, name) != FIELDS[name].default}

    def _interferers(self) -> list[float] | None:
        if (
            not checks.integer("interferers", self.interferers, 0, checks.MAX_INTERFERERS)
            or self.interference_db <= NONE_DB
        ):
            return None
        return [self.interference_db - 10 * math.log10(self.interferers)] * self.interferers

    def noise(self, channel: Channel) -> dict[str, Any]:
        """What the receiver is told of the noise, as arguments of `Receiver.receive`."""
        learnt = checks.choice("noise_variance", self.noise_variance, ("stated", "learn")) == "learn"
        if learnt and self.noise_covariance:
            raise ValueError("noise_variance must be stated where noise_covariance is true, got learn")
        if self.noise_covariance:
            return {"noise_covariance": channel.noise_covariance}
        return {"noise_variance": "learn" if learnt else channel.noise_variance}

    def detector_of(self, own: UserObjects | None = None) -> Detector:
        error = self.estimation_error**2 if self.channel_error_variance == -1 else self.channel_error_variance
        return Detector(
            self.qam,
            (own or UserObjects()).resolve("detector", self.detector),
            self.iterations,
            self.tolerance,
            self.variance,
            None if self.damping == -1 else self.damping,
            error,
        )

    def receiver(self, own: UserObjects | None = None) -> Receiver:
        link = self.link
        decoder: str | PolarDecoder = checks.choice("decoder", self.decoder, DECODERS)
        if link.code is not None:
            decoder = PolarDecoder(
                link.code, self.decoder, self.list_size, bit_by_bit=self.bit_by_bit, bias=self.bias, plausibility=False
            )
        return Receiver(
            link,
            self.detector_of(own),
            self.list_size,
            self.rounds,
            decoder=decoder,
            max_log=self.max_log,
            plausibility=self.plausibility,
        )


def file_version(path: str) -> tuple[int, ...]:
    """What changes when a file is rewritten, or when the same name comes to mean another."""
    if not os.path.isfile(path):
        return ()
    status = os.stat(path)
    return status.st_ino, status.st_mtime_ns, status.st_size


@functools.lru_cache(maxsize=2)
def _read_channels(
    path: str, version: tuple[int, ...], antennas: int, users: int, variable: str | None, axes: str | None
) -> np.ndarray:
    return read_channels(path, antennas, users, variable, axes)


FIELDS = {field.name: field for field in dataclasses.fields(Case)}
OFDM_FIELDS = tuple(FIELDS)[tuple(FIELDS).index("ofdm") + 1 :]  #: those that only OFDM has
BLOCK_FIELDS = tuple(FIELDS)[tuple(FIELDS).index("blocks") :]  #: and only an uplink's blocks
SAMPLE_FIELDS = {"preset", "delay_spread", *CONDITIONS} - {"doppler_hz", "interference_db"}  #: that a grid lacks
