"""Delivering decoded packets: PDUs, reports and files."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gnuradio import gr

from ...packets import FileAssembler, Packet
from ...packets.packet import station_of
from ...packets.tally import Message, Tally
from ...signals.burst.format import BurstFormat
from ...support.file_io import PathLike
from ..runtime.block import Block
from ..runtime.grc import note_failure
from ..runtime.lifetime import blocks_in
from ..runtime.messages import (
    PDUS,
    REPORTS,
    Pmt,
    has_subscribers,
    pdu,
    with_fields,
)


class PacketOutput:
    """The output side of `packet_deframer` and `packet_receiver`, with their options of the same names."""

    def __init__(
        self,
        block: Block[Any],
        burst: BurstFormat,
        file: PathLike | FileAssembler,
        keep_listening: bool,
        radios: int | None = 1,
    ) -> None:
        self._burst, self.file, self._keep_listening = burst, file, bool(keep_listening) or (radios or 1) > 1
        self.tally = Tally(burst, radios, self._new_assembler())
        self._is_ending = False
        block.message_port_register_out(PDUS)
        block.message_port_register_out(REPORTS)

    def _new_assembler(self) -> FileAssembler | None:
        if isinstance(self.file, FileAssembler):
            return self.file
        return FileAssembler(self.file, self._burst) if self.file else None

    def restart(self) -> None:
        """A new run begins."""
        self.tally.restart(self._new_assembler())
        self._is_ending = False

    @property
    def wants_more(self) -> bool:
        """False once the file that it waits for is whole. Stations may come at any time."""
        assembler = self.tally.assembler
        return self._keep_listening or assembler is None or assembler.expects_more

    def publish(
        self,
        block: Block[Any],
        messages: list[Message],
        packets: Sequence[Packet | None],
        crc_ok: np.ndarray,
        report: Callable[[], Pmt],
        shed: Sequence[bool] = (),
        channel: np.ndarray | None = None,
    ) -> None:
        """One burst, which the tally has counted, and the `messages` that it has completed.

        `report` is asked only if anybody listens. `channel` is [K, subcarriers, N].
        """
        wants_pdus, wants_reports = has_subscribers(block, PDUS), has_subscribers(block, REPORTS)
        if wants_pdus or wants_reports:
            metadata = with_fields(report(), missing_packets=sum(self.tally.missing))
            if (station := station_of(packets[0])) is not None:
                metadata = with_fields(
                    metadata, station=station, station_missing=self.tally.senders.stations[station].missing
                )
            is_shared = wants_reports or not self._burst.link.per_user  # else each PDU has its own user's
            if channel is not None and is_shared:
                metadata = with_fields(metadata, channel=channel)
            if wants_pdus:
                for message in messages:
                    block.message_port_pub(PDUS, self._as_pdu(message, metadata, channel))
            if wants_reports:
                packet_ok = np.array([packet is not None for packet in packets], np.uint8)
                packet_shed = np.array(shed or [False] * len(packets), np.uint8)
                outcome = with_fields(
                    metadata, crc_ok=crc_ok.view(np.uint8), packet_ok=packet_ok, packet_shed=packet_shed
                )
                block.message_port_pub(REPORTS, outcome)
        if not self._is_ending and not self.wants_more:
            self._is_ending = True
            block.end_flowgraph(_nothing_is_under_way)

    def _as_pdu(self, message: Message, metadata: Pmt, channel: np.ndarray | None) -> Pmt:
        metadata = with_fields(metadata, sequence=message.last_packet.sequence)
        if self._burst.link.per_user:
            metadata = with_fields(metadata, user=message.last_packet.stream)
            if channel is not None:
                metadata = with_fields(metadata, channel=channel[message.last_packet.stream])
        return pdu(metadata, message.data)

    def finish(self, block: Block[Any]) -> None:
        """The block stops. If that ends a run whose file is not whole, it says so."""
        assembler = self.tally.assembler
        is_callers = assembler is self.file  # who then looks at it
        if assembler is None or is_callers or assembler.lossless or not block.has_ended():
            return
        problems = [str(transfer) for transfer in assembler.transfers if not transfer.complete]
        if problems:
            text = f"{self.file}: a file is not whole: {'; '.join(problems)}"
        else:
            text = f"{self.file}: nothing has arrived"
        if old := _set_aside_earlier_file(assembler):
            text += f"; the earlier file of that name is now {old}"
        block.log.warn(text)
        note_failure(block, text)


def _set_aside_earlier_file(assembler: FileAssembler) -> str | None:
    """It would pass for this run's result. Returns its new name."""
    path, old = assembler.path, f"{assembler.path}.old"
    if assembler.complete or path is None or not path.exists() or os.path.lexists(old):
        return None
    os.replace(path, old)
    return old


def _nothing_is_under_way(flowgraph: gr.top_block) -> bool:
    return not any(block.is_busy() for block in blocks_in(flowgraph) if isinstance(block, Block))


class PacketCounts:
    """The methods by which users read a block's `PacketOutput`."""

    _output: PacketOutput

    @property
    def file(self) -> PathLike | FileAssembler:
        return self._output.file

    @property
    def tally(self) -> Tally:
        return self._output.tally

    @property
    def assembler(self) -> FileAssembler | None:
        """That of this run, if there is a file."""
        return self.tally.assembler

    def packets(self) -> int:
        """Packets so far that met their CRC-32."""
        return sum(self.tally.good)

    def failed_packets(self) -> int:
        """Packets so far that arrived and failed it."""
        return sum(self.tally.failed)

    def missing_packets(self) -> int:
        """Sequence numbers skipped in this run since the first packet, whether they failed or were never found."""
        return sum(self.tally.missing)

    def stations(self) -> dict[int, dict[str, float]]:
        """The counts, the latest SNR and the carrier offset of each that has been heard in this run, by its number."""
        return {number: sender.summary() for number, sender in sorted(self.tally.senders.stations.copy().items())}
