"""Trying an uplink. Its own receiver says what decodes, and that of any waveform gives what inspection measures."""

import functools
from collections.abc import Iterator

import numpy as np

from ...qam import ERASED
from ...signals.nr import control, mapping
from ...signals.nr.grant import Grant
from ...signals.nr.precoding import constellation
from ...signals.nr.results import Reading, ReceivedSlot
from ...signals.nr.signal import UplinkSignal
from ...signals.nr.tally import UplinkTally
from ...signals.waveform.format import Waveform
from ...signals.waveform.receiver import WaveformReceiver
from ..measure.probe import Alternative, ProbedBurst
from ..measure.waveform_probe import WaveformProbe
from ..rules.finding import Finding
from . import findings, mending

_GAP_DB = 2.0  # of the code and the constellation, from the capacity
_SHORT_GAP_DB = 4.0  # the same for control information, whose codes are short


def _needed_sinr_db(user: Grant) -> float:
    if user.has_block:
        return 10 * np.log10(2 ** (user.code.code_rate * user.bits_a_symbol) - 1) + _GAP_DB
    bits = sum(count + control.crc_bits(count) for count in user.control_bits.values())
    return 10 * np.log10(2 ** (bits / user.coded_bits * user.bits_a_symbol) - 1) + _SHORT_GAP_DB


class UplinkProbe(WaveformProbe):
    _signal: UplinkSignal
    fills_its_band = False

    def __init__(self, signal: UplinkSignal, antennas: int) -> None:
        super().__init__(signal, antennas)
        self._uplink, self._for_slot = signal.description, functools.cache(self._waveform_receiver)
        for user, layers in zip(self._uplink.users, self._uplink.layers):
            if user.is_coded:
                self.needed_sinr_db[layers] = _needed_sinr_db(user)

    def _waveform_receiver(self, slot_number: int) -> WaveformReceiver:
        return WaveformReceiver(self._uplink.slot_waveform(slot_number), self.antennas, self._uplink.qam, refits=1)

    def _with_decided_symbols(self, slot: ReceivedSlot) -> WaveformReceiver:
        """Behind a DFT it finds no constellation, so those users' decisions are its pilots. One element stays data."""
        plain = self._uplink.slot_waveform(slot.slot_number)
        layout = plain.layout.copy()
        for each, layers in zip(slot.users, self._uplink.layers):
            if each.user.transform_precoding:
                decided = constellation(each.user.qam).nearest(each.mean)
                known = mapping.layers_of(each.user, self._uplink.carrier, slot.slot_number, decided)[0]
                known.flat[np.isnan(layout[..., layers.start]).argmax()] = np.nan
                layout[..., layers.start] = known
        waveform = Waveform(layout, fft_size=plain.fft_size, prefix=plain.prefix, ignore=(layout == 0).all(axis=2))
        return WaveformReceiver(waveform, self.antennas, self._uplink.qam, refits=1)

    def _modulated(self, data: np.ndarray, slot_number: int) -> np.ndarray:
        return self._uplink.modulate(data, slot_number)

    def _trace(self, slot: ReceivedSlot) -> ProbedBurst:  # type: ignore[override]
        assert slot.grid is not None
        if any(each.user.transform_precoding for each in slot.users):
            trace = super()._trace(self._with_decided_symbols(slot).receive_grid(slot.grid))
            trace.symbols = np.where(slot.variance < ERASED, slot.mean, np.nan)
        else:
            trace = super()._trace(self._for_slot(slot.slot_number).receive_grid(slot.grid))
        has_good = any(each.is_good for each in slot.users)
        passed = [each.is_good or (each.silent and has_good) for each in slot.users for _ in each.user.ports]
        trace.start, trace.slot_number, trace.carrier_offset = slot.start, slot.slot_number, slot.carrier_offset
        trace.passed = np.array(passed)
        return trace

    def with_antennas(self, antennas: int) -> "UplinkProbe":
        return UplinkProbe(self._signal, antennas)

    def other_data(self) -> Iterator[Alternative]:
        return iter(())

    def mended(self, samples: np.ndarray) -> tuple["UplinkProbe", list[Finding]]:
        """With what these samples show to be wrong with its description, and the findings on that."""
        attempt = mending.mended(self._uplink, samples)
        uplink, slots, readings = attempt.uplink, attempt.slots, list(attempt.readings)
        tally = UplinkTally(uplink.carrier.slots_a_frame)
        for slot in slots:
            tally.add(slot)
        tally.finish()
        silent = [rnti for rnti, counts in tally.users.items() if np.isnan(counts.measures[0])]
        uplink = mending.with_readings(uplink, [each for each in tally.readings if each.is_sure])
        uplink = uplink.changed([user for user in uplink.users if user.rnti not in silent] or None)
        if tally.downlink_numbers():
            uplink.tdd_pattern = tally.tdd_pattern()
        named = readings + [
            each for each in tally.readings if each.was_said or not each.is_sure or not self._is_stated(each)
        ]
        own = findings.of_readings(named) + findings.of_downlink(tally) + findings.of_silence(silent)
        return (UplinkProbe(UplinkSignal(uplink, 4), self.antennas) if own else self), own

    def _is_stated(self, reading: Reading) -> bool:
        """By the recording."""
        return (reading.name, reading.value) == ("carrier_frequency", self._uplink.carrier.tuned_to)
