"""What a close look at one burst shows."""

from typing import NamedTuple

import numpy as np

from .alignment import Alignment
from .powers import Powers
from .sounding import Sounding

_FILLED_GAP = 3.0  # the gap's power over the residual's; noise alone gives up to 2 on one antenna
_CLEAR = 0.3  # the pilots' power over the residual's. Below -5 dB, single antennas and users show at chance places.


class Look(NamedTuple):
    """At one burst."""

    start: int  #: in the capture
    failed: np.ndarray  #: [K]: the users whose packets it has lost
    alignment: Alignment
    powers: Powers | None  #: None for a waveform's burst that the receiver has not found
    sounding: Sounding | None  #: None for a waveform

    @property
    def has_pilots(self) -> bool:
        """Whether their power stands out of its own error."""
        return self.powers is not None and bool(self.powers.signal.sum() > 3 * np.linalg.norm(self.powers.doubt))

    @property
    def is_clear(self) -> bool:
        """Whether its pilots are strong enough to be believed without a second burst."""
        if self.sounding is None:
            return True
        return self.sounding.powers.pilot_sinr > _CLEAR

    @property
    def lacks_blocks(self) -> bool:
        """Whether its pilots stop, as they do where samples have been lost."""
        return self.sounding is not None and self.sounding.motion is None

    @property
    def is_torn(self) -> bool:
        """Whether its pilots stop, or the rest of another burst fills the gap before it."""
        return self.lacks_blocks or (self.powers is not None and self.powers.floor_share > _FILLED_GAP)

    @property
    def is_intact(self) -> bool:
        """Whether all of its pilots are where the format has them."""
        if self.sounding and (self.lacks_blocks or self.sounding.shifts.any() or self.sounding.echo_share > 0.5):
            return False
        return self.alignment.is_found
