"""The UL-SCH of TS 38.212 §6.2, both ways."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...qam import ORDERS
from ...simd import typed_once
from ...support import checks
from . import blocks, decoder
from .blocks import NOTHING, Progress
from .decoder import Effort
from .graph import lifted
from .rate_matching import new_planes
from .segmentation import segment, start_of

LARGEST_SIZE = 1_400_000  #: four layers of 256-QAM on 275 resource blocks carry 1,343,976 bits
_LARGEST_CODEWORD = 1 << 23
_PATIENCE = 8  # iterations; giving up after so many fruitless ones costs under 0.01 dB
_ANY_CUT = typed_once(segment(24, 0.5, 2, 1, 24, None))


class DecodedBlocks(NamedTuple):
    bits: np.ndarray  #: [..., size]; the best guess where the CRC has failed
    crc_ok: np.ndarray  #: [...]
    iterations: np.ndarray  #: [...], of the code block that took the most


class TransportBlock:
    """CRCs, segmentation, the LDPC code, rate matching and the bit interleaver. Scrambling comes after it.

    Args:
        size: A, in bits.
        coded_bits: G, over all layers.
        code_rate: the target of the MCS, which chooses the base graph.
        qam: the order; 2 is π/2-BPSK.
        tb_size_lbrm: TBS_LBRM of §5.4.2.1, in bits, for a limited circular buffer.
        iterations: the most of the decoder.

    Attributes:
        cut: the base graph, the lifting size and the code blocks that follow.

    >>> code = TransportBlock(size=24, coded_bits=120, code_rate=0.3, qam=4)
    >>> bool(code.decode(4.0 - 8.0 * code.encode([1, 0] * 12)).crc_ok)
    True
    """

    def __init__(
        self,
        size: int,
        coded_bits: int,
        code_rate: float,
        qam: int,
        layers: int = 1,
        tb_size_lbrm: int | None = None,
        iterations: int = 30,
    ) -> None:
        self.size = checks.integer("size", size, 1, LARGEST_SIZE)
        self.coded_bits = checks.integer("coded_bits", coded_bits, 1, _LARGEST_CODEWORD)
        self.code_rate = checks.number("code_rate", code_rate, 1e-3, 1)
        self.qam, self.layers = checks.choice("qam", qam, (2, *ORDERS)), checks.integer("layers", layers, 1, 4)
        self.tb_size_lbrm = None if tb_size_lbrm is None else checks.integer("tb_size_lbrm", tb_size_lbrm)
        self.iterations = checks.integer("iterations", iterations, 1, 1000)
        bits_a_symbol = self.qam.bit_length() - 1
        elements, left_over = divmod(self.coded_bits, bits_a_symbol * self.layers)
        if left_over:
            raise ValueError(
                f"coded_bits must be a multiple of {bits_a_symbol * self.layers} for {self.layers} layers of "
                f"{self.qam}-QAM, got {coded_bits}"
            )
        cut = segment(self.size, self.code_rate, bits_a_symbol, self.layers, elements, self.tb_size_lbrm)
        self.cut = typed_once(cut, like=_ANY_CUT)
        self._graph = lifted(self.cut.base_graph, self.cut.lifting)
        self._starts = [start_of(self.cut, rv) for rv in range(4)]

    def encode(self, bits: ArrayLike, rv: int = 0) -> np.ndarray:
        """[..., size] to [..., coded_bits]."""
        given, rv = checks.bits("bits", bits), checks.integer("rv", rv, 0, 3)
        rows, planes, own = checks.rows("bits", given, self.size), self.new_planes(), Progress.at_start(self.cut).bits
        coded = np.empty((len(rows), self.cut.elements * self.layers, len(planes)), np.uint8)
        for row, out in zip(rows, coded):
            own[: self.size] = row
            blocks.attach_outer_crc(self.cut, own)
            self.encode_blocks(own, np.arange(self.cut.blocks), rv, planes)
            out[:] = planes[:, : len(out)].T
        return coded.reshape(*given.shape[:-1], self.coded_bits)

    def decode(self, llr: ArrayLike, rv: int = 0) -> DecodedBlocks:
        """From log P(0)/P(1), [..., coded_bits]. NaN counts as 0."""
        given, rv = checks.array("llr", llr, np.float32), checks.integer("rv", rv, 0, 3)
        rows, planes, progress = (
            checks.rows("llr", given, self.coded_bits),
            self.new_planes(),
            Progress.at_start(self.cut),
        )
        bits, crc_ok = np.empty((len(rows), self.size), np.uint8), np.empty(len(rows), bool)
        each = np.zeros((len(rows), *progress.blocks.shape), np.float32)
        effort, work = Effort(self.iterations, _PATIENCE), blocks.word()
        for index, row in enumerate(rows):
            blocks.to_planes(row, work, planes)
            crc_ok[index] = self.decode_blocks(planes, rv, Progress(progress.bits, each[index], progress.llr), effort)
            bits[index] = progress.bits[: self.size]
        iterations, shape = each[..., blocks.ITERATIONS].max(axis=1).astype(int), given.shape[:-1]
        return DecodedBlocks(bits.reshape(*shape, self.size), crc_ok.reshape(shape), iterations.reshape(shape))

    # For a receiver, which keeps its coded bits as planes

    def new_planes(self) -> np.ndarray:
        return new_planes(self.cut.bits_a_symbol, self.cut.elements * self.layers)

    def encode_blocks(self, bits: np.ndarray, wanted: np.ndarray, rv: int, planes: np.ndarray) -> None:
        blocks.encode_blocks(self._graph, self.cut, self._starts[rv], bits, wanted, blocks.word(), planes)

    def decode_blocks(
        self,
        planes: np.ndarray,
        rv: int,
        progress: Progress,
        effort: Effort,
        earlier: np.ndarray = NOTHING,
        extrinsic: np.ndarray = NOTHING,
    ) -> bool:
        work = decoder.memory(), blocks.word()
        return blocks.decode_blocks(
            self._graph, self.cut, self._starts[rv], planes, earlier, *effort, *work, *progress, extrinsic
        )
