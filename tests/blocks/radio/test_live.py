"""A live receiver keeps to its air time. The quick tests run on a clock that counts the steps' costs."""

import dataclasses
import os
import subprocess
import sys
import types

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import air
import flow
import stations
from bpic.blocks.radio import pacing, stream_block
from bpic.blocks.radio.batches import Batches
from bpic.blocks.radio.inflow import Inflow
from bpic.blocks.radio.neighbours import Source
from bpic.packets import receiver as packets_receiver
from bpic.signals.burst import budget, ladder, steps
from bpic.signals.burst.collisions import resolver, segments
from bpic.signals.burst.collisions import stations as station_search
from bpic.signals.burst.collisions.search import PreambleSearch
from bpic.stream import delegation
from bpic.stream.balance import Balance
from bpic.stream.budget import TARGET_LOAD, TimeBudget
from gnuradio import blocks, bpic, gr
from helpers import ROOT, wait_until

pytestmark = pytest.mark.system

BURST = air.burst_of(12, 4, "per_user")
CLEAN_SECONDS = 0.4 * BURST.length / BURST.sample_rate


@pytest.fixture
def model_clock(monkeypatch):
    """A clean burst takes 0.4 of its air time, and each later step its cost in the table, less the next's."""
    clock, take = types.SimpleNamespace(now=0.0, sleep=lambda seconds: None), ladder.take
    clock.perf_counter = lambda: clock.now

    def timed(step, state):
        own_costs = {steps.first_estimate: 1, steps.study_pilots: 0.3, steps.fit_pilots: 0.5}
        clock.now += CLEAN_SECONDS * own_costs.get(step.run, step.cost)
        take(step, state)

    monkeypatch.setattr(ladder, "take", timed)
    for module in (budget, pacing, stream_block, packets_receiver):
        monkeypatch.setattr(module, "time", clock)
    bpic.packet_receiver(BURST).engine.receiver.rehearse(False, None)  # so that no kernel is still to compile
    return clock


def on_a_channel_each(snrs_db, **conditions):
    return np.concatenate(
        [air.heard(BURST, 1, snr_db, seed, **conditions)[300 + seed : -300] for seed, snr_db in enumerate(snrs_db)]
    )


def by_burst(reports, field):
    return np.array([report[field] for report in reports], bool)


@pytest.mark.parametrize("most", [BURST.length, 10**7])
@pytest.mark.parametrize("snr_db, conditions", [(4, {}), (20, {"doppler_hz": 280})])
def test_hard_air_fills_the_budget_and_no_more(model_clock, snr_db, conditions, most):
    samples = on_a_channel_each([snr_db] * 30, **conditions)
    live, reports = air.received(BURST, samples, most, live=True)
    shed, ok = by_burst(reports, "packet_shed"), by_burst(reports, "packet_ok")
    assert live.bursts() == 30 and 0.7 < live.load() < 1
    assert live.shed_packets() == shed.sum() > 0 and live.hurried_bursts() == shed.any(axis=1).sum()
    assert not (shed & ok).any() and live.packets() + live.failed_packets() == 120 and live.packets() >= 16


def test_what_is_left_goes_to_the_likeliest_bursts(model_clock):
    """Bursts at the edge alternate with those that need one more step. The time is enough for a third of all."""
    _, reports = air.received(BURST, on_a_channel_each([2.5, 5.5] * 15), live=True)
    ok = by_burst(reports, "packet_ok")
    assert ok[1::2].mean() > 0.6 and ok[::2].mean() < 0.1


def test_with_one_user_out_of_range_the_others_lose_nothing(model_clock):
    live, _ = air.received(BURST, on_a_channel_each([20] * 20, user_power_db=[0, 0, 0, -21]), live=True)
    assert live.tally.good[:3] == [20] * 3 and live.load() < 1


@pytest.mark.parametrize("load, least_share", [(1.5, 0.45), (4, 0.12)])
def test_colliding_stations_get_what_the_time_allows_and_the_rest_is_shed(model_clock, monkeypatch, load, least_share):
    """It would take that `load` to receive all, of which the search has a quarter."""
    burst = stations.burst_of(5)
    seconds_a_sample, search, attempt = load / burst.sample_rate, PreambleSearch.find, PreambleSearch.confirm

    def timed_search(self, samples, starts, is_keen):
        model_clock.now += 0.25 * seconds_a_sample * len(starts)
        return search(self, samples, starts, is_keen)

    def timed_attempt(self, samples, likely):
        model_clock.now += 0.75 * seconds_a_sample * burst.length / 3
        return attempt(self, samples, likely)

    monkeypatch.setattr(PreambleSearch, "find", timed_search)
    monkeypatch.setattr(PreambleSearch, "confirm", timed_attempt)
    for module in (resolver, segments, station_search):
        monkeypatch.setattr(module, "time", model_clock)
    samples = stations.emulated(burst, stations.packets_of(burst, 3, 100))
    live, _ = air.received(burst, samples, live=True, radios=3)
    assert live.load() < 1 and live.damaged_bursts() == 0 and live.packets() > least_share * 300
    assert live.shed_packets() == pytest.approx(live.missing_packets(), rel=0.15) and live.shed_packets() > 75


