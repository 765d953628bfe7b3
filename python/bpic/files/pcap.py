"""Transport blocks as a capture that Wireshark dissects as MAC-NR."""

import struct
from typing import IO

from ..signals.nr.carrier import FRAMES
from ..signals.nr.results import PuschResult

_EXPORTED_PDU, _IPV4 = 252, 228  # link types
_LONGEST = 262144  # bytes of a record
_LONGEST_DATAGRAM = 65535
_DISSECTOR = struct.pack(">HH16sHH", 12, 16, b"mac-nr-framed", 0, 0)  # its name, and the end of the options
_FDD, _TDD, _UPLINK, _C_RNTI = 1, 2, 0, 3
_RNTI, _UE, _HARQ, _FRAME_AND_SLOT, _PAYLOAD = 2, 3, 6, 7, 1  # tags


class MacPcap:
    """Wireshark 4.4 reads it as it is. Earlier ones need it `in_udp`, and `--enable-heuristic mac_nr_udp`."""

    def __init__(self, file: IO[bytes], is_tdd: bool, in_udp: bool = False) -> None:
        self._file, self._radio, self._in_udp = file, _TDD if is_tdd else _FDD, in_udp
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _LONGEST, _IPV4 if in_udp else _EXPORTED_PDU))

    def write(self, result: PuschResult, frame: int, seconds: float) -> None:
        user = result.user
        tags = (
            _RNTI,
            user.rnti,
            _UE,
            user.rnti,
            _HARQ,
            user.harq_process,
            _FRAME_AND_SLOT,
            frame % FRAMES,
            result.slot_number,
        )
        packet = struct.pack(">BBBBHBHBBBHHB", self._radio, _UPLINK, _C_RNTI, *tags, _PAYLOAD) + result.data
        packet = _datagram(b"mac-nr" + packet) if self._in_udp else _DISSECTOR + packet
        whole, microseconds = divmod(round(max(seconds, 0) * 1e6), 1_000_000)
        self._file.write(struct.pack("<IIII", whole, microseconds, len(packet), len(packet)) + packet)


def _datagram(payload: bytes) -> bytes:
    """On the loopback address, without checksums."""
    loopback, length = bytes([127, 0, 0, 1]), 28 + len(payload)
    if length > _LONGEST_DATAGRAM:
        raise ValueError(f"--pcap-udp cannot hold a transport block of {len(payload)} bytes; leave that flag out")
    header = struct.pack(">BBHHHBBH4s4s", 0x45, 0, length, 0, 0, 64, 17, 0, loopback, loopback)
    return header + struct.pack(">HHHH", 0xBEEF, 0xDEAD, length - 20, 0) + payload
