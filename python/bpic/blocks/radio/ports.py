"""Ports for samples, which travel as separate streams or as one stream of vectors."""

from collections.abc import Sequence

import numpy as np

from ...signals.burst.format import BurstFormat, check_burst
from ...support import checks
from ..runtime.framed import batch_frames
from ..runtime.ports import Port


def sample_ports(count: int, vector: bool, items: int = 1) -> list[Port]:
    """`count` streams of samples, or one of vectors."""
    return [Port(np.complex64, count, items)] if vector else [Port(np.complex64, 1, items)] * count


def join(streams: Sequence[np.ndarray], part: slice) -> np.ndarray:
    """A part of each sample port, as one array [samples, channels]."""
    return streams[0][part] if len(streams) == 1 else np.concatenate([items[part] for items in streams], axis=1)


def split(samples: np.ndarray, ports: int) -> list[np.ndarray]:
    """The reverse of `join`."""
    return [samples] if ports == 1 else list(samples.T[:, :, None])


def batch_bursts(burst: BurstFormat) -> int:
    """Bursts in one batch."""
    return max(batch_frames(check_burst(burst).link) // burst.frames, 2)


def check_user(burst: BurstFormat, user: int | None) -> int | None:
    return None if user is None else checks.integer("user", user, 0, check_burst(burst).link.users - 1)


def check_sender(burst: BurstFormat, user: int | None) -> int | None:
    """A `user` who sends data of its own."""
    if check_user(burst, user) is not None and burst.link.users > 1 and not burst.link.per_user:
        raise ValueError(
            f"user={user} sends data of its own, but this link's codewords span all {burst.link.users} users, so "
            'nothing would decode; give the link codewords="per_user"'
        )
    return check_user(burst, user)
