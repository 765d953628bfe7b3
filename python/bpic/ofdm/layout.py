"""What lies where, in the form that the estimator and the detection work on.

Their arrays have the subcarriers last, padded with zeros to whole vectors, so that the lanes hold subcarriers.
"""

import functools

import numpy as np

from ..simd import kernel, padded, scratch


@kernel
def _gather(
    mean: np.ndarray, variance: np.ndarray, rows: np.ndarray, places: np.ndarray, out: np.ndarray, spread: np.ndarray
) -> None:
    for element in range(len(rows)):
        row, place = rows[element], places[element]
        for k in range(out.shape[1]):
            out[element, k], spread[element, k] = mean[row, k, place], variance[row, k, place]


class Layout:
    """Made from `symbols` [T, F, K], with NaN for data.

    Args:
        carriers: [F] signed subcarrier numbers.
        fft_size: None if only the grid is known, and not the samples behind it.
        times: [T]: of each symbol, in FFT lengths.
        elements: the row and the place of each data element, in the order in which they are delivered.
        ignored: [T, F]: elements that hold something unknown.

    Attributes:
        known: [T, K, width], with 0 for data.
        is_data: [T, K, width].
        used: [width]: 1 on a subcarrier, and 0 in the padding.
        is_heard: [T, width]: the same for each element, and 0 where it is ignored.
        bands: [K, width]: the same where a user ever sends.
        is_pilot: [T, width]: 1 where some user sends a known value, and none sends data.
    """

    def __init__(
        self,
        symbols: np.ndarray,
        carriers: np.ndarray,
        fft_size: int | None,
        times: np.ndarray,
        elements: tuple[np.ndarray, np.ndarray],
        ignored: np.ndarray | None = None,
    ) -> None:
        self.symbols, self.subcarriers, self.users = symbols.shape
        self.width = padded(self.subcarriers)
        self.fft_size, self.times = fft_size, times - times.mean()
        self.duration = float(np.ptp(times))
        self.carriers = self.pad(carriers.astype(np.float32))
        self.used = self.pad(np.ones(self.subcarriers, np.float32))
        self.centred_carriers = self.pad((carriers - carriers.mean()).astype(np.float32))
        self.is_data = self.pad(np.isnan(symbols).swapaxes(1, 2))
        self.known = self.pad(np.nan_to_num(symbols, nan=0).astype(np.complex64).swapaxes(1, 2))
        self.rows, self.places = (part.astype(np.uint32) for part in elements)
        self.data_weights = self.pad(np.isnan(symbols).swapaxes(1, 2).astype(np.float32))
        #: whether some users send data where others do not
        self.is_mixed = bool((self.is_data.any(axis=1) != self.is_data.all(axis=1)).any())
        self.all_rows = np.arange(self.symbols)
        self.data_rows = np.flatnonzero(self.is_data.any(axis=(1, 2)))
        self.training_rows = np.setdiff1d(np.flatnonzero(self.known.any(axis=(1, 2))), self.data_rows)
        self.has_ignored = ignored is not None and bool(ignored.any())
        self.is_heard = self.pad(np.ones(symbols.shape[:2], np.float32) if ignored is None else (~ignored).astype("f4"))
        self.bands = self.pad((symbols != 0).any(axis=0).T.astype(np.float32))
        self.band_sizes = self.bands.sum(axis=1)
        self.is_pilot = (self.known.any(axis=1) & ~self.is_data.any(axis=1)).astype(np.float32)
        self.pilot_rows = np.flatnonzero(self.is_pilot.any(axis=1))

    @functools.cached_property
    def pilots(self) -> np.ndarray:
        """[T, K, width]: the known values that no user's data lies on."""
        return self.known * self.is_pilot[:, None]

    def pad(self, values: np.ndarray) -> np.ndarray:
        """[..., F] to [..., width]."""
        out = scratch(*values.shape[:-1], self.width, dtype=values.dtype.type)
        out[..., : self.subcarriers] = values
        return out

    def gather(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the grid [T, K, width] to the data elements [S, K]."""
        shape = len(self.rows), self.users
        out, spread = np.empty(shape, np.complex64), np.empty(shape, np.float32)
        _gather(mean, variance, self.rows, self.places, out, spread)
        return out, spread

    @functools.cached_property
    def dither(self) -> np.ndarray:
        """Fixed random phasors on the data elements."""
        angles = np.random.RandomState(0).uniform(0, 2 * np.pi, self.known.shape)
        return (np.exp(1j * angles) * self.is_data).astype(np.complex64)
