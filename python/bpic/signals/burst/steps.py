"""What each step of `ladder.py` does to a burst, and when it gives a packet up."""

from typing import Any

import numpy as np

from ...ofdm.equaliser.decisions import KnownSymbols
from ...ofdm.equaliser.detection import detect, linear, slots
from ...ofdm.equaliser.equaliser import DRASTIC, Equaliser
from ...ofdm.equaliser.estimate import Estimate
from ...qam import Qam
from .codewords import without_search
from .margins import COMFORTABLE
from .pilots import PilotEstimator
from .state import BurstState

State = BurstState[Any]

# How far the later steps may yet raise a user's SNR, in dB. They are set by the packets that those steps have saved
# in some sixty kinds of air, from 1×1 to 64×16 and 4- to 256-QAM. In plain air the pilots show the SNR as it is.
_GAIN_AFTER_PILOTS, _GAIN_AFTER_NOISE, _GAIN_AFTER_REFIT = 4.0, 2.0, 0.75
_GAIN_BESIDE_STRONG_USER = 13.0
# With this margin, `_give_up_before_fit` loses one in a thousand packets of the bursts that it judges.
_GAIN_BEYOND_HALFWAY = 0.5
_SOME_PASS = 0.9  # bits a symbol below `Margins.least`, down to which a few codewords pass
_WORST_SYMBOL_EXCESS = 0.5  # bits a symbol by which a fit to the pilots alone underrates its worst symbol
_MOST_FAILED = 0.6  # in plain air, no refit saves a burst in which every stream fails more of its codewords
# A refit must cut some stream's failed codewords to this share, or the next will not save it.
_KEPT_IN_PLAIN_AIR, _KEPT_IN_HARD_AIR = 0.7, 0.9
_MOST_OPEN = 0.5  # of a stream's codewords. With fewer open in hard air, a refit that has not helped is not the last.
_LEVEL_PILOTS = 1.5  # the most by which the noise of plain air differs between pilots
_MOST_COLOUR = 0.1  # that plain air has, in the sense of `colour_of`; to ignore that much costs 0.4 dB
_MOST_LEAKAGE = 0.1  # of the noise level, that plain air has
_UNSEEN_LEAKAGE = 0.03  # likewise; more lowers the SNR even within a pilot symbol, and a fit takes it out


def _give_up_below_ceiling(state: State, snr: np.ndarray, gain_db: float) -> None:
    """On the streams that would be too weak even alone, and with so much more SNR."""
    if not state.is_patient:
        margins = state.tools.margins
        state.keep_hope_for([ceiling >= margins.least for ceiling in margins.ceilings(snr, gain_db)])


def _give_up_before_refit(state: State, gain_db: float) -> None:
    """Where some user is strong enough, a refit to its codewords can mend a poor first estimate of the others."""
    snr, margins = state.estimate.typical_snr, state.tools.margins
    has_strong_user = max(margins.ceilings(snr, 0.0)) >= margins.least or state.codewords.passed.any()
    _give_up_below_ceiling(state, snr, _GAIN_BESIDE_STRONG_USER if has_strong_user else gain_db)


def _detect_and_decode(state: State, is_late: bool = False) -> None:
    if not any(state.hopeful):
        return
    state.detect(state.tools.late_detector if is_late else state.tools.detector)
    # A stream's margin is that of its worst symbol, which says little where symbols differ.
    is_selective = state.is_plain and not state.is_patient
    state.try_to_decode(state.with_margin(state.tools.margins.least - _SOME_PASS) if is_selective else state.hopeful)


