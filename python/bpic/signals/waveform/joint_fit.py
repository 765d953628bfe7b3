"""A first estimate for any pilots: one joint fit of all users to the earliest pilots that separate them.

The range of delays is not given. Ranges of doubling width are tried, and the one with the most evidence wins.
"""

import functools
from typing import NamedTuple

import numpy as np

from ...detection.covariance import is_white, shrink
from ...ofdm.equaliser.delays import DelayGrid
from ...ofdm.equaliser.detection import linear
from ...ofdm.equaliser.estimate import FINE_MOTION, Estimate
from ...ofdm.layout import Layout
from .format import inseparable_users

_MOST_UNKNOWNS = 1200  # of one antenna's joint fit, whose eigenvectors take a few seconds once
_MOST_ENTRIES = 1 << 22  # resolutions × subcarriers, of its table of paths
_SNRS = np.geomspace(1e-3, 1e7, 41)  # of one pilot, from which the evidence picks
_WEAKEST = 3e-3  # the amplitude, against the strongest, below which a shape across frequency is dropped; -50 dB


class _Model(NamedTuple):
    """The joint fit for one width of the range."""

    functions: np.ndarray  # [B, F], scaled by their prior deviations
    values: np.ndarray  # eigenvalues of the normal matrix
    vectors: np.ndarray


class JointEstimate(NamedTuple):
    estimate: Estimate
    centre: float  #: of the range of delays with the most evidence, in FFT lengths
    width: float
    evidence: float  #: in nats for each antenna, that the pilots are there and not just noise


class _Solution(NamedTuple):
    """The fit for the range with the most evidence."""

    h: np.ndarray  # [K, N, F]
    resolutions: int  # the range's width
    centre: float  # its strongest delay, in FFT lengths
    evidence: float
    fitted: float  # the share of the pilots' dimensions that it has used up


