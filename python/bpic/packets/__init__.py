"""Packets, and the messages and files that they carry."""

from .codec import FilePacket, Flag, Packet, PacketCodec
from .messages import Reassembler, fragments
from .transfer import FileAssembler, file_packets

__all__ = ["FileAssembler", "FilePacket", "Flag", "Packet", "PacketCodec", "Reassembler", "file_packets", "fragments"]
