"""What to simulate, from keywords, flags or a TOML file."""

import copy
import dataclasses
import itertools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..channel import MODELS
from ..channel.tdl import GRID_MODELS
from ..files.waveforms import waveform_path
from ..plugins.user_functions import is_user_function, labelled
from ..plugins.user_modules import file_digest
from ..signals.nr.receiver import ROUNDS
from ..support import checks
from ..support.file_io import PathLike, read_toml
from .burst_trial import link_of
from .case import FIELDS, SAMPLE_FIELDS, SETUPS, Case
from .fingerprints import source_digest
from .signals import has_code, sizes_of
from .uplink_trial import trial_of
from .user_objects import UserObjects, array_digest
from .values import MOST_POINTS, values

Point = dict[str, Any]  #: one value of each of a sweep's parameters

TARGETS = ("target_fer", "target_ber", "target_per")
STOPS = ("min_errors", "max_frames", "max_seconds", *TARGETS)
CONTROLS = ("setup", "seed", "label", "channel", *STOPS)
STAND_INS = {"rate": "payload_bits", "eb_n0_db": "snr_db"}  #: parameters that take a field's place
PARAMETERS = (*FIELDS, *STAND_INS)
#: the tables of hashes in `Sweep.identity`, and what each one is of
HASHES = {"matrices_sha256": "the content", "functions_sha256": "the source"}
_ROLES = {"detector": "detector", "model": "channel"}  # the parameters that may be a user's function
_OFDM_DEFAULTS = {"antennas": 16, "users": 4, "qam": 16}  # those of `bpic record` and `decode`
_RADIOS_DEFAULTS = {"ofdm": True, "antennas": 5, "users": 1}


class Target(NamedTuple):
    """The error rate at which a sweep looks for each curve's SNR."""

    measure: str  #: "fer", "ber" or "per"
    rate: float


