"""What the findings rest on: the looks at single bursts, taken together."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .alignment import Alignment
from .antenna_pairs import antenna_offsets
from .burst_probe import BurstProbe
from .link_budget import LinkMargins, margins_of
from .look import Look
from .looks import look_at_whole_bursts, look_closely
from .powers import Powers
from .probe import Probe, ProbedBurst
from .sounding import STEADY_SURGE
from .spectra import white_floor
from .survey import Survey

Value = TypeVar("Value")

_ALL_FLOOR = 0.75  # of the residual, from which that is taken as the floor, since it is measured far more closely
_STRONG = 4.0  # the pilots' power over the residual's
_BENT = 0.35  # of the looks; noise bends the phases in up to a third
_OTHER_CARRIER = 0.4  # subcarriers between two antennas; twice the error of the search
_QUORUM = 0.3  # of the looks, in which a fault must show


@dataclasses.dataclass
class Evidence:
    probe: Probe
    survey: Survey
    looks: list[Look]
    traces: list[ProbedBurst]
    levels: dict[str, np.ndarray]  #: as `antenna_levels` gives them
    spectrum_db: np.ndarray
    left_out: tuple[int, ...] = ()  #: antennas that the looks take as silent
    highest_floor: float | None = None  #: of an antenna, if other signals are known to fill the gaps

    def without(self, is_faulty: np.ndarray) -> "Evidence":
        """From a second look with the sound antennas alone, since the faulty ones hide what else is wrong."""
        if not isinstance(self.probe, BurstProbe) or not self.is_failing or not is_faulty.any() or is_faulty.all():
            return self
        left_out = tuple(np.flatnonzero(is_faulty).tolist())
        second = dataclasses.replace(self, looks=look_closely(self.probe, self.survey, left_out), left_out=left_out)
        return second if second.is_failing else self

    @functools.cached_property
    def of_whole_bursts(self) -> "Evidence":
        """From bursts that have lost no packet."""
        if not isinstance(self.probe, BurstProbe) or not self.is_failing:
            return self
        return dataclasses.replace(self, looks=look_at_whole_bursts(self.probe, self.survey, self.left_out))

    def of_one_radio(self) -> "Evidence":
        """Under collisions: without the looks in which the search on some antenna has found another radio's burst."""

        def has_strayed(alignment: Alignment) -> bool:
            to_others = np.abs(alignment.antenna_delay[:, None] - [other.delay for other in alignment.others])
            is_on_other_carrier = np.ptp(alignment.antenna_frequency) > _OTHER_CARRIER / self.probe.fft_size
            return bool(is_on_other_carrier or (to_others < self.probe.prefix).any())

        return dataclasses.replace(self, looks=[look for look in self.looks if not has_strayed(look.alignment)])

    def over_noise_alone(self) -> "Evidence | None":
        """With a floor that leaves out what the antennas share, such as an interferer; None if there is no such."""
        if (received := self.survey.suspect) is None:
            return None
        samples = np.delete(received.excerpt.samples, self.left_out, axis=1)
        if not antenna_offsets(samples, self.probe).are_in_step:  # or an interferer would pass for noise
            return None
        floor = white_floor(samples, self.probe.fft_size, self.probe.carriers)
        return None if floor is None else dataclasses.replace(self, highest_floor=floor)

    @property
    def is_failing(self) -> bool:
        return any(look.failed.any() for look in self.looks)

    @property
    def can_locate(self) -> bool:
        """Whether the delays, carriers and motion of single users and antennas can be told from chance."""
        return len(self.looks) > 1 or any(look.is_clear for look in self.looks)

    @property
    def has_strong_pilots(self) -> bool:
        """Whether noise and interference make up little of the measured channel, in most of the bursts."""
        every = [look.powers for look in self.looks if look.powers]
        return sum(each.pilot_sinr > _STRONG for each in every) > len(self.looks) / 2

    @property
    def shows_users(self) -> np.ndarray:
        """[K]: whether the power of each one's pilots stands out of its error, over all the bursts."""
        if self.powers is None:
            return np.zeros(len(self.probe.needed_sinr_db), bool)
        return self.powers.signal.sum(axis=1) > 3 * np.linalg.norm(self.powers.doubt, axis=1)

    @property
    def are_phases_bent(self) -> bool:
        """Fading on a single path bends them in many bursts, and looks like a change of gain in the rest."""
        motions = [look.sounding.motion for look in self.looks if look.sounding and look.sounding.motion]
        return sum(motion.is_bent for motion in motions) > _BENT * len(motions)

    @property
    def are_antennas_locked(self) -> bool:
        """Whether the samples of all correlate with no carrier offset, to within about 1 kHz."""
        if (received := self.survey.suspect) is None:
            return False
        return bool((antenna_offsets(received.excerpt.samples, self.probe).frequency == 0).all())

    @property
    def echo_share(self) -> float:
        """Of the signal, that comes outside the prefix."""
        shares = [look.sounding.echo_share for look in self.looks if look.sounding]
        return float(np.median(shares)) if shares else 0.0

    @functools.cached_property
    def has_echo_in_step(self) -> bool:
        """Whether some bursts have an echo although all their users and antennas show, and are in step."""

        def has_echo(look: Look) -> bool:
            if look.sounding is None or look.sounding.surge > STEADY_SURGE:  # a step in the preamble passes for one
                return False
            are_users_in_step = np.ptp(look.alignment.user_delay) < self.probe.prefix / 2
            do_antennas_show = not np.isnan(look.alignment.antenna_delay).any()  # then they have been brought in step
            return bool(look.sounding.echo_share and are_users_in_step and do_antennas_show)

        return any(map(has_echo, self.looks))

    def quorum(self, measure: Callable[[Look], Value | None], share: float = _QUORUM) -> list[Value]:
        """What `measure` gives for the bursts in which it shows a fault; nothing if these are too few."""
        shown = [value for look in self.looks if (value := measure(look)) is not None]
        return shown if len(shown) >= max(share * len(self.looks), min(2, len(self.looks))) else []

    @functools.cached_property
    def powers(self) -> Powers | None:
        """The mean over the bursts, with the first one's channel."""
        every = [look.powers for look in self.looks if look.powers and not look.is_torn]
        if len(every) < 2:
            every = [look.powers for look in self.looks if look.powers]
        if not every:
            return None
        residual = np.mean([each.residual for each in every], axis=0)
        floors = [each.floor for each in every]
        floor = np.min(floors, axis=0) if self.has_echo_in_step else np.mean(floors, axis=0)  # an echo fills gaps
        floor = np.where(floor > _ALL_FLOOR * residual, residual, np.maximum(floor, 1e-3 * residual))
        return Powers(
            channel=every[0].channel,
            signal=np.mean([each.signal for each in every], axis=0),
            doubt=np.linalg.norm([each.doubt for each in every], axis=0) / len(every),
            residual=residual,
            floor=floor if self.highest_floor is None else np.minimum(floor, self.highest_floor),
            coherence=float(np.median([each.coherence for each in every])),
        )

    @functools.cached_property
    def budgets(self) -> list[tuple[np.ndarray, LinkMargins]]:
        """For each burst, the users who have failed, and what the noise floor alone would have left them."""
        if self.powers is None:
            return []
        share = _noise_share(self.powers, self.levels["clipped_share"])
        needed_db, is_joint = self.probe.needed_sinr_db, self.probe.is_joint
        steady_floor = self.powers.floor

        def floor_of(powers: Powers) -> np.ndarray:
            return powers.residual * share if self.highest_floor is None else steady_floor

        return [
            (look.failed, margins_of(look.powers.channel, floor_of(look.powers), needed_db, is_joint))
            for look in self.looks
            if look.powers and look.has_pilots and look.failed.any() and not look.lacks_blocks
        ]

    @property
    def user_snr_db(self) -> np.ndarray:
        """[K]: over the noise floor, as a mean over the antennas; -30 dB stands for less."""
        assert self.powers is not None
        weights = 1 / np.where(self.powers.floor > 0, self.powers.floor, np.inf)
        return np.maximum(self.snr_db(self.powers.signal @ weights, max((weights > 0).sum(), 1)), -30)

    def snr_db(self, signal: np.ndarray | float, noise: np.ndarray | float) -> np.ndarray:
        """From powers on a subcarrier, as the receiver of this format states it."""
        return 10 * np.log10(np.maximum(self.probe.band_share * signal / np.maximum(noise, 1e-30), 1e-30))


