"""What a user should hear about a sweep: options that do nothing, and results that a better setting would change."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

from ..chain.transmitter import Transmitter
from ..channel import random_bits
from ..detection.conditioning import checked_problem
from ..detection.stated import contradiction
from ..qam import Qam
from .case import BLOCK_FIELDS, NONE_DB, OFDM_FIELDS, SAMPLE_FIELDS, Case
from .results import Results
from .sweep import Sweep
from .trial import chunk_frames, run_batch

_ITERATIVE = ("auto", "b-pic-dsc", "ib-pic-dsc", "ep", "pic-dsc", "amp", "oamp", "d-ep", "ep-nsa", "epa")
_FLAT_FIELDS = (
    "rician_factor", "estimation_error", "noise_spread_db", "matrices", "evm", "interferers",
    "noise_variance", "noise_covariance", "channel_error_variance", "bias", "bit_by_bit", "max_log",
    "plausibility",
)  # fmt: skip
_CODE_FIELDS = ("bit_by_bit", "bias", "plausibility", "max_log")
_UNCODED = "on an uncoded link; give payload_bits or rate"


class _Need(NamedTuple):
    """Something without which some fields have no effect."""

    fields: tuple[str, ...]
    is_met: Callable[[Case], object]
    otherwise: str  # the words for where it is not


_NEEDS = [
    _Need(OFDM_FIELDS, lambda case: case.ofdm, "without ofdm"),
    _Need(("ppm", "separate_radios"), lambda case: case.radios, "without radios"),
    _Need(("data_symbols", "pilot_blocks", "codewords"), lambda case: not case.waveform, "with a waveform"),
    _Need(BLOCK_FIELDS[1:], lambda case: case.blocks, "without an uplink's blocks"),
    _Need(tuple(SAMPLE_FIELDS), lambda case: not case.blocks, "on the grid of an uplink's blocks"),
    _Need(
        ("correlation", "delay_spread_ns", "doppler_hz"),
        lambda case: not case.blocks or "tdl-" in case.model,
        "without a TDL",
    ),
    _Need(("interferer_share",), lambda case: case.interference_db > NONE_DB, "without interference_db"),
    _Need(_FLAT_FIELDS, lambda case: not case.ofdm, "with ofdm"),
    _Need(("correlation", "model", "decoder"), lambda case: not case.ofdm or case.blocks, "with ofdm"),
    _Need(_CODE_FIELDS, lambda case: case.payload_bits, _UNCODED),
    _Need(("rounds", "decoder", "list_size"), lambda case: case.payload_bits or case.blocks, _UNCODED),
    _Need(("list_size",), lambda case: case.decoder != "sc", "with the sc decoder"),
    _Need(("bit_by_bit", "bias"), lambda case: case.decoder == "sequential", "without the sequential decoder"),
    _Need(("iterations", "tolerance"), lambda case: case.detector in _ITERATIVE, "with these detectors"),
    _Need(("variance",), lambda case: case.detector in ("auto", "b-pic-dsc", "ib-pic-dsc"), "without B-PIC-DSC"),
    _Need(
        ("damping",), lambda case: case.detector in _ITERATIVE and "pic" not in case.detector, "with these detectors"
    ),
    _Need(("interleaver_seed",), lambda case: case.interleaver == "random", "without the random interleaver"),
    _Need(
        ("sector_deg", "angular_spread_deg"), lambda case: case.model == "line-array", "without the line-array model"
    ),
    _Need(("matrices_variable", "matrices_axes"), lambda case: case.matrices, "without matrices"),
    _Need(("interferers",), lambda case: case.interference_db > NONE_DB, "without interference_db"),
]

_MOST_PROBES = 8
_NOTICEABLE_BER = 1e-3
_COLLAPSE_RATIO, _COLLAPSE_ERRORS = 3, 60  # B-PIC-DSC's bit errors over those of auto, and the fewest that show it


def idle_options(sweep: Sweep) -> list[str]:
    """A warning for each option that the user has set and that changes no point."""
    idle: dict[str, str] = {}
    for need in _NEEDS:
        if not any(map(need.is_met, sweep.cases)):
            for name in sweep.given.intersection(need.fields):
                idle.setdefault(name, f"{name} has no effect {need.otherwise}")
    return sorted(idle.values())


def collapse(results: Results, sweep: Sweep) -> str | None:
    """A note if `auto` does far better than B-PIC-DSC on the first frames of one of `sweep`'s curves."""
    ends = [max(rows, key=lambda row: row["snr_db"]) for rows in results.curves().values()]
    ends = [row for row in ends if row["detector"] in ("b-pic-dsc", "ib-pic-dsc") and row["ber"] > _NOTICEABLE_BER]
    asked = {dataclasses.replace(case, snr_db=0) for case in sweep.cases if not case.ofdm}
    for row in sorted(ends, key=lambda row: -row["snr_db"])[:_MOST_PROBES]:
        case = Case(**{field.name: row[field.name] for field in dataclasses.fields(Case)})
        if dataclasses.replace(case, snr_db=0) not in asked:
            continue
        frames = min(chunk_frames(case), row["frames"])
        plain, auto = (
            run_batch(dataclasses.replace(case, detector=name), sweep.seed, 0, frames, sweep.own)
            for name in (case.detector, "auto")
        )
        if plain.bit_errors > max(_COLLAPSE_RATIO * auto.bit_errors, _COLLAPSE_ERRORS):
            return (
                f"{case.detector} collapses on this channel: at {case.snr_db:g} dB it made {plain.bit_errors} bit "
                f"errors in {frames} frames, where auto made {auto.bit_errors}; try --detector auto"
            )
    return None


def noise_misfit(sweep: Sweep) -> str | None:
    """A warning if a named detector is told a noise level that plainly misses what the channel adds."""
    stated = [case for case in sweep.cases if not case.ofdm and case.noise_variance == "stated"]
    stated = [case for case in stated if case.detector != "auto"]  # which learns by itself
    suspects = [case for case in stated if not case.noise_covariance and (case.evm or case.interference_db > NONE_DB)]
    if not suspects:
        return None
    case = max(suspects, key=lambda case: (case.snr_db, case.interference_db, case.evm))
    link = case.link
    bits = random_bits(sweep.seed, 0, chunk_frames(case), link.frame_bits).reshape(-1, *link.payload_shape)
    observation = case.channel(sweep.seed, sweep.own).apply_at(Transmitter(link).transmit(bits), 0)
    problem = checked_problem(*observation, 0.0, link.coherence, 0, link.antennas, link.users)
    return contradiction(problem, Qam(link.qam))
