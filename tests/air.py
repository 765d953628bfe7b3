"""Bursts of packets, and a second model of real air that shares no code with the emulator."""

import numpy as np
import scipy.signal

import flow
from bpic import ofdm
from bpic.packets import Packet, PacketCodec
from bpic.signals.burst.frontend import SlotObserver
from bpic.signals.burst.modulator import Modulator
from gnuradio import bpic, gr


def burst_of(antennas, users, codewords="joint", qam=16, **sizes):
    return bpic.BurstFormat(ofdm.default_link(antennas, users, qam, codewords), **sizes)


def sent(burst, count, seed=0):
    """`count` bursts of full packets, with silence before and after, [T, K]."""
    codec, rng = PacketCodec(burst), np.random.default_rng(seed)
    packets = [[Packet(rng.bytes(burst.packet_bytes)) for _ in range(codec.streams)] for _ in range(count)]
    bits = np.concatenate([codec.pack(each, number) for number, each in enumerate(packets)])
    return np.pad(Modulator(burst).modulate(bpic.Transmitter(burst.link).transmit(bits)), ((300 + seed, 300), (0, 0)))


def heard(burst, count, snr_db=20, seed=0, **channel):
    link = burst.link
    return bpic.WidebandChannel(link.antennas, link.users, snr_db, seed=seed, **channel).apply(sent(burst, count, seed))


def received(burst, samples, most=10**7, **options):
    """The `packet_receiver` after a run on `samples`, and its reports."""
    graph, receiver = gr.top_block(), bpic.packet_receiver(burst, vector=True, **options)
    graph.connect(flow.source(samples.astype(np.complex64)), receiver)
    reports = flow.listen(graph, receiver, "reports")
    flow.run_in_pieces(graph, most)
    return receiver, reports()


def tones(frequencies, count, block=256):
    """exp(2πj·f·n) as [n, f], from two short tables, since the exponential is slow."""
    coarse, fine = (np.exp(2j * np.pi * np.outer(n, frequencies)) for n in (range(0, count, block), range(block)))
    return (coarse[:, None] * fine).reshape(-1, len(frequencies))[:count]


def witness(
    x,
    antennas,
    seed,
    offsets=0,
    ppm=0,
    linewidth=0,
    doppler=0,
    interferer=None,
    tone=None,
    traffic=None,
    rate=2e6,
    snr_db=20,
):
    """Six equal paths. Levels are in dB against all users' power on one antenna."""
    rng, users = np.random.default_rng(seed), x.shape[1]

    def normal(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5

    def through(source, level_db):
        return (
            scipy.signal.fftconvolve(source[:, None], normal(3, antennas), axes=0)[: len(source)]
            * (users * 10 ** (level_db / 10) / 3) ** 0.5
        )

    if ppm:
        fine = scipy.signal.resample_poly(x, 16, 1, window=("kaiser", 4))
        x = np.stack(
            [np.interp(np.arange(len(x)) * 16 * (1 + ppm * 1e-6), np.arange(len(fine)), user) for user in fine.T], 1
        )
    times = np.arange(len(x)) / rate
    walk = np.cumsum(rng.normal(size=x.shape) * (2 * np.pi * linewidth / rate) ** 0.5, axis=0)
    x = x * np.exp(1j * (2 * np.pi * times[:, None] * offsets + walk))
    y = normal(len(x), antennas) * (users * 10 ** (-snr_db / 10)) ** 0.5
    for user, delay in np.ndindex(users, 6):
        shifts = doppler * np.cos(rng.uniform(0, 2 * np.pi, 12 if doppler else 1))
        rays = tones(shifts / rate, len(x)) * np.roll(x[:, user], delay)[:, None]
        y += rays @ normal(len(shifts), antennas) / (6 * len(shifts)) ** 0.5
    if interferer is not None:
        y += through(normal(len(x)), interferer)
    if tone is not None:
        y += through(np.exp(2j * np.pi * rng.uniform(-0.35, 0.35) * np.arange(len(x))), tone)
    if traffic is not None:
        y += through(normal(len(x)) * ((np.arange(len(x)) + rng.integers(2000)) % 2000 < 400), traffic)
    return y


def qpsk(seed, *shape):
    return np.exp(0.5j * np.pi * (np.random.default_rng(seed).integers(0, 4, shape) + 0.5))


def waveform_of(kind, users=3, subcarriers=72, size=96, prefix=12):
    layout = np.full((16, subcarriers, users), np.nan, complex)
    if kind == "in turn":
        layout[:users] = qpsk(0, users, subcarriers, 1) * np.eye(users)[:, None]
    elif kind == "combs":
        layout[[2, 11]] = (
            qpsk(1, 2, subcarriers, 1) * (np.arange(subcarriers)[:, None] % users == np.arange(users)) * users**0.5
        )
    elif kind == "scattered":
        for t in range(16):
            for k in range(users):
                places = slice((3 * t + k) % 12, None, 12)
                layout[t, places], layout[t, places, k] = 0, 2 * qpsk(t, subcarriers // 12)
    else:
        layout[:2] = qpsk(2, 2, subcarriers, users)
    return bpic.Waveform(layout, fft_size=size, prefix=prefix)


def waveform_capture(waveform, antennas=8, bursts=2, snr_db=25, qam=16, **channel):
    x = bpic.Qam(qam).points[np.random.default_rng(0).integers(0, qam, (waveform.data_elements, waveform.users))]
    samples = np.tile(np.pad(waveform.modulate(x), ((333, 40), (0, 0))), (bursts, 1))
    channel.setdefault("delay_spread", min(waveform.prefix[-1] // 2, 6))
    return x, bpic.WidebandChannel(antennas, waveform.users, snr_db, **channel).apply(samples)


def decoded_by_stages(burst, samples):
    """Each burst's `Reception`, from the y and H that the front end writes out."""
    receiver = bpic.Receiver(burst.link)
    return [receiver.receive(each.y, each.h, each.noise_variance) for each in SlotObserver(burst).receive(samples)]
