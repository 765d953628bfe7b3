"""What a stream must know of a search."""

from typing import Protocol, TypeVar

from .samples import SampleBuffer
from .stretches import Scan

Result = TypeVar("Result", covariant=True)


class Search(Protocol):
    """Its positions are samples, or hops of several samples. It keeps nothing of a stream."""

    antennas: int
    first_position: int
    burst_positions: int  #: the length of a burst

    def searchable(self, samples: int) -> int:
        """The position up to which a burst could be complete, after so many samples."""

    def samples_needed(self, positions: range) -> range:
        """The samples on which a scan of these positions depends."""


class Scanner(Protocol[Result]):
    """Searches some positions of the samples, and handles each burst there. To reach workers it must be picklable.

    Where the positions may begin inside a burst, it `may_skip` the first ones. Its `Scan` then has fewer.
    """

    def __call__(self, samples: SampleBuffer, positions: range, /, may_skip: bool = False) -> Scan[Result]: ...
