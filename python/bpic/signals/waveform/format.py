"""A user's own frame format."""

import numpy as np
from numpy.typing import ArrayLike

from ...ofdm.demodulate import demodulate
from ...ofdm.layout import Layout
from ...support import checks
from . import limits
from .limits import LARGEST_CARRIER, LARGEST_FFT

_DISTINCT = 1e-3  # the least eigenvalue of the users' normalised pilot correlation at which they can be told apart


def inseparable_users(pilots: np.ndarray) -> list[int]:
    """The users whom the pilots [elements, K] cannot tell apart, even on a flat channel."""
    gram = pilots.conj().T.astype(complex) @ pilots
    energy = gram.diagonal().real
    if not energy.all():
        return np.flatnonzero(energy == 0).tolist()
    values, vectors = np.linalg.eigh(gram / np.sqrt(np.outer(energy, energy)))
    return np.flatnonzero((np.abs(vectors[:, values < _DISTINCT]) > 0.01).any(axis=1)).tolist()


class Waveform:
    """What each user sends on each subcarrier of each symbol of a burst.

    Args:
        layout: [symbols, subcarriers, K]: the known value, 0 for silence, or NaN for data. Data has unit mean energy,
            and pilots are on the same scale.
        carriers: each subcarrier's signed number. None makes them adjacent, around 0.
        fft_size: any size that holds them. None takes the least. One subcarrier with a size of 1 is a single carrier.
        prefix: samples of cyclic prefix: one number, or one for each symbol.
        ignore: [symbols, subcarriers]: true where something else may be sent, which the receiver is not to hear.

    Attributes:
        symbols, subcarriers, users: the layout's shape.
        length: the samples of one burst.
        data_elements: how many elements hold some user's data. They count by symbol, and then by subcarrier.

    >>> Waveform([[[1]], [[np.nan]], [[np.nan]]]).data_elements
    2
    """

    def __init__(
        self,
        layout: ArrayLike,
        carriers: ArrayLike | None = None,
        fft_size: int | None = None,
        prefix: ArrayLike = 0,
        ignore: ArrayLike | None = None,
    ) -> None:
        if len(shape := getattr(layout, "shape", ())) == 3:  # before it is copied
            limits.check_layout(*shape)
        self.layout = checks.array("layout", layout, np.complex64, "symbols", "subcarriers", "users").copy()
        self.symbols, self.subcarriers, self.users = self.layout.shape
        limits.check_layout(*self.layout.shape)
        self.ignore = np.zeros(self.layout.shape[:2], bool)
        if ignore is not None:
            self.ignore = checks.bits("ignore", ignore, self.symbols, self.subcarriers).astype(bool)
            self.layout[self.ignore] = 0
        is_data = np.isnan(self.layout)
        if not is_data.any() or np.isinf(self.layout).any():
            raise ValueError("layout must hold NaN where users send data, and finite values elsewhere")
        if carriers is None:
            carriers = np.arange(self.subcarriers) - self.subcarriers // 2
        self.carriers = self._integers("carriers", carriers, self.subcarriers)
        checks.integer("the highest of the carriers", np.abs(self.carriers).max(), 0, LARGEST_CARRIER)
        self._has_fft_size = fft_size is not None
        size = int(np.ptp(self.carriers)) + 1 if fft_size is None else np.asarray(fft_size).item()
        self.fft_size = checks.integer("fft_size", size, 1, LARGEST_FFT)
        if len(np.unique(self.carriers % self.fft_size)) < self.subcarriers:
            raise ValueError(
                f"carriers must be {self.subcarriers} different bins of an FFT of {self.fft_size}, "
                f"got {self.carriers.tolist()}"
            )
        if np.size(prefix) == 1:
            prefix = np.ravel(prefix).repeat(self.symbols)
        self.prefix = self._integers("prefix", prefix, self.symbols)
        if self.prefix.min() < 0 or self.prefix.max() > LARGEST_FFT:
            raise ValueError(f"prefix must lie from 0 to {LARGEST_FFT} samples, got {self.prefix.tolist()}")
        self.starts = np.cumsum(self.prefix + self.fft_size) - self.fft_size  #: of each symbol, after its prefix
        self.length = int(self.starts[-1]) + self.fft_size
        limits.check_length(self.length, self.users)
        self._has_data = is_data.any(axis=2)
        self.data_elements = int(self._has_data.sum())
        #: [symbols, subcarriers, K]: the known values that no user's data lies on
        self.pilots = np.where(self._has_data[..., None], 0, self.layout)
        self._check_pilots()

    @staticmethod
    def _integers(name: str, values: ArrayLike, count: int) -> np.ndarray:
        given = checks.array(name, np.ravel(values), np.float64, count)
        if not (np.abs(given) < 2**31).all() or (given % 1).any():
            raise ValueError(f"{name} must be whole numbers, got {given.tolist()}")
        return given.astype(np.int64)

    def _check_pilots(self) -> None:
        if not (users := inseparable_users(self.pilots.reshape(-1, self.users))):
            return
        named = f"user{'s' if users[1:] else ''} {', '.join(map(str, users))}"
        if not self.pilots[..., users].any():
            raise ValueError(
                f"the pilots cannot separate the users: there is no pilot of {named} on an element that is free of data"
            )
        raise ValueError(
            f"the pilots cannot separate {named}, since each one's are a multiple of the other's or a mix of the "
            "others'; let them send in turn, on different subcarriers, or with different values"
        )

    def prepared(self, from_samples: bool) -> Layout:
        """The layout in the estimator's form. Leakage is modelled only where the FFT behind the grid is known."""
        carriers = self.carriers
        if self._has_fft_size and carriers.min() >= 0 and np.ptp(carriers) > self.fft_size // 2:
            signed = (carriers + self.fft_size // 2) % self.fft_size - self.fft_size // 2  # bin numbers, perhaps
            carriers = signed if np.ptp(signed) < np.ptp(carriers) else carriers
        size = self.fft_size if self._has_fft_size or from_samples else None
        rows, places = np.nonzero(self._has_data)
        return Layout(self.layout, carriers, size, self.starts / self.fft_size, (rows, places), self.ignore)

    def modulate(self, x: ArrayLike) -> np.ndarray:
        """One burst [length, K] with the data `x`, [data elements, K]. Each subcarrier adds 1/subcarriers of power."""
        from scipy.fft import ifft

        grid = self.layout.copy()
        x = checks.array("x", x, np.complex64, self.data_elements, self.users)
        grid[self._has_data] = np.where(np.isnan(grid[self._has_data]), x, grid[self._has_data])
        spectrum = np.zeros((self.symbols, self.fft_size, self.users), np.complex64)
        spectrum[:, self.carriers % self.fft_size] = grid
        wave = ifft(spectrum, axis=1) * np.float32(self.fft_size / self.subcarriers**0.5)
        symbol = np.repeat(np.arange(self.symbols), self.prefix + self.fft_size)
        return wave[symbol, (np.arange(self.length) - self.starts[symbol]) % self.fft_size]

    def demodulate(self, samples: np.ndarray, carrier_offset: float) -> np.ndarray:
        """The grid [symbols, N, width] of the burst that begins with these samples, less an offset in subcarriers."""
        bins = (self.carriers % self.fft_size).astype(np.uint32)
        return demodulate(samples, self.starts, carrier_offset, self.fft_size, bins, removes_dc=False)

    def __repr__(self) -> str:
        return f"Waveform({self.symbols} symbols, {self.subcarriers} subcarriers, {self.users} users)"