class Sweep:
    """Every combination of the given values of `Case`'s fields.

    A field takes one value, a list, or a string of values and inclusive ranges such as "-4:0:0.5, 2". `rate` may take
    the place of `payload_bits`, and `eb_n0_db` that of `snr_db`. A `detector` may be your own function, and a
    dictionary gives such functions labels.

    Args:
        setup: "a", "b" or "c" fills in the sizes of that set-up of the paper.
        seed: every point sees the same bits, channels and noise.
        min_errors: a point ends at this many errors: of codewords, of bits on an uncoded link, or of OFDM packets.
        max_frames: or at this many frames. With `ofdm`, a frame is a burst; with `radios`, eight of each.
        max_seconds: one run ends after this long. Running again carries on.
        channel: a model's name, your own function (see `Channel`), or matrices [count, N, K] as an array or a file.
        target_fer, target_ber, target_per: search each curve for the SNR of this rate, from the given SNRs on.

    Attributes:
        points, cases: each point's parameters as given, and as a `Case`.
    """

    def __init__(
        self,
        setup: str | None = None,
        seed: int = 0,
        label: str = "",
        min_errors: int = 100,
        max_frames: int = 1_000_000,
        max_seconds: float | None = None,
        *,
        channel: object = None,
        target_fer: float | None = None,
        target_ber: float | None = None,
        target_per: float | None = None,
        **parameters: Any,
    ) -> None:
        checks.keys("the sweep", parameters, [*PARAMETERS, *CONTROLS])
        self.seed, self.label = checks.integer("seed", seed, 0), str(label)
        self.min_errors = checks.integer("min_errors", min_errors)
        self.max_frames = checks.integer("max_frames", max_frames)
        self.max_seconds = None if max_seconds is None else checks.number("max_seconds", max_seconds, 0)
        self.target = _target({"fer": target_fer, "ber": target_ber, "per": target_per})
        self.own = UserObjects()
        parameters |= _channel_parameter(channel, parameters)
        self.given = set(parameters)  #: the names of the parameters that the user has set
        self.parameters = self._expand(_with_defaults(setup, parameters))
        if (count := math.prod(map(len, self.parameters.values()))) > MOST_POINTS:
            raise ValueError(f"a sweep may have {MOST_POINTS} points, got {count}")
        if self.target and self.target.measure == "per" and not self.has_packets:
            raise ValueError("target_per needs packets: set ofdm as well, or use target_fer")
        self.points = [dict(zip(self.parameters, each)) for each in itertools.product(*self.parameters.values())]
        self.cases = [case_of(point) for point in self.points]

    def __repr__(self) -> str:
        given = {
            name: each if len(each) > 1 else each[0] for name, each in self.parameters.items() if name in self.given
        }
        return f"Sweep of {len(self.points)} points: " + ", ".join(f"{name}={each!r}" for name, each in given.items())

    def _expand(self, given: dict[str, Any]) -> dict[str, list[Any]]:
        replaced = {field: name for name, field in STAND_INS.items() if name in given}
        parameters = {}
        for field_name, field in FIELDS.items():
            name = replaced.get(field_name, field_name)
            value = given.get(name, field.default)
            if name == "detector" and isinstance(value, dict):
                value = [self._labelled(label, each) for label, each in value.items()]
            if name in ("detector", "model", "matrices"):
                value = [self._name(name, item) for item in _items(value)]
            if name == "waveform":
                value = [str(item) for item in _items(value)]
            parameters[name] = values(name, float if name in STAND_INS else type(field.default), value)
        for name in ("ofdm", "blocks"):
            if len(parameters[name]) > 1:
                raise ValueError(f"{name} must have one value: run two sweeps, and overlay them with `bpic plot`")
        if parameters["blocks"][0] and "eb_n0_db" in parameters:
            raise ValueError("an uplink's blocks are swept by snr_db, and not by eb_n0_db")
        return parameters

    def _labelled(self, label: str, detector: Any) -> str:
        if callable(detector):
            return self.own.add_function("detector", detector, label)
        return labelled(label, detector) if is_user_function(detector) else detector

    def _name(self, parameter: str, item: object) -> object:
        """A user's array or function is kept, and its name stands for it."""
        if parameter == "matrices":
            return self.own.add_array(item) if isinstance(item, np.ndarray) else item
        return self.own.add_function(_ROLES[parameter], item) if callable(item) else item

    @property
    def is_ofdm(self) -> bool:
        return self.parameters["ofdm"][0]

    @property
    def has_packets(self) -> bool:
        return self.is_ofdm and not self.parameters["waveform"][0]

    @property
    def level(self) -> str:
        """The parameter that sets the noise: "snr_db" or "eb_n0_db"."""
        return "eb_n0_db" if "eb_n0_db" in self.parameters else "snr_db"

    def with_points(self, points: Iterable[Point]) -> "Sweep":
        """A copy with these points, each once, in a grid's order. They need not fill the grid."""
        other, points = copy.copy(self), list(points)
        other.parameters = {}
        for name, mine in self.parameters.items():
            found = {point[name] for point in points}
            if found <= set(mine) or isinstance(mine[0], str):
                other.parameters[name] = [value for value in mine if value in found] + sorted(found - set(mine))
            else:
                other.parameters[name] = sorted(found)
        ranks = {name: {value: rank for rank, value in enumerate(each)} for name, each in other.parameters.items()}
        ordered = {tuple(ranks[name][point[name]] for name in ranks): point for point in points}
        other.points = [{name: ordered[key][name] for name in ranks} for key in sorted(ordered)]
        other.cases = [case_of(point) for point in other.points]
        return other

    def stop(self) -> dict[str, Any]:
        """The stopping rules, as arguments of this class."""
        rules = {"min_errors": self.min_errors, "max_frames": self.max_frames, "max_seconds": self.max_seconds}
        return rules | ({f"target_{self.target.measure}": self.target.rate} if self.target else {})

    def check(self) -> None:
        """Refuse any wrong combination before the first frame is run."""
        for case in self.cases:
            if (case.radios or case.waveform) and not case.ofdm:
                raise ValueError("radios and waveform send bursts: set ofdm as well")
            if case.blocks:
                trial_of(case, self.own)
            elif case.model in GRID_MODELS:
                raise ValueError(
                    f"the channel {case.model} is for an uplink's blocks: give a waveform such as nr-pusch"
                )
            elif case.radios:
                case.independent_radios(self.seed)
            elif case.ofdm:
                case.wideband_channel(self.seed)
            else:
                case.noise(case.channel(self.seed, self.own))
        for case in {dataclasses.replace(case, snr_db=0) for case in self.cases}:
            case.receiver(self.own)
            if case.waveform and not case.blocks:
                link_of(case, self.own)

    def identity(self) -> dict[str, Any]:
        """All that decides the counts of a frame. The stopping rules are not part of it."""
        matrices, sources = {}, {}
        for name in filter(None, self.parameters["matrices"]):
            matrices[name] = array_digest(self.own.arrays[name]) if name in self.own.arrays else file_digest(Path(name))
        for name in filter(None, self.parameters["waveform"]):
            matrices[name] = file_digest(Path(waveform_path(name)))
        for parameter, role in _ROLES.items():
            for name in filter(is_user_function, self.parameters[parameter]):
                sources[name] = source_digest(self.own.function(role, name).function)
        hashes = {"matrices_sha256": matrices, "functions_sha256": sources}
        return {"seed": self.seed, "parameters": self.parameters} | hashes


