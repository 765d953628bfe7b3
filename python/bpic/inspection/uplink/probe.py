"""Trying an uplink. Its own receiver says what decodes, and that of any waveform gives what inspection measures."""

import functools
from collections.abc import Iterator

import numpy as np

from ...qam import ERASED
from ...signals.nr import mapping
from ...signals.nr.precoding import constellation
from ...signals.nr.pusch import Pusch
from ...signals.nr.results import Reading, ReceivedSlot
from ...signals.nr.signal import UplinkSignal
from ...signals.nr.tally import UplinkTally
from ...signals.nr.uplink import Uplink
from ...signals.signal import ReceiverSettings
from ...signals.waveform.format import Waveform
from ...signals.waveform.receiver import WaveformReceiver
from ...stream.receiver import DecodeOptions
from ..measure.probe import Alternative, ProbedBurst
from ..measure.waveform_probe import WaveformProbe
from ..rules.finding import Finding
from . import findings, trials
from .identity import other_identities

_TRIED_SLOTS = 4  # of samples, on which other descriptions are tried
_GAP_DB = 2.0  # of the code and the constellation, from the capacity


class UplinkProbe(WaveformProbe):
    _signal: UplinkSignal
    fills_its_band = False

    def __init__(self, signal: UplinkSignal, antennas: int) -> None:
        super().__init__(signal, antennas)
        self._uplink, self._for_slot = signal.description, functools.cache(self._waveform_receiver)
        for user, layers in zip(self._uplink.users, self._uplink.layers):
            if user.has_block:
                self.needed_sinr_db[layers] = (
                    10 * np.log10(2 ** (user.code.code_rate * user.bits_a_symbol) - 1) + _GAP_DB
                )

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
        uplink, slots, readings = self._uplink, self._slots(self._uplink, samples), list[Reading]()
        if not _are_good(slots) and (readings := self._found_otherwise(samples, takes_any=not slots)):
            uplink = _with(uplink, readings)
            slots = self._slots(uplink, samples)
        good = {each.rnti for slot in slots for each in slot.users if each.is_good}
        if failing := [slot for slot in slots if any(each.rnti not in good for each in slot.users)]:
            clearest = max(failing, key=lambda slot: sum(each.snr_db for each in slot.users if each.rnti not in good))
            if found := [each for each in trials.read_from_grid(uplink.carrier, clearest) if each.rnti not in good]:
                readings, uplink = readings + found, _with(uplink, found)
                slots = self._slots(uplink, samples)
        tally = UplinkTally(uplink.carrier.slots_a_frame)
        for slot in slots:
            tally.add(slot)
        tally.finish()
        silent = [rnti for rnti, counts in tally.users.items() if np.isnan(counts.measures[0])]
        uplink = _with(uplink, [each for each in tally.readings if each.is_sure])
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

    def _slots(self, uplink: Uplink, samples: np.ndarray) -> list[ReceivedSlot]:
        receiver = UplinkSignal(uplink, 4).receiver(self.antennas, ReceiverSettings(refits=1, rounds=3))
        return receiver.receive(samples, DecodeOptions(keep_estimate=True))

    def _found_otherwise(self, samples: np.ndarray, takes_any: bool) -> list[Reading]:
        """Those of the DM-RS with which slots decode; or if it `takes_any`, with which they are at least clear."""
        uplink, length = self._uplink, _TRIED_SLOTS * self.length
        level = np.abs(samples[: len(samples) // length * length, 0]).reshape(-1, length).sum(axis=1)
        part = samples[int(level.argmax()) * length :][:length] if len(level) else samples
        clear: list[Reading] = []
        users = [user for user in uplink.users if isinstance(user, Pusch) and not user.transform_precoding]
        if not users:
            return []
        widest = max(users, key=lambda user: len(user.subcarriers))
        for changes in (*other_identities(part, uplink.carrier, widest), *trials.of_the_dmrs(widest)):
            if "first_crb" in changes:
                found = [Reading("first_crb", changes["first_crb"], True)] * (
                    changes["first_crb"] != uplink.carrier.first_crb
                )
            else:  # all who share the widest one's value share its fault
                alike = [
                    user for user in users if all(getattr(user, name) == getattr(widest, name) for name in changes)
                ]
                found = [each for user in alike for each in trials.readings_of(user, changes)]
            other = _with(uplink, found)
            slots = [] if other is uplink else self._slots(other, part)
            if _are_good(slots):
                return found
            if takes_any and not clear and any(slot.is_foreign for slot in slots):
                clear = found
        return clear


def _are_good(slots: list[ReceivedSlot]) -> bool:
    return any(each.is_good for slot in slots for each in slot.users)


def _with(uplink: Uplink, readings: list[Reading]) -> Uplink:
    """The same object if there are none, or no such uplink."""
    users = []
    for user in uplink.users:
        changes = {each.name: each.value for each in readings if each.rnti == user.rnti}
        users.append(trials.changed(user, changes) or user)
    try:
        return (
            uplink.changed(users, **{each.name: each.value for each in readings if each.rnti is None})
            if readings
            else uplink
        )
    except ValueError:
        return uplink
