"""How large a waveform may be. Each limit keeps the receiver's largest array of that shape within about a gigabyte."""

from ...simd import padded
from ...support import checks

LARGEST_FFT = 1 << 16
LARGEST_CARRIER = 1 << 17  #: a subcarrier's number, either way
MOST_SYMBOLS = 1 << 18


def _check(what: str, size: int, power_of_two: int) -> None:
    if size > 1 << power_of_two:
        raise ValueError(f"a waveform's {what} may be at most {1 << power_of_two}, got {size}")


def check_layout(symbols: int, subcarriers: int, users: int) -> None:
    """The receiver's arrays hold whole vectors of subcarriers."""
    checks.integer("the number of users in layout", users, 1, checks.MAX_USERS)
    checks.integer("the number of symbols", symbols, 0, MOST_SYMBOLS)
    checks.integer("the number of subcarriers", subcarriers, 0, LARGEST_FFT)
    _check("symbols × subcarriers × users", symbols * padded(subcarriers) * users, 24)
    _check("subcarriers × users²", subcarriers * users**2, 25)


def check_length(length: int, users: int) -> None:
    _check("length in samples", length, 22)
    _check("samples × users", length * users, 25)


def check_antennas(antennas: int, shape: tuple[int, ...], length: int) -> int:
    """For a layout of this `shape`."""
    symbols, subcarriers, users = shape
    antennas = checks.integer("antennas", antennas, 1, checks.MAX_ANTENNAS)
    _check("symbols × subcarriers × users × antennas", symbols * padded(subcarriers) * users * antennas, 28)
    _check("samples × antennas", length * antennas, 27)
    return antennas
