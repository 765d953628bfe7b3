"""How much work a burst gets, and by which detector."""

import numpy as np
import pytest

import air
import bpic
import lab
from bpic.ofdm.equaliser.decisions import KnownSymbols, SymbolEstimates
from bpic.ofdm.equaliser.detection import detect
from bpic.packets.receiver import PacketReceiver
from bpic.signals.burst import codewords
from bpic.signals.burst.decoder import DecodedBurst
from bpic.signals.burst.grid import Grid
from bpic.signals.burst.search import BurstSearch
from bpic.simulation import interval
from bpic.stream.receiver import DecodeOptions
from bpic.stream.stream import BurstStream

DETECTORS = ["mmse", "ep", "ib-pic-dsc", "zf", "oamp"]
BURST = air.burst_of(8, 2)


@pytest.mark.parametrize("detector", DETECTORS)
def test_any_detector_gets_packets_through_hard_air(detector):
    assert air.received(BURST, air.heard(BURST, 3, 15, preset="lab"), detector=detector, rounds=2)[0].packets() == 3


@pytest.mark.parametrize("snr_db, is_easy", [(20, True), (3, False)])
@pytest.mark.parametrize("detector", DETECTORS)
def test_the_symbols_are_those_of_the_chosen_detector(detector, snr_db, is_easy):
    keeping = DecodeOptions(keep_symbols=True, keep_estimate=True)
    (burst,) = PacketReceiver(BURST, detector).receive(air.heard(BURST, 1, snr_db), keeping)
    estimate, layout = burst.estimate, burst.estimate.layout

    def gives_the_same(name):
        symbols = SymbolEstimates.empty(layout)
        detect(estimate, estimate.y, bpic.Detector(16, name), KnownSymbols.pilots(layout), layout.data_rows, symbols)
        return np.allclose(layout.gather(*symbols)[0], burst.symbols, rtol=0, atol=1e-5)

    has_been_tracked = estimate.wander is not None
    assert has_been_tracked != is_easy and burst.tries == 1
    assert list(filter(gives_the_same, DETECTORS)) == [detector]


@pytest.mark.parametrize("preset", ["clean", "lab"])
def test_nothing_gets_past_a_useless_detector(preset):
    def guess(y, h, noise_variance, qam):
        return h[:, 0], np.full(h[:, 0].shape, 0.1)

    receiver, _ = air.received(BURST, air.heard(BURST, 1, preset=preset), detector=guess)
    assert (receiver.packets(), receiver.failed_packets()) == (0, 1)


@pytest.mark.parametrize("detector", ["mmse", "auto"])
def test_rounds_save_frames_at_the_edge(detector):
    burst = air.burst_of(6, 5, qam=4)
    samples = air.heard(burst, 4, 1.5)
    once, thrice = (air.received(burst, samples, detector=detector, rounds=rounds)[0] for rounds in (1, 3))
    assert interval(thrice.failed_frames(), thrice.frames())[1] < interval(once.failed_frames(), once.frames())[0]


def test_a_silent_user_costs_no_retries_and_passes_no_codeword():
    burst = air.burst_of(8, 4, "per_user")
    samples = air.heard(burst, 5, user_power_db=[0, 0, -200, 0])
    receiver, reports = air.received(burst, samples)
    assert receiver.tally.good == [5, 5, 0, 5] and not any(report["crc_ok"][2::4].any() for report in reports)
    assert [decoded.tries for decoded in PacketReceiver(burst).receive(samples)] == [1] * 5


def test_a_hurried_burst_is_not_fitted_to_its_decisions():
    samples = air.heard(BURST, 6, 1.2)
    patient, hurried = (
        PacketReceiver(BURST).receive(samples, DecodeOptions(hurried=flag, keep_estimate=True))
        for flag in (False, True)
    )
    assert all(burst.estimate.profile is None for burst in hurried)
    assert any(burst.estimate.profile is not None for burst in patient)


def decoded(burst, snr_db, count, options=None, detector="auto", **conditions):
    """Bursts on a channel each."""
    receiver = PacketReceiver(burst, detector)
    heard = (air.heard(burst, 1, snr_db, seed, **conditions) for seed in range(count))
    return [each for samples in heard for each in receiver.receive(samples, options) if isinstance(each, DecodedBurst)]


def delivered(bursts):
    return np.sum([[packet is not None for packet in burst.packets] for burst in bursts], axis=0)


