"""The tables of modulation and coding schemes for CP-OFDM: TS 38.214, tables 5.1.3.1-1 to -3."""

from typing import NamedTuple

from ...support import checks

# For each table and QAM order, the code rates times 1024, in the order of the index.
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


class Scheme(NamedTuple):
    qam: int
    code_rate: float


def scheme(table: int, index: int) -> Scheme:
    """The highest indices are for retransmissions, and have no rate: give those a `qam`."""
    by_order = _TABLES[checks.choice("mcs_table", table, _TABLES)]
    schemes = [Scheme(qam, rate / 1024) for qam, rates in by_order.items() for rate in rates]
    return schemes[checks.integer("mcs_index", index, 0, len(schemes) - 1)]
