"""The flat-fading channel as a block."""

import os
from typing import Any

import numpy as np

from ...chain.link import Link, check_link
from ...channel import Channel
from ...files import read_channels
from ..runtime.block import Port, setter
from ..runtime.framed import FramedBlock, batch_slots


def observation_ports(link: Link, slots: int, noise_length: int) -> list[Port]:
    """y, H and, unless its length is 0, the noise variance, for a unit of `slots` slots."""
    ports = [
        Port(np.complex64, check_link(link).antennas, slots),
        Port(np.complex64, link.antennas * link.users, slots, link.coherence),
    ]
    return ports + [Port(np.float32, noise_length, slots, link.coherence)] * bool(noise_length)


class channel_emulator(FramedBlock):
    """x[K] to y[N], and for each `coherence` slots one H[N·K] and one noise variance.

    The options are those of `bpic.Channel`. `matrices` may also name a file. With `antenna_noise_db` the noise
    variance is a vector of N. Each run starts the channel afresh.
    """

    set_snr_db, set_correlation, set_seed = setter("snr_db"), setter("correlation"), setter("seed")
    set_rician_factor, set_estimation_error = setter("rician_factor"), setter("estimation_error")
    set_user_power_db, set_antenna_noise_db = setter("user_power_db"), setter("antenna_noise_db")
    set_model, set_sector_deg, set_matrices = setter("model"), setter("sector_deg"), setter("matrices")
    set_angular_spread_deg = setter("angular_spread_deg")
    set_interference_db, set_evm = setter("interference_db"), setter("evm")

    def __init__(
        self,
        link: Link,
        snr_db: float = 0,
        correlation: float = 0,
        rician_factor: float = 0,
        estimation_error: float = 0,
        seed: int = 0,
        user_power_db: Any = None,
        antenna_noise_db: Any = None,
        model: str = "rayleigh",
        sector_deg: float = 120,
        angular_spread_deg: float = 10,
        matrices: Any = None,
        interference_db: Any = None,
        evm: Any = 0,
    ) -> None:
        y, h, noise = observation_ports(link, 1, 1 if antenna_noise_db is None else check_link(link).antennas)
        super().__init__(
            link,
            [Port(np.complex64, link.users)],
            [y, h._replace(optional=True), noise._replace(optional=True)],
            batch_slots(link),
            snr_db=snr_db,
            correlation=correlation,
            rician_factor=rician_factor,
            estimation_error=estimation_error,
            seed=seed,
            user_power_db=user_power_db,
            antenna_noise_db=antenna_noise_db,
            model=model,
            sector_deg=sector_deg,
            angular_spread_deg=angular_spread_deg,
            matrices=matrices,
            interference_db=interference_db,
            evm=evm,
        )

    def build(self, **options: Any) -> Channel:
        link = self.link
        if isinstance(path := options["matrices"], str | os.PathLike):
            options["matrices"] = read_channels(path, link.antennas, link.users) if path else None
        engine = Channel(link.antennas, link.users, coherence=link.coherence, **options)
        if np.size(engine.noise_variance) > self.outputs[2].length:
            raise ValueError("antenna_noise_db sizes the noise variance port, so the constructor must be given one")
        engine.apply_at(np.zeros((1, link.users)), 0)
        return engine

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        begun = self.position % self.link.coherence > 0  # a matrix goes out with its first slot
        y, h, noise = self.engine.apply_at(
            inputs[0], self.position, None if begun or len(self.space) < 2 else self.space[1]
        )
        h = h[begun:]
        return [y, h, np.broadcast_to(noise, (len(h), self.outputs[2].length))]
