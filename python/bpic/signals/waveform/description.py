"""The TOML description of a waveform, which `docs/own-waveform.md` specifies."""

from typing import Any

import numpy as np

from ...coding.gold import gold_qpsk
from ...support import checks
from . import limits
from .format import Waveform

Table = dict[str, Any]

VERSION = 2
_LARGEST_NUMBER = 1 << 17  # of a carrier or a user
_LARGEST_PILOT = 1e18  # whose square still fits a float32


def check_version(document: Table) -> None:
    if (version := document.get("version")) not in range(1, VERSION + 1):
        raise ValueError(f"it must state version = 1 or {VERSION}, got {version!r}")


def waveform_of(document: Table) -> Waveform:
    checks.keys("it", document, ("version", "users", "qam", "fft_size", "carriers", "prefix", "sequences", "symbols"))
    for key in ("users", "carriers", "symbols"):
        if key not in document:
            raise ValueError(f"it lacks {key}")
    reader = _SymbolReader(document)
    groups = {f"symbols number {number}": group for number, group in enumerate(_as_list(document["symbols"]), 1)}
    counts = [_count(where, group) for where, group in groups.items()]
    limits.check_layout(checks.integer("the number of symbols", sum(counts)), len(reader.carriers), reader.users)
    layouts, prefixes, ignored = [], [], []
    for (where, group), count in zip(groups.items(), counts):
        layouts.append(reader.layout(where, group, count))
        ignored += [reader.ignored(where, group)] * len(layouts[-1])
        prefixes += _prefixes(where, group.get("prefix", document.get("prefix", 0)), len(layouts[-1]))
    return Waveform(np.concatenate(layouts), reader.carriers, document.get("fft_size"), prefixes, np.array(ignored))


def _count(where: str, group: object) -> int:
    table = checks.keys(where, group, ("count", "prefix", "data", "pilots", "ignore"))
    return checks.integer(f"count of {where}", table.get("count", 1), 1, limits.MOST_SYMBOLS)


class _SymbolReader:
    """Reads the tables `[[symbols]]`. Each `where` names a table in messages."""

    def __init__(self, document: Table) -> None:
        self.users = checks.integer("users", document["users"], 1, checks.MAX_USERS)
        self.carriers = _integers("carriers", document["carriers"])
        self._place_of = {carrier: place for place, carrier in enumerate(self.carriers)}
        self._sequences: Table = checks.field("it", document, "sequences", dict, {})

    def layout(self, where: str, group: Table, count: int) -> np.ndarray:
        """[count, subcarriers, K], with NaN for data."""
        layout = np.zeros((count, len(self.carriers), self.users), np.complex64)
        has_pilot = np.zeros(len(self.carriers), bool)
        for pilots in _as_list(group.get("pilots", [])):
            has_pilot[self._write_pilots(f"a pilot of {where}", pilots, layout)] = True
        for share in self._data_shares(where, group.get("data", False)):
            places = [place for place in self._places(f"data of {where}", share) if not has_pilot[place]]
            for user in self._users(f"data of {where}", share):
                layout[:, places, user] = np.nan
        return layout

    def ignored(self, where: str, group: Table) -> np.ndarray:
        """[subcarriers]."""
        given = group.get("ignore", False)
        ignored = np.full(len(self.carriers), given is True)
        if not isinstance(given, bool):
            ignored[self._places(f"ignore of {where}", {"carriers": given})] = True
        return ignored

    @staticmethod
    def _data_shares(where: str, given: object) -> list[Table]:
        """Each has the users who send data, and their carriers."""
        if isinstance(given, list | dict):
            return [checks.keys(f"data of {where}", share, ("users", "carriers")) for share in _as_list(given)]
        return [{}] if checks.choice(f"data of {where}", given, (False, True)) else []

    def _users(self, where: str, table: Table) -> list[int]:
        users = _integers(f"users of {where}", table.get("users", list(range(self.users))))
        return [checks.integer(f"a user of {where}", user, 0, self.users - 1) for user in users]

    def _write_pilots(self, where: str, pilots: Table, layout: np.ndarray) -> list[int]:
        """Write one entry of `pilots` into the layout, and return the subcarriers that it takes."""
        checks.keys(where, pilots, ("users", "carriers", "values", "gold", "offset", "cover", "gain"))
        places = self._places(where, pilots)
        symbols, values = len(layout), self._pilot_values(where, pilots, len(layout), len(places))
        if len(values) not in (1, len(places), symbols * len(places)):
            raise ValueError(f"{where} has {len(values)} values for {len(places)} carriers in {symbols} symbols")
        cover = np.resize(_complex_numbers(where, pilots.get("cover", 1)), len(places))
        values = np.resize(values, (symbols, len(places))) * cover * checks.number("gain", pilots.get("gain", 1))
        if not (np.abs(values) < _LARGEST_PILOT).all():
            raise ValueError(f"{where} must have finite values, on the scale of data with unit energy")
        for user in self._users(where, pilots):
            layout[:, places, user] = values
        return places

    def _places(self, where: str, pilots: Table) -> list[int]:
        wanted = _integers(f"carriers of {where}", pilots.get("carriers", self.carriers))
        if unknown := set(wanted) - set(self.carriers):
            raise ValueError(f"{where} lies on carrier {min(unknown)}, which is not among the waveform's")
        return [self._place_of[carrier] for carrier in wanted]

    def _pilot_values(self, where: str, pilots: Table, symbols: int, carriers: int) -> np.ndarray:
        if ("values" in pilots) == ("gold" in pilots):
            raise ValueError(f"{where} must have either values or gold")
        if "gold" in pilots:
            seeds = [checks.integer("gold", seed, 0, 2**31 - 1) for seed in np.ravel(pilots["gold"]).tolist()]
            if len(seeds) not in (1, symbols):
                raise ValueError(f"{where} has {len(seeds)} values of gold for {symbols} symbols")
            offset = checks.integer(f"offset of {where}", pilots.get("offset", 0), 0, _LARGEST_NUMBER)
            return np.concatenate([gold_qpsk(seed, carriers, offset) for seed in seeds])
        if "offset" in pilots:
            raise ValueError(f"{where} has an offset, which only gold takes")
        values = pilots["values"]
        if isinstance(values, str):
            values = self._sequences[checks.choice(f"values of {where}", values, self._sequences)]
        return _complex_numbers(where, values)