def _noise_share(powers: Powers, clipped: np.ndarray) -> np.ndarray:
    """[N]: of the residual, that would be left with the gain so low that none of the samples were `clipped`.

    Clipping lowers the signal, but not weak noise in the gap. Noise that is strong is clipped there too, and is then
    better known as what the distortion leaves of the residual.
    """
    residual = np.maximum(powers.residual, 1e-30)
    in_gap = powers.floor / residual
    distortion = (1 - _undistorted_share(clipped)) * (np.maximum(powers.signal.sum(axis=0), 0) + residual)
    if_weak = in_gap * (1 - clipped) ** 2
    return np.where(in_gap > _ALL_FLOOR, np.maximum(1 - distortion / residual, if_weak), if_weak)


def _undistorted_share(clipped: np.ndarray) -> np.ndarray:
    """Of the power of a Gaussian signal of which this share is at full scale, by Bussgang's theorem."""
    from scipy.special import ndtri

    clipped = np.clip(clipped, 1e-9, 0.99)
    limit = -ndtri(clipped / 2)  # in standard deviations
    density = np.exp(-(limit**2) / 2) / np.sqrt(2 * np.pi)
    gain, power = 1 - clipped, 1 - clipped - 2 * limit * density + limit**2 * clipped
    return gain**2 / power
