"""What the packet blocks do when no option is given."""

import numpy as np
import pytest

import air
import flow
from gnuradio import blocks, bpic, filter, gr

pytestmark = pytest.mark.system

BURST = air.burst_of(1, 1)


@pytest.fixture
def payload(tmp_path):
    (tmp_path / "in").write_bytes(np.random.default_rng(0).bytes(3000))
    return tmp_path / "in"


def sender_in(graph, burst, payload, separate, **options):
    if not separate:
        return bpic.packet_transmitter(burst, str(payload), **options)
    modulator = bpic.ofdm_modulator(burst, **options)
    graph.connect(bpic.packet_framer(burst, str(payload)), bpic.transmitter(burst.link), modulator)
    return modulator


def samples_of(burst, payload, separate=False, **options):
    graph = gr.top_block()
    sink = flow.sink(graph, sender_in(graph, burst, payload, separate, **options), 0, "c", 1)
    flow.run(graph)
    return np.array(sink.data(), np.complex64)


@pytest.mark.parametrize("separate", [False, True])
def test_a_file_arrives_whole_behind_stock_resamplers_and_filters(payload, separate):
    graph, copy = gr.top_block(), payload.with_name("out")
    delay = filter.fft_filter_ccf(1, [0] * 500 + [1] + [0] * 499)
    chain = filter.rational_resampler_ccc(5, 2), filter.rational_resampler_ccc(2, 5), delay
    graph.connect(sender_in(graph, BURST, payload, separate), *chain, bpic.packet_receiver(BURST, copy))
    flow.run(graph)
    assert copy.read_bytes() == payload.read_bytes()


class pluto_sink(gr.sync_block):
    """By the name of IIO's block, which sends only whole buffers."""

    def __init__(self):
        super().__init__("fmcomms2_sink", [np.complex64], None)
        self.samples = []

    def work(self, inputs, outputs):
        self.samples.append(inputs[0].copy())
        return len(inputs[0])


@pytest.mark.parametrize("separate", [False, True])
def test_the_last_burst_fills_a_plutos_buffer(payload, separate):
    graph, sink = gr.top_block(), pluto_sink()
    graph.connect(sender_in(graph, BURST, payload, separate), blocks.multiply_const_cc(1), sink)
    flow.run(graph)
    samples, plain = np.concatenate(sink.samples), samples_of(BURST, payload)
    assert len(samples) % 0x8000 == 0 and np.array_equal(np.trim_zeros(samples), np.trim_zeros(plain))


@pytest.mark.parametrize("separate", [False, True])
def test_the_samples_fit_a_dac(payload, separate):
    parts = samples_of(BURST, payload, separate).view(np.float32)
    assert 0.4 < np.abs(parts).max() <= 0.8


@pytest.mark.parametrize("block", [bpic.packet_transmitter, bpic.packet_framer])
def test_one_user_of_joint_codewords_is_refused(block):
    with pytest.raises(ValueError, match="per_user"):
        block(air.burst_of(2, 2), user=1)


@pytest.mark.parametrize("kind, radios", [("station", 1), ("station", 2), ("user", 1)])
def test_a_sender_who_comes_after_the_first_whole_file_is_heard(payload, kind, radios):
    burst, rng = air.burst_of(2, 1) if kind == "station" else air.burst_of(2, 2, "per_user"), np.random.default_rng(0)
    first, second = (samples_of(burst, payload, **{kind: number}) for number in range(2))
    y = np.concatenate([np.outer(first, [1, 1]), np.zeros((300_000, 2)), np.outer(second, [1, -1])])
    y = y + 0.003 * rng.standard_normal((len(y), 2, 2)) @ [1, 1j]
    graph, copy, throttle = gr.top_block(), payload.with_name("out"), blocks.throttle(16, 1.5e5)
    throttle.set_max_noutput_items(2048)
    receiver = bpic.packet_receiver(burst, copy, vector=True, radios=radios)
    graph.connect(flow.source(y.astype(np.complex64)), throttle, receiver)
    flow.run(graph)
    assert receiver.bursts() == 2 * -(-3000 // burst.packet_bytes)
