"""Each finding names its user or antenna and the right number, on a channel model that is not the emulator."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

import air
import diagnosis
import lab
import stations
from bpic import captures
from bpic.inspection import CODES, diagnose
from bpic.inspection.glance import glance, glance_at_silence
from bpic.inspection.measure.nulling import without_known, without_strongest
from bpic.simulation import interval
from gnuradio import bpic

pytestmark = pytest.mark.system


def room(antennas, users, seed=0, margin_db=10):
    drawn = lab.Lab.drawn(np.random.default_rng(seed), antennas, users)
    drawn.burst, drawn.margin_db = air.burst_of(antennas, users, "per_user"), margin_db
    return drawn


def changed(stage, column, change):
    def spoil(drawn):
        def changing(values):
            values = values.copy()
            values[:, [column]] = change(values[:, [column]])
            return values

        getattr(drawn, stage).append(changing)

    return spoil


def mistuned(hertz):
    return lambda values: values * lab.tones(np.arange(len(values)), [hertz])


def stepped(y):
    return y * (1 + 2 * (np.arange(len(y)) // 1500 % 2))[:, None]


def alike(drawn):
    drawn.taps[:, 1], drawn.doppler = drawn.taps[:, 0] + 0.01 * drawn.taps[:, 1], 0


LATE, SILENT = changed("at_users", 1, lambda x: np.roll(x, 300)), changed("at_users", 0, np.zeros_like)
SHIFTED, UNLOCKED = changed("at_antennas", 2, lambda y: np.roll(y, -500)), changed("at_antennas", 1, mistuned(9000))
#: a code, the fault, a pattern whose group is the number, and its value with a tolerance
FAULTS = [
    ("late-user", LATE, r"user 1 come (\S+) samples", 300, 8),
    ("silent-user", SILENT, r"pilots of user (\d) show", 0, 0),
    ("carrier-offset", changed("at_users", 1, mistuned(25e3)), r"user 1 lies (\S+) kHz above", 25, 1),
    ("unlocked-antenna", UNLOCKED, r"antenna 1 turns .* about (\S+) Hz", 9000, 100),
    ("gain-changes", lambda drawn: drawn.at_antennas.append(stepped), r"by about (\d+) dB", 9.5, 2),
    ("misaligned-antenna", SHIFTED, r"antenna 2 (\S+) samples", -500, 5),
    ("duplicate-antenna", lab.duplicate_antenna, r"antenna (\d) repeats antenna 0", 1, 0),
    ("fast-fading", lambda drawn: setattr(drawn, "doppler", 900), r"spread of (\d+) Hz", 900, 400),
    ("users-alike", alike, r"users 0 and 1 have a correlation of (\S+):", 1, 0.02),
    (
        "unexplained",
        lambda drawn: drawn.at_users.append(lambda x: x / (abs(x) + 0.01)),
        r"distortion at (\S+) dB",
        -5,
        5,
    ),
]


def test_every_code_is_drawn_and_documented():
    of_stations = {"unheard-station", "same-station"}  # which test_network.py makes
    assert {lab.code_of(fault) for fault in lab.KNOWN} | {"unexplained"} | of_stations == set(CODES)
    manual = (Path(__file__).parents[2] / "docs/troubleshooting.md").read_text()
    assert all(f"`{code}`" in manual for code in CODES)


@pytest.mark.parametrize("sizes", [(3, 2), pytest.param((6, 5), marks=pytest.mark.slow)])
@pytest.mark.parametrize("code, spoil, pattern, value, tolerance", FAULTS, ids=[fault[0] for fault in FAULTS])
def test_the_cause_and_its_number(sizes, code, spoil, pattern, value, tolerance):
    drawn = room(*sizes, margin_db=7)
    spoil(drawn)
    first, *_ = diagnose(drawn.capture(), drawn.burst)
    assert first.code == code, first
    assert float(re.search(pattern, first.text)[1]) == pytest.approx(value, abs=tolerance), first


@pytest.mark.parametrize(
    "faults, codes",
    [
        ((LATE, SHIFTED), {"late-user", "misaligned-antenna"}),
        ((SILENT, UNLOCKED), {"silent-user", "unlocked-antenna"}),
        ((LATE, lab.iq_swapped), {"late-user", "iq-swapped"}),
        ((lab.dead_antenna, lab.overflow), {"dead-antenna", "overflow"}),
    ],
)
@pytest.mark.slow
def test_two_faults_are_both_found(faults, codes):
    drawn = room(4, 2)
    for fault in faults:
        fault(drawn)
    assert {finding.code for finding in diagnose(drawn.capture(), drawn.burst)} == codes


@pytest.mark.parametrize(
    "seed, codes",
    [
        pytest.param(2024, ["carrier-offset"], id="a user hidden by the others is neither silent nor weak"),
        pytest.param(2050, ["interference"], id="one faint burst locates no antenna"),
        pytest.param(2378, ["late-user", "interference"], id="a chance peak is no oscillator"),
        pytest.param(2416, ["iq-swapped", "gain-changes"], id="mirrored pilots are no collision"),
        pytest.param(2311, ["interference"], id="a surge beyond the pilots' is no gain"),
        pytest.param(2467, ["overflow"], id="a jump in time is no gain"),
        pytest.param(3133, ["overflow"], id="a torn burst among good ones is not weak"),
        pytest.param(3173, ["overflow"], id="a torn burst among good ones does not fade"),
        pytest.param(2254, ["gain-changes", "overflow"], id="a late jump is no fading"),
        pytest.param(2391, ["clipping"], id="heavy clipping does not make users alike"),
        pytest.param(2759, ["unexplained"], id="an echo's comb is no tone"),
        pytest.param(2334, ["sample-rate", "carrier-offset"], id="a mistuned signal is not a wider one"),
        pytest.param(2714, ["iq-swapped", "unlocked-antenna"], id="unlocked antennas are not a faint signal"),
        pytest.param(2447, ["unexplained"], id="a burst that has vanished is told"),
        pytest.param(2104, ["gain-changes"], id="a false start is no lost sample"),
        pytest.param(3052, ["late-user"], id="a burst that is not found does not double the period"),
        pytest.param(2757, ["interference", "late-user"], id="pilots that never showed have not stopped"),
        pytest.param(2998, ["clipping"], id="pilots that clipping suppresses have not stopped"),
        pytest.param(5161, [], id="a chance likeness of the data is no collision"),
        pytest.param(5303, [], id="nor is it on two antennas"),
        pytest.param(5876, ["carrier-offset", "low-snr"], id="an alias in weak pilots is no oscillator"),
        pytest.param(5918, ["unlocked-antenna", "users-alike"], id="unlocked antennas are no interferer"),
        pytest.param(5294, ["sample-rate", "silent-user"], id="the strongest direction need not be an interferer"),
        pytest.param(6778, ["sample-rate", "collisions"], id="prefixes that cancel each other are not faint"),
        pytest.param(6600, [], id="nor is it a lost burst"),
        pytest.param(9724, ["overflow"], id="torn bursts do not lead the search for the period"),
        pytest.param(9579, ["unexplained"], id="an echo in the gap is not the noise floor"),
        pytest.param(9750, ["interference"], id="pilots under a tone show no oscillator"),
        pytest.param(9754, ["misaligned-antenna", "carrier-offset"], id="an antenna that slips has lost no samples"),
        pytest.param(5436, ["unlocked-antenna", "gain-changes"], id="a step of the DC offset starts no burst"),
        pytest.param(9137, ["silent-user", "carrier-offset"], id="pilots on each other's subcarriers do not fade"),
        pytest.param(9456, ["clipping", "late-user"], id="a late user's clipped bursts are not the noise floor"),
        pytest.param(10228, ["silent-user"], id="another user's pilots are not a silent one's, mistuned"),
        pytest.param(10137, ["silent-user", "noisy-antenna"], id="nor with a noisy antenna"),
        pytest.param(10413, ["carrier-offset"], id="pilots that beat are no antenna's gain"),
        pytest.param(10752, ["carrier-offset"], id="nor a user's"),
        pytest.param(12136, ["iq-swapped", "fast-fading"], id="a burst that shows by luck proves no slight rate error"),
        pytest.param(11012, ["fast-fading"], id="a guess that makes the pilots fainter is wrong"),
        pytest.param(11169, [], id="an interferer that keeps one antenna's spectrum is no gain step"),
        pytest.param(12174, ["late-user", "low-snr"], id="a late user in the gap is no interferer"),
        pytest.param(14217, ["noisy-antenna", "fast-fading"], id="nor is a noisy antenna beside fading"),
        pytest.param(12955, ["sample-rate"], id="nor are gain steps under a drifting clock"),
        pytest.param(14279, ["unexplained"], id="an echo that one half of the capture favours is no slip"),
        pytest.param(14610, ["misaligned-antenna"], id="a delay that one look has missed is no echo"),
        pytest.param(14157, ["interference", "silent-user"], id="a side peak of the comb is no loss of samples"),
        pytest.param(14212, ["interference"], id="nor is the second side peak"),
        pytest.param(14647, ["interference"], id="pilots under a strong tone show no gain"),
        pytest.param(15655, ["noisy-antenna", "fast-fading"], id="one faded burst puts no carriers apart"),
        pytest.param(15635, ["clipping"], id="the DC that clipping leaves is no tone"),
        pytest.param(15537, ["collisions"], id="colliding bursts at a wrong rate do not fade"),
        pytest.param(11397, ["misaligned-antenna", "duplicate-antenna"], id="half the antennas slip and lose none"),
        pytest.param(12315, ["unlocked-antenna", "misaligned-antenna"], id="antennas out of step are no second radio"),
    ],
)
@pytest.mark.slow
def test_a_fault_is_not_taken_for_one_that_looks_like_it(seed, codes):
    drawn, _ = diagnosis.draw(seed)
    assert [finding.code for finding in diagnose(drawn.capture(), drawn.burst)] == codes


@pytest.mark.parametrize(
    "seed, codes",
    [
        (4117, {"noisy-antenna", "fast-fading"}),
        (4017, {"noisy-antenna", "low-snr"}),
        (4256, {"clipping", "low-snr"}),
        (4618, {"interference", "users-alike"}),
        (2195, {"interference", "late-user"}),
        (2496, {"interference", "overflow"}),
        (4318, {"interference", "sample-rate"}),
        (2237, {"fast-fading", "overflow"}),
        (2355, {"iq-swapped", "unlocked-antenna"}),
        (5475, {"fast-fading", "unlocked-antenna"}),
        (5818, {"collisions", "unlocked-antenna"}),
        (6616, {"sample-rate", "unlocked-antenna"}),
        (5796, {"misaligned-antenna", "wrong-format"}),
        (6716, {"unlocked-antenna", "wrong-format"}),
        (5718, {"late-user", "wrong-format"}),
        (6978, {"fast-fading", "wrong-format"}),
        (6418, {"clipping", "carrier-offset"}),
        (6297, {"silent-user", "carrier-offset"}),
        (5534, {"interference", "collisions"}),
        (5917, {"interference", "gain-changes"}),
        (6515, {"iq-swapped", "late-user"}),
        (9794, {"interference", "misaligned-antenna"}),
        (9657, {"interference", "gain-changes"}),
        (9275, {"interference", "late-user"}),
        (9114, {"interference", "collisions"}),
        (5554, {"fast-fading", "collisions"}),
        (9134, {"gain-changes", "collisions"}),
        (6174, {"carrier-offset", "overflow"}),
        (9575, {"noisy-antenna", "sample-rate"}),
        (7016, {"gain-changes", "carrier-offset"}),
        (9416, {"iq-swapped", "unlocked-antenna"}),
        (11216, {"fast-fading", "gain-changes"}),
        (11555, {"wrong-format", "gain-changes"}),
        (11315, {"fast-fading", "interference"}),
        (12075, {"carrier-offset", "interference"}),
        (11414, {"misaligned-antenna", "interference"}),
        (11814, {"interference", "low-snr"}),
        (11878, {"collisions", "low-snr"}),
        (12358, {"dead-antenna", "users-alike"}),
        (12694, {"interference", "silent-user"}),
        (12718, {"clipping", "low-snr"}),
        (11875, {"noisy-antenna", "carrier-offset"}),
        (14098, {"unlocked-antenna", "interference"}),
        (14794, {"unlocked-antenna", "interference"}),
        (14774, {"duplicate-antenna", "collisions"}),
        (14776, {"gain-changes", "collisions"}),
        (14376, {"noisy-antenna", "collisions"}),
        (15297, {"noisy-antenna", "collisions"}),
    ],
)
@pytest.mark.slow
def test_a_fault_is_found_under_one_that_hides_it(seed, codes):
    drawn, faults = diagnosis.draw(seed)
    assert set(map(lab.code_of, faults)) == codes
    assert {finding.code for finding in diagnose(drawn.capture(), drawn.burst)} == codes


def test_a_mended_capture_keeps_its_other_fault():
    both, _ = diagnosis.draw(4117)
    mended, faults = diagnosis.draw(4117, only="fast-fading")
    assert faults == [lab.fast_fading] and mended.doppler == both.doppler > 300
    assert both.in_air and not mended.in_air


@pytest.mark.parametrize("antennas, source", [(1, "tone"), (2, "tone"), (2, "wide"), (8, "wide")])
def test_nulling_takes_out_an_interferer_and_leaves_the_rest(antennas, source):
    rng, count = np.random.default_rng(0), 40_000
    rest = lab.normal(rng, count, antennas)
    sent = lab.tones(np.arange(count), [3e5]) if source == "tone" else lab.normal(rng, count, 1)
    cleaned = without_strongest(rest + 30 * sent * np.exp(2j * np.pi * rng.random(antennas)))
    assert np.var(cleaned) < 2
    kept = 1 if source == "tone" else 1 - 1 / antennas  # one direction of the rest goes with the interferer
    assert np.vdot(rest, cleaned).real / np.vdot(rest, rest).real == pytest.approx(kept, abs=0.1)


@pytest.mark.parametrize("gains", [[1, 1, 1], [1, 0.3j, 0, -2]])
def test_nulling_takes_antennas_that_are_copies(gains):
    samples = lab.normal(np.random.default_rng(0), 20_000, 1) * gains
    assert np.var(without_strongest(samples.astype("c8"))) < 1e-4


@pytest.mark.parametrize("paths, length", [(5, 36), (17, 144), (289, 4384)])
def test_a_known_signal_goes_with_all_its_echoes(paths, length):
    rng = np.random.default_rng(0)
    known, taps = lab.normal(rng, length), lab.normal(rng, paths, 3)
    rest = lab.normal(rng, length + paths - 1, 3)
    cleaned = without_known(rest + 30 * scipy.signal.convolve(known[:, None], taps / paths**0.5), known)
    assert np.var(cleaned - rest) < 2 * paths / (length - paths)  # each path takes one dimension of the rest


def test_the_flags_for_a_wrong_rate_and_a_mistuning_together_make_it_decode(command):
    wide = scipy.signal.resample_poly(air.heard(air.burst_of(2, 1), 8, 25), 2, 1)
    (wide * np.exp(2j * np.pi * 0.2 * np.arange(len(wide)))[:, None]).astype("c8").tofile("a.iq")
    words = "inspect", "a.iq", "--antennas", 2, "--users", 1, "--qam", 16, "--json"
    findings = json.loads(command(*words)[1])["findings"]
    assert [finding["code"] for finding in findings] == ["sample-rate", "carrier-offset"]
    flags = [word for finding in findings for word in re.search(r"--\w+ \S+$", finding["text"])[0].split()]
    mended = json.loads(command(*words, *flags)[1])
    assert mended["findings"] == [] and mended["bursts"]["decoded"] == 8


def jammed(drawn):
    drawn.in_air.append(lambda y: y + 2 * lab.normal(drawn.rng, len(y), 1) * lab.normal(drawn.rng, 1, y.shape[1]))


@pytest.mark.parametrize(
    "margin_db, faults, codes",
    [
        (-4, [], ["low-snr"]),
        (0, [jammed], ["interference"]),
        (10, [], []),
        (10, [LATE], []),
        (-4, [SILENT], []),
        (10, [lambda drawn: setattr(drawn, "doppler", 900)], []),
    ],
)
def test_a_glance_names_noise_and_interference_and_leaves_the_rest(margin_db, faults, codes):
    drawn = room(4, 2, margin_db=margin_db)
    for fault in faults:
        fault(drawn)
    assert [finding.code for finding in glance(drawn.capture(), drawn.burst)] == codes


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("taps", [[1], scipy.signal.firwin(31, 0.85), [0.06, 1, 0.06]], ids=["none", "steep", "droop"])
def test_noise_behind_a_radios_filter_is_no_signal(antennas, taps):
    burst, rng = air.burst_of(antennas, 1), np.random.default_rng(0)
    sent = air.sent(burst, 6)
    noise = lab.normal(rng, len(sent), antennas)
    quiet, faint = (scipy.signal.lfilter(taps, 1, y, axis=0).astype("c8") for y in (noise, noise + 0.7 * sent))
    assert [finding.code for finding in glance_at_silence(quiet, burst)] == ["no-signal"]
    assert glance_at_silence(faint, burst) == []
    if antennas == 1:
        assert [finding.code for finding in diagnose(quiet, burst)] == ["no-signal"]


@pytest.mark.slow
def test_a_fault_late_in_a_long_capture_and_a_row_for_the_lost_user(command):
    burst = air.burst_of(2, 2, "per_user")
    x = air.sent(burst, 400)
    x[330 * burst.length : 350 * burst.length, 1] = 0
    air.witness(x, 2, seed=0, snr_db=25).astype("c8").tofile("a.iq")
    found = captures.inspect("a.iq", "a.html", antennas=2, users=2, qam=16, codewords="per_user")
    assert [finding.code for finding in found.findings] == ["silent-user"]
    assert found.measured["bursts"]["found"] == 400
    assert found.measured["users"]["delivered"] == pytest.approx([1, 0.95], abs=0.01)
    assert re.search(r"<td>1</td><td>95%</td>", Path("a.html").read_text())


def test_a_user_who_never_sends_has_no_evm(command):
    burst = air.burst_of(4, 2, "per_user")
    air.witness(air.sent(burst, 8) * [1, 0], 4, seed=0, snr_db=25).astype("c8").tofile("a.iq")
    found = captures.inspect("a.iq", antennas=4, users=2, qam=16, codewords="per_user")
    present, absent = found.measured["users"]["evm"]
    assert present < 0.2 and np.isnan(absent)


def test_collisions_point_to_radios_which_gives_a_row_for_each_station(command):
    burst = stations.burst_of(4)
    stations.emulated(burst, stations.packets_of(burst, 3, 10), snr_db=20).tofile("a.iq")
    words = "inspect", "a.iq", "--antennas", 4, "--qam", 16, "--json"
    first = json.loads(command(*words, "--users", 1)[1])["findings"][0]
    assert first["code"] == "collisions" and "--radios 3" in first["text"]
    found = json.loads(command(*words, "--radios", 3)[1])
    assert found["findings"] == [] and found["stations"]["packets"] == [10, 10, 10]
    assert found["stations"]["snr_db"] == pytest.approx([20] * 3, abs=3)


def test_stations_that_send_the_same_data_are_no_echo():
    burst = stations.burst_of(4)
    first, *_ = diagnose(stations.emulated(burst, 3 * stations.packets_of(burst, 1, 10), snr_db=20), burst)
    assert first.code == "collisions" and "--radios 3, which brings 30 packets" in first.text


@pytest.mark.parametrize("is_noise", [True, False], ids=["noise", "gain"])
@pytest.mark.slow
def test_under_collisions_a_noisy_antenna_is_told_from_a_loud_one(is_noise):
    drawn = room(4, 1, margin_db=15)
    drawn.radios = 3
    if is_noise:
        changed("in_air", 2, lambda y: y + 10 * drawn.noise**0.5 * lab.normal(drawn.rng, *y.shape))(drawn)
    else:
        changed("at_antennas", 2, lambda y: 10 * y)(drawn)
    collisions, *others = diagnose(drawn.capture(), drawn.burst)
    assert collisions.code == "collisions" and [each.code for each in others] == ["noisy-antenna"] * is_noise
    if is_noise:
        excess_db = float(re.search(r"noise is (\S+) dB above the others' on antenna 2", others[0].text)[1])
        assert excess_db == pytest.approx(20, abs=5)  # the antennas' gains differ by up to 6 dB


def test_an_antenna_that_is_left_out_hides_no_slow_turn_of_the_others():
    drawn, _ = diagnosis.draw(16315)
    first, second, *_ = diagnose(drawn.capture(), drawn.burst)
    assert (first.code, second.code) == ("unlocked-antenna", "duplicate-antenna")
    assert "antennas 2, 3 turns" in first.text


def test_a_faint_second_radio_is_a_collision_where_it_spoils_the_bursts():
    burst = air.burst_of(1, 1, qam=64)
    own = air.sent(burst, 12)
    y = own + 0.38 * mistuned(25e3)(np.roll(own, 1700)) + 0.02 * lab.normal(np.random.default_rng(0), *own.shape)
    assert diagnose(y.astype("c8"), burst)[0].code == "collisions"


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.slow
def test_radios_that_start_within_a_symbol_of_each_other_collide(antennas):
    burst = air.burst_of(antennas, 1, qam=64)
    own, other = air.sent(burst, 12), mistuned(40e3)(np.roll(air.sent(burst, 12, seed=1)[1:], 110))
    y = air.witness(np.hstack([own, other]), antennas, seed=0, snr_db=25)
    assert diagnose(y.astype("c8"), burst)[0].code == "collisions"


@pytest.mark.parametrize("antennas, qam, hertz", [(1, 4, 20e3), (2, 16, 0), (4, 64, -7e3)])
@pytest.mark.slow
def test_a_second_radio_is_found_although_the_first_loses_nothing(antennas, qam, hertz):
    burst = air.burst_of(antennas, 1, qam=qam)
    own, other = air.sent(burst, 12), mistuned(hertz)(np.roll(air.sent(burst, 12, seed=1)[1:], 2000))
    rng = np.random.default_rng(0)
    channels = np.exp(2j * np.pi * np.outer([0, 1], np.arange(antennas)) / 3)
    y = np.hstack([own, 0.25 * other]) @ channels + 0.005 * lab.normal(rng, len(own), antennas)
    (finding,) = diagnose(y.astype("c8"), burst)
    packets = re.search(r"--radios 2, which brings (\d+) packets from a stretch that gave (\d+)", finding.text)
    assert finding.code == "collisions" and int(packets[1]) >= 22 and int(packets[2]) == 12


@pytest.mark.parametrize("sizes, level_db", [((1, 1), -6), ((2, 2), -3), ((4, 4), -6)])
@pytest.mark.slow
def test_pulses_weaker_than_the_users_show_at_the_edges_of_the_band(sizes, level_db):
    drawn = room(*sizes, seed=1, margin_db=18)
    drawn.burst = air.burst_of(*sizes, "per_user", qam=64)

    def pulsed(y):
        is_on = np.arange(len(y)) % 2100 < 500
        return y + 10 ** (level_db / 20) * is_on[:, None] * lab.normal(drawn.rng, len(y), 1)

    drawn.in_air.append(pulsed)
    (finding,) = diagnose(drawn.capture(), drawn.burst)
    measured_db = float(re.search(r"comes and goes, at (\S+) dB", finding.text)[1])
    assert finding.code == "interference" and measured_db == pytest.approx(level_db, abs=3)


@pytest.mark.parametrize("seed", [6, 14, 23], ids=["an early user", "a late user", "a collision"])
@pytest.mark.slow
def test_a_long_echo_is_not_taken_for(seed):
    rng = np.random.default_rng([seed, 77])
    drawn = lab.Lab.drawn(rng, *lab.SIZES[rng.integers(len(lab.SIZES))])
    lab.long_echoes(drawn)
    (finding,) = diagnose(drawn.capture(), drawn.burst)
    assert finding.code == "unexplained" and "long echoes" in finding.text


def test_a_short_file_is_named(command):
    samples = room(3, 2).capture()
    for antenna, count in enumerate((None, -900, 3000)):
        samples[:count, antenna].tofile(f"{antenna}.iq")
    (finding,) = captures.inspect(["0.iq", "1.iq", "2.iq"], users=2, qam=16, codewords="per_user").findings
    assert "antenna 2 ends after 3000 samples" in finding.text


def test_integers_after_a_quiet_start_are_recognised(command):
    parts = np.pad(air.heard(air.burst_of(2, 1), 6, 25), ((90_000, 0), (0, 0))).view(np.float32)
    np.round(parts * 25 + np.random.default_rng(0).normal(0, 1, parts.shape)).astype("i1").tofile("a.iq")
    assert "pass --datatype ci8" in captures.inspect("a.iq", antennas=2, users=1, qam=16).findings[0].text


@pytest.mark.parametrize(
    "wrong, told",
    [
        ({"fft_size": 128}, "an FFT size of 96, not 128"),
        ({"prefix": 6}, "a prefix of 12, not 6"),
        ({"prefix": 24}, "a prefix of 12, not 24"),
        ({"carriers": np.arange(-26, 46)}, "carriers from about -3"),
    ],
)
def test_a_description_that_does_not_fit_says_what_is_off(command, wrong, told):
    waveform = air.waveform_of("at once", users=2)
    air.waveform_capture(waveform, antennas=4, bursts=6)[1].tofile("a.iq")
    sizes = {"carriers": waveform.carriers, "fft_size": 96, "prefix": 12} | wrong
    np.savez("mine.npz", layout=waveform.layout, qam=16, **sizes)
    findings = captures.decode("a.iq", waveform="mine.npz", antennas=4).findings
    assert len(findings) == 1, findings
    (finding,) = findings
    assert finding.code == "wrong-format" and told in finding.text and ", and " not in finding.text


def test_a_description_is_not_taken_for_a_capture(command):
    layout = air.waveform_of("at once").layout
    np.savez("mine.npz", layout=layout, x=np.nan_to_num(layout), qam=16)
    status, _, err = command("decode", "mine.npz")
    assert status == 2 and "holds nothing received" in err


@pytest.mark.parametrize("kind", ["in turn", "combs", "at once"])
@pytest.mark.parametrize("code, delay, gain", [("late-user", 250, 1), ("silent-user", 0, 0)])
def test_users_of_another_waveform(command, kind, code, delay, gain):
    waveform, rng = air.waveform_of(kind, users=2), np.random.default_rng(0)
    data = bpic.Qam(16).points[rng.integers(0, 16, (4, waveform.data_elements, 2))]
    x = np.concatenate([np.pad(waveform.modulate(each), ((700, 700), (0, 0))) for each in data])
    x[:, 1] = gain * np.roll(x[:, 1], delay)
    air.witness(x, 4, seed=0, snr_db=25).astype("c8").tofile("a.iq")
    np.savez("mine.npz", layout=waveform.layout, qam=16, fft_size=96, prefix=12)
    first = captures.inspect("a.iq", waveform="mine.npz", antennas=4).findings[0]
    assert first.code == code and "user 1" in first.text, first


@pytest.mark.slow
@pytest.mark.timeout(3000)
def test_the_first_finding_is_right_in_nine_of_ten():
    cases = [diagnosis.run(seed) for seed in range(17000, 17800)]
    verdicts = [case.verdict for case in cases if case.has_loss and case.is_known]
    assert interval(verdicts.count("right"), len(verdicts))[0] > 0.9
    assert interval(verdicts.count("wrong"), len(verdicts))[0] < 0.02
    assert not any(case.findings for case in cases if case.group == "healthy")


@pytest.mark.parametrize("sizes", [(2, 2), (8, 3)])
@pytest.mark.parametrize(
    "change, level_db, code",
    [(lambda x: np.roll(x, 300), -16, "late-user"), (mistuned(25e3), -12, "carrier-offset")],
    ids=["late", "mistuned"],
)
@pytest.mark.slow
def test_a_weak_user_out_of_step_is_found_under_the_others(sizes, change, level_db, code):
    drawn = room(*sizes, seed=sum(sizes), margin_db=22)
    changed("at_users", 1, lambda x: 10 ** (level_db / 20) * change(x))(drawn)
    (finding,) = diagnose(drawn.capture(), drawn.burst)
    assert finding.code == code and "user 1" in finding.text
