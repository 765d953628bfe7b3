"""One polar code block as tables: all that the encoder and the decoders need to know of a code."""

import numpy as np

from ...simd import LANES, kernel, load, store
from .words import pack, transform

SHORTEST = 32


@kernel
def _encode(
    bits: np.ndarray,
    first_bit: int,
    generator: np.ndarray,
    sent: np.ndarray,
    word: np.ndarray,
    coded: np.ndarray,
    first_coded: int,
) -> None:
    count = len(generator) - 1
    for frame in range(len(bits)):
        payload, out = bits[frame, first_bit:], coded[frame, first_coded:]
        for at in range(0, len(word), LANES):
            total = load(generator, count, at)
            for bit in range(count):
                total ^= load(generator, bit, at) & -np.int32(payload[np.uint64(bit)])
            store(total, word, at)
        for i, position in enumerate(sent):
            out[np.uint64(i)] = word[np.uint64(position >> 4)] >> (position & 15) & 1


class CodeBlock:
    """A code whose transform input u is an affine function of the payload.

    Args:
        mapping: [A + 1, N]; u is the sum of the last row and the rows of the payload's ones.
        payload, crc, parity: the channels of the payload bits, of the CRC bits and of the parity-check bits.
        sent: the codeword position of each sent bit.
        shortened: positions that are not sent since they are always zero.
        first_bit, first_coded: where this block starts within the frame's payload and coded bits.
    """

    def __init__(
        self,
        mapping: np.ndarray,
        payload: np.ndarray,
        crc: np.ndarray,
        parity: np.ndarray,
        sent: np.ndarray,
        shortened: np.ndarray,
        first_bit: int = 0,
        first_coded: int = 0,
    ) -> None:
        self.size = mapping.shape[1]
        self.payload, self.sent, self.shortened = (v.astype(np.uint32) for v in (payload, sent, shortened))
        self.parity, self.crc_bits = parity, len(crc)
        self.first_bit, self.first_coded = first_bit, first_coded
        self.frozen = np.ones(self.size, bool)
        self.frozen[np.concatenate([payload, crc, parity])] = False
        self.generator = pack(transform(mapping))

        def equation(channel: int) -> np.ndarray:
            row = np.zeros(self.size, np.uint8)
            row[payload] = mapping[:-1, channel]
            return row

        rows = np.zeros((2 * LANES, self.size), np.uint8)
        for number, channel in enumerate(crc):
            rows[number] = equation(channel)
            rows[number, channel] = 1
        #: the CRC as parity equations on the codeword, [word, equation], and their right-hand sides
        self.crc_masks = np.ascontiguousarray(pack(_on_partial_sums(rows, self.size))[:, : self.size // 16].T)
        self.crc_value = sum(int(mapping[-1, channel]) << number for number, channel in enumerate(crc))
        parity_sums = [_on_partial_sums(equation(channel), channel) for channel in parity]
        #: each parity-check bit as a sum over the partial sums that a decoder holds when it gets there
        self.parity_masks = pack(np.array(parity_sums, np.uint8).reshape(-1, self.size))

    def encode(self, bits: np.ndarray, coded: np.ndarray) -> None:
        """Fill this block's part of `coded` from its part of `bits`."""
        word = np.empty(self.generator.shape[1], np.int32)
        _encode(bits, self.first_bit, self.generator, self.sent, word, coded, self.first_coded)


def _on_partial_sums(rows: np.ndarray, known: int) -> np.ndarray:
    """Restate sums over u[:known] on the transforms of the complete subtrees that cover it."""
    out = np.zeros_like(rows)
    start = 0
    while start < known:
        stop = start + (1 << (int(known - start).bit_length() - 1))
        out[..., start:stop] = transform(rows[..., start:stop][..., ::-1])[..., ::-1]
        start = stop
    return out
