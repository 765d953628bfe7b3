"""Modulation and coding schemes, and the size of a transport block: TS 38.214 §6.1.4."""

import bisect
import math
from typing import NamedTuple

from ...support import checks

# Tables 5.1.3.1-1 to -3. For each table and QAM order, the code rates times 1024, in the order of the index.
_TABLES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        4: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        16: (340, 378, 434, 490, 553, 616, 658),
        64: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        4: (120, 193, 308, 449, 602),
        16: (378, 434, 490, 553, 616, 658),
        64: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        256: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        4: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        16: (340, 378, 434, 490, 553, 616),
        64: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}
# Tables 6.1.4.1-1 and -2, which DFT-s-OFDM takes for the first and the third. Without π/2-BPSK, its rows are 4-QAM at
# half the rate.
_WITH_PRECODING: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (240, 314),
        4: (193, 251, 308, 379, 449, 526, 602, 679),
        16: (340, 378, 434, 490, 553, 616, 658),
        64: (466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: _TABLES[2],
    3: {
        2: (60, 80, 100, 128, 156, 198),
        4: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        16: (378, 434, 490, 553, 616, 658, 699, 772),
        64: (567, 616, 666, 772),
    },
}

# Table 5.1.3.2-1: the sizes up to 3824 bits, in bytes
_SMALL_SIZES = [8 * size for size in (
    *range(3, 25), *range(26, 50, 2), 51, 54, 57, 60, 63, 66, 69, 72, 76, 80, 84, 88, 92, 96, 101, 106, 111, 116, 123,
    129, 133, 141, 145, 149, 153, 157, 161, 165, 169, 177, 185, 193, 201, 209, 217, 225, 233, 241, 253, 261, 269, 277,
    285, 301, 309, 317, 325, 333, 341, 349, 357, 372, 388, 405, 421, 437, 453, 469, 478,
)]  # fmt: skip
_MOST_COUNTED = 156  # elements of a resource block


class Scheme(NamedTuple):
    qam: int
    code_rate: float | None  #: None for the highest indices, which only give a retransmission its constellation


def _schemes(by_order: dict[int, tuple[float, ...]]) -> list[Scheme]:
    with_rates = [Scheme(qam, rate / 1024) for qam, rates in by_order.items() for rate in rates]
    return with_rates + [Scheme(qam, None) for qam in by_order]


_SCHEMES = [{table: _schemes(rows) for table, rows in tables.items()} for tables in (_TABLES, _WITH_PRECODING)]


def scheme(table: int, index: int, has_precoding: bool = False, has_pi2_bpsk: bool = False) -> Scheme:
    row = _SCHEMES[has_precoding][checks.choice("mcs_table", table, _TABLES)][checks.integer("mcs_index", index, 0, 31)]
    return Scheme(4, row.code_rate and row.code_rate / 2) if row.qam == 2 and not has_pi2_bpsk else row


def tb_size(elements_a_block: int, resource_blocks: int, bits_an_element: int, code_rate: float) -> int:
    """In bits, by §6.1.4.2 and §5.1.3.2. An element has the bits of all layers."""
    wanted = min(elements_a_block, _MOST_COUNTED) * resource_blocks * bits_an_element * code_rate
    if wanted <= _SMALL_SIZES[-1]:
        step = 1 << max(int(wanted).bit_length() - 7, 3)
        return _SMALL_SIZES[bisect.bisect_left(_SMALL_SIZES, int(wanted // step) * step)]
    step = 1 << (int(wanted - 24).bit_length() - 6)
    with_crc = max(step * math.floor((wanted - 24) / step + 0.5), 3840) + 24
    blocks = math.ceil(with_crc / (3816 if code_rate <= 0.25 else 8424))
    if code_rate > 0.25 and with_crc - 24 <= 8424:
        blocks = 1
    return 8 * blocks * math.ceil(with_crc / (8 * blocks)) - 24