def first_estimate(state: State) -> None:
    """MMSE on the pilots' first estimate, and a short search for the streams that have a comfortable margin."""
    tools, estimate, rows = state.tools, state.estimate, state.tools.layout.data_rows
    state.margins = tools.margins.ceilings(state.acquired.snr, 0.0)
    if max(state.margins) < COMFORTABLE:
        return
    linear(estimate, estimate.y, rows, state.symbols)
    state.has_symbols, state.margins = True, tools.margins.of_first_estimate(state.symbols, estimate.offset)
    if any(comfortable := state.with_margin(COMFORTABLE)):
        if not tools.allows_mmse:
            detect(estimate, estimate.y, tools.detector, KnownSymbols.pilots(tools.layout), rows, state.symbols)
        state.codewords.try_quickly(state.symbols, comfortable)
        state.keep_hope_for(state.codewords.missing)


def _estimate_again(equaliser: Equaliser, pilots: PilotEstimator) -> None:
    """A strong interferer has upset the first estimate's phases, so they are taken again now that it is whitened."""
    earlier = equaliser.estimate
    equaliser.estimate = pilots.estimate(earlier.y).estimate
    equaliser.estimate.whitener = equaliser.estimate.whitener[:, None] * earlier.whitener


def fitted_to_pilots(first: Estimate, pilots: PilotEstimator, qam: Qam) -> Equaliser:
    """An equaliser that has learnt all that it can from the pilots, for those who have no decoder to ask."""
    equaliser = Equaliser(first, pilots.delays, qam)
    equaliser.model_leakage()
    if equaliser.whiten_pilots().colour > DRASTIC:
        _estimate_again(equaliser, pilots)
        equaliser.model_leakage()
    equaliser.fit_pilots()
    return equaliser


def study_pilots(state: State) -> None:
    """Look for an interferer and for leakage in the pilots."""
    tools, equaliser, acquired = state.tools, state.equaliser, state.acquired
    equaliser.model_leakage(tools.margins.tolerated_leakage)
    change = equaliser.whiten_pilots()
    if change.colour > DRASTIC:
        _estimate_again(equaliser, tools.pilots)
        equaliser.model_leakage(tools.margins.tolerated_leakage)
    is_white = change.factor < _LEVEL_PILOTS and change.colour_left < _MOST_COLOUR and acquired.prewhitener is None
    leakage = (np.pi * state.estimate.offset) ** 2 @ acquired.snr / 3
    state.is_plain = is_white and leakage < _MOST_LEAKAGE and not any(state.with_margin(COMFORTABLE))
    if not state.is_plain and not state.codewords.passed.any() and leakage < _UNSEEN_LEAKAGE:
        _give_up_before_fit(state)


def _give_up_before_fit(state: State) -> None:
    """On a burst for which the fit to the pilots would not find enough SNR. That fit is a lost burst's largest cost.

    Motion passes for noise in the first estimate, but not within single pilot symbols. The fit weighs the pilots by
    that noise, and so comes about halfway, in dB, from the one SNR to the other.
    """
    estimate, margins = state.estimate, state.tools.margins
    first_snr = estimate.typical_snr
    if max(margins.ceilings(first_snr, _GAIN_AFTER_PILOTS)) >= margins.least:
        return
    for_uneven_noise = first_snr / estimate.snr
    in_pilot_symbols = state.tools.pilots.snr_in_symbols.upper_bound(estimate.y) * for_uneven_noise
    halfway = np.sqrt(first_snr * np.maximum(in_pilot_symbols, first_snr))
    if max(margins.ceilings(halfway, _GAIN_AFTER_PILOTS + _GAIN_BEYOND_HALFWAY)) < margins.least:
        state.hopeful = [False] * len(state.hopeful)


def fit_pilots(state: State) -> None:
    """Look for motion, and fit the channel to the pilots unless the air is plain and still."""
    state.is_plain &= not state.equaliser.fit_pilots(only_if_moving=state.is_plain)
    if state.is_plain:
        _give_up_below_ceiling(state, state.acquired.snr, 0.0)
    else:
        _give_up_before_refit(state, _GAIN_AFTER_PILOTS)


