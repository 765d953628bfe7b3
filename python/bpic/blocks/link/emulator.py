"""The flat-fading channel as a block."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...chain.link import Link, check_link
from ...channel import Channel
from ...files import read_channels
from ...plugins.user_functions import Function
from ...support.file_io import PathLike
from ..runtime.block import setter
from ..runtime.framed import FramedBlock, batch_slots
from ..runtime.ports import Port
from .ports import observation_ports


class channel_emulator(FramedBlock[Channel]):
    """x[K] to y[N], and for each `coherence` slots one H[N·K] and one noise variance.

    The options are those of `bpic.Channel`. `matrices` may also name a file. With `antenna_noise_db` the noise
    variance is a vector of N. Each run starts the channel afresh.
    """

    set_snr_db = setter("snr_db")
    set_correlation = setter("correlation")
    set_seed = setter("seed")
    set_rician_factor = setter("rician_factor")
    set_estimation_error = setter("estimation_error")
    set_user_power_db = setter("user_power_db")
    set_antenna_noise_db = setter("antenna_noise_db")
    set_model = setter("model")
    set_sector_deg = setter("sector_deg")
    set_matrices = setter("matrices")
    set_angular_spread_deg = setter("angular_spread_deg")
    set_interference_db = setter("interference_db")
    set_evm = setter("evm")

    def __init__(
        self,
        link: Link,
        snr_db: float = 0,
        correlation: float = 0,
        rician_factor: float = 0,
        estimation_error: float = 0,
        seed: int = 0,
        user_power_db: ArrayLike | None = None,
        antenna_noise_db: ArrayLike | None = None,
        model: str | Function = "rayleigh",
        sector_deg: float = 120,
        angular_spread_deg: float = 10,
        matrices: ArrayLike | PathLike | None = None,
        interference_db: ArrayLike | None = None,
        evm: ArrayLike = 0,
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

    def build(self, matrices: ArrayLike | PathLike | None, **options: Any) -> Channel:
        link = self.link
        if isinstance(matrices, str | os.PathLike):
            matrices = read_channels(matrices, link.antennas, link.users) if matrices else None
        engine = Channel(link.antennas, link.users, coherence=link.coherence, matrices=matrices, **options)
        if np.size(engine.noise_variance) > self.outputs[2].length:
            raise ValueError("antenna_noise_db sizes the noise variance port, so the constructor must be given one")
        engine.apply_at(np.zeros((1, link.users)), 0)
        return engine

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        is_first_sent = self.position % self.link.coherence > 0  # a matrix goes out with its first slot
        can_build_in_place = len(self.space) > 1 and not is_first_sent
        y, h, noise = self.engine.apply_at(inputs[0], self.position, self.space[1] if can_build_in_place else None)
        if is_first_sent:
            h = h[1:]
        return [y, h, np.broadcast_to(noise, (len(h), self.outputs[2].length))]
