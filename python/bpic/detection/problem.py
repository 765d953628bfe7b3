"""What every detector takes and gives."""

from typing import Any, NamedTuple

import numpy as np

from ..qam import ERASED, Qam

NOISE_FLOOR = 1e-9  # relative to the strongest user's energy


def column_energies(h: np.ndarray) -> np.ndarray:
    """‖h_k‖² of matrices [B, N, K], as [B, K]."""
    parts = h.view(np.float32)
    squares = np.einsum("bnk,bnk->bk", parts, parts)
    return squares[:, ::2] + squares[:, 1::2]


class Problem(NamedTuple):
    """Checked input, with white noise."""

    y: np.ndarray  #: [S, N] complex64
    h: np.ndarray  #: [B, N, K] complex64
    noise: np.ndarray  #: [B] float32
    owner: np.ndarray  #: [S]: which H belongs to each slot; never decreasing
    prior: np.ndarray | None = None  #: [S, m·K] LLRs
    distortion: np.ndarray | None = None  #: [K]: added to each user's variance after detection
    is_linear: bool = False  #: that distortion is so strong that `auto` does best with MMSE

    def select(self, slots: slice | np.ndarray) -> "Problem":
        """Some of the slots."""
        prior = None if self.prior is None else self.prior[slots]
        return Problem(self.y[slots], self.h, self.noise, self.owner[slots], prior, self.distortion, self.is_linear)

    def usable_slots(self, slots: np.ndarray) -> np.ndarray:
        """Those of `slots` whose y, H and noise are finite, and whose H is not all zero. The others are erased."""
        matrices, owner = np.unique(self.owner[slots], return_inverse=True)
        h, noise = self.h[matrices], self.noise[matrices]
        is_usable = np.isfinite(h).all(axis=(1, 2)) & h.any(axis=(1, 2)) & np.isfinite(noise) & (noise >= 0)
        return slots[is_usable[owner] & np.isfinite(self.y[slots]).all(axis=1)]

    def with_even_noise(self, level: float) -> "Problem":
        """Each H and its slots scaled so that their noise has this `level`. None is raised by more than 60 dB."""
        with np.errstate(all="ignore"):
            weight = np.sqrt(level / np.maximum(self.noise, 1e-6 * level)) if level else np.ones_like(self.noise)
            if (weight == 1).all():
                return self
            return self._replace(y=self.y * weight[self.owner, None], h=self.h * weight[:, None, None])

    @property
    def typical_noise(self) -> float:
        """The median of the slots' levels that are above 0, or else 0."""
        levels = self.noise[self.owner]
        positive = levels[np.isfinite(levels) & (levels > 0)]
        return float(np.median(positive)) if len(positive) else 0.0

    def split(self, size: int) -> list["Problem"]:
        """In parts of up to `size` slots. There is at least one, even if it is empty."""
        return [self.select(slice(at, at + size)) for at in range(0, max(len(self.y), 1), size)]

    def compact(self) -> "Problem":
        """The same, without the matrices that no slot uses."""
        used, owner = np.unique(self.owner, return_inverse=True)
        chosen = slice(used[0], used[-1] + 1) if len(used) and used[-1] - used[0] == len(used) - 1 else used
        return self._replace(h=self.h[chosen], noise=self.noise[chosen], owner=owner)

    @classmethod
    def join(cls, parts: list["Problem"]) -> "Problem":
        """A copy of the slots of all `parts`, without priors."""
        parts = [part.compact() for part in parts]
        firsts = np.cumsum([0] + [len(part.h) for part in parts])
        y, h, noise = (np.concatenate([getattr(part, name) for part in parts]) for name in ("y", "h", "noise"))
        return cls(y, h, noise, np.concatenate([part.owner + first for part, first in zip(parts, firsts)]))

    def frames(self, frames: np.ndarray, slots: int) -> "Problem":
        """Some of the frames of `slots` slots."""
        return self.select((frames[:, None] * slots + np.arange(slots)).ravel())


class Settings(NamedTuple):
    qam: Qam
    iterations: int
    tolerance: float
    damping: float
    full_variance: bool


class Detection(NamedTuple):
    """Each symbol as an observation in Gaussian noise, ready for `Qam.llr`."""

    mean: np.ndarray  #: [S, K]
    variance: np.ndarray  #: [S, K]
    iterations: np.ndarray  #: [S]
    used_ep: np.ndarray  #: [S]: EP gave this slot's result
    erased: np.ndarray  #: [S]: the input was unusable, so mean is 0 and variance 1e30

    @classmethod
    def empty(cls, slots: int, users: int) -> "Detection":
        return cls(
            np.empty((slots, users), np.complex64),
            np.empty((slots, users), np.float32),
            np.empty(slots, np.int32),
            np.zeros(slots, bool),
            np.empty(slots, bool),
        )

    @classmethod
    def all_erased(cls, slots: int, users: int) -> "Detection":
        result = cls.empty(slots, users)
        result.mean[:], result.variance[:], result.iterations[:], result.erased[:] = 0, ERASED, 0, True
        return result

    @classmethod
    def join(cls, parts: list["Detection"]) -> "Detection":
        if len(parts) == 1:
            return parts[0]
        joined = cls(*map(np.concatenate, zip(*parts)))
        return joined if parts[0].llr is None else joined.with_llr(np.concatenate([part.llr for part in parts]))

    @property
    def llr(self) -> Any:
        """[S, m·K], if a user's own function has given those. Mean and variance then only come near them."""
        return None

    def with_llr(self, llr: np.ndarray) -> "Detection":
        found = _WithLlr(*self)
        found.own_llr = llr
        return found

    @property
    def ep_share(self) -> float:
        """The share of slots that went to EP."""
        return float(self.used_ep.mean()) if len(self.used_ep) else 0.0


class _WithLlr(Detection):
    own_llr: np.ndarray

    @property
    def llr(self) -> np.ndarray:
        return self.own_llr