def case_of(point: Point) -> Case:
    fields = {name: value for name, value in point.items() if name not in STAND_INS}
    if "rate" in point:
        rate = checks.number("rate", point["rate"], 0, 1)
        # Any payload gives the frame a coded link's length.
        sizes = dataclasses.replace(Case(**fields, payload_bits=1), payload_bits=0).link
        if 0 < rate < 1:
            fields |= {"slots": sizes.slots, "payload_bits": dataclasses.replace(sizes, rate=rate).payload_bits}
    case = Case(**fields)
    if "eb_n0_db" in point:
        case = dataclasses.replace(case, snr_db=round(point["eb_n0_db"] + case.snr_db - case.eb_n0_db, 10))
    return case


def _items(value: object) -> Iterable[object]:
    """A list's items, or else the one value. An array of numbers is one value: a set of channels."""
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype.kind in "UO"):
        return value
    return [value]


def _target(rates: dict[str, float | None]) -> Target | None:
    given = [
        Target(measure, checks.number(f"target_{measure}", rate, 1e-12, 0.4))
        for measure, rate in rates.items()
        if rate is not None
    ]
    if len(given) > 1:
        raise ValueError(f"give one target, got target_{given[0].measure} and target_{given[1].measure}")
    return given[0] if given else None


def _channel_parameter(channel: object, parameters: dict[str, Any]) -> dict[str, Any]:
    """`channel` as the field that holds its kind."""
    if channel is None:
        return {}
    is_model = [
        is_user_function(item) or (isinstance(item, str) and item in (*MODELS, *GRID_MODELS))
        for item in _items(channel)
    ]
    name = "model" if all(is_model) else "matrices"
    if name in parameters or any(is_model) != all(is_model):
        raise ValueError("channel must be models and functions, or matrices, and takes the place of model or matrices")
    return {name: [str(item) if isinstance(item, Path) else item for item in _items(channel)]}


def _one_waveform(parameters: dict[str, Any]) -> str:
    first, *others = (str(name) for name in _items(parameters.get("waveform", "")))
    if others:
        raise ValueError("waveform must have one value: run two sweeps, and overlay them with `bpic plot`")
    return first


def _sends_blocks(waveform: str, parameters: dict[str, Any]) -> bool:
    """Unless it is told, an uplink does so if it can, and if nothing asks for the emulator's samples."""
    if "blocks" in parameters:
        return values("blocks", bool, parameters["blocks"])[0]
    if any(name in parameters for name in ("mcs", "harq")):
        return True
    return has_code(waveform) and not parameters.keys() & SAMPLE_FIELDS


def _with_defaults(setup: str | None, parameters: dict[str, Any]) -> dict[str, Any]:
    """What the user has set, over the sizes that follow from a set-up, from OFDM or from an array of channels."""
    for name, field in STAND_INS.items():
        if name in parameters and field in parameters:
            raise ValueError(f"give {name} or {field}, not both")
    defaults: dict[str, Any] = {}
    has_radios = any(values("radios", int, parameters.get("radios", 0)))
    if waveform := _one_waveform(parameters):
        defaults |= _OFDM_DEFAULTS | {"ofdm": True} | sizes_of(waveform)
        if _sends_blocks(waveform, parameters):
            defaults |= {"blocks": True, "model": "tdl-c", "rounds": ROUNDS}
    elif values("ofdm", bool, parameters.get("ofdm", has_radios))[0]:
        defaults |= _OFDM_DEFAULTS | (_RADIOS_DEFAULTS if has_radios else {})
        if not setup and "payload_bits" not in parameters:
            defaults["rate"] = 0.5
    for array in _items(parameters.get("matrices")):
        if isinstance(array, np.ndarray) and array.ndim >= 2:
            defaults |= {"antennas": array.shape[-2], "users": array.shape[-1]}
    if setup is not None:
        defaults |= SETUPS[checks.choice("setup", setup, SETUPS)]
    return defaults | parameters


def read_options(path: PathLike) -> dict[str, Any]:
    """The arguments of `Sweep` in a TOML file. Keys may stand in tables of any name, and may have hyphens."""
    document = read_toml(path)
    options: dict[str, Any] = {}
    for outer, content in document.items():
        table = content if isinstance(content, dict) else {outer: content}
        for key, value in table.items():
            if (name := key.replace("-", "_")) in options:
                raise ValueError(f"{path}: gives {name} twice")
            options[name] = value
    if (version := options.pop("version", 1)) != 1:
        raise ValueError(f"{path}: has version {version!r}, and this gr-bpic reads sweep files with version = 1")
    options |= _channel_parameter(options.pop("channel", None), options)
    if matrices := options.get("matrices"):
        options["matrices"] = [str(Path(path).parent / str(name)) for name in _items(matrices)]
    if isinstance(waveform := options.get("waveform"), str) and (Path(path).parent / waveform).is_file():
        options["waveform"] = str(Path(path).parent / waveform)
    return checks.keys(str(path), options, [*PARAMETERS, *CONTROLS, "output"])
