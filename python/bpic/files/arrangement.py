"""Whether several files hold further antennas, or follow each other in time."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .raw import Part, Stored

_SEAMLESS = 0.01  # of a file's duration, by which a recorder's clock may miss its end


class FilePart(NamedTuple):
    """One file's samples, and what it says of when they begin."""

    name: str
    part: Part
    sample_rate: float | None = None
    first_sample: int | None = None  #: its number in a longer stream
    clock: float | None = None  #: in seconds. Some programs note when they wrote the file, so it proves less.


class Joined:
    """Parts with the same channels, one after another."""

    def __init__(self, parts: list[Part]) -> None:
        self._parts, self.channels = parts, parts[0].channels
        self.samples: int | None = sum(part.samples or 0 for part in parts)

    def chunks(self, step: int, first: int = 0) -> Iterator[np.ndarray]:
        for part in self._parts:
            yield from part.chunks(step, first)
            first = max(first - (part.samples or 0), 0)


def in_time(pieces: list[FilePart], antennas: int | None, notes: list[str]) -> list[list[FilePart]]:
    """The pieces that lie side by side, for each stretch of time. `antennas` is their number, if it is known."""
    if len(pieces) == 1 or any(piece.part.samples is None for piece in pieces):
        return [pieces]
    if all(piece.first_sample is not None for piece in pieces) and len(steps := _by_sample_numbers(pieces)) > 1:
        for before, after in itertools.pairwise(step[0] for step in steps):
            if gap := (after.first_sample or 0) - (before.first_sample or 0) - (before.part.samples or 0):
                notes.append(f"{gap} samples are missing between {before.name} and {after.name}")
        return steps
    has_clocks = all(piece.clock is not None and piece.sample_rate for piece in pieces)
    by_clock = sorted(pieces, key=lambda piece: piece.clock or 0) if has_clocks else pieces
    pauses = [_pause(before, after) for before, after in itertools.pairwise(by_clock)] if has_clocks else [-1.0]
    if all(piece.part.channels == antennas for piece in pieces):
        return [[piece] for piece in (by_clock if min(pauses) > -_SEAMLESS else pieces)]
    if antennas is None and min(pauses) > -_SEAMLESS:
        if max(pauses) < _SEAMLESS:
            return [[piece] for piece in by_clock]
        each, together = pieces[0].part.channels, sum(piece.part.channels for piece in pieces)
        raise ValueError(
            f"by their times, {by_clock[1].name} begins after {by_clock[0].name} has ended; pass --antennas {each} to "
            f"read them one after another, or --antennas {together} to set them side by side"
        )
    return [pieces]


def _by_sample_numbers(pieces: list[FilePart]) -> list[list[FilePart]]:
    """Those that overlap are side by side."""
    steps: list[list[int]] = []
    end = -1
    for index in sorted(range(len(pieces)), key=lambda index: pieces[index].first_sample or 0):
        first = pieces[index].first_sample or 0
        if first >= end:
            steps.append([])
        steps[-1].append(index)
        end = max(first + max(pieces[index].part.samples or 0, 1), end)
    return [[pieces[index] for index in sorted(step)] for step in steps]


def _pause(before: FilePart, after: FilePart) -> float:
    """In lengths of the first. It is negative if they overlap."""
    seconds = max(before.part.samples or 0, 1) / (before.sample_rate or 1)
    return ((after.clock or 0) - (before.clock or 0)) / seconds - 1


def side_by_side_parts(steps: list[list[FilePart]]) -> list[Part]:
    """One for each of a step's pieces, which goes on through all steps."""
    for step in steps[1:]:
        if [piece.part.channels for piece in step] != [piece.part.channels for piece in steps[0]]:
            first, other = (", ".join(piece.name for piece in each) for each in (steps[0], step))
            raise ValueError(f"{other} follows {first} in time, but does not have the same channels")
    return [_joined([piece.part for piece in column]) for column in zip(*steps)]


def _joined(parts: list[Part]) -> Part:
    if len(parts) == 1:
        return parts[0]
    stored = [part for part in parts if isinstance(part, Stored)]
    if len(stored) < len(parts) or len({part.format.datatype for part in stored}) > 1:
        return Joined(parts)
    return Stored([span for part in stored for span in part.spans], stored[0].format, stored[0].is_certain)
