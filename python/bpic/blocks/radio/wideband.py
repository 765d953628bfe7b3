"""The sample-level channel as a block."""

import inspect
from typing import Any

import numpy as np
import pmt

from ...channel import WidebandChannel
from ...channel.conditions import CONDITIONS
from ...ofdm import BurstFormat
from ...ofdm.burst.format import check_burst
from ..runtime.block import setter
from ..runtime.framed import FramedBlock
from ..runtime.messages import AMPLITUDE
from .ofdm import batch_bursts
from .sources import Spill, join, sample_ports, split


class wideband_emulator(FramedBlock):
    """K sample streams to N, or vectors to vectors. The options are `bpic.WidebandChannel`'s, each with a setter.

    Levels refer to inputs of unit power, or to the amplitude in the tags of a transmitter that has chosen its own.
    """

    _used: WidebandChannel | None = None

    def __init__(
        self,
        burst: BurstFormat,
        snr_db: float = 20,
        delay_spread: int = 8,
        delays: Any = 0,
        carrier_offsets: Any = 0,
        antenna_gain_db: Any = 0,
        antenna_phase_deg: Any = 0,
        user_power_db: Any = None,
        seed: int = 0,
        vector: bool = False,
        preset: str = "clean",
        **conditions: Any,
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
        self._spill, self._amplitude = Spill(), 1.0

    def build(self, **options: Any) -> WidebandChannel:
        WidebandChannel(1, 1, tone_db=0).apply([[0]])
        return WidebandChannel(self.link.antennas, self.link.users, sample_rate=self.burst.sample_rate, **options)

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        if new_run:
            self._used, self._spill = None, Spill()
            self.configure()

    def forecast(self, outputs: int, inputs: int) -> list[int]:
        return [0] * inputs if self._spill else super().forecast(outputs, inputs)

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        return self._spill.pour(outputs) if self._spill else super().run(inputs, outputs)

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        engine, x = self.engine, join(inputs, slice(count))
        if self._used is not None and self._used is not engine:
            engine.continue_from(self._used)
        self._used = engine
        stated = [tag for tag in self.tags if pmt.eqv(tag.key, AMPLITUDE)]
        if stated or self._amplitude != 1:
            scale = np.full((count, 1), 1 / self._amplitude, np.float32)
            for tag in sorted(stated, key=lambda tag: tag.unit):
                self._amplitude = pmt.to_double(tag.value)
                scale[tag.unit :] = 1 / self._amplitude
            x, self.tags = x * scale, [tag for tag in self.tags if not pmt.eqv(tag.key, AMPLITUDE)]
        y, room = engine.apply(x), len(self.space[0])
        self._spill.add(split(y[room:], len(self.outputs)))  # a slow clock gives more samples than it takes
        return split(y[:room], len(self.outputs))


# The conditions show in `help` and in `inspect.signature` as the keywords that they are.
_named = list(inspect.signature(wideband_emulator).parameters.values())[:-1]
_named += [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=f.default) for name, f in CONDITIONS.items()]
wideband_emulator.__signature__ = inspect.Signature(_named)
for _name in ("snr_db", "delay_spread", "delays", "carrier_offsets", "antenna_gain_db", "antenna_phase_deg",
              "user_power_db", "seed", "preset", *CONDITIONS):  # fmt: skip
    setattr(wideband_emulator, f"set_{_name}", setter(_name))
