"""A laboratory in which things go wrong. Its channel is plain NumPy, and shares no code with the emulator."""

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy.signal

import bpic
from bpic.ofdm import default_link
from bpic.packets import Packet, PacketCodec
from bpic.signals.burst.format import BurstFormat
from bpic.signals.burst.modulator import Modulator

BURSTS = 12
SIZES = ((1, 1), (2, 1), (4, 1), (2, 2), (4, 2), (4, 4), (8, 2), (8, 4), (12, 6), (16, 4))
Stage = Callable[[np.ndarray], np.ndarray]


@dataclasses.dataclass
class Lab:
    """Healthy until a fault changes it. Frequencies are in Hz, at 2 MS/s."""

    rng: np.random.Generator
    burst: BurstFormat
    margin_db: float  #: about so much more SNR than the link needs
    taps: np.ndarray  #: [delay, K, N]
    doppler: float
    radios: int = 1
    sent_qam: int = 0  #: if it is not the format's
    at_users: list[Stage] = dataclasses.field(default_factory=list)  #: each changes the samples [T, K]
    in_air: list[Stage] = dataclasses.field(default_factory=list)  #: [T, N], whose signal has a power of 1
    at_antennas: list[Stage] = dataclasses.field(default_factory=list)
    in_recorder: list[Stage] = dataclasses.field(default_factory=list)

    @classmethod
    def drawn(cls, rng: np.random.Generator, antennas: int, users: int) -> "Lab":
        qam, codewords = int(rng.choice([4, 16, 64])), str(rng.choice(["joint", "per_user"]))
        powers = np.exp(-np.arange(rng.integers(1, 8)) / rng.uniform(1, 4))
        taps = normal(rng, len(powers), users, antennas) * np.sqrt(powers / powers.sum())[:, None, None]
        taps /= np.sqrt((np.abs(taps) ** 2).sum(axis=0).mean(axis=1, keepdims=True) * users)
        burst = BurstFormat(default_link(antennas, users, qam, codewords))
        return cls(rng, burst, rng.uniform(8, 20), taps, doppler=rng.uniform(0, 15))

    @property
    def users(self) -> int:
        return self.burst.link.users

    @property
    def antennas(self) -> int:
        return self.burst.link.antennas

    @property
    def noise(self) -> float:
        needed_db = {4: 3, 16: 8, 64: 12}[self.burst.link.qam]
        gain = (self.antennas - self.users + 1) / self.users
        return gain * 10 ** (-(needed_db + self.margin_db) / 10)

    def _sent(self, count: int = BURSTS) -> np.ndarray:
        burst, link = self.burst, self.burst.link
        if self.sent_qam:
            burst = BurstFormat(default_link(link.antennas, link.users, self.sent_qam, link.codewords))
        codec = PacketCodec(burst)
        packets = [[Packet(self.rng.bytes(burst.packet_bytes)) for _ in range(codec.streams)] for _ in range(count)]
        bits = np.concatenate([codec.pack(each, number) for number, each in enumerate(packets)])
        x = Modulator(burst).modulate(bpic.Transmitter(burst.link).transmit(bits))
        pause = int(self.rng.choice([0, 0, 300, 5000] if self.radios == 1 else [100, 300]))
        x = np.pad(x.reshape(count, burst.length, -1), ((0, 0), (0, pause), (0, 0))).reshape(-1, link.users)
        return np.pad(x, ((self.rng.integers(500, 5000), 3000), (0, 0)))

    def _through_room(self, x: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """Each path is eight rays, with angles of their own, which add up to its tap at the start."""
        times = np.linspace(0, len(x), len(x) // 32)
        y = np.zeros((len(x), self.antennas), np.complex64)
        for delay, user in np.ndindex(taps.shape[:2]):
            shifts = self.doppler * np.cos(self.rng.uniform(0, 2 * np.pi, 8))
            rays = normal(self.rng, 8, self.antennas) * np.sqrt(np.mean(np.abs(taps[delay, user]) ** 2) / 8)
            rays += taps[delay, user] / 8 - rays.mean(axis=0)
            coarse = (tones(times, shifts) @ rays).astype(np.complex64)
            y += coarse[np.arange(len(x)) * len(coarse) // len(x)] * np.roll(x[:, [user]], delay).astype(np.complex64)
        return y

    def capture(self) -> np.ndarray:
        rng, x = self.rng, self._sent()
        x = np.stack([np.roll(own, rng.integers(4)) for own in x.T], axis=1) * 10 ** rng.uniform(-0.1, 0.1, self.users)
        x = x * tones(np.arange(len(x)), rng.uniform(-30e3, 30e3) + rng.uniform(-300, 300, self.users))
        for stage in self.at_users:
            x = stage(x)
        y = self._through_room(x, self.taps)
        for _ in range(self.radios - 1):
            other = np.resize(self._sent(2 * BURSTS)[rng.integers(4000) :], x.shape) * 10 ** rng.uniform(-0.2, 0.2)
            other = other * tones(np.arange(len(x)), rng.uniform(-45e3, 45e3, 1))
            y += self._through_room(other, normal(rng, *self.taps.shape) / np.sqrt(len(self.taps)))
        for stage in self.in_air:
            y = stage(y)
        y = y + normal(rng, *y.shape) * np.sqrt(self.noise) + 0.05 * normal(rng, self.antennas)
        y *= 10 ** rng.uniform(-0.15, 0.15, self.antennas)
        for stage in self.at_antennas + self.in_recorder:
            y = stage(y)
        return np.ascontiguousarray(y * 10 ** rng.uniform(-3, 0), np.complex64)


def normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def tones(times: np.ndarray, hertz: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(times, hertz) / BurstFormat.sample_rate)


def between(lab: Lab, low: float, high: float) -> float:
    """Evenly on a logarithmic scale."""
    return float(np.exp(lab.rng.uniform(np.log(low), np.log(high))))


def one_column(lab: Lab, count: int, change: Stage) -> Stage:
    chosen = lab.rng.integers(count)
    return lambda values: np.where(np.arange(count) == chosen, change(values[:, [chosen]]), values)


def low_snr(lab: Lab) -> None:
    if lab.users > 1 and lab.rng.random() < 0.3:
        lab.margin_db = lab.rng.uniform(6, 10)
        lab.at_users.append(one_column(lab, lab.users, lambda x: x * 10 ** (-(lab.margin_db + 3) / 20)))
    else:
        lab.margin_db = lab.rng.uniform(-12, 0)


def clipping(lab: Lab) -> None:
    limit = between(lab, 0.15, 1.0)
    lab.in_recorder.append(lambda y: np.clip(y.real, -limit, limit) + 1j * np.clip(y.imag, -limit, limit))


def dead_antenna(lab: Lab) -> None:
    is_off = lab.rng.random() < 0.3
    (lab.at_antennas if is_off else lab.in_air).append(one_column(lab, lab.antennas, lambda y: 0 * y))


def noisy_antenna(lab: Lab) -> None:
    size = between(lab, 10, 100)
    lab.in_air.append(one_column(lab, lab.antennas, lambda y: y + size * lab.noise**0.5 * normal(lab.rng, *y.shape)))


def misaligned_antenna(lab: Lab) -> None:
    shift, onset = round(between(lab, 20, 1500)) * lab.rng.choice([-1, 1]), lab.rng.choice([0, 0.5])

    def slipped(y: np.ndarray) -> np.ndarray:
        return np.where(np.arange(len(y))[:, None] >= onset * len(y), np.roll(y, shift), y)

    lab.at_antennas.append(one_column(lab, lab.antennas, slipped))


def unlocked_antenna(lab: Lab) -> None:
    hertz = lab.rng.permutation(np.linspace(-1, 1, lab.antennas)) * between(lab, 300, 30e3)
    if lab.rng.random() < 0.5:  # two radios
        hertz = (np.arange(lab.antennas) >= lab.antennas // 2) * hertz.max()
    lab.at_antennas.append(lambda y: y * tones(np.arange(len(y)), hertz))


def duplicate_antenna(lab: Lab) -> None:
    lab.in_recorder.append(lambda y: y[:, [0, *range(lab.antennas - 1)]])


def gain_changes(lab: Lab) -> None:
    dwell, step, channels = round(between(lab, 700, 8000)), between(lab, 1.5, 5), lab.rng.choice([1, lab.antennas])

    def stepped(y: np.ndarray) -> np.ndarray:
        return y * lab.rng.choice([1, step], (len(y) // dwell + 1, channels)).repeat(dwell, axis=0)[: len(y)]

    lab.at_antennas.append(stepped)


def late_user(lab: Lab) -> None:
    lab.at_users.append(one_column(lab, lab.users, lambda x: np.roll(x, round(between(lab, 20, 1500)))))


def silent_user(lab: Lab) -> None:
    lab.at_users.append(one_column(lab, lab.users, lambda x: 0 * x))


def carrier_offset(lab: Lab) -> None:
    if lab.users > 1 and lab.rng.random() < 0.7:
        hertz = lab.rng.permutation(np.linspace(-1, 1, lab.users)) * between(lab, 5e3, 45e3)
    else:
        hertz = np.array([lab.rng.uniform(280e3, 800e3) * lab.rng.choice([-1, 1])])
    lab.at_users.append(lambda x: x * tones(np.arange(len(x)), hertz))


def fast_fading(lab: Lab) -> None:
    lab.doppler = between(lab, 300, 2000)


def users_alike(lab: Lab) -> None:
    apart = between(lab, 0.003, 0.1)
    lab.taps[:, 1] = lab.taps[:, 0] * np.exp(2j * np.pi * lab.rng.random()) + apart * lab.taps[:, 1]
    lab.doppler = 0


def collisions(lab: Lab) -> None:
    lab.radios = int(lab.rng.integers(2, 5))


def interference(lab: Lab) -> None:
    kind, size = lab.rng.choice(["wide", "tone", "packets"]), between(lab, 0.5, 10)

    def added(y: np.ndarray) -> np.ndarray:
        times, source = np.arange(len(y)), normal(lab.rng, len(y), 1)
        if kind == "tone":
            source = tones(times, lab.rng.uniform(-7e5, 7e5, 1))
        if kind == "packets" or (kind == "wide" and lab.antennas == 1):  # to one antenna, that would be noise
            source *= (times % 2100 < 500)[:, None]
        return y + size * scipy.signal.fftconvolve(source, normal(lab.rng, 3, lab.antennas) / 3**0.5, axes=0)[: len(y)]

    lab.in_air.append(added)


def overflow(lab: Lab) -> None:
    def dropped(y: np.ndarray) -> np.ndarray:
        starts = lab.rng.integers(6000, len(y) - 9000, lab.rng.integers(1, 6))
        return np.delete(
            y, np.concatenate([start + np.arange(between(lab, 4, 4000), dtype=int) for start in starts]), 0
        )

    lab.in_recorder.append(dropped)


def iq_swapped(lab: Lab) -> None:
    lab.in_recorder.append(lambda y: y.imag + 1j * y.real)


def sample_rate(lab: Lab) -> None:
    up, down = [(2, 1), (5, 4), (24, 25), (6, 5), (128, 125), (501, 500)][lab.rng.integers(6)]
    lab.in_recorder.append(lambda y: scipy.signal.resample_poly(y, up, down))


def wrong_format(lab: Lab) -> None:
    lab.sent_qam = int(lab.rng.choice([qam for qam in (4, 16, 64) if qam != lab.burst.link.qam]))
    lab.margin_db += 9 * (lab.sent_qam > lab.burst.link.qam)


def no_signal(lab: Lab) -> None:
    lab.at_users.append(lambda x: 0 * x)


def phase_noise(lab: Lab) -> None:
    step = np.sqrt(2 * np.pi * between(lab, 200, 2000) / BurstFormat.sample_rate)
    lab.at_users.append(lambda x: x * np.exp(1j * np.cumsum(lab.rng.normal(0, step, x.shape), axis=0)))


def compression(lab: Lab) -> None:
    lab.at_users.append(lambda x: x / (np.abs(x) + between(lab, 0.01, 0.3)))


def long_echoes(lab: Lab) -> None:
    delay = round(between(lab, 25, 100))
    lab.in_air.append(lambda y: y + lab.rng.uniform(0.4, 0.9) * np.roll(y, (delay, 1), axis=(0, 1)))


Fault = Callable[[Lab], None]
#: those that have a code, which is their name
KNOWN: list[Fault] = [
    low_snr, clipping, dead_antenna, noisy_antenna, misaligned_antenna, unlocked_antenna, duplicate_antenna,
    gain_changes, late_user, silent_user, carrier_offset, fast_fading, users_alike, collisions, interference, overflow,
    iq_swapped, sample_rate, wrong_format, no_signal,
]  # fmt: skip
UNKNOWN: list[Fault] = [phase_noise, compression, long_echoes]
_OF_ARRAYS = {dead_antenna, noisy_antenna, misaligned_antenna, unlocked_antenna, duplicate_antenna}
_OF_SEVERAL_USERS = {late_user, silent_user, users_alike}


def can_have(faults: list[Fault], antennas: int, users: int) -> bool:
    if antennas == 1 and not _OF_ARRAYS.isdisjoint(faults):
        return False
    return collisions not in faults if users > 1 else _OF_SEVERAL_USERS.isdisjoint(faults)


def code_of(fault: Fault) -> str:
    return fault.__name__.replace("_", "-")
