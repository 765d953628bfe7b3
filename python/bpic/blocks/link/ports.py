"""The ports that several of the link's blocks have."""

import numpy as np

from ...chain.link import Link, check_link
from ..runtime.ports import Port


def payload_port(link: Link) -> Port:
    return Port(np.uint8, check_link(link).frame_bits)


def observation_ports(link: Link, slots: int, noise_length: int) -> list[Port]:
    """y, H and, unless its length is 0, the noise variance, for a unit of `slots` slots."""
    ports = [
        Port(np.complex64, check_link(link).antennas, slots),
        Port(np.complex64, link.antennas * link.users, slots, link.coherence),
    ]
    if noise_length:
        ports.append(Port(np.float32, noise_length, slots, link.coherence))
    return ports


def decoded_ports(link: Link) -> list[Port]:
    """bits[A] and, optionally, a crc_ok byte for each codeword."""
    return [payload_port(link), Port(np.uint8, link.codewords_per_frame, optional=True)]
