import numpy as np

import air
from bpic.packets import Packet, PacketCodec, Reassembler, fragments

BURST = air.burst_of(16, 4)


def test_wrong_bytes_are_never_delivered():
    codec, packet = PacketCodec(BURST), Packet(b"hello", sequence=9)
    bits = codec.pack([packet], 9)
    assert codec.unpack(bits) == [packet]
    for position in range(8 * (13 + 5)):
        assert codec.unpack(bits ^ (np.arange(bits.size) == position).reshape(bits.shape)) == [None]


def test_a_message_with_a_missing_part_is_dropped_whole():
    parts = [*fragments(b"abcdef", 2), *fragments(b"ghij", 2)]
    joiner = Reassembler()
    got = [joiner.add(part._replace(sequence=index)) for index, part in enumerate(parts) if index != 1]
    assert got == [None, None, None, b"ghij"] and joiner.missing == 1