@pytest.mark.parametrize("antennas, users, qam, snr_db", [(12, 4, 16, 20), (4, 2, 4, 16), (8, 3, 64, 28)])
def test_a_user_out_of_range_costs_no_further_try(antennas, users, qam, snr_db):
    burst = air.burst_of(antennas, users, "per_user", qam)
    bursts = decoded(burst, snr_db, 6, user_power_db=[0] * (users - 1) + [-25])
    assert delivered(bursts).tolist() == [6] * (users - 1) + [0]
    assert [each.tries for each in bursts] == [1] * 6 and not any(any(each.shed) for each in bursts)


@pytest.mark.parametrize("mode", ["joint", "per_user"])
@pytest.mark.parametrize("snr_db, conditions", [(-2, {}), (20, {"doppler_hz": 1100})])
def test_a_hopeless_burst_is_not_refitted(mode, snr_db, conditions):
    bursts = decoded(air.burst_of(12, 4, mode), snr_db, 6, **conditions)
    assert len(bursts) >= 4 and max(each.tries for each in bursts) <= 2
    assert not any(any(each.packets) or any(each.shed) or each.crc_ok.all(axis=0).any() for each in bursts)


@pytest.mark.parametrize("antennas, users, qam", [(4, 2, 16), (8, 2, 256)])
def test_a_burst_that_no_fit_could_save_is_fitted_only_for_its_codewords_sake(antennas, users, qam):
    burst, conditions = air.burst_of(antennas, users, "per_user", qam), {"doppler_hz": 900, "interference_db": 5}
    usual, patient = (
        decoded(burst, 20, 24, DecodeOptions(every_codeword=flag, keep_estimate=True), **conditions)
        for flag in (False, True)
    )
    assert len(usual) >= 8 and np.mean([each.estimate.profile is None for each in usual]) > 0.6
    assert np.mean([each.estimate.profile is None for each in patient]) < 0.2  # in which no user shows at all
    assert not any(each.crc_ok.all(axis=0).any() for each in patient)


@pytest.mark.parametrize("antennas, users", [(4, 2), (12, 4), (16, 8)])
@pytest.mark.parametrize("doppler_hz", [0, 300])
def test_the_snr_within_pilot_symbols_lies_just_above_the_truth_even_in_motion(antennas, users, doppler_hz):
    burst, snr_db = air.burst_of(antennas, users), 5
    search, measured = BurstSearch(burst), []
    for seed in range(8):
        samples = air.heard(burst, 1, snr_db, seed, doppler_hz=doppler_hz)
        (acquired,) = BurstStream(search).push([samples], search.acquire)
        measured.append(search.pilots.snr_in_symbols.upper_bound(acquired.estimate.y))
    of_all_users = np.mean(measured, axis=0).sum(keepdims=True)
    assert 0 < burst.band_snr_db(10 * np.log10(of_all_users))[0] - snr_db < 2


@pytest.mark.parametrize(
    "link, snr_db",
    [
        (bpic.Link(8, 2, 4, 128, 128, codewords="per_user"), -4.2),
        (bpic.Link(8, 2, 16, 64, 192, codewords="per_user"), 5),
        (bpic.Link(8, 2, 16, 64, 64, codewords="per_user"), -3),
        (bpic.Link(8, 2, 64, 42, 250), 5),
        (bpic.Link(4, 1, 256, 8, 32), 12),
    ],
)
def test_giving_up_loses_hardly_a_packet_that_patience_would_save(link, snr_db):
    """At the edge, for several rates and lengths. A patient receiver's packet is one whose codewords all pass."""
    bursts = decoded(bpic.BurstFormat(link), snr_db, 24, DecodeOptions(every_codeword=True))
    sent, by_patience = 24 * link.codewords_per_frame, sum(each.crc_ok.all(axis=0).sum() for each in bursts)
    assert 0.1 * sent < by_patience < 0.95 * sent
    assert delivered(bursts).sum() >= by_patience - 0.05 * sent


def test_every_codeword_changes_no_packet_but_passes_more_codewords():
    burst = air.burst_of(12, 4, "per_user")
    usual, patient = (decoded(burst, 1.5, 4, DecodeOptions(every_codeword=flag)) for flag in (False, True))
    assert [each.packets for each in usual] == [each.packets for each in patient]
    assert sum(each.crc_ok.sum() for each in usual) < sum(each.crc_ok.sum() for each in patient)


def test_cancelling_passed_codewords_saves_packets_at_a_high_load():
    burst = air.burst_of(4, 4, "per_user")
    linear, cancelling = (delivered(decoded(burst, 13, 12, detector=name)).sum() for name in ("mmse", "auto"))
    assert interval(linear, 48)[1] < interval(cancelling, 48)[0]


