"""The arrays of the slot that a thread is working on.

The model is y[t, n, f] = Σ h_k[t, n, f]·sent[k, t, f] + noise, for symbol t, antenna n and subcarrier f. A layer's
channel is a sum of *terms*: h_k[t] = Σ_b course[k, b, t]·h[k, b]. One term is a channel that only turns with the user's
carrier offset, and each further one is a higher power of time. Another cell's user is a layer too.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ....simd import per_thread, scratch, typed_once
from ..dmrs import SYMBOLS

MOST_TERMS = 4
MOST_INTERFERERS = 24  #: layers. Each is one direction over a run of resource blocks.

#: A row of `State.layers`. Its subcarriers are cut into *cells* of one period of its DM-RS.
LAYER = np.dtype(
    [
        ("first", np.int64),  # subcarrier
        ("count", np.int64),
        ("period", np.int64),
        ("centre", np.int64),  # of the DM-RS in a cell, in half subcarriers
        ("pair_step", np.int64),  # between the two subcarriers of its cover code; 0 if it has none
        ("data_symbols", np.int64),  # one bit for each
        ("dmrs_symbols", np.int64),
        ("dmrs_length", np.int64),  # 0 for an interferer
        ("axis_bits", np.int64),  # of its QAM; 0 for symbols that are taken as Gaussian
        ("has_prior", np.int64),
        # What its estimate says:
        ("terms", np.int64),
        ("turn", np.float64),  # in radians a symbol
        ("delay", np.float64),  # the mean, in FFT lengths
        ("power", np.float64),  # on one antenna and element
        ("error", np.float64),  # the variance of the estimate there
        ("taken", np.float64),  # dimensions of the noise that it has followed, on one antenna
        ("noise", np.float64),  # on its subcarriers
        ("evidence", np.float64),  # in nats, that anything was sent
    ]
)
Layer: TypeAlias = Any  # in annotations: such a row, whose fields a kernel reads as attributes
NOT_ESTIMATED = (0,) * 9  #: the fields from `has_prior` on


class State(NamedTuple):
    """Complex arrays are here as pairs of floats. Only the first layers are in use."""

    layers: np.ndarray  #: of `LAYER`
    course: np.ndarray  #: [K, term, 14], complex
    y: np.ndarray  #: [14, N, 2·width]; 0 on all antennas where it is erased
    h: np.ndarray  #: [K, term, N, 2·width]
    sent: np.ndarray  #: [K, 14, 2·width]: what is known, and soft decisions where it is open
    is_open: np.ndarray  #: [K, 14, width]: 1 for data that has not passed a CRC
    prior: np.ndarray  #: [K, bit of a symbol, 14·width]: what the decoder says of those, in its own steps
    prior_mean: np.ndarray  #: like `sent`, for a layer whose symbols are taken as Gaussian
    prior_variance: np.ndarray  #: [K, 14], likewise
    mean: np.ndarray  #: [K, 14, 2·width]: the detector's observation of it
    variance: np.ndarray  #: [K, 14, width]
    rest: np.ndarray  #: like y: what the model leaves of it
    energy: np.ndarray  #: [14, width]: of that, over the antennas; -1 where y is erased
    followed: np.ndarray  #: [14, width]: dimensions of the noise that soft decisions have taken out of it
    doubt: np.ndarray  #: [K, width]: by how much those overstate the channel, summed over the symbols
    level: np.ndarray  #: [width]: of the noise
    spike: np.ndarray  #: [width]: the energy of a tone on a subcarrier, or 0
    noise: np.ndarray  #: [14, width]: all that a detector must reckon with


def _new_state(antennas: int, width: int, layers: int) -> State:
    """Pages that are never touched cost no memory."""
    return typed_once(
        State(
            layers=np.zeros(layers, LAYER),
            course=np.zeros((layers, MOST_TERMS, SYMBOLS), np.complex64),
            y=scratch(SYMBOLS, antennas, 2 * width),
            h=scratch(layers, MOST_TERMS, antennas, 2 * width),
            sent=scratch(layers, SYMBOLS, 2 * width),
            is_open=scratch(layers, SYMBOLS, width),
            prior=scratch(layers, 8, SYMBOLS * width, dtype=np.int8),
            prior_mean=scratch(layers, SYMBOLS, 2 * width),
            prior_variance=scratch(layers, SYMBOLS),
            mean=scratch(layers, SYMBOLS, 2 * width),
            variance=scratch(layers, SYMBOLS, width),
            rest=scratch(SYMBOLS, antennas, 2 * width),
            energy=scratch(SYMBOLS, width),
            followed=scratch(SYMBOLS, width),
            doubt=scratch(layers, width),
            level=scratch(width),
            spike=scratch(width),
            noise=scratch(SYMBOLS, width),
        )
    )


_states = per_thread(lambda antennas, width: [_new_state(antennas, width, MOST_INTERFERERS + 8)])


def state_for(antennas: int, width: int, layers: int) -> State:
    """This thread's, with room for so many users' `layers` and for the interferers."""
    held = _states(antennas, width)
    if len(held[0].layers) < layers + MOST_INTERFERERS:
        held[0] = _new_state(antennas, width, layers + MOST_INTERFERERS)
    return held[0]


def as_complex(pairs: np.ndarray) -> np.ndarray:
    return pairs.view(np.complex64)
