"""The 5G NR uplink as a block."""

import collections
import os
from typing import Any, cast

import numpy as np

from ...detection.detector import DetectorChoice
from ...files import read_waveform
from ...files.grants import read_grants
from ...signals.nr.carrier import FRAMES
from ...signals.nr.grants import BadGrant, Granted, granted_of
from ...signals.nr.receiver import ROUNDS, SlotReceiver
from ...signals.nr.results import PuschResult, ReceivedSlot
from ...signals.nr.samples.stream import SlotStream
from ...signals.nr.signal import UplinkSignal
from ...signals.nr.tally import UplinkTally, UserCounts
from ...signals.nr.uplink import Uplink
from ...stream.receiver import DecodeOptions, StreamReceiver
from ...stream.search import Scanner
from ..runtime.block import setter
from ..runtime.messages import CONTROL, GRANTS, PDUS, REPORTS, Pmt, dictionary, has_subscribers, pdu, with_fields
from .grant_messages import fields_of
from .stream_block import StreamBlock
from .uplink_status import UplinkStatus

_MOST_WARNINGS = 20  # different ones in a run
_MOST_WAITING = 1 << 18  # grants that have come while no samples have


class nr_receiver(StreamBlock[ReceivedSlot]):
    """N sample streams, or one of vectors, to a PDU on `pdus` for each transport block that passes its CRC.

    `uplink` is a `bpic.nr.Uplink`, or the name of a file that describes one. Its standing users send in every slot
    until a grant comes: from the file `grants`, or on the port `grants` before its slot's samples. A message is a
    dictionary, or a PDU of JSON, with `slot_number`, perhaps `frame`, and fields of `bpic.nr.Pusch` or `Pucch`.

    `control` has a PDU for each kind of control information, with a byte for each bit.
    `reports` has a dictionary for every user and slot, whose `crc_ok` is what HARQ needs. `status` is for a `monitor`.
    Behind a `live` source it keeps to its air time, by leaving out later steps, and at last whole slots. None takes a
    radio for live.
    """

    set_rounds = setter("rounds")
    stream: SlotStream
    longest_stall = 0.06  # finding the first slot

    def __init__(
        self,
        uplink: Any,
        antennas: int,
        detector: DetectorChoice = "auto",
        rounds: int = ROUNDS,
        grants: str = "",
        vector: bool = False,
        workers: int = 1,
        live: bool | None = None,
    ) -> None:
        self.uplink = read_waveform(uplink) if isinstance(uplink, str | os.PathLike) else uplink
        if not isinstance(self.uplink, Uplink):
            raise ValueError(f"uplink must be a bpic.nr.Uplink, or a description with an [nr] table, got {uplink!r}")
        self._file, self._arrived = grants, collections.deque[Granted](maxlen=_MOST_WAITING)
        self._tally, self._told = UplinkTally(self.uplink.carrier.slots_a_frame), set[str]()
        super().__init__(
            UplinkSignal(self.uplink, 4), antennas, vector, [], live, detector=detector, rounds=rounds, workers=workers
        )
        self._status = UplinkStatus(self, self._tally, self.uplink.carrier)
        self.message_port_register_out(PDUS)
        self.message_port_register_out(REPORTS)
        self.message_port_register_out(CONTROL)
        self.message_port_register_in(GRANTS)
        self.set_msg_handler(GRANTS, self.handle_grant)

    def users(self) -> dict[int, UserCounts]:
        """What each has delivered so far, by its RNTI."""
        return dict(self._tally.users)

    def missed_grants(self) -> int:
        """That came after their slots, or whose slots were not found."""
        return self.stream.schedule.missed

    def handle_grant(self, message: Pmt | None) -> None:
        """And all that wait behind it, since the scheduler would queue for the GIL again with each."""
        while message is not None:
            self._take_grant(message)
            message = self.delete_head_nowait(GRANTS)

    def _take_grant(self, message: Pmt) -> None:
        try:
            granted = granted_of(fields_of(message), self.uplink.shared, self.uplink.carrier)
        except ValueError as error:
            self._warn_once(f"a grant is dropped: {error}")
            return
        if isinstance(granted.grant, BadGrant):
            self._warn_once(f"RNTI {granted.grant.rnti}: {granted.grant.error}")
        self._arrived.append(granted)

    def _warn_once(self, text: str) -> None:
        if text not in self._told and len(self._told) < _MOST_WARNINGS:
            self._told.add(text)
            self.log.warn(text)

    def new_stream(self) -> SlotStream:
        grants = read_grants(self._file, self.uplink) if self._file else ()
        return cast(SlotReceiver, self.engine.receiver).new_stream(grants)

    def note_arrival(self, samples: int) -> None:
        search = self.stream.search
        search.is_live, search.is_behind = self.inflow.is_live, self.inflow.is_congested
        search.add_grants([self._arrived.popleft() for _ in range(len(self._arrived))], samples)

    def scanner(self, receiver: StreamReceiver[Any], ports: int, seconds: float | None) -> Scanner[Any]:
        return receiver.scanner(DecodeOptions(only_bytes=not self._status.wants_details()), seconds=seconds)

    def deliver(self, slot: ReceivedSlot, ports: int) -> None:
        self._tally.add(slot)
        self._status.after_slot(slot)
        wants_reports = has_subscribers(self, REPORTS)
        for result in slot.users:
            for text in (
                *map(str, result.readings),
                *([f"RNTI {result.rnti}: {result.error}"] if result.error else []),
            ):
                self._warn_once(text)
            has_block = result.status == "passed" and result.user.has_block
            if not (has_block or result.control or wants_reports):
                continue
            metadata = self._metadata(slot, result)
            if has_block:
                self.message_port_pub(PDUS, pdu(metadata, result.data))
            for kind, bits in result.control.items():
                self.message_port_pub(CONTROL, pdu(with_fields(metadata, kind=kind), bits))
            if wants_reports:
                flags = {"crc_ok": bool(result.crc_ok), "silent": result.silent, "repeated": result.repeated}
                self.message_port_pub(REPORTS, with_fields(metadata, **flags, error=result.error))

    def _metadata(self, slot: ReceivedSlot, result: PuschResult) -> Pmt:
        return dictionary(
            rnti=result.rnti,
            harq_process=result.user.harq_process,
            frame=slot.count // self.uplink.carrier.slots_a_frame % FRAMES,
            slot_number=slot.slot_number,
            sample=slot.start,
            snr_db=result.snr_db,
            timing=result.timing,
        )

    def after_call(self, samples: list[np.ndarray]) -> None:
        self._status.after_call(samples)
