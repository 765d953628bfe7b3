"""A recording's messages as a file, with one JSON object on each line. `docs/file-formats.md` specifies it."""

import json
import os

from ..packets.packet import identity_of
from ..packets.tally import Message
from ..signals.burst.format import BurstFormat
from ..support.file_io import PathLike, check_target, writing
from ..support.outputs import new_partial_file

FORMAT, VERSION = "gr-bpic messages", 1


class MessageLog:
    """Each line is written as it comes, so that a pipe's messages can be followed.

    If there is an earlier file of that name, the lines go beside it, and take its place only if nothing is missing.
    """

    def __init__(self, path: PathLike, burst: BurstFormat) -> None:
        self._path, self._sample_rate, self._count = check_target(path), burst.sample_rate, 0
        has_earlier = self._path.exists() and self._path.stat().st_size > 0
        self._location = new_partial_file(self._path) if has_earlier else self._path
        self._append({"format": FORMAT, "version": VERSION})

    def _append(self, line: dict[str, object]) -> None:
        with writing(self._location), open(self._location, "a", encoding="utf-8") as file:
            print(json.dumps(line), file=file)

    def write(self, message: Message, sample: int) -> None:
        """With the first sample of its last burst."""
        packet, sender = message.last_packet, message.sender
        if identity_of(packet) is None:
            where = {"sender": sender.name, "station": sender.station, "sequence": packet.sequence}
            self._append(where | {"time": sample / self._sample_rate, "hex": message.data.hex()})
            self._count += 1

    def discard(self) -> None:
        self._location.unlink(missing_ok=True)

    def finish(self, is_whole: bool, notes: list[str]) -> None:
        if self._location == self._path:
            return
        if not self._count:
            self.discard()
            notes.append(f"no message has arrived, so {self._path} is still the earlier file of that name")
        elif is_whole:
            os.replace(self._location, self._path)
        else:
            notes.append(f"some are missing, so the messages are in {self._location}, and {self._path} is as it was")