class JointFit:
    """The tables for one waveform. Those of each width are built when they are first needed."""

    def __init__(self, layout: Layout) -> None:
        pilots = layout.pilots[..., : layout.subcarriers].swapaxes(1, 2)
        self.layout, self.rows = layout, _training_rows(layout, pilots)
        self._pilots = pilots[self.rows].astype(complex)
        self._is_pilot = self._pilots.any(axis=2)
        self._carriers = layout.carriers[: layout.subcarriers].astype(float)
        self._resolution = 1 / (np.ptp(self._carriers) + 1)
        self._gram = np.einsum("tfk,tfj->kjf", self._pilots.conj(), self._pilots)
        self._model = functools.cache(self._make_model)

    def _width(self, resolutions: int) -> float:
        return min(resolutions * self._resolution, 1.0) if self.layout.subcarriers > 1 else 0.0

    def _make_model(self, resolutions: int) -> _Model:
        """The strongest path lies in the middle of the range, since another user may come earlier."""
        reach, users = self._width(resolutions) / 2, self.layout.users
        paths = DelayGrid(self.layout, -reach, reach).synthesis[:, : self.layout.subcarriers]
        _, sizes, shapes = np.linalg.svd(paths.astype(complex), full_matrices=False)
        functions = (shapes * sizes[:, None] / np.sqrt(len(paths)))[sizes > _WEAKEST * sizes[0]]
        blocks = [[(functions.conj() * self._gram[k, j]) @ functions.T for j in range(users)] for k in range(users)]
        values, vectors = np.linalg.eigh(np.block(blocks))
        return _Model(functions, np.maximum(values, 0), vectors)

    def _strongest_delay(self, matched: np.ndarray) -> float:
        """In FFT lengths. Combs and cover codes have aliases, so of equals the one nearest to 0 wins."""
        size = 4 * round(1 / self._resolution)
        spectrum = np.zeros((*matched.shape[:2], size), np.complex64)
        spectrum[..., self._carriers.astype(int) % size] = matched
        delays = np.fft.fftfreq(size, 1.0)
        profile = (np.abs(np.fft.ifft(spectrum)) ** 2).sum(axis=(0, 1))
        return float(delays[np.argmax(profile / (1 + (4 * delays) ** 2))])

    def _fit(self, y: np.ndarray) -> _Solution:
        received = y[self.rows, :, : self.layout.subcarriers] * self._is_pilot[:, None]
        matched = np.einsum("tfk,tnf->knf", self._pilots.conj(), received)
        centre, energy = self._strongest_delay(matched), max(np.vdot(received, received).real, 1e-30)
        most_unknowns = min(_MOST_UNKNOWNS, 2 * int(self._is_pilot.sum()))
        most_resolutions = _MOST_ENTRIES // self.layout.subcarriers
        best, resolutions = self._solve(matched, energy, centre, 1), 2
        while (
            resolutions * self._resolution <= 1
            and resolutions <= most_resolutions
            and len(matched) * resolutions <= most_unknowns
            and resolutions <= max(8 * best.resolutions, self.layout.subcarriers // 8)
        ):
            solution = self._solve(matched, energy, centre, resolutions)
            if solution.evidence > best.evidence:
                best = solution
            resolutions *= 2
        return best

    def _solve(self, matched: np.ndarray, energy: float, centre: float, resolutions: int) -> _Solution:
        """At the SNR with the most evidence. `matched` is [K, N, F], and `energy` is that of the received pilots."""
        model, count = self._model(resolutions), int(self._is_pilot.sum())
        users, antennas, _ = matched.shape
        ramp = np.exp(-2j * np.pi * centre * self._carriers)
        sums = ((matched * ramp.conj()) @ model.functions.conj().T).swapaxes(1, 2).reshape(-1, antennas)
        modes = model.vectors.conj().T @ sums
        gains = 1 / (model.values + 1 / _SNRS[:, None])
        unexplained = np.maximum(1 - gains @ (np.abs(modes) ** 2).sum(axis=1) / energy, 1e-9)
        evidence = -count * np.log(unexplained) - np.log1p(model.values * _SNRS[:, None]).sum(axis=1)
        gain = gains[evidence.argmax()]
        weights = (model.vectors @ (modes * gain[:, None])).reshape(users, -1, antennas).swapaxes(1, 2)
        h = (weights @ model.functions) * ramp
        return _Solution(h, resolutions, centre, float(evidence.max()), float(gain @ model.values / count))

    def estimate(self, y: np.ndarray, weight: np.ndarray) -> JointEstimate:
        """From the grid y [T, N, width], whose antennas have been scaled by their `weight`."""
        layout = self.layout
        fit = self._first_estimate(y, weight, np.zeros(layout.symbols))
        slopes = _phase_slopes(fit.estimate)
        shared = np.average(slopes, weights=fit.estimate.power + 1e-30)
        if abs(shared) * np.ptp(self.rows) > 0.1:  # it has blurred the fit
            fit = self._first_estimate(y, weight, shared * (layout.all_rows - self.rows.mean()))
            slopes = _phase_slopes(fit.estimate)
        pilot_energy = (np.abs(self._pilots) ** 2).sum(axis=1)  # [row, K]
        own_time = np.average(self.rows[:, None] + np.zeros(layout.users), axis=0, weights=pilot_energy)
        fit.estimate.phase += slopes * (layout.all_rows[:, None] - own_time)
        return fit

    def _first_estimate(self, y: np.ndarray, weight: np.ndarray, phase: np.ndarray) -> JointEstimate:
        """`y` is scaled by each antenna's `weight`, and `phase` is what all users share in each symbol."""
        layout, derotated = self.layout, y * np.exp(-1j * phase)[:, None, None]
        h, resolutions, centre, evidence, fitted = self._fit(derotated)
        rest = derotated[self.rows, :, : layout.subcarriers] - np.einsum("tfk,knf->tnf", self._pilots, h)
        rest = rest.swapaxes(1, 2)[self._is_pilot]
        free = len(rest) * max(1 - fitted, 0.1)
        covariance = rest.T @ rest.conj() / free
        level = max(covariance.trace().real / len(covariance), 1e-6)
        shape = layout.symbols, layout.users
        estimate = Estimate(
            layout=layout,
            y=y,
            h=(layout.pad(h.astype(np.complex64)) * layout.bands[:, None])[:, None],
            point=np.zeros(layout.symbols, np.int64),
            phase=phase[:, None] + np.zeros(shape),
            tilt=np.zeros(shape),
            offset=np.zeros(layout.users),
            noise=np.full((layout.symbols, layout.width), level * (1 + fitted), np.float32),
            error=layout.used * np.float32(level * fitted),
            whitener=weight,
            motion=FINE_MOTION,
        )
        # Known symbols show the noise in a weak user's direction, which that user's own decisions cannot.
        if level > 1e-6 and not is_white(covariance, free):
            estimate.whiten(shrink(covariance / level, free).whitener)
        return JointEstimate(estimate, centre, self._width(resolutions), evidence)


def _training_rows(layout: Layout, pilots: np.ndarray) -> np.ndarray:
    """The first run of symbols without data if that separates the users; else as many pilot symbols as it takes."""
    rows, clear = np.flatnonzero(pilots.any(axis=(1, 2))), layout.training_rows
    if len(clear):
        clear = clear[clear < np.append(layout.data_rows[layout.data_rows > clear[0]], layout.symbols)[0]]
        if not inseparable_users(pilots[clear].reshape(-1, layout.users)):
            return clear
    count = 1
    while count < len(rows) and inseparable_users(pilots[rows[:count]].reshape(-1, layout.users)):
        count += 1 + count // 8
    return rows[: max(count, np.count_nonzero(rows < rows[0] + 4))]  # staggered pilots fill each other's gaps


def _phase_slopes(estimate: Estimate) -> np.ndarray:
    """Each user's further turn in radians a symbol, by all its known values; 0 where that is not significant."""
    layout = estimate.layout
    symbols = linear(estimate, estimate.y, layout.all_rows)
    weighted = layout.known.conj() / np.maximum(symbols.variance, 1e-6)
    products = (symbols.mean * weighted).sum(axis=2)
    information = 2 * (layout.known * weighted).real.sum(axis=2) + 1e-30
    size = 64 * layout.symbols
    slopes, spectrum = 2 * np.pi * np.fft.fftfreq(size, 1.0), np.abs(np.fft.fft(products, size, axis=0))
    # Of peaks that are as high as each other, as pilots that lie far apart make them, the slowest wins.
    is_peak = (spectrum >= np.roll(spectrum, 1, 0)) & (spectrum >= np.roll(spectrum, -1, 0))
    found = slopes[np.argmax(spectrum * is_peak * (1 - 0.1 * np.abs(slopes))[:, None], axis=0)]
    lever = layout.all_rows[:, None] - layout.all_rows @ information / information.sum(axis=0)
    return found * (found**2 * (information * lever**2).sum(axis=0) > 3**2)
