"""The sample-level channel as a block."""

import inspect
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ...channel import WidebandChannel
from ...channel.conditions import CONDITIONS
from ...signals.burst.format import BurstFormat, check_burst
from ..runtime.block import setter
from ..runtime.framed import FramedBlock
from ..runtime.messages import AMPLITUDE
from ..runtime.output_queue import OutputQueue
from .ports import batch_bursts, join, sample_ports, split


class wideband_emulator(FramedBlock[WidebandChannel]):
    """K sample streams to N, or vectors to vectors. The options are `bpic.WidebandChannel`'s, each with a setter.

    Levels refer to inputs of unit power, or to the amplitude in the tags of a transmitter that has chosen its own.
    """

    def __init__(
        self,
        burst: BurstFormat,
        snr_db: float = 20,
        delay_spread: int = 8,
        delays: ArrayLike = 0,
        carrier_offsets: ArrayLike = 0,
        antenna_gain_db: ArrayLike = 0,
        antenna_phase_deg: ArrayLike = 0,
        user_power_db: ArrayLike | None = None,
        seed: int = 0,
        vector: bool = False,
        preset: str = "clean",
        **conditions: float | None,
    ) -> None:
        self.burst, link = check_burst(burst), burst.link
        super().__init__(
            link,
            sample_ports(link.users, vector),
            sample_ports(link.antennas, vector),
            batch_bursts(burst) * burst.length,
            snr_db=snr_db,
            delay_spread=delay_spread,
            delays=delays,
            carrier_offsets=carrier_offsets,
            antenna_gain_db=antenna_gain_db,
            antenna_phase_deg=antenna_phase_deg,
            user_power_db=user_power_db,
            seed=seed,
            preset=preset,
            **conditions,
        )
        self._queue = OutputQueue()
        self._in_use: WidebandChannel | None = None  # the engine of the last batch
        self._amplitude = 1.0  # by the latest tag

    def build(self, **options: Any) -> WidebandChannel:
        WidebandChannel(1, 1, tone_db=0).apply([[0]])  # loads the kernels
        return WidebandChannel(self.link.antennas, self.link.users, sample_rate=self.burst.sample_rate, **options)

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        if new_run:
            self._in_use, self._queue = None, OutputQueue()
            self.configure()

    def forecast(self, outputs: int, inputs: int) -> list[int]:
        return [0] * inputs if self._queue else super().forecast(outputs, inputs)

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        return self._queue.write(outputs) if self._queue else super().run(inputs, outputs)

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        channel = self.engine
        if self._in_use is not None and self._in_use is not channel:  # a setter has replaced it
            channel.continue_from(self._in_use)
        self._in_use = channel
        y, room = channel.apply(self._at_unit_power(join(inputs, slice(count)))), len(self.space[0])
        self._queue.add(split(y[room:], len(self.outputs)))  # a slow clock gives more samples than it takes
        return split(y[:room], len(self.outputs))

    def _at_unit_power(self, x: np.ndarray) -> np.ndarray:
        """Undo the amplitude that the transmitter's tags state. Those tags go no further."""
        stated = [tag for tag in self.tags if pmt.eqv(tag.key, AMPLITUDE)]
        if not stated and self._amplitude == 1:
            return x
        self.tags = [tag for tag in self.tags if not pmt.eqv(tag.key, AMPLITUDE)]
        scale = np.full((len(x), 1), 1 / self._amplitude, np.float32)
        for tag in sorted(stated, key=lambda tag: tag.unit):
            self._amplitude = pmt.to_double(tag.value)
            scale[tag.unit :] = 1 / self._amplitude
        return x * scale


def _add_conditions_and_setters() -> None:
    """The conditions show in `help` as the keywords that they are, and all but the sizes get a setter."""
    *parameters, _ = inspect.signature(wideband_emulator).parameters.values()
    for name, field in CONDITIONS.items():
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default))
    wideband_emulator.__signature__ = inspect.Signature(parameters)
    for parameter in parameters:
        if parameter.name not in ("burst", "vector"):
            setattr(wideband_emulator, f"set_{parameter.name}", setter(parameter.name))


_add_conditions_and_setters()