@pytest.mark.parametrize("antennas, users", [(4, 2), (12, 4), (32, 8)])
@pytest.mark.parametrize("doppler_hz", [0, 250])
def test_motion_is_found_only_where_there_is_some(antennas, users, doppler_hz):
    burst, keeping = air.burst_of(antennas, users), DecodeOptions(keep_estimate=True)
    bursts = decoded(burst, 20 if doppler_hz else 3, 5, keeping, doppler_hz=doppler_hz)
    found = np.array([each.estimate.doppler for each in bursts]) * burst.sample_rate / burst.fft_size / (2 * np.pi)
    assert len(found) == 5 and np.all((0.5 * doppler_hz <= found) & (found <= 1.5 * doppler_hz))


def test_a_false_pass_of_a_codeword_is_found_out_and_mended(monkeypatch):
    burst, decode, calls = air.burst_of(8, 2), codewords._decode, []

    def with_one_wrong_word(*arguments, **options):
        calls.append(result := decode(*arguments, **options))
        result.bits[3] ^= len(calls) == 1
        return result

    monkeypatch.setattr(codewords, "_decode", with_one_wrong_word)
    (result,) = PacketReceiver(burst).receive(air.heard(burst, 1, 3))
    assert calls[0].crc_ok.all() and result.packets[0] is not None and result.tries == 2


def test_noise_in_place_of_the_data_passes_no_codeword():
    burst = air.burst_of(4, 2, "per_user", 4)
    sent, grid = air.sent(burst, 40), Grid(burst)
    symbols = sent[300:-300].reshape(40, burst.length, 2)[:, : -burst.gap].reshape(40, burst.symbols, -1, 2)
    noise = np.random.default_rng(0).normal(size=(*symbols.shape, 2)) @ [0.7, 0.7j]
    is_data = np.isin(np.arange(burst.symbols), grid.data_symbols)[:, None, None]
    jammed = np.pad(np.where(is_data, noise, symbols).reshape(40, -1, 2), ((0, 0), (0, burst.gap), (0, 0)))
    bursts = PacketReceiver(burst).receive(bpic.WidebandChannel(4, 2, 20).apply(jammed.reshape(-1, 2)))
    assert len(bursts) == 40 and not any(each.crc_ok.any() for each in bursts)


def test_a_faint_interferer_that_the_pilots_miss_is_learnt_in_a_refit():
    burst = air.burst_of(12, 4, "per_user")
    samples = np.concatenate([air.heard(burst, 1, 4.5, seed=seed, interference_db=-10) for seed in range(100)])
    packets = [packet is not None for each in PacketReceiver(burst).receive(samples) for packet in each.packets]
    assert interval(sum(packets), len(packets))[0] > 0.95  # without that look at the noise, 92% arrive


def share_delivered(burst, captures, bursts):
    """Its 95% interval."""
    heard = [each for samples in captures for each in PacketReceiver(burst).receive(samples)]
    packets = delivered([each for each in heard if isinstance(each, DecodedBurst)]).sum()
    return interval(packets, bursts * burst.link.codewords_per_frame)


@pytest.mark.parametrize("antennas", [4, 16])
def test_a_joint_codeword_survives_two_users_who_cannot_be_told_apart(antennas):
    """Half of its LLRs are then huge and the others small, which must not make the search greedy."""
    burst, captures = air.burst_of(antennas, 4), []
    for seed in range(4):
        room = lab.Lab.drawn(np.random.default_rng(seed), antennas, 4)
        room.burst, room.margin_db, room.doppler = burst, 18, 0
        room.taps[:, 1] = np.exp(0.4j) * room.taps[:, 0] + 0.01 * room.taps[:, 1]
        captures.append(room.capture())
    assert share_delivered(burst, captures, 4 * lab.BURSTS)[0] > 0.8  # a greedy search delivers 20%


@pytest.mark.parametrize("antennas, users, level_db", [(3, 1, -3), (4, 2, -5)])
def test_an_interferer_with_little_colour_is_not_given_up_as_noise(antennas, users, level_db):
    burst = air.burst_of(antennas, users, "per_user")
    captures = [
        air.witness(air.sent(burst, 4, seed), antennas, seed, interferer=level_db, snr_db=10) for seed in range(24)
    ]
    assert share_delivered(burst, captures, 96)[0] > 0.7  # taken for noise, it leaves 50 to 60%


def test_refits_go_on_under_a_long_echo_although_the_first_passes_no_codeword():
    rng = np.random.default_rng([18, 1])
    room = lab.Lab.drawn(rng, *lab.SIZES[rng.integers(len(lab.SIZES))])
    lab.long_echoes(room)
    assert share_delivered(room.burst, [room.capture()], lab.BURSTS)[0] > 0.5  # one refit alone delivers a third