def follow_phases(state: State) -> None:
    """MMSE with each user's phase tracked, and a try at the streams that it leaves a fair margin."""
    tools = state.tools
    state.confirm_codewords()
    state.equaliser.separate()
    state.has_symbols, state.margins = True, tools.margins.of(state.symbols)
    if tools.allows_mmse:
        least = tools.margins.least if state.is_plain else tools.margins.least - _WORST_SYMBOL_EXCESS
        state.try_to_decode(state.with_margin(least if tools.burst.link.code else COMFORTABLE))


def cancel_codewords(state: State) -> None:
    """Detect again, with the codewords that have passed taken out."""
    state.confirm_codewords()
    _detect_and_decode(state)


def learn_noise(state: State) -> None:
    """The noise's colour and levels from the data, which shows what has happened between the pilots."""
    state.confirm_codewords()
    if not state.is_comfortable():  # then MMSE's errors could pass for noise
        state.detect(state.tools.decider)
    state.equaliser.learn_noise()
    _give_up_before_refit(state, _GAIN_AFTER_NOISE)
    _detect_and_decode(state)


def first_refit(state: State) -> None:
    """In plain air only the channel is in doubt, so this refit leaves the phases and the noise as they are."""
    if not state.is_plain:
        refit(state)
        return
    state.confirm_codewords()
    state.equaliser.fit_decisions()
    _detect_and_decode(state)
    state.refits += 1
    state.is_stuck = not state.is_patient and state.least_failed_share() > _MOST_FAILED


def _may_yet_pass(state: State, failed_before: list[float]) -> bool:
    """After a refit. In hard air the noise and the phases settle slowly, so one that has gained little says less."""
    kept = _KEPT_IN_PLAIN_AIR if state.is_plain and not state.is_patient else _KEPT_IN_HARD_AIR
    if any(now < kept * before for now, before in zip(state.codewords.failed_shares(), failed_before)):
        return True
    if state.is_plain:
        return False
    if state.refits == 1 and any(state.with_margin(state.tools.margins.least)):
        return True
    return state.least_failed_share() < _MOST_OPEN


def refit(state: State) -> None:
    """Fit the channel to the decisions and the passed codewords, and then learn the phases and the noise again.

    In plain air the first refit has looked for motion. The second must look at the phases and the noise, since faint
    phase noise or interference can hide from the pilots: without that, up to 10% of the packets are lost at the edge.
    To look again after that saves under 0.5%.
    """
    tools, equaliser, before = state.tools, state.equaliser, state.codewords.failed_shares()
    state.confirm_codewords()
    equaliser.model_leakage()
    equaliser.fit_decisions(looks_for_motion=not state.is_plain)
    if not state.is_plain or state.refits == 1:
        equaliser.detect_again()
    _detect_and_decode(state, is_late=state.refits >= 2 and (tools.is_crowded or not state.is_plain))
    state.refits += 1
    state.is_stuck = not _may_yet_pass(state, before)
    if not state.codewords.passed[:, state.hopeful].any():
        _give_up_below_ceiling(state, state.estimate.typical_snr, _GAIN_AFTER_REFIT)


def feed_back(state: State) -> None:
    """The chain's rounds of detection and decoding, with the decoder's feedback as the detector's priors."""
    tools, equaliser, codewords = state.tools, state.equaliser, state.codewords
    is_open = codewords.open(state.hopeful)
    frames = np.flatnonzero(is_open.any(axis=1))
    equaliser.update_decisions()
    problem = slots(state.estimate, equaliser.without_leakage()).frames(frames, tools.burst.link.slots)
    result, is_taken = tools.receiver.solve(problem), is_open[frames].ravel()
    bits, crc_ok = result.bits.reshape(len(is_taken), -1)[is_taken], result.crc_ok.ravel()[is_taken]
    codewords.take(np.flatnonzero(is_open), without_search(bits, crc_ok))  # the receiver has given its own verdict
    state.keep_hope_for(codewords.missing)
