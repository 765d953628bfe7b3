"""Delivering decoded packets: PDUs, reports and files."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...ofdm import BurstFormat
from ...packets import FileAssembler, Packet
from ...packets.tally import Tally
from ..runtime.block import Block
from ..runtime.grc import note_failure
from ..runtime.lifetime import blocks_in
from ..runtime.messages import PDUS, REPORTS, extended, is_heard, pdu


class Delivery(Block):
    """What `packet_deframer` and `packet_receiver` share.

    Attributes:
        assembler: the `FileAssembler` of this run, if there is a file.
    """

    burst: BurstFormat

    def open_ports(self, file: Any, keep_listening: bool) -> None:
        self.file, self._keep_listening = file, bool(keep_listening)
        self.tally = Tally(self.burst.link.codewords_per_frame)
        self._begin()
        self.message_port_register_out(PDUS)
        self.message_port_register_out(REPORTS)

    def _begin(self) -> None:
        given = isinstance(self.file, FileAssembler)
        self.assembler = self.file if given else FileAssembler(self.file, self.burst) if self.file else None
        self.tally.begin(self.assembler)
        self._ending = False

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        if new_run:
            self._begin()

    def packets(self) -> int:
        """Packets so far that met their CRC-32."""
        return sum(self.tally.good)

    def failed_packets(self) -> int:
        """Packets so far that arrived and failed it."""
        return sum(self.tally.failed)

    def missing_packets(self) -> int:
        """Sequence numbers skipped in this run since the first packet, whether they failed or were never found."""
        return sum(self.tally.missing)

    def is_busy(self) -> bool:
        return not self.detail().done() and (self._keep_listening or not (self.assembler and self.assembler.settled))

    def deliver(
        self, packets: Sequence[Packet | None], crc_ok: np.ndarray, describe: Callable[[], Any]
    ) -> list[tuple[Packet, bytes]]:
        """Count and publish one burst, and return its messages. `describe` gives its metadata, if anybody listens."""
        messages = self.tally.add(packets, crc_ok)
        wants_pdus, wants_reports = is_heard(self, PDUS), is_heard(self, REPORTS)
        metadata = extended(describe(), missing_packets=self.missing_packets()) if wants_pdus or wants_reports else None
        for packet, message in messages if wants_pdus else ():
            fields = {"sequence": packet.sequence} | ({"user": packet.stream} if self.burst.link.per_user else {})
            self.message_port_pub(PDUS, pdu(extended(metadata, **fields), message))
        if wants_reports:
            packet_ok = np.array([packet is not None for packet in packets], np.uint8)
            self.message_port_pub(
                REPORTS, extended(metadata, crc_ok=crc_ok.ravel().view(np.uint8), packet_ok=packet_ok)
            )
        if self.assembler and not self._ending and not self.is_busy():
            self._ending = True
            self.end_flowgraph(_nothing_is_under_way)
        return messages

    def stop(self) -> bool:
        assembler = self.assembler
        if assembler and assembler is not self.file and not assembler.lossless and self.has_ended():
            problems = [str(transfer) for transfer in assembler.transfers if not transfer.complete]
            text = (
                f"{self.file}: a file is not whole: {'; '.join(problems)}"
                if problems
                else f"{self.file}: nothing has arrived"
            )
            if (
                not assembler.complete
                and assembler.path
                and assembler.path.exists()
                and not os.path.lexists(old := f"{assembler.path}.old")
            ):
                os.replace(assembler.path, old)  # it would pass for this run's result
                text += f"; the earlier file of that name is now {old}"
            self.log.warn(text)
            note_failure(self, text)
        return super().stop()


def _nothing_is_under_way(flowgraph: Any) -> bool:
    return not any(block.is_busy() for block in blocks_in(flowgraph) if isinstance(block, Block))