def test_a_file_is_shed_only_if_it_is_called_live():
    burst = dataclasses.replace(BURST, sample_rate=2e9)  # no machine keeps up with that
    samples, timed = on_a_channel_each([5] * 6), [(0, "rx_time", (5, 0.0))]
    shed = {}
    for live, tags in ((None, []), (None, timed), (False, timed), (True, [])):
        graph, receiver = gr.top_block(), bpic.packet_receiver(burst, vector=True, live=live)
        graph.connect(flow.source(samples, tags), receiver)
        flow.run(graph)
        shed[live, bool(tags)] = receiver.shed_packets() > 0
        assert receiver.bursts() == 6 and receiver.packets() + receiver.shed_packets() >= 23
    assert shed == {(None, False): False, (None, True): False, (False, True): False, (True, False): True}


@given(st.lists(st.tuples(st.floats(1e-4, 0.05), st.floats(0, 1)), min_size=1, max_size=50))
def test_a_budget_is_never_overdrawn_by_more_than_it_can_save(calls):
    account, busy, history = TimeBudget(most_saved=0.01), 0.0, []
    for air_seconds, share in calls:
        busy = share * account.allowance(air_seconds)
        account.spend(busy, air_seconds)
        history.append(busy - TARGET_LOAD * air_seconds)
    assert np.cumsum(history[::-1]).max() <= 0.01 + 1e-12


@pytest.mark.parametrize(("buffer_bursts", "saved_bursts"), [(120, 30), (1000, 48)])
def test_a_long_buffer_lets_no_hard_burst_delay_the_others_for_long(buffer_bursts, saved_bursts):
    samples = buffer_bursts * BURST.length
    live = pacing.Pacing(Batches(BURST.length, 12, 1), samples, Inflow(Source.STORED, True, BURST.sample_rate, samples))
    live.after_call(10_000 * BURST.length, busy_seconds=0.0, has_shed=False)
    assert live.allowance(0) == pytest.approx(saved_bursts * BURST.length / BURST.sample_rate)


@pytest.mark.parametrize("while_running", [False, True])
@pytest.mark.parametrize(("antennas", "users", "whole_bursts"), [(4, 2, 90), (12, 4, 30)])
def test_set_workers_gives_a_helper_whole_stretches(antennas, users, whole_bursts, while_running, monkeypatch):
    monkeypatch.setattr(Balance, "update", lambda *call: None)  # equal stretches, however fast each core is
    burst = air.burst_of(antennas, users)
    samples, graph, receiver = air.heard(burst, 8)[300:-300], gr.top_block(), bpic.packet_receiver(burst, vector=True)
    graph.connect(blocks.vector_source_c(samples.ravel(), True, antennas), receiver)
    if while_running:
        graph.start()
    receiver.set_workers(2)
    helpers, stretches = receiver.engine.helpers, []
    helpers.submit = lambda *call, submit=helpers.submit: stretches.append(call[-1]) or submit(*call)
    if not while_running:
        graph.start()
    wait_until(lambda: len(stretches) >= 12)
    graph.stop()
    graph.wait()
    hop = receiver.engine.receiver.search.hop
    assert max(map(len, stretches)) * hop > 0.9 * whole_bursts * burst.length
    assert receiver.packets() == receiver.bursts() >= receiver.nitems_read(0) // burst.length - 1


