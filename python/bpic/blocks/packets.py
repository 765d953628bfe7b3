"""Between PDUs or a file and the payload bits of bursts."""

import collections
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pmt

from ..files import FileAssembler, file_packets
from ..ofdm import BurstFormat, Packet, PacketCodec, Reassembler, fragments
from ..ofdm.format import check_burst
from ..ofdm.packets import IDLE
from .base import DONE, Block, Port
from .framed import FramedBlock
from .lifetime import blocks_in
from .messages import BURST, PDUS, REPORTS, USER, extended, is_heard, pdu
from .ofdm import batch_bursts, check_user


class packet_framer(Block):
    """PDUs of any length to bits[A], a burst at a time. Given a `file`, it sends that instead and then ends.

    With per-user codewords a PDU goes to the `user` in its metadata, else to this block's `user`, else to the user
    with the least waiting.
    """

    def __init__(self, burst: BurstFormat, file: str = "", user: int | None = None) -> None:
        self.burst, self.file, self.user = check_burst(burst), file, check_user(burst, user)
        if file and not Path(file).is_file():
            raise ValueError(f"{file}: no such file")
        super().__init__([], [Port(np.uint8, burst.link.frame_bits, burst.frames)], batch_bursts(burst))
        self._queues: list[collections.deque[Packet]] = [collections.deque() for _ in range(self.engine.streams)]
        self._refused = 0
        self.restart(True)
        self.message_port_register_in(PDUS)
        self.set_msg_handler(PDUS, self.handle_pdu)

    def build(self, **options: Any) -> PacketCodec:
        return PacketCodec(self.burst)

    def restart(self, new_run: bool) -> None:
        if new_run:
            self._sequence = 0
            self._from_file = file_packets(self.file, self.burst) if self.file else None

    def refused_pdus(self) -> int:
        """Messages so far that could not be sent."""
        return self._refused

    def handle_pdu(self, message: Any) -> None:
        try:
            queue = self._queue_for(message)
            queue.extend(fragments(bytes(pmt.u8vector_elements(pmt.cdr(message))), self.burst.packet_bytes))
        except ValueError as error:
            self._refused += 1
            self.log.error(f"a message was not sent: {error}")

    def _queue_for(self, message: Any) -> collections.deque[Packet]:
        if self.file:
            raise ValueError("this block is sending a file")
        if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
            raise ValueError(f"it must be a PDU of bytes, got {str(message)[:60]}")
        metadata = pmt.car(message)
        named = pmt.dict_ref(metadata, USER, pmt.PMT_NIL) if pmt.is_dict(metadata) else pmt.PMT_NIL
        user = self.user if pmt.is_null(named) else pmt.to_python(named)
        if user is None or len(self._queues) == 1:
            return min(self._queues, key=len)
        return self._queues[check_user(self.burst, user) or 0]

    def _waiting(self) -> Iterator[list[Packet]]:
        while any(self._queues):
            yield [queue.popleft() if queue else IDLE for queue in self._queues]

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        frames, written = self.burst.frames, 0
        for packets in itertools.islice(self._from_file or self._waiting(), len(outputs[0]) // frames):
            outputs[0][written : written + frames] = self.engine.pack(packets, self._sequence).reshape(frames, -1)
            self._sequence, written = self._sequence + 1, written + frames
        return DONE if self.file and not written else written


class packet_deframer(FramedBlock):
    """bits[A] and crc_ok to PDUs on `pdus`, and one report a burst on `reports`. Only packets that meet their CRC-32
    are delivered.

    Given a `file`, or a `bpic.files.FileAssembler`, it also writes what it gets there, and ends once that is whole.
    """

    def __init__(self, burst: BurstFormat, file: Any = "") -> None:
        self.burst, self.file = check_burst(burst), file
        link = burst.link
        inputs = [Port(np.uint8, length, burst.frames) for length in (link.frame_bits, link.codewords_per_frame)]
        super().__init__(link, inputs, [], batch_bursts(burst))
        self._packets = self._failed = 0
        self.restart(True)
        self.message_port_register_out(PDUS)
        self.message_port_register_out(REPORTS)

    def build(self, **options: Any) -> PacketCodec:
        return PacketCodec(self.burst)

    def restart(self, new_run: bool) -> None:
        super().restart(new_run)
        if new_run:
            self._streams = [Reassembler() for _ in range(self.engine.streams)]
            given = isinstance(self.file, FileAssembler)
            self.assembler = self.file if given else FileAssembler(self.file, self.burst) if self.file else None

    def packets(self) -> int:
        """Packets so far that met their CRC-32."""
        return self._packets

    def failed_packets(self) -> int:
        """Packets so far that arrived and failed it."""
        return self._failed

    def missing_packets(self) -> int:
        """Sequence numbers skipped in this run, whether the packet failed or its burst was never found."""
        return sum(stream.missing for stream in self._streams)

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = super().run(inputs, outputs)
        if not (self.assembler and self.assembler.complete):
            return count
        self.end_flowgraph(_packets_done)
        return DONE

    def process(self, count: int, *inputs: np.ndarray) -> list[np.ndarray]:
        found = {tag.unit: tag.value for tag in self.tags if pmt.eqv(tag.key, BURST)}
        for unit, (bits, crc_ok) in enumerate(zip(*(np.split(items, count) for items in inputs))):
            metadata, packets = found.get(unit, pmt.make_dict()), self.engine.unpack(bits)
            for packet in filter(None, packets):
                self._deliver(packet, metadata)
            self._failed += packets.count(None)
            if is_heard(self, REPORTS):
                report = extended(
                    metadata, crc_ok=crc_ok.ravel(), packet_ok=np.array([int(p is not None) for p in packets])
                )
                self.message_port_pub(REPORTS, extended(report, missing_packets=self.missing_packets()))
        return []

    def _deliver(self, packet: Packet, metadata: Any) -> None:
        self._packets += 1
        if self.assembler:
            self.assembler.add(packet)
        message = self._streams[packet.stream].add(packet)
        if message is not None and is_heard(self, PDUS):
            fields = {"sequence": packet.sequence, "missing_packets": self.missing_packets()}
            fields |= {"user": packet.stream} if self.link.per_user else {}
            self.message_port_pub(PDUS, pdu(extended(metadata, **fields), message))

    def stop(self) -> bool:
        assembler = self.assembler
        if assembler and assembler is not self.file and assembler.received and not assembler.complete:
            self.log.warn(f"{self.file} is not whole; what has arrived is in {assembler.partial}")
        return super().stop()


def _packets_done(flowgraph: Any) -> bool:
    """Whether no other transfer in the flowgraph is still under way."""
    return all(b.detail().done() for b in blocks_in(flowgraph) if isinstance(b, packet_framer | packet_deframer))
