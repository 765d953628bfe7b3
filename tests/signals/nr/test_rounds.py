"""Block errors near the edge, against one pass of EP that is told the channel and the interference."""

import numpy as np
import pytest

import bpic
import cell
from bpic.nr import Pusch, Uplink, UplinkReceiver
from bpic.simulation import interval


def told_errors(uplink, y, h, interferer, snr_db, blocks):
    users, antennas = uplink.users, y.shape[2]
    data = [t for t in range(14) if t not in users[0].dmrs_symbols]
    g = interferer[data].reshape(-1, antennas, 1)
    covariance = (g @ g.conj().swapaxes(1, 2) + np.eye(antennas)) * 10 ** (-snr_db / 10)
    found = bpic.Detector(16, "ep").detect(
        y[data].reshape(-1, antennas), h[data].reshape(len(g), antennas, -1), noise_covariance=covariance
    )
    llrs = (bpic.Qam(16).llr(found.mean[:, own].ravel(), found.variance[:, own].ravel()) for own in uplink.layers)
    return sum(
        not user.code.decode(llr * (1 - 2.0 * user.scrambling(len(llr)))).crc_ok for user, llr in zip(users, llrs)
    )


@pytest.mark.parametrize(
    "antennas, layers, blocks, snr_db, behind_db, conditions",
    [
        (8, 1, 12, -0.3, 0, {}),
        (8, 1, 12, -0.3, 0, {"doppler_hz": 450}),
        (16, 2, 8, -3.3, 0, {}),
        (4, 1, 12, 6.5, -1, {}),
        (8, 1, 12, 0.4, 2.5, {"inr_db": 18}),
        (8, 1, 12, 0.0, 2.5, {"inr_db": 10, "share": 0.5}),
        (8, 1, 4, 0.8, 2.5, {"inr_db": 15}),
        pytest.param(8, 1, 106, 0.4, 2.5, {"inr_db": 15}, marks=pytest.mark.slow),
    ],
)
def test_against_a_receiver_that_is_told(antennas, layers, blocks, snr_db, behind_db, conditions):
    users = [
        Pusch(rnti=number, mcs_index=14, layers=layers, dmrs_port=number * layers, dmrs_length=layers)
        for number in range(4)
    ]
    receiver, slots, ours, theirs = UplinkReceiver(users, antennas, blocks), 24, 0, 0
    uplink, other = (
        receiver.uplink,
        Uplink([Pusch(n_id=500, mcs_index=14, rb_count=int(blocks * conditions.get("share", 1)))], blocks),
    )
    for seed in range(slots):
        data = cell.blocks_of(uplink.users, seed)
        h = cell.channel(uplink, antennas, 4 * layers + 1, seed, doppler_hz=conditions.get("doppler_hz", 0))
        h, g = (
            h[..., 1:],
            h[..., 0]
            * 10 ** (conditions.get("inr_db", -200) / 20)
            * (np.arange(12 * blocks) < len(other.users[0].subcarriers))[:, None],
        )
        signal = np.einsum("tfnk,tfk->tfn", h, uplink.grid(data, 0))
        rest = cell.noise(seed, *signal.shape) + g * other.grid(cell.blocks_of(other.users, seed), 0)
        theirs += told_errors(uplink, signal + rest * 10 ** (-snr_db / 20), h, g, snr_db, data)
        results = receiver.receive_grid(signal + rest * 10 ** (-(snr_db + behind_db) / 20), 0)
        ours += sum(result.data != block for result, block in zip(results, data))
    assert theirs > 8 and interval(ours, 4 * slots)[1] <= interval(theirs, 4 * slots)[1]


def test_a_clean_slot_takes_no_round_and_a_hopeless_one_few():
    receiver = UplinkReceiver(cell.users_of(4), 8, 12)
    grid = receiver.uplink.grid(cell.blocks_of(receiver.uplink.users), 0)
    rounds = [receiver.receive_grid(cell.heard(receiver.uplink, grid, 8, snr_db), 0)[0].rounds for snr_db in (20, -10)]
    assert rounds[0] == 0 and rounds[1] <= 2


def test_antennas_with_unequal_noise():
    receiver = UplinkReceiver(cell.users_of(2), 6, 12)
    data = cell.blocks_of(receiver.uplink.users)
    y = cell.heard(receiver.uplink, receiver.uplink.grid(data, 0), 6, 12)
    y += cell.noise(1, *y.shape) * [0, 0, 0, 3, 6, 9]
    assert [each.data for each in receiver.receive_grid(y * [1, 0.1, 5, 1, 1, 0], 0)] == data


def zero_forcing(y, h, noise_variance, qam):
    inverse = np.linalg.pinv(h)
    return (inverse @ y[..., None])[..., 0], noise_variance[:, None] * np.sum(np.abs(inverse) ** 2, axis=2)


def zero_forcing_llr(y, h, noise_variance, qam):
    return bpic.Qam(qam).llr(*zero_forcing(y, h, noise_variance, qam))


@pytest.mark.parametrize("detector", ["mmse", "ep", "b-pic-dsc", "mmse-sic", zero_forcing, zero_forcing_llr])
def test_other_detectors_take_part(detector):
    users = [Pusch(rnti=1, mcs_index=4), Pusch(rnti=2, mcs_index=20, dmrs_port=2, layers=2, first_rb=1)]
    receiver = UplinkReceiver(users, 12, 4, detector=detector)
    data = cell.blocks_of(receiver.uplink.users)
    y = cell.heard(receiver.uplink, receiver.uplink.grid(data, 0), 12, 15)
    assert [each.data for each in receiver.receive_grid(y, 0)] == data


def test_it_is_that_detectors_output_that_is_decoded():
    receiver = UplinkReceiver(cell.users_of(1), 2, 4, detector=lambda *given: -zero_forcing_llr(*given))
    y = cell.heard(receiver.uplink, receiver.uplink.grid(cell.blocks_of(receiver.uplink.users), 0), 2, 30)
    assert not receiver.receive_grid(y, 0)[0].crc_ok
