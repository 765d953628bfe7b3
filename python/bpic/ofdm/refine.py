"""The loop of estimating and detecting again, for as long as a judge sees a gain in it."""

from .equaliser.equaliser import Equaliser


class Judge:
    """Of one burst's symbols. It has a code to ask, or only their SNR."""

    def is_content(self, equaliser: Equaliser) -> bool:
        """Whether to stop with the latest symbols. It may try to decode them."""
        raise NotImplementedError

    def teach(self, equaliser: Equaliser) -> None:
        """Give the equaliser what decoding has shown: its `known` symbols, and better soft `symbols`."""


def refine(equaliser: Equaliser, judge: Judge, most_refits: int) -> None:
    """The equaliser has detected once, and the judge is not content with that."""
    for _ in range(most_refits):
        judge.teach(equaliser)
        equaliser.fit_decisions()
        equaliser.detect_again()
        if judge.is_content(equaliser):
            return
