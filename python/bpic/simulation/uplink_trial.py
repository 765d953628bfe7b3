"""Counting the block errors of a 5G NR uplink on its resource grid. A frame is one transport block of each user.

A block counts together with any control information beside it, and a PUCCH counts as a block.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..channel import spread
from ..channel.tdl import GridChannel
from ..plugins.user_functions import UserFunction
from ..signals.nr import codeword, mapping
from ..signals.nr.dmrs import SUBCARRIERS, SYMBOLS
from ..signals.nr.grant import Grant
from ..signals.nr.multiplexing import DATA
from ..signals.nr.precoding import constellation
from ..signals.nr.pusch import Pusch
from ..signals.nr.receiver import GridReceiver, SlotReceiver
from ..signals.nr.uplink import Uplink
from ..support import checks
from .case import NONE_DB, Case
from .counts import Counts
from .signals import description_version, uplink_in
from .user_objects import UserObjects

_VERSIONS = (0, 2, 3, 1)  # of a block's transmissions
_ROUND_TRIP = 8  # slots between two of them
_MOST_TRANSMISSIONS = 16
_OTHER_CELL = 504  # what its identity differs by
Response = Callable[[np.random.Generator, np.ndarray, np.ndarray, int, int], np.ndarray]


class UplinkTrial:
    """A user whose block has passed sends others meanwhile, which do not count."""

    def __init__(self, case: Case, own: UserObjects | None) -> None:
        self._case, self._uplink = case, uplink_in(case)
        self._transmissions = checks.integer("harq", case.harq, 1, _MOST_TRANSMISSIONS)
        self._slots = SlotReceiver(
            self._uplink,
            case.antennas,
            case.detector_of(own),
            rounds=case.rounds,
            decoder=case.decoder,
            list_size=case.list_size,
        )
        model = (own or UserObjects()).resolve("channel", case.model)
        if isinstance(model, UserFunction):
            self._response: Response = functools.partial(_own_response, model)
        else:
            self._response = GridChannel(model, case.delay_spread_ns * 1e-9, case.doppler_hz, case.correlation)
        users = self._uplink.users
        powers = 10 ** (np.array(spread(case.power_spread_db, len(users)) or [0] * len(users)) / 10)
        self._amplitudes = np.sqrt(powers / powers.mean()).repeat([user.layers for user in users])
        self._interferer = _interferer_of(case, self._uplink)

    def count(self, seed: int, number: int) -> Counts:
        users, rng, receiver = self._uplink.users, np.random.default_rng([seed, number, 0]), GridReceiver(self._slots)
        payloads, is_open = [_random_payload(user, rng) for user in users], [True] * len(users)
        total, slots_a_frame = Counts(frames=1, total_codewords=len(users)), self._uplink.carrier.slots_a_frame
        for attempt in range(self._transmissions):
            again = {"rv": _VERSIONS[attempt % len(_VERSIONS)], "new_data": False}
            grants = [
                user.changed(**again) if attempt and own and user.has_block else user
                for user, own in zip(users, is_open)
            ]
            slot_number = (number + _ROUND_TRIP * attempt) % slots_a_frame
            sent = self._uplink.grid(payloads, slot_number, grants)
            y = self._heard(sent, slot_number, attempt, rng, [seed, number, 1])
            for index, result in enumerate(receiver.receive(y, slot_number, grants)):
                total.transmissions += is_open[index]
                total.failed_transmissions += is_open[index] and not result.is_complete
                if is_open[index] and result.is_complete:
                    got = result.control | {DATA: result.data}
                    is_right = all(bytes(got[name]) == bytes(content) for name, content in payloads[index].items())
                    is_open[index] = False
                    total.undetected_errors += not is_right
                    total.delivered_bits += _bits_of(users[index]) * is_right
            if not any(is_open):
                break
        return self._completed(total, sum(is_open))

    def _completed(self, total: Counts, failed: int) -> Counts:
        """Half the bits of a lost block count as wrong."""
        users = self._uplink.users
        total.crc_failures, total.codeword_errors = failed, failed + total.undetected_errors
        total.bits = sum(map(_bits_of, users))
        total.bit_errors = (total.bits - total.delivered_bits) // 2
        total.total_slots = sum(user.coded_bits // user.bits_a_symbol for user in users)
        total.air_seconds = total.transmissions / len(users) / (100 * self._uplink.carrier.slots_a_frame)
        total.bit_errors_squared, total.codeword_errors_squared = total.bit_errors**2, total.codeword_errors**2
        return total

    def _heard(
        self, sent: np.ndarray, slot_number: int, attempt: int, rng: np.random.Generator, seed: list[int]
    ) -> np.ndarray:
        """The channel has its own `seed`, so that it goes on from one attempt to the next."""
        case, carrier, layers = self._case, self._uplink.carrier, sent.shape[2]
        sent = sent * (self._amplitudes / np.sqrt(layers))
        if self._interferer:
            x = constellation(16).points[rng.integers(16, size=self._interferer.coded_bits // 4)]
            other = mapping.layers_of(self._interferer, carrier, slot_number, x)[0] * 10 ** (case.interference_db / 20)
            sent = np.dstack([sent, other])
        times = (_ROUND_TRIP * attempt * carrier.mean_length + carrier.timing(0).starts) / carrier.sample_rate
        frequencies = carrier.carriers * carrier.subcarrier_spacing
        h = self._response(np.random.default_rng(seed), frequencies, times, case.antennas, sent.shape[2])
        noise = rng.standard_normal((SYMBOLS, carrier.subcarriers, 2 * case.antennas), np.float32).view(np.complex64)
        return np.einsum("tfnk,tfk->tfn", h, sent.astype(np.complex64)) + noise * (10 ** (-case.snr_db / 20) / 2**0.5)


def _random_payload(user: Grant, rng: np.random.Generator) -> dict[str, Any]:
    return codeword.random_control(user, rng.bytes) | ({DATA: rng.bytes(user.code.size // 8)} if user.has_block else {})


def _bits_of(user: Grant) -> int:
    return sum(user.control_bits.values()) + (user.code.size if user.has_block else 0)


def _interferer_of(case: Case, uplink: Uplink) -> Pusch | None:
    """One user of another cell, on the lowest resource blocks."""
    if case.interference_db <= NONE_DB:
        return None
    share = checks.number("interferer_share", case.interferer_share, 0, 1)
    blocks = max(round(share * uplink.carrier.subcarriers / SUBCARRIERS), 1)
    return Pusch(n_id=(uplink.users[0].n_id + _OTHER_CELL) % 1008, rb_count=blocks, qam=16)


def _own_response(
    function: UserFunction,
    rng: np.random.Generator,
    frequencies: np.ndarray,
    times: np.ndarray,
    antennas: int,
    layers: int,
) -> np.ndarray:
    """A function of the flat link gives one matrix for the whole slot."""
    shape = len(times), len(frequencies), antennas, layers
    if "frequencies" in inspect.signature(function.function).parameters:
        h, wanted = (
            np.asarray(function(rng, frequencies, times, antennas, layers)),
            "[times, frequencies, antennas, layers]",
        )
        fits = h.shape in (shape, shape[1:], (1, *shape[1:]))
    else:
        h, wanted = np.asarray(function(rng, 1, antennas, layers)), "[count, antennas, users]"
        fits = h.shape == (1, antennas, layers)
    if not fits or h.dtype.kind not in "iufc" or not np.isfinite(h).all():
        raise ValueError(
            f"the channel {function.name} must return finite numbers of shape {wanted}, got {h.dtype} {list(h.shape)}"
        )
    return np.broadcast_to(h.astype(np.complex64), shape)


def trial_of(case: Case, own: UserObjects | None) -> UplinkTrial:
    return _trial(case, own, description_version(case.waveform))


@functools.lru_cache(maxsize=8)
def _trial(case: Case, own: UserObjects | None, version: tuple[int, ...]) -> UplinkTrial:
    return UplinkTrial(case, own)
