"""A user's own waveform, from a TOML description or from arrays. `docs/own-waveform.md` specifies both."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..ofdm import Waveform
from ..support import checks
from ..support.file_io import PathLike, read_toml, reading
from ..support.folders import examples_folder
from .array_file import ArrayFile

VERSION = 1
_MOST_ENTRIES = 1 << 26
_GOLD_SKIP = 1600  # N_c of TS 38.211 §5.2.1


class Described(NamedTuple):
    waveform: Waveform
    qam: int | None
    sent: np.ndarray | None  #: [data elements, K]


def read_waveform(path: PathLike) -> Waveform:
    """From a TOML file, or from a file of arrays with `layout` and perhaps `carriers`, `fft_size` and `prefix`.

    "renew" and "nr-slot" name the descriptions that come with gr-bpic.
    """
    return describe(path).waveform


def describe(path: PathLike) -> Described:
    """The waveform, and what else the file says of the data."""
    if not Path(path).exists() and (shipped := examples_folder() / "waveforms" / f"{path}.toml").exists():
        path = shipped
    if Path(path).suffix.lower() == ".toml":
        document = read_toml(path)
        with reading(path, "waveform"):
            return _from_table(document)
    file = ArrayFile(path, [])
    if (version := file.scalar("format_version")) not in (None, VERSION):
        raise ValueError(f"{path}: has format_version {version}, and this gr-bpic reads {VERSION}; upgrade it")
    layout = file.variables[file.array("layout", ("layout",), None, "the name layout")]
    with reading(path, "waveform"):
        options = {
            name: value for name in ("carriers", "fft_size", "prefix") if (value := file.scalar(name)) is not None
        }
        waveform = Waveform(layout[..., None] if layout.ndim == 2 else layout, **options)
    return Described(waveform, file.scalar("qam"), file.variables.get("x"))


def _from_table(document: dict[str, Any]) -> Described:
    if (version := document.get("version")) != VERSION:
        raise ValueError(f"it must state version = {VERSION}, got {version!r}")
    checks.keys("it", document, ("version", "users", "qam", "fft_size", "carriers", "prefix", "sequences", "symbols"))
    for key in ("users", "carriers", "symbols"):
        if key not in document:
            raise ValueError(f"it lacks {key}")
    users, carriers = (
        checks.integer("users", document["users"], 1, checks.MAX_USERS),
        _numbers("carriers", document["carriers"]),
    )
    layouts, prefixes = [], []
    for number, group in enumerate(document["symbols"], 1):
        where = f"symbols number {number}"
        checks.keys(where, group, ("count", "prefix", "data", "pilots"))
        count = checks.integer(f"count of {where}", group.get("count", 1), 1, _MOST_ENTRIES // (len(carriers) * users))
        known, taken = np.zeros((count, len(carriers), users), complex), np.zeros(len(carriers), bool)
        for pilots in group.get("pilots", []):
            taken[_place(f"a pilot of {where}", pilots, carriers, document.get("sequences", {}), known)] = True
        if checks.choice(f"data of {where}", group.get("data", False), (False, True)):
            known[:, ~taken] = np.nan
        prefix = np.ravel(group.get("prefix", document.get("prefix", 0)))
        if len(prefix) not in (1, count):
            raise ValueError(f"prefix of {where} must be one number or {count}, got {len(prefix)}")
        layouts.append(known)
        prefixes += np.resize(prefix, count).tolist()
    return Described(
        Waveform(np.concatenate(layouts), carriers, document.get("fft_size"), prefixes), document.get("qam"), None
    )


def _place(where: str, pilots: Any, carriers: list[int], sequences: dict[str, Any], known: np.ndarray) -> list[int]:
    """Write one entry of `pilots` into `known`, and return the subcarriers that it takes."""
    checks.keys(where, pilots, ("users", "carriers", "values", "gold", "cover", "gain"))
    wanted = _numbers(f"carriers of {where}", pilots.get("carriers", carriers))
    if unknown := set(wanted) - set(carriers):
        raise ValueError(f"{where} lies on carrier {min(unknown)}, which is not among the waveform's")
    index = {carrier: place for place, carrier in enumerate(carriers)}
    places, count = [index[carrier] for carrier in wanted], len(known)
    if ("values" in pilots) == ("gold" in pilots):
        raise ValueError(f"{where} must have either values or gold")
    if "gold" in pilots:
        values = np.concatenate(
            [
                gold_qpsk(checks.integer("gold", seed, 0, 2**31 - 1), len(places))
                for seed in np.ravel(pilots["gold"]).tolist()
            ]
        )
    else:
        given = pilots["values"]
        values = _values(
            where, sequences[checks.choice(f"values of {where}", given, sequences)] if isinstance(given, str) else given
        )
    if len(values) not in (1, len(places), count * len(places)):
        raise ValueError(f"{where} has {len(values)} values for {len(places)} carriers in {count} symbols")
    values = np.resize(values, (count, len(places))) * np.resize(_values(where, pilots.get("cover", 1)), len(places))
    for user in _numbers(f"users of {where}", pilots.get("users", list(range(known.shape[2])))):
        known[:, places, checks.integer(f"a user of {where}", user, 0, known.shape[2] - 1)] = values * checks.number(
            "gain", pilots.get("gain", 1)
        )
    return places


def _numbers(name: str, given: Any) -> list[int]:
    """Whole numbers, and inclusive ranges as "first:last" or "first:last:step"."""
    numbers: list[int] = []
    for item in given if isinstance(given, list) else [given]:
        parts = item.split(":") if isinstance(item, str) else [item]
        try:
            first, last, step = [
                checks.integer(name, float(part), -(1 << 17), 1 << 17)
                for part in [*parts, *parts[:1] * (len(parts) == 1), 1][:3]
            ]
            numbers += range(first, last + (1 if step > 0 else -1), step)
        except (TypeError, ValueError):
            raise ValueError(f'{name} must be whole numbers, or ranges such as "-26:-1", got {item!r}') from None
    if not numbers:
        raise ValueError(f"{name} must not be empty")
    return numbers


def _values(where: str, given: Any) -> np.ndarray:
    """Numbers, pairs [real, imaginary], or text such as "1-1j"."""

    def value(item: Any) -> complex:
        try:
            return complex(*item) if isinstance(item, list) else complex(str(item).replace(" ", "").replace("i", "j"))
        except (TypeError, ValueError):
            raise ValueError(f'{where} has the value {item!r}; write 1, [1, -1] or "1-1j"') from None

    return np.array([value(item) for item in (given if isinstance(given, list) else [given])])


def gold_qpsk(seed: int, count: int) -> np.ndarray:
    """The QPSK reference sequence of TS 38.211 §5.2.1 and §6.4.1.1.1, for c_init = `seed`."""
    first, second, bits = 1, seed, []
    for _ in range(_GOLD_SKIP + 2 * count):
        bits.append((first ^ second) & 1)
        first = first >> 1 | ((first ^ first >> 3) & 1) << 30
        second = second >> 1 | ((second ^ second >> 1 ^ second >> 2 ^ second >> 3) & 1) << 30
    return (1 - 2 * np.reshape(bits[_GOLD_SKIP:], (-1, 2))) @ np.array([1, 1j]) / np.sqrt(2)
