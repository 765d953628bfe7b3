"""Makes PUSCH slots with Sionna, runs its receivers on them, and saves both in a folder. It does not need gr-bpic."""

import importlib.util
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from timing import best
from uplink_edge import snr_of_edge

SPACING, CARRIER = 30e3, 3.5e9
_MCS, _CELL = 14, 77  # 16-QAM at a rate of 0.54
_SYMBOL_RATE = SPACING * 14 / 15


class Case(NamedTuple):
    name: str
    antennas: int
    first_snr_db: float  #: at which the search for the edge begins
    users: int = 4
    layers: int = 1
    resource_blocks: int = 24
    model: str = "C"  #: a TDL channel of TR 38.901, or UMa
    delay_spread: float = 300e-9
    speed: float = 0  #: in m/s
    interferer_db: float | None = None  #: over the noise
    interferer_blocks: slice = slice(None)
    slots: int = 30


CASES = [
    Case("8×4", 8, 0),
    Case("4×4", 4, 6, model="B", delay_spread=100e-9),
    Case("16×8, two layers each", 16, -3, layers=2),
    Case("16×8 in UMa", 16, 2, layers=2, model="UMa"),
    Case("8×4, Doppler of 450 Hz", 8, 0, speed=38.6),
    Case("8×4, interferer at +10 dB", 8, 1, model="B", delay_spread=100e-9, interferer_db=10),
    Case("8×4, +18 dB on a third of the band", 8, 1, interferer_db=18, interferer_blocks=slice(6, 14)),
    Case("8×4, +18 dB, 4 resource blocks", 8, 2, resource_blocks=4, interferer_db=18, slots=100),
    Case("8×4, +18 dB, 106 resource blocks", 8, 1, resource_blocks=106, interferer_db=18, slots=10),
]


def _transmitter(case: Case, users: int, cell: int) -> Any:
    from sionna.phy import nr

    configs = [nr.PUSCHConfig(n_rnti=100 + user) for user in range(users)]
    for user, config in enumerate(configs):
        config.carrier.n_size_grid, config.carrier.n_cell_id = case.resource_blocks, cell
        config.carrier.subcarrier_spacing, config.tb.mcs_index = round(SPACING / 1e3), _MCS
        config.num_antenna_ports = config.num_layers = config.dmrs.length = case.layers
        config.dmrs.additional_position = 1
        config.dmrs.dmrs_port_set = list(range(user * case.layers, (user + 1) * case.layers))
    return nr.PUSCHTransmitter(configs)


def _paths(case: Case, users: int) -> list[tuple[Any, Any]]:
    from sionna.phy import channel

    if case.model != "UMa":
        moving = {"min_speed": case.speed, "num_rx_ant": case.antennas, "num_tx_ant": case.layers}
        model = channel.tr38901.TDL(case.model, case.delay_spread, CARRIER, **moving)
        return [model(case.slots, 14, _SYMBOL_RATE) for _ in range(users)]
    base, handset = (
        channel.tr38901.PanelArray(1, columns, "dual", "cross", pattern, CARRIER)
        for columns, pattern in ((case.antennas // 2, "38.901"), (1, "omni"))
    )
    model = channel.tr38901.UMa(CARRIER, "low", handset, base, "uplink", enable_pathloss=False)
    model.set_topology(*channel.gen_single_sector_topology(case.slots, users, "uma", max_ut_velocity=3))
    return [model(14, _SYMBOL_RATE)]


def _channels(case: Case, users: int) -> Any:
    """[slot, 1, antenna, user, layer, symbol, subcarrier], each user's with a mean power of 1 in each slot."""
    import torch
    from sionna.phy import channel

    frequencies = channel.subcarrier_frequencies(12 * case.resource_blocks, SPACING)
    slots = [
        torch.cat([channel.cir_to_ofdm_channel(frequencies, a[[slot]], tau[[slot]], True) for slot in range(len(a))])
        for a, tau in _paths(case, users)
    ]
    return torch.cat(slots, 3)


def _receivers(case: Case, transmitter: Any) -> dict[str, Callable[..., Any]]:
    """Its stock one, and the same with EP. Both estimate by least squares and linear interpolation."""
    from sionna.phy import mimo, nr, ofdm

    streams = mimo.StreamManagement(np.ones((1, case.users), bool), case.layers)
    detector = ofdm.EPDetector("bit", transmitter.resource_grid, streams, 4)
    return {
        "stock": nr.PUSCHReceiver(transmitter, stream_management=streams),
        "ep": nr.PUSCHReceiver(transmitter, mimo_detector=detector, stream_management=streams),
    }


def _run(case: Case) -> dict[str, Any]:
    import torch

    transmitter, h = _transmitter(case, case.users, _CELL), _channels(case, case.users)
    x, bits = transmitter(case.slots)
    signal = (h * x[:, None, None]).sum((3, 4))
    noise, foreign, power = torch.randn(signal.shape, dtype=signal.dtype), torch.zeros_like(signal), 1.0
    if case.interferer_db is not None:
        is_used = np.zeros(case.resource_blocks, np.float32)
        is_used[case.interferer_blocks] = 10 ** (case.interferer_db / 20)
        foreign = _channels(case, 1)[:, :, :, 0, 0] * torch.tensor(is_used.repeat(12))
        noise += foreign * _transmitter(case, 1, _CELL + 1)(case.slots)[0][:, None, 0]
        power += np.mean(is_used**2)
    results = {}
    for name, receiver in _receivers(case, transmitter).items():

        def received(snr_db: float, slots: slice, receiver: Any = receiver) -> Any:
            level = 10 ** (-snr_db / 10)
            return receiver(signal[slots] + noise[slots] * level**0.5, torch.tensor(np.float32(level * power)))

        def error_rate(snr_db: float, received: Any = received) -> float:
            decoded = torch.cat([received(snr_db, slice(first, first + 5)) for first in range(0, case.slots, 5)])
            return float((decoded != bits).any(-1).float().mean())

        results[f"{name}_edge"] = snr_of_edge(error_rate, case.first_snr_db + max(case.interferer_db or 0, 6), step=1)
        results[f"{name}_microseconds"] = best(lambda call=received: call(20, slice(2)), seconds=0)[0] / 2  # type: ignore[misc]
    shared = {"n_id": _CELL, "mcs_index": _MCS, "layers": case.layers, "dmrs_length": case.layers}
    users = [shared | {"rnti": 100 + user, "dmrs_port": user * case.layers} for user in range(case.users)]
    grids = {"signal": signal, "noise": noise, "foreign": foreign, "h": h.flatten(3, 4).movedim(3, -1)}
    return {
        **results,
        **{name: grid[:, 0].movedim(1, 3).contiguous().numpy() for name, grid in grids.items()},
        **{"name": case.name, "users": json.dumps(users), "bits": bits.numpy() > 0, "first": case.first_snr_db},
    }


def main() -> None:
    if importlib.util.find_spec("sionna") is None:
        sys.exit(1)
    import sionna.phy
    import torch

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    sionna.phy.config.seed = 1
    for number, case in enumerate(CASES):
        np.savez(Path(sys.argv[1]) / f"{number}.npz", **_run(case))


if __name__ == "__main__":
    main()
