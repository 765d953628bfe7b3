"""The table of steps from a burst's first estimate to its packets.

A burst goes down the table until no missing packet has hope. It skips each step that cannot help.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...ofdm.equaliser.detection import cancels_known
from . import steps
from .steps import State


def _always(state: State) -> bool:
    return True


def _lacks_margin(state: State) -> bool:
    """If the pilots looked comfortable, the trouble lies between them."""
    return not state.is_comfortable()


def _can_cancel(state: State) -> bool:
    """A joint codeword has its slots to itself, so there its passing helps no other."""
    is_possible = state.tools.burst.link.per_user and cancels_known(state.tools.detector)
    return is_possible and state.is_plain and not state.is_stuck and state.has_new_codewords()


def _noise_is_in_doubt(state: State) -> bool:
    return not state.is_plain


def _makes_progress(state: State) -> bool:
    return not state.is_stuck


def _has_rounds(state: State) -> bool:
    return state.tools.receiver.rounds > 1 and state.tools.burst.link.code is not None


class Step(NamedTuple):
    name: str
    can_help: Callable[[State], bool]
    run: Callable[[State], None]
    cost: float  #: until the next try at decoding, over the whole time of a clean burst, at 12×4


LADDER = (
    Step("first estimate", _always, steps.first_estimate, 0.4),
    Step("pilots", _lacks_margin, steps.study_pilots, 2.0),
    Step("pilot fit", _lacks_margin, steps.fit_pilots, 1.7),
    Step("phases", _always, steps.follow_phases, 1.2),
    Step("cancellation", _can_cancel, steps.cancel_codewords, 1.2),
    Step("noise", _noise_is_in_doubt, steps.learn_noise, 2.5),
    Step("first refit", _makes_progress, steps.first_refit, 2.5),
    Step("second cancellation", _can_cancel, steps.cancel_codewords, 1.0),
    Step("second refit", _makes_progress, steps.refit, 3.0),
    Step("third refit", _makes_progress, steps.refit, 3.0),
    Step("last refit", _makes_progress, steps.refit, 3.0),
    Step("feedback", _has_rounds, steps.feed_back, 30.0),
)


def next_step(state: State) -> Step | None:
    """The first of the remaining steps that can help; None once the burst is done."""
    while any(state.hopeful) and state.step < len(LADDER):
        if LADDER[state.step].can_help(state):
            return LADDER[state.step]
        state.step += 1
    return None


def take(step: Step, state: State) -> None:
    step.run(state)
    state.step += 1


def take_all(state: State) -> None:
    """Take all the steps that can help."""
    while step := next_step(state):
        take(step, state)
