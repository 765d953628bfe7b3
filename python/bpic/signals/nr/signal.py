"""An uplink as a `Signal`. A burst is a slot, and a user is a layer."""

import bisect
import functools
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...ofdm.equaliser.constellations import Constellations, QamChoice
from ...support.file_io import PathLike
from ..signal import ReceiverSettings
from ..waveform.format import Waveform
from ..waveform.signal import WaveformSignal
from . import codeword, mapping
from .description import uplink_of
from .dmrs import SYMBOLS
from .multiplexing import DATA
from .precoding import constellation
from .receiver import ROUNDS, SlotReceiver
from .uplink import Uplink


class UplinkSignal(WaveformSignal):
    """The standing users who have a code send transport blocks. A file is dealt out among them, in their order."""

    described_by, read, is_self_contained = Uplink, staticmethod(uplink_of), True
    description: Uplink

    def __init__(self, uplink: Uplink, qam: QamChoice, sample_rate: float | None = None) -> None:
        self.description = uplink = uplink.changed(sample_rate=sample_rate) if sample_rate else uplink
        carrier, self.users = uplink.carrier, max(len(uplink.qam), 1)
        self.qam, self.sample_rate = Constellations(uplink.qam or 4, self.users), carrier.sample_rate
        self.length, self.carriers = round(carrier.timing(0).length), carrier.carriers
        self.fft_size, self.prefix = carrier.fft_size, round(carrier.usual_prefix)
        self._uplink_slots = [number for number in range(carrier.slots_a_frame) if uplink.is_uplink_slot(number)]

    @functools.cached_property
    def waveform(self) -> Waveform:  # type: ignore[override]
        return self.description.waveform

    @property
    def shape(self) -> tuple[int, int, int]:
        return SYMBOLS, len(self.carriers), self.users

    @property
    def slot_bytes(self) -> int:
        return sum(user.code.size // 8 for user in self.description.users if user.has_block)

    def metadata(self) -> dict[str, Any]:
        return {"transport_blocks": True}

    def as_recorded(self, metadata: dict[str, Any]) -> "UplinkSignal":
        """Our recordings had uncoded data, whatever the MCS, until they said otherwise."""
        is_uncoded = "bpic:emulator" in metadata and not metadata.get("bpic:transport_blocks")
        uplink, frequency = (self.without_code() if is_uncoded else self).description, metadata.get("core:frequency")
        if isinstance(frequency, int | float) and 0 < frequency < 1e12:
            uplink = uplink.changed(tuned_to=float(frequency))
        return UplinkSignal(uplink, 4)

    def without_code(self) -> "UplinkSignal":
        return UplinkSignal(self.description.changed([user.without_code() for user in self.description.users]), 4)

    def random_data(self, random: np.random.RandomState) -> np.ndarray:
        return self._with_blocks(super().random_data(random), random.bytes(self.slot_bytes), random)

    def file_data(self, path: PathLike, of_station: bool = False) -> tuple[int, Iterator[np.ndarray]]:
        if not self.slot_bytes:
            return super().file_data(path)
        random, slots = np.random.RandomState(0), max(math.ceil(os.path.getsize(path) / self.slot_bytes), 1)
        others = super().random_data(random)
        parts = (np.fromfile(path, np.uint8, self.slot_bytes, offset=slot * self.slot_bytes) for slot in range(slots))
        blocks = (part.tobytes().ljust(self.slot_bytes, b"\0") for part in parts)
        return slots, (self._with_blocks(others.copy(), data, random) for data in blocks)

    def _with_blocks(self, x: np.ndarray, data: bytes, random: np.random.RandomState) -> np.ndarray:
        """Control information is random."""
        uplink = self.description
        for user, layers, rows in zip(uplink.users, uplink.layers, mapping.data_rows(tuple(uplink.users))):
            payload = codeword.random_control(user, random.bytes)
            if user.has_block:
                payload[DATA], data = data[: user.code.size // 8], data[user.code.size // 8 :]
            if payload:
                x[rows, layers] = codeword.symbols_of(user, payload).reshape(-1, user.layers)
            elif user.qam == 2:
                x[rows, layers] = constellation(2).nearest(x[rows, layers].real)
        return x

    def slot_count(self, number: int) -> int:
        """Of the burst with that number, from slot 0."""
        frame, index = divmod(number, len(self._uplink_slots))
        return frame * self.description.carrier.slots_a_frame + self._uplink_slots[index]

    def burst_number(self, frame: int, slot_number: int) -> int:
        """The reverse of `slot_count`."""
        return frame * len(self._uplink_slots) + bisect.bisect_left(self._uplink_slots, slot_number)

    def modulate(self, data: np.ndarray, number: int) -> np.ndarray:
        return self.description.modulate(data, self.slot_count(number) % self.description.carrier.slots_a_frame)

    def silence_before(self, number: int) -> int:
        """Slots follow each other, and the downlink's are empty."""
        if number == 0:
            return 3 * (self.fft_size + self.prefix)
        between = range(self.slot_count(number - 1) + 1, self.slot_count(number))
        return round(sum(self.description.carrier.timing(count).length for count in between))

    def receiver(self, antennas: int, settings: ReceiverSettings) -> SlotReceiver:
        return SlotReceiver(
            self.description,
            antennas,
            settings.detector,
            settings.refits,
            ROUNDS if settings.rounds is None else settings.rounds,
            list_size=settings.list_size,
        )
