"""Your own detector and channel beside ours. Run this file, or from its folder:

bpic simulate --detector own_detector:soft_mmse mmse auto --channel own_detector:two_clusters --snr-db 4:12:2
"""

import numpy as np

from bpic.simulation import Sweep, plot, simulate


def soft_mmse(y: np.ndarray, h: np.ndarray, noise_variance: np.ndarray, qam: int) -> tuple[np.ndarray, np.ndarray]:
    """From y [S, N], H [S, N, K] and the noise [S] to each symbol's unbiased estimate and its error variance [S, K]."""
    adjoint, noise = h.conj().swapaxes(1, 2), noise_variance[:, None]
    inverse = np.linalg.inv(adjoint @ h + noise[..., None] * np.eye(h.shape[2]))
    gain = 1 - noise * np.einsum("skk->sk", inverse).real
    return (inverse @ adjoint @ y[..., None])[..., 0] / gain, (1 - gain) / gain


def two_clusters(rng: np.random.Generator, count: int, antennas: int, users: int) -> np.ndarray:
    """Matrices [count, N, K] of unit mean power, in which the users of each of two groups share half their channel."""
    normal = rng.normal(size=(count, antennas, users + 2, 2)) @ [1, 1j] / 2**0.5
    return (normal[..., 2:] + normal[..., np.arange(users) % 2]) / 2**0.5


if __name__ == "__main__":
    detectors = [soft_mmse, "auto"]
    sweep = Sweep(antennas=32, users=8, detector=detectors, channel=two_clusters, snr_db="0:6:2", max_frames=50_000)
    results = simulate(sweep, workers=2)
    for row in results.rows():
        print(f"{row['detector']} at {row['snr_db']} dB: BER {row['ber']:.1e}")
    plot(results, "own_detector.pdf")
