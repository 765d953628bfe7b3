"""A radio is live without a flag, a file never is, and what a radio loses is counted."""

import dataclasses
import time

import numpy as np
import pmt
import pytest

import air
import flow
from bpic.blocks.radio.batches import Batches
from bpic.blocks.radio.inflow import Inflow
from bpic.blocks.radio.neighbours import Source, source_of
from gnuradio import blocks, bpic, gr

pytestmark = pytest.mark.system

BUFFER = 400_000


@pytest.mark.parametrize(
    "chain, source",
    [
        ("file_meta_source0 multiply_const_cc3", Source.STORED),
        ("bpic_packet_transmitter0 bpic_wideband_emulator0", Source.STORED),
        ("file_source12 throttle0", Source.THROTTLED),
        ("source0 rational_resampler<IN_T,OUT_T,TAP_T>0", Source.RADIO),
        ("fmcomms2_source0", Source.RADIO),
        ("usrp_source0 throttle0", Source.RADIO),
        ("mine0", Source.UNKNOWN),
    ],
)
def test_stock_sources_are_known_by_their_names(chain, source):
    names = [*chain.split(), "receiver0"]
    edges = [f"{before}:0->{after}:0" for before, after in zip(names, names[1:])] + ["usrp_source1:0->file_sink0:0"]
    assert source_of("\n".join(edges), "receiver0") is source


def simulated(source, rate, stated, speed, seconds=3.0, can_wait=False):
    """A receiver that takes `speed` samples a second, on a clock of milliseconds. Also gives the samples lost."""
    inflow, taken, waiting, lost = Inflow(source, None, stated, BUFFER), 0, 0, 0
    for tick in range(int(1000 * seconds)):
        came = min(int(rate / 1000), BUFFER - waiting)
        waiting, lost = waiting + came, lost + (0 if can_wait else int(rate / 1000) - came)
        inflow.look(taken, waiting, tick / 1000)
        if not inflow.is_opening(waiting, tick / 1000):
            count = min(waiting, int(speed / 1000))
            taken, waiting = taken + count, waiting - count
    return inflow, lost


@pytest.mark.parametrize("source", [Source.RADIO, Source.UNKNOWN])
@pytest.mark.parametrize("rate, stated, speed", [(2e6, 2e6, 4e6), (5e4, 2e7, 1e6), (1e7, 2e6, 2e7), (1e7, 1e7, 1e6)])
def test_a_radio_is_live_at_its_true_rate_and_its_loss_is_counted(source, rate, stated, speed):
    inflow, lost = simulated(source, rate, stated, speed)
    assert inflow.is_live and inflow.rate == pytest.approx(rate, rel=0.01)
    assert inflow.lost_samples == pytest.approx(lost, rel=0.02) and inflow.congestions == (lost > 0)


@pytest.mark.parametrize("source, rate", [(Source.UNKNOWN, 5e7), (Source.THROTTLED, 2e6), (Source.STORED, 1e5)])
def test_a_source_that_can_wait_is_not_live(source, rate):
    inflow, _ = simulated(source, rate, 2e6, 1e6, can_wait=True)
    assert not inflow.is_live and inflow.lost_samples == 0


def test_a_replay_through_file_meta_source_is_not_shed(tmp_path):
    burst = air.burst_of(4, 2, sample_rate=2e9)
    graph, path = gr.top_block(), str(tmp_path / "air")
    sink = blocks.file_meta_sink(32, path, 2e9, 1, blocks.GR_FILE_FLOAT, True, 10**6, pmt.make_dict(), False)
    samples = air.heard(burst, 8, 7)
    graph.connect(flow.source(samples), sink)
    graph.run()
    sink.close()
    graph, receiver = gr.top_block(), bpic.packet_receiver(burst, vector=True)
    graph.connect(blocks.file_meta_source(path), receiver)
    flow.run(graph)
    assert air.received(burst, samples, live=True)[0].shed_packets() > 0
    assert receiver.shed_packets() == 0 and receiver.packets() == air.received(burst, samples, live=False)[0].packets()


class untagged_radio(gr.sync_block):
    """Paced by the clock. What is not fetched in time is lost."""

    def __init__(self, samples, rate, seconds):
        super().__init__("untagged_radio", None, [(np.complex64, samples.shape[1])])
        self.samples, self.rate, self.total = samples, rate, rate * seconds
        self.began, self.position, self.lost = None, 0, 0

    def work(self, inputs, outputs):
        self.began = self.began or time.monotonic()
        time.sleep(0.001)
        held = int((time.monotonic() - self.began) * self.rate) - self.position
        dropped = max(held - 20_000, 0)
        self.lost, self.position = self.lost + dropped, self.position + dropped
        start = self.position % len(self.samples)
        count = min(held - dropped, len(outputs[0]), len(self.samples) - start)
        outputs[0][:count] = self.samples[start : start + count]
        self.position += count
        return count if self.position < self.total else -1


def test_a_receiver_that_is_too_slow_for_an_untagged_radio_says_what_is_lost(capfd, monkeypatch):
    burst = dataclasses.replace(air.burst_of(2, 1), sample_rate=1e6)
    graph, radio = gr.top_block(), untagged_radio(air.heard(burst, 10), 1e6, 3.5)
    receiver = bpic.packet_receiver(burst, vector=True)
    run = receiver.run

    def slowly(inputs, outputs):
        if receiver.bursts() > 20:
            time.sleep(0.05)
        return run(inputs, outputs)

    receiver.run = slowly
    monkeypatch.setattr(Batches, "call_samples", lambda self, workers: 10_000)
    graph.connect(radio, receiver)
    flow.run(graph)
    assert radio.lost > 500_000 and receiver.lost_samples() > radio.lost / 2 and receiver.overflows() >= 1
    assert receiver.findings()[0]["code"] == "overflow" and "".join(capfd.readouterr()).count("source has lost") == 1
