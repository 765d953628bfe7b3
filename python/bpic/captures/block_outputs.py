"""Writing an uplink's blocks and control bits. They wait in a temporary folder until it is known if all have come."""

import contextlib
import json
import math
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

from ..files.pcap import MacPcap
from ..signals.nr.carrier import FRAMES
from ..signals.nr.results import PuschResult, ReceivedSlot
from ..signals.nr.signal import UplinkSignal
from ..support.file_io import PathLike, replacing, writing
from ..support.outputs import check_outputs
from .job import Job

_EACH_USER = "{rnti}"
_CONTROL_VERSION = 1


class BlockOutputs(contextlib.ExitStack):
    """The blocks follow each other as they came. Those of a file that `record` has sent go to their places in it."""

    def __init__(
        self, job: Job, signal: UplinkSignal, payload_bytes: int | None, inputs: list[PathLike | None]
    ) -> None:
        super().__init__()
        self._signal, self._inputs = signal, inputs
        self._folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self._output = None if job.output is None else os.fspath(job.output)
        self._drafts: dict[PathLike, Path] = {}  # by their targets
        self._pcap = None
        if job.pcap:
            file = self.enter_context(open(self._draft(job.pcap), "wb", buffering=0))  # noqa: SIM115
            self._pcap = MacPcap(file, signal.description.tdd_pattern != "U", job.pcap_udp)
        self._control: TextIO | None = None
        if job.control:
            self._control = self.enter_context(open(self._draft(job.control), "w", buffering=1))  # noqa: SIM115
        self._payload_bytes = payload_bytes if signal.slot_bytes else None
        self._placed: dict[int, int] = {}  # the blocks' sizes, by their places in the payload

    def _draft(self, target: PathLike) -> Path:
        if target not in self._drafts:
            check_outputs({"--output": target}, self._inputs)
            self._drafts[target] = self._folder / str(len(self._drafts))
            self._drafts[target].touch()
        return self._drafts[target]

    def add(self, slot: ReceivedSlot) -> None:
        carrier = self._signal.description.carrier
        place = None if self._payload_bytes is None or slot.is_granted else self._place_of(slot)
        with writing(f"the temporary folder {tempfile.gettempdir()} (see TMPDIR)"):
            for result in slot.users:
                if self._control:
                    self._write_control(self._control, slot, result)
                if result.status == "passed" and result.user.has_block:
                    self._write(result.rnti, result.data, place)
                    if self._pcap:
                        seconds = slot.count / (100 * carrier.slots_a_frame)
                        self._pcap.write(result, slot.count // carrier.slots_a_frame, seconds)
                if place is not None and result.user.has_block:
                    place += result.user.code.size // 8

    def _write_control(self, file: TextIO, slot: ReceivedSlot, result: PuschResult) -> None:
        frame = slot.count // self._signal.description.carrier.slots_a_frame % FRAMES
        for kind, bits in result.control.items():
            fields = {"frame": frame, "slot_number": slot.slot_number, "rnti": result.rnti, "kind": kind}
            print(json.dumps({"version": _CONTROL_VERSION, **fields, "bits": "".join(map(str, bits))}), file=file)

    def _place_of(self, slot: ReceivedSlot) -> int:
        """Such a recording begins in frame 0, and may send the file again and again."""
        assert self._payload_bytes is not None
        carrier, signal = self._signal.description.carrier, self._signal
        frames = round((slot.start / carrier.sample_rate - slot.slot_number / (100 * carrier.slots_a_frame)) * 100)
        slots = max(math.ceil(self._payload_bytes / signal.slot_bytes), 1)
        return signal.burst_number(frames, slot.slot_number) % slots * signal.slot_bytes

    def _write(self, rnti: int, data: bytes, place: int | None) -> None:
        if place is not None and self._payload_bytes is not None:
            self._placed[place] = len(data[: max(self._payload_bytes - place, 0)])
        if self._output is None:
            return
        with open(self._draft(self._output.replace(_EACH_USER, str(rnti))), "r+b") as file:
            if place is None or _EACH_USER in self._output:
                file.seek(0, os.SEEK_END)
            else:
                file.seek(place)
                data = data[: self._placed[place]]
            file.write(data)

    @property
    def missing_bytes(self) -> int:
        """Of a file that `record` has sent."""
        return 0 if self._payload_bytes is None else self._payload_bytes - sum(self._placed.values())

    def save(self, place_for: Callable[[PathLike, bool], PathLike]) -> list[PathLike]:
        """`place_for` is told of each target, and whether that is a file with holes. Returns where they went."""
        places = []
        for target, draft in self._drafts.items():
            places.append(place_for(target, target == self._output and self.missing_bytes > 0))
            with replacing(places[-1]) as beside:
                shutil.copyfile(draft, beside)
        return places
