"""The loop of estimating and detecting again, for as long as a judge sees a gain in it."""

from typing import Generic, Protocol, TypeVar


class Refittable(Protocol):
    def fit_decisions(self) -> None: ...

    def detect_again(self) -> None: ...


AnyEqualiser = TypeVar("AnyEqualiser", bound=Refittable)


class Judge(Generic[AnyEqualiser]):
    """Of one burst's symbols. It has a code to ask, or only their SNR."""

    def is_content(self, equaliser: AnyEqualiser) -> bool:
        """Whether to stop with the latest symbols. It may try to decode them."""
        raise NotImplementedError

    def teach(self, equaliser: AnyEqualiser) -> None:
        """Give the equaliser what decoding has shown: its known symbols, and better soft ones."""


def refine(equaliser: AnyEqualiser, judge: Judge[AnyEqualiser], most_refits: int) -> None:
    """The equaliser has detected once, and the judge is not content with that."""
    for _ in range(most_refits):
        judge.teach(equaliser)
        equaliser.fit_decisions()
        equaliser.detect_again()
        if judge.is_content(equaliser):
            return