def test_set_workers_feeds_more_workers_than_the_buffer_holds_bursts_for(monkeypatch):
    monkeypatch.setattr(Batches, "room_samples", lambda self, workers: 2 * self.length)
    burst, count, workers = air.burst_of(4, 2), 400, 4
    samples = np.tile(air.heard(burst, 10)[300:-300], (count // 10, 1))
    graph, receiver = gr.top_block(), bpic.packet_receiver(burst, vector=True, workers=workers)
    wait_until(lambda: receiver.engine.helpers.ready() == workers - 1)
    graph.connect(flow.source(np.pad(samples, ((0, 600), (0, 0)))), receiver)
    stretch_counts, cut = [], delegation.cut
    monkeypatch.setattr(delegation, "cut", lambda *sizes: stretch_counts.append(sizes[1]) or cut(*sizes))
    flow.run_in_pieces(graph, 10**7)
    assert receiver.input_buffer_items // 2 < (workers - 1) * burst.length
    assert np.median(stretch_counts) == workers
    assert receiver.packets() == receiver.bursts() == count


@pytest.mark.parametrize("workers", [2, 3])
def test_helpers_lose_no_burst_at_the_end_and_keep_the_order(workers):
    burst = air.burst_of(4, 2)
    samples = np.tile(air.heard(burst, 10)[300:-300], (33, 1))
    receiver, reports = air.received(burst, samples, workers=workers)
    assert receiver.packets() == 330 and np.all(np.diff([report["sample"] for report in reports]) > 0)


def test_kernels_for_hard_air_compile_elsewhere_while_clean_bursts_go_on(monkeypatch, capfd):
    compiled = []
    monkeypatch.setattr(packets_receiver.PacketReceiver, "warm_up", lambda self, separate: bool(compiled))
    monkeypatch.setattr(
        packets_receiver.PacketReceiver,
        "compile_later_kernels",
        lambda self: types.SimpleNamespace(done=lambda: bool(compiled), exception=lambda: None),
    )
    slow = dataclasses.replace(BURST, sample_rate=1e3)  # time is never short
    graph, receiver = gr.top_block(), bpic.packet_receiver(slow, vector=True, live=True)
    source = flow.source(on_a_channel_each([20, 5]))
    graph.connect(source, receiver)
    monkeypatch.setattr(pacing, "_SHORT_OF_TIME", 0)
    flow.run(graph)
    assert receiver.packets() >= 4 and receiver.shed_packets() == 8 - receiver.packets() > 0
    assert "compiling" in "".join(capfd.readouterr())
    compiled.append(receiver.packets())
    source.rewind()
    flow.run(graph)
    assert receiver.packets() == compiled[0] + 8


def test_a_live_waveform_receiver_leaves_out_refits_and_no_burst(monkeypatch):
    monkeypatch.setattr(pacing.Pacing, "allowance", lambda self, samples: 0.0)
    waveform = air.waveform_of("combs")
    sent, samples = air.waveform_capture(waveform, bursts=6)
    for live in (False, True):
        block = bpic.waveform_receiver(waveform, 8, vector=True, live=live)
        graph = gr.top_block()
        graph.connect(flow.source(samples), block)
        means = flow.sink(graph, block, 0, "c", 3)
        flow.run(graph)
        assert (block.bursts(), block.hurried_bursts()) == (6, 6 * live)
        assert np.abs(np.reshape(means.data(), (-1, 3)) - np.tile(sent, (6, 1))).mean() < 0.1


COLD_START = """
import air
from bpic.packets.receiver import PacketReceiver
from bpic.simd import compiler
def loaded():
    return {(kernel, len(kernel.signatures)) for kernel in compiler._kernels}
burst = air.burst_of(6, 3, "per_user")
clean, *hard = (air.heard(burst, 2, *case[:1], **case[1]) for case in [
    (20, {}), (4, {}), (20, {"doppler_hz": 400}), (9, {"preset": "lab"}), (20, {"offset_spread_hz": 6000})])
receiver = PacketReceiver(burst)
was_cached, before = receiver.warm_up(), loaded()
assert all(all(each.packets) for each in receiver.receive(clean)) and loaded() == before
if not was_cached:
    receiver.compile_later_kernels().result()
    assert receiver.warm_up() and loaded() != before
before = loaded()
for samples in hard:
    receiver.receive(samples)
assert loaded() == before
print(was_cached)
"""


@pytest.mark.parametrize("is_cold", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_no_burst_waits_for_a_kernel_after_the_warm_up(is_cold, tmp_path):
    environment = (
        os.environ | {"PYTHONPATH": str(ROOT / "tests")} | ({"NUMBA_CACHE_DIR": str(tmp_path)} if is_cold else {})
    )
    done = subprocess.run(
        [sys.executable, "-c", COLD_START], env=environment, capture_output=True, text=True, timeout=280
    )
    assert done.returncode == 0, done.stderr
    assert not is_cold or done.stdout.strip() == "False"


@pytest.mark.slow
@pytest.mark.parametrize("row", range(8))
def test_behind_a_paced_source_no_sample_is_lost(row, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import airs
    import live

    kind = airs.AIRS[row]
    size = airs.USUAL._replace(bursts=50)
    burst, samples = airs.received(size, kind)
    result = live.run_live(burst, samples, live.rate_for_clean_load(size, kind), 2.0)
    assert result.dropped_samples == 0 and result.last_load < 1
    assert not kind.weak_user_db or min(result.delivered[:-1]) == 1
