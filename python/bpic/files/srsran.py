"""The log of srsRAN's gNB, and the resource grids that it dumps with `phy_rx_symbols_filename`."""

import dataclasses
import itertools
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..signals.nr import dmrs
from ..signals.nr.grants import AnyGrant, BadGrant, grant_of
from ..signals.nr.uplink import Uplink
from ..support.file_io import PathLike, reading

_ENTRY = re.compile(r"\[\s*(\d+)\.(\d+)\] (PUSCH|RX_SYMBOL): (.*)")
_FIELD = re.compile(r"(\w+)=(\[[^\])]*[\])]|\{[^}]*\}|\S*)")
_QAM = {"QPSK": 4, "16QAM": 16, "64QAM": 64, "256QAM": 256}
_WHOLE_NUMBERS = {
    "h_id": "harq_process", "rv": "rv", "n_id": "n_id", "n_scr_id": "dmrs_n_id", "nof_layers": "layers",
    "n_cdm_g_wd": "cdm_groups_without_data", "dmrs_type": "dmrs_config_type",
}  # fmt: skip
_OUT_OF_ORDER = 64  # slots, by which the lines of different threads may be


class Record(NamedTuple):
    """Of the dump, in complex samples."""

    offset: int
    size: int


@dataclasses.dataclass
class LoggedSlot:
    frame: int
    number: int
    grants: list[AnyGrant] = dataclasses.field(default_factory=list)
    record: Record | None = None


def _entries(path: PathLike) -> Iterator[tuple[int, int, str, dict[str, str]]]:
    """Frame, slot, kind and fields. At the debug level, more fields follow on indented lines."""
    entry = None
    with open(path, encoding="utf-8-sig", errors="replace") as file:  # other layers log any bytes
        for line in itertools.chain(file, [""]):
            if entry and line[:1] in (" ", "\t"):
                entry[3].update(_FIELD.findall(line))
                continue
            if entry:
                yield entry
            found = _ENTRY.search(line)
            entry = found and (int(found[1]), int(found[2]), found[3], dict(_FIELD.findall(found[4])))


def read_log(path: PathLike, uplink: Uplink) -> Iterator[LoggedSlot]:
    """The slots that have a PUSCH, in the order of the log."""
    waiting: dict[tuple[int, int], LoggedSlot] = {}
    has_any = False
    with reading(path, "log of srsRAN"):
        for frame, number, kind, fields in _entries(path):
            if number >= uplink.carrier.slots_a_frame:
                raise ValueError(f"{path}: has a slot {number}, so check subcarrier_spacing")
            slot = waiting.setdefault((frame, number), LoggedSlot(frame, number))
            if kind == "PUSCH":
                slot.grants.append(_grant(fields, uplink.shared))
                has_any = True
            elif fields.get("sector", "0") == "0" and "size" in fields:
                slot.record = Record(int(fields["offset"]), int(fields["size"]))
            if len(waiting) > _OUT_OF_ORDER and (oldest := waiting.pop(next(iter(waiting)))).grants:
                yield oldest
    if not has_any:
        raise ValueError(
            f"{path}: is no .csv or .jsonl file, and as srsRAN's log it has no PUSCH; set phy_level to debug"
        )
    yield from (slot for slot in waiting.values() if slot.grants)


def has_records(path: PathLike) -> bool:
    with reading(path, "log of srsRAN"):
        return any(kind == "RX_SYMBOL" for _, _, kind, _ in _entries(path))


def _numbers(text: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", text)]


def _grant(logged: dict[str, str], shared: dict[str, Any]) -> AnyGrant:
    shared = {name: value for name, value in shared.items() if name not in ("mcs_index", "qam", "code_rate")}
    rnti = 0
    try:
        rnti = int(logged["rnti"], 16)
        return grant_of({"rnti": rnti, **_fields(logged)}, shared)
    except KeyError as error:
        return BadGrant(rnti, f"its line in the log lacks {error}, or has a value there that is not covered")
    except ValueError as error:
        return BadGrant(rnti, f"its line in the log cannot be read: {error}")


def _fields(logged: dict[str, str]) -> dict[str, Any]:
    (first_rb, stop_rb), (first_symbol, stop_symbol) = _numbers(logged["prb"]), _numbers(logged["symb"])
    fields: dict[str, Any] = {name: int(logged[key]) for key, name in _WHOLE_NUMBERS.items() if key in logged}
    fields |= {"first_rb": _numbers(logged.get("bwp", "0"))[0] + first_rb, "rb_count": stop_rb - first_rb}
    fields |= {"first_symbol": first_symbol, "symbol_count": stop_symbol - first_symbol}
    fields |= {"qam": _QAM[logged["mod"]], "tb_size": 8 * int(logged["tbs"])}
    if "tcr" in logged:
        fields["code_rate"] = float(logged["tcr"])
    if "new_data" in logged:
        fields["new_data"] = logged["new_data"] in ("true", "1")
    if "n_scid" in logged:
        fields["dmrs_n_scid"] = int(logged["n_scid"] in ("true", "1"))
    if limit := _numbers(logged.get("tbs_lbrm", logged.get("lbrm", ""))):
        fields["tb_size_lbrm"] = 8 * limit[0]
    if position := _numbers(logged.get("dc_position", "")):
        fields["dc_position"] = position[0]
    fields |= _control_of(logged)
    if "dmrs_mask" in logged:
        fields |= _dmrs_of(logged["dmrs_mask"], range(first_symbol, stop_symbol))
    return fields


def _control_of(logged: dict[str, str]) -> dict[str, Any]:
    """The log does not have the size of CSI's second part."""
    fields: dict[str, Any] = {"ack_bits": int(logged.get("oack", 0)), "csi1_bits": int(logged.get("ocsi1", 0))}
    if not any(fields.values()):
        return {}
    betas = map(float, re.findall(r"[\d.]+", logged["betas"]))
    return fields | dict(zip(("beta_ack", "beta_csi1", "beta_csi2"), betas)) | {"uci_scaling": float(logged["alpha"])}


def _dmrs_of(mask: str, allocation: range) -> dict[str, Any]:
    """The mask is a set of symbols, or in older logs a digit for each."""
    symbols = tuple(_numbers(mask) if "{" in mask else [t for t, digit in enumerate(mask) if digit == "1"])
    for kind, length, first, additional in itertools.product("AB", (1, 2), (2, 3), range(4)):
        try:
            if additional < 4 // length and dmrs.symbols(kind, length, additional, first, allocation) == symbols:
                where = {"dmrs_additional_position": additional, "dmrs_type_a_position": first}
                return {"mapping_type": kind, "dmrs_length": length, **where}
        except ValueError:  # that one has no room
            continue
    raise ValueError(f"no DM-RS of the standard has the dmrs_mask {mask}")


def read_grid(path: PathLike, record: Record, subcarriers: int) -> np.ndarray | None:
    """[14, subcarriers, N]; None if the dump ends before it does."""
    antennas, left_over = divmod(record.size, dmrs.SYMBOLS * subcarriers)
    if left_over or not antennas:
        raise ValueError(f"{path}: a grid of {record.size} samples is not of {subcarriers // 12} resource_blocks")
    with reading(path, "dump of grids"):
        if 8 * (record.offset + record.size) > os.path.getsize(path):
            return None
        values = np.fromfile(path, "<c8", record.size, offset=8 * record.offset)
    return values.reshape(antennas, dmrs.SYMBOLS, subcarriers).transpose(1, 2, 0)
