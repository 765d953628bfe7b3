"""Which axis of an array is which. Axes are labelled by letters, of which `c` stands for real and imaginary part."""

import itertools
import math

import numpy as np

_MOST_AXES = 6


def orders(array: np.ndarray, letters: str, given: str | None, flag: str) -> list[str]:
    """Each distinct way to label the axes of `array` with `letters`, the usual order first.

    The first letter, the counting axis, may repeat; in a `given` order any may. Axes of length 1 are ignored, and a
    letter may be missing. A real array's last axis of 2 may be `c`, and is never a counting axis.
    """
    shape, is_real = array.shape, array.dtype.kind != "c"
    if given is not None:
        given = given.lower().replace(",", "")
        parts = [size for size, label in zip(shape, given) if label == "c"]
        has_sound_parts = not parts or (is_real and parts == [2])
        if len(given) != len(shape) or set(given) - set(letters + "c") or not has_sound_parts:
            raise ValueError(
                f"{flag} must give one of the letters {letters}, or c for a real array's two parts, "
                f"for each axis of {list(shape)}, got {given!r}"
            )
        return [given]
    plain = _labellings(shape, letters)
    if not (is_real and len(shape) > 1 and shape[-1] == 2):
        return plain
    return [order + "c" for order in _labellings(shape[:-1], letters)] + [o for o in plain if o[-1] != letters[0]]


def _labellings(shape: tuple[int, ...], letters: str) -> list[str]:
    long = [axis for axis, size in enumerate(shape) if size != 1]
    if len(long) > _MOST_AXES:
        return []
    pool = letters[0] * max(len(long) - len(letters) + 1, 1) + letters[1:]
    labellings = dict.fromkeys(itertools.permutations(pool, len(long)))
    return [
        "".join(dict(zip(long, labels)).get(axis, letters[0]) for axis in range(len(shape))) for labels in labellings
    ]


def lengths(shape: tuple[int, ...], order: str, letter: str) -> list[int]:
    """Of the axes with this letter, less those of length 1."""
    return [size for size, label in zip(shape, order) if label == letter and size != 1]


def sizes_under(shape: tuple[int, ...], order: str, letters: str) -> tuple[int, ...]:
    """The length that each of `letters` has under a labelling."""
    return tuple(math.prod(lengths(shape, order, letter)) for letter in letters)


def arrange(array: np.ndarray, order: str, letters: str, first_fastest: bool = False) -> np.ndarray:
    """`array` with its axes in the order of `letters`. Of those with one letter, the first or last runs fastest."""
    if "c" in order:
        real, imaginary = np.moveaxis(array, order.index("c"), 0)
        array, order = real + 1j * imaginary, order.replace("c", "")
    slowest_first = reversed(range(array.ndim)) if first_fastest else range(array.ndim)
    axes = sorted(slowest_first, key=lambda axis: letters.index(order[axis]))
    return array.transpose(axes).reshape(sizes_under(array.shape, order, letters))
