"""Spending a live receiver's air time on the bursts that are likeliest to pass."""

import heapq
import time
from collections.abc import Sequence

from . import ladder
from .steps import State

_DOUBTFUL = 1.0  # bits a symbol: the range of margins, around the least, over which a stream's chance goes from 0 to 1
_LEAST_CHANCE = 0.05  # a stream that has hope at all


def _promise(state: State, step: ladder.Step) -> float:
    """Roughly the packets that the next step will deliver, over its cost."""
    margins, expected = state.tools.margins, state.margins
    if not state.has_symbols:
        # Motion passes for noise in the first estimate, but the preamble is too short to suffer from it.
        share, snr = state.acquired.preamble_share, state.acquired.snr
        by_preamble = margins.ceilings(snr * (share / max(1 - share, 0.01) / snr.sum()), 0.0)
        expected = [max(ceilings) - _DOUBTFUL / 2 for ceilings in zip(expected, by_preamble)]
    chances = [min(max(0.5 + (margin - margins.least) / _DOUBTFUL, _LEAST_CHANCE), 1) for margin in expected]
    return sum(chance for chance, hopeful in zip(chances, state.hopeful) if hopeful) / ((1 + state.refits) * step.cost)


def _take_until_next_try(state: State) -> None:
    """Work that ends before a try at decoding is wasted."""
    tries = state.codewords.tries
    while state.codewords.tries == tries and (step := ladder.next_step(state)):
        ladder.take(step, state)


def take_later_steps(states: Sequence[State], deadline: float, unit: float) -> None:
    """Always the step with the most promise, while one fits before the `deadline` of `time.perf_counter`.

    `unit` is about the seconds that a clean burst takes.
    """
    queue: list[tuple[float, int, ladder.Step]] = []

    def enqueue(index: int) -> None:
        if step := ladder.next_step(states[index]):
            heapq.heappush(queue, (-_promise(states[index], step), index, step))

    for index in range(len(states)):
        enqueue(index)
    while queue:
        _, index, step = heapq.heappop(queue)
        # Half is enough, since the budget takes any excess from the next samples' time.
        if time.perf_counter() + step.cost * unit / 2 < deadline:
            _take_until_next_try(states[index])
            enqueue(index)