def _prefixes(where: str, given: int | list[int], symbols: int) -> list[int]:
    prefixes = np.ravel(given)
    if len(prefixes) not in (1, symbols):
        raise ValueError(f"prefix of {where} must be one number or {symbols}, got {len(prefixes)}")
    return np.resize(prefixes, symbols).tolist()


def _as_list(given: object) -> list[Any]:
    return given if isinstance(given, list) else [given]


def _integers(name: str, given: object) -> list[int]:
    """Whole numbers, and inclusive ranges as "first:last" or "first:last:step"."""
    numbers: list[int] = []
    for item in _as_list(given):
        try:
            numbers += _inclusive_range(name, item)
        except (TypeError, ValueError):
            raise ValueError(f'{name} must be whole numbers, or ranges such as "-26:-1", got {item!r}') from None
        if len(numbers) > limits.LARGEST_FFT:
            raise ValueError(f"{name} may be at most {limits.LARGEST_FFT} numbers")
    if not numbers:
        raise ValueError(f"{name} must not be empty")
    return numbers


def _inclusive_range(name: str, item: str | float) -> range:
    words = item.split(":") if isinstance(item, str) else [item]
    first, *rest = (checks.integer(name, float(word), -_LARGEST_NUMBER, _LARGEST_NUMBER) for word in words[:3])
    last = rest[0] if rest else first
    step = rest[1] if len(rest) > 1 else 1
    return range(first, last + (1 if step > 0 else -1), step)


def _complex_numbers(where: str, given: object) -> np.ndarray:
    """Numbers, pairs [real, imaginary], or text such as "1-1j"."""
    numbers = []
    for item in _as_list(given):
        try:
            if isinstance(item, list):
                numbers.append(complex(*item))
            else:
                numbers.append(complex(str(item).replace(" ", "").replace("i", "j")))
        except (TypeError, ValueError):
            raise ValueError(f'{where} has the value {item!r}; write 1, [1, -1] or "1-1j"') from None
    return np.array(numbers)
