"""Timed bursts, on a clock that the tests move, and into a stand-in for UHD's sink."""

import time
import types

import numpy as np
import pmt
import pytest

import air
import flow
from bpic.packets import schedule
from gnuradio import bpic, gr

BURST = air.burst_of(2, 2)


class doubling_radio(gr.sync_block):
    """As a two-channel B210, whose clock doubles while its sink starts."""

    def __init__(self):
        super().__init__("doubling_radio", [np.complex64] * 2, None)
        self.ahead, self.due, self.stopped_at = time.time() - time.monotonic(), [], None

    def get_time_now(self):
        now = time.monotonic() + self.ahead
        return types.SimpleNamespace(get_real_secs=lambda: now)

    def start(self):
        time.sleep(0.2)
        self.ahead += self.get_time_now().get_real_secs()
        self.started_at = self.get_time_now().get_real_secs()
        return True

    def work(self, inputs, outputs):
        tags = self.get_tags_in_window(0, 0, len(inputs[0]), pmt.intern("tx_time"))
        self.due += [sum(pmt.to_python(tag.value)) for tag in tags]
        return len(inputs[0])

    def stop(self):
        self.stopped_at = self.get_time_now().get_real_secs()
        return True


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("timing", [{}, {"period": 0.01, "start_time": 1}])
def test_times_count_on_the_started_radio_and_the_last_burst_leaves(tmp_path, separate, timing):
    (tmp_path / "in").write_bytes(bytes(5 * BURST.packet_bytes))
    graph, radio = gr.top_block(), doubling_radio()
    if separate:
        sender = bpic.ofdm_modulator(BURST, radio_clock=radio.get_time_now, **timing)
        graph.connect(bpic.packet_framer(BURST, str(tmp_path / "in")), bpic.transmitter(BURST.link), sender)
    else:
        sender = bpic.packet_transmitter(BURST, str(tmp_path / "in"), radio_clock=radio.get_time_now, **timing)
    for user in range(2):
        graph.connect((sender, user), (radio, user))
    flow.run(graph)
    ended_at = radio.get_time_now().get_real_secs() if separate else radio.stopped_at
    assert len(radio.due) == 5 and radio.started_at < radio.due[0] and radio.due[-1] + 2e-3 < ended_at


@pytest.fixture
def clock(monkeypatch):
    now = types.SimpleNamespace(seconds=50.0)
    monkeypatch.setattr(schedule, "time", types.SimpleNamespace(monotonic=lambda: now.seconds, time=lambda: 2e9))
    return now


@pytest.mark.parametrize("period", [None, BURST.length / 2e6])
def test_bursts_stay_back_to_back_behind_a_sink_that_blocks(clock, period):
    plan = schedule.Schedule(BURST, 0.5, period)
    times = [sum(plan.next(BURST.length))]
    for _ in range(200):
        clock.seconds = 50 + times[-1] - 0.02
        times.append(sum(plan.next(BURST.length)))
    assert np.diff(times) == pytest.approx(BURST.length / 2e6)
    clock.seconds += 1
    assert sum(plan.next(BURST.length)) == pytest.approx(clock.seconds - 50 + schedule.LEAD, abs=0.003)


def test_a_clock_that_is_set_back_is_followed(clock):
    ahead = [1000.0]
    plan = schedule.Schedule(BURST, radio_clock=lambda: clock.seconds + ahead[0])
    assert sum(plan.next(BURST.length)) == pytest.approx(1050.1)
    clock.seconds, ahead[0] = 51.0, -51.0
    assert sum(plan.next(BURST.length)) == pytest.approx(0.1, abs=1e-5)


def test_a_clock_must_be_a_function():
    with pytest.raises(ValueError, match="radio_clock must be a function"):
        bpic.packet_transmitter(BURST, radio_clock=5.0)


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("timing", [{}, {"period": BURST.length / 2e6}])
def test_a_usrp_gets_idle_ticks_between_timed_bursts_that_keep_their_period(tmp_path, separate, timing):
    (tmp_path / "in").write_bytes(bytes(5 * BURST.packet_bytes))
    graph, options = gr.top_block(), {"vector": True, "radio_clock": time.monotonic, **timing}
    if separate:
        sender = bpic.ofdm_modulator(BURST, **options)
        graph.connect(bpic.packet_framer(BURST, str(tmp_path / "in")), bpic.transmitter(BURST.link), sender)
    else:
        sender = bpic.packet_transmitter(BURST, str(tmp_path / "in"), **options)
    sink = flow.sink(graph, sender, 0, "c", 2)
    flow.run(graph)
    tags = flow.tags_of(sink)
    starts, times = np.array([(item, sum(value) * 2e6) for item, key, value in tags if key == "tx_time"]).T
    ends = np.array([item + 1 for item, key, _ in tags if key == "tx_eob"])
    assert len(times) == len(ends) == 5 and np.min(np.diff(times)) == pytest.approx(BURST.length, abs=0.01)
    assert np.all(np.diff(times) - (ends - starts)[:-1] > 3)
