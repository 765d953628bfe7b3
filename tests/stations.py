"""Independent radios on the air, by our emulator or by GNU Radio's stock blocks."""

import functools

import numpy as np

import flow
from bpic.packets import Packet, PacketCodec
from bpic.packets.signal import PacketSignal
from bpic.signals.burst.decoder import DecodedBurst
from bpic.signals.burst.modulator import Modulator
from bpic.signals.burst.shapes import Scheme
from bpic.signals.signal import ReceiverSettings
from gnuradio import bpic, channels, gr


@functools.cache
def burst_of(antennas, qam=16, **sizes):
    return bpic.BurstFormat(bpic.ofdm.default_link(antennas, 1, qam), **sizes)


def receiver_for(burst, radios=None):
    return PacketSignal(burst, radios).receiver(burst.link.antennas, ReceiverSettings())


def packets_of(burst, radios, count, seed=0):
    rng = np.random.default_rng(seed)
    return [[Packet(rng.bytes(burst.packet_bytes)) for _ in range(count)] for _ in range(radios)]


def streams(burst, packets, seed=0, rates=None):
    """The samples of stations 0, 1, ... that send these packets, at any `rates` of a QAM order and a code rate."""
    signal, schemes = PacketSignal(burst), [rate and Scheme.of(*rate) for rate in rates or [None] * len(packets)]
    return [signal.station_samples(number, zip(own), seed, schemes[number]) for number, own in enumerate(packets)]


def emulated(burst, packets, seed=0, rates=None, **channel):
    """What the array hears of them."""
    air = bpic.IndependentRadios(burst.link.antennas, len(packets), sample_rate=burst.sample_rate, seed=seed, **channel)
    return np.concatenate(list(air.mix(streams(burst, packets, seed, rates))))


def in_flat_air(antennas, *radios, snr_db=20, seed=0):
    """Each radio is its samples, its first sample and its offset in Hz. Returns the channels too."""
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(max(len(x) + start for x, start, _ in radios) + 3000, 2 * antennas)).view(complex)
    y *= 10 ** (-snr_db / 20) / np.sqrt(2)
    channels = np.exp(2j * np.pi * rng.random((len(radios), antennas)))
    for (x, start, hertz), h in zip(radios, channels):
        y[start : start + len(x)] += np.outer(x * np.exp(2j * np.pi * hertz / 2e6 * np.arange(len(x))), h)
    return y.astype(np.complex64), channels


def unnumbered(burst, packets, rng):
    """One radio's samples with packets of version 1, and gaps under 400 samples."""
    codec, transmitter, modulator = PacketCodec(burst), bpic.Transmitter(burst.link), Modulator(burst)
    bursts = [modulator.modulate(transmitter.transmit(codec.pack([each], n)))[:, 0] for n, each in enumerate(packets)]
    padded = [np.pad(samples, (0, rng.integers(400 - burst.gap))) for samples in bursts]
    return np.pad(np.concatenate(padded), (rng.integers(burst.length), 100))


def through_stock_blocks(burst, packets, snr_db, seed=0):
    """Each path is a stock Channel Model, with a 5-tap channel and its radio's oscillator."""
    rng, graph, sinks = np.random.default_rng(seed), gr.top_block(), []
    for own in packets:
        source, ppm = flow.source(unnumbered(burst, own, rng)), rng.uniform(-20, 20)
        for _ in range(burst.link.antennas):
            taps = rng.normal(size=(5, 2)) @ [1, 1j] / np.sqrt(10)
            path = channels.channel_model(0.0, ppm * 2400 / burst.sample_rate, 1 + ppm * 1e-6, taps.tolist())
            graph.connect(source, path)
            sinks.append(flow.sink(graph, path, 0, "c", 1))
    flow.run(graph)
    paths = [np.array(sink.data(), np.complex64) for sink in sinks]
    length = max(map(len, paths))
    heard = np.array([np.pad(path, (0, length - len(path))) for path in paths])
    heard = heard.reshape(len(packets), burst.link.antennas, length).sum(axis=0).T
    noise = rng.normal(size=(*heard.shape, 2)) @ [1, 1j] * 10 ** (-snr_db / 20) / np.sqrt(2)
    return np.ascontiguousarray(heard + noise, np.complex64)


def data_of(results):
    return [each.packets[0].data for each in results if isinstance(each, DecodedBurst) and each.packets[0]]


def lost(burst, packets, samples):
    """How many of the packets do not arrive. None may come twice, and none may be wrong."""
    got = data_of(receiver_for(burst, max(len(packets), 2)).receive(samples))
    sent = {packet.data for own in packets for packet in own}
    assert len(got) == len(set(got)) and set(got) <= sent
    return len(sent) - len(got)


def receive_in_flowgraph(burst, samples, **options):
    """The block, and its PDUs as (metadata, bytes)."""
    graph, receiver = gr.top_block(), bpic.packet_receiver(burst, vector=True, **options)
    graph.connect(flow.source(samples), receiver)
    pdus = flow.listen(graph, receiver, "pdus")
    flow.run(graph)
    return receiver, [(metadata, bytes(data)) for metadata, data in pdus()]
