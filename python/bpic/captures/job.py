"""What to do with a capture, whatever kind it is."""

import os
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..detection.detector import DetectorChoice
from ..ofdm.equaliser.constellations import Constellations, points_of_users
from ..qam import Qam
from ..signals.signal import ReceiverSettings
from ..support.figures import draw_constellations, save_figure
from ..support.file_io import PathLike
from ..support.notebook import Progress
from ..support.outputs import check_outputs, new_partial_file

INTERRUPTED = "the run was interrupted"


def place_of(output: PathLike, notes: list[str], fault: str = "", is_cut_short: bool = False) -> PathLike:
    """Where a result goes. One with a `fault` never takes the place of an earlier one."""
    if not (is_cut_short or (fault and os.path.exists(output))):
        return output
    partial = new_partial_file(output)
    notes.append(f"{fault}, so what was decoded is in {partial}")
    return partial


class Job(NamedTuple):
    """The arguments of `decode` that are not about the capture."""

    output: PathLike | None
    plot: PathLike | None
    detectors: dict[str, DetectorChoice]  #: by name; the first gives the output
    list_size: int
    rounds: int | None
    workers: int
    scheduler: str | None
    progress: Progress | None
    messages: PathLike | None = None
    keep_symbols: bool = True
    pcap: PathLike | None = None
    pcap_udp: bool = False
    control: PathLike | None = None
    channels: PathLike | None = None
    wants_helpers: bool = False  #: its user has named more than one worker

    @property
    def first_detector(self) -> str:
        return next(iter(self.detectors))

    def refuse_scheduler(self, kind_of_capture: str) -> None:
        if self.scheduler:
            raise ValueError(f"--scheduler does not apply to {kind_of_capture}")

    def settings(self, detector: DetectorChoice) -> ReceiverSettings:
        return ReceiverSettings(detector, self.list_size, self.rounds)

    def spare(self, inputs: Iterable[PathLike | None]) -> None:
        """Refuse to write over any of these."""
        outputs = {"--output": self.output, "--plot": self.plot, "--messages": self.messages, "--pcap": self.pcap}
        check_outputs(outputs | {"--control": self.control, "--channels": self.channels}, inputs)

    def draw(self, symbols: dict[str, np.ndarray], qam: Qam | Constellations) -> bool:
        """Write the picture of each detector's symbols [S, K], if one is asked for and there are any."""
        if not self.plot or not len(symbols[self.first_detector]):
            return False
        points = points_of_users(qam, symbols[self.first_detector].shape[1])
        save_figure(draw_constellations(symbols, points), self.plot)
        return True
