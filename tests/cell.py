"""Slots of a 5G NR uplink for tests, on a grid and as samples."""

import numpy as np

import air
from bpic.channel.tdl import GridChannel
from bpic.nr import Pusch


def users_of(count, **fields):
    return [Pusch(**{"rnti": 1 + number, "dmrs_port": number, "mcs_index": 14} | fields) for number in range(count)]


def blocks_of(users, seed=0):
    rng = np.random.default_rng(seed)
    return [payload_of(user, rng) if user.control_bits else rng.bytes(user.tb_size // 8) for user in users]


def payload_of(user, rng):
    control = {name: rng.integers(0, 2, count).tolist() for name, count in user.control_bits.items()}
    return control | ({"data": rng.bytes(user.tb_size // 8)} if user.has_block else {})


def delivered(result):
    """As `blocks_of` has it."""
    control = {name: bits.tolist() for name, bits in result.control.items()}
    return (
        control | ({"data": result.data} if result.user.has_block else {}) if result.user.control_bits else result.data
    )


def noise(seed, *shape):
    return np.random.default_rng([seed, 1]).normal(size=(*shape, 2)).view(complex)[..., 0] / 2**0.5


def channel(uplink, antennas, layers, seed, model="tdl-c", delay_spread=200e-9, doppler_hz=0):
    times, frequencies = uplink.timing(0).starts / uplink.sample_rate, uplink.carriers * uplink.subcarrier_spacing
    return GridChannel(model, delay_spread, doppler_hz)(
        np.random.default_rng(seed), frequencies, times, antennas, layers
    )


def heard(uplink, grid, antennas, snr_db, seed=0, **fading):
    """`snr_db` is each layer's."""
    y = np.einsum("tfnk,tfk->tfn", channel(uplink, antennas, grid.shape[2], seed, **fading), grid)
    return y + noise(seed, *y.shape) * 10 ** (-snr_db / 20)


def on_the_air(uplink, slots, antennas=4, snr_db=25, seed=0, lead=700, **conditions):
    """Samples and blocks, from pairs of a slot's number and its users, or None for the standing ones."""
    layers, sent, blocks = max(sum(user.layers for user in users or uplink.users) for _, users in slots), [], []
    for index, (number, users) in enumerate(slots):
        users = uplink.users if users is None else uplink.checked(users)
        blocks.append(blocks_of(users, [seed, index]))
        own = (
            uplink.transmit(blocks[-1], number, users) if users else np.zeros((round(uplink.timing(number).length), 0))
        )
        sent.append(np.pad(own, ((0, 0), (0, layers - own.shape[1]))))
    return air.witness(
        np.pad(np.concatenate(sent), ((lead, 300), (0, 0))), antennas, seed, snr_db=snr_db, **conditions
    ), blocks


def standing(count, first=0):
    return [((first + index) % 20, None) for index in range(count)]


def data_of(slots):
    return [list(map(delivered, slot)) for slot in slots]


def describe(path, blocks=12, carrier="", users=("rnti = 7\nmcs_index = 14",), shared=""):
    tables = "".join(f"[[nr.users]]\n{user}\n" for user in users)
    with open(path, "w") as file:
        file.write(f"version = 2\n[nr]\nresource_blocks = {blocks}\n{carrier}\n[nr.pusch]\n{shared}\n{tables}")
    return path
