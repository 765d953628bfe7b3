"""Changing an uplink's description until its users decode."""

from collections import Counter

import numpy as np

from ...signals.nr.grant import Grant
from ...signals.nr.pusch import Pusch
from ...signals.nr.results import Reading, ReceivedSlot
from ...signals.nr.signal import UplinkSignal
from ...signals.nr.uplink import Uplink
from ...signals.signal import ReceiverSettings
from ...stream.receiver import DecodeOptions
from . import trials
from .identity import identities_over_slots, other_identities

_TRIED_SLOTS = 4  # of samples, on which other descriptions are tried
_SLOTS_FOR_IDENTITY = 12  # a PUCCH of one resource block shows under two bits of its identity in each


def with_readings(uplink: Uplink, readings: list[Reading]) -> Uplink:
    """The same object if there are none, or no such uplink."""
    if not readings:
        return uplink
    users = []
    for user in uplink.users:
        changes = {each.name: each.value for each in readings if each.rnti == user.rnti}
        users.append(trials.changed(user, changes) or user)
    try:
        return uplink.changed(users, **{each.name: each.value for each in readings if each.rnti is None})
    except ValueError:
        return uplink


class Attempt:
    """A description, and the slots that it finds in some samples.

    Attributes:
        readings: that have led to it from the description that was given.
        good: the RNTIs that decode in two slots, or in the only one. Among many trials, one pass may be chance.
    """

    def __init__(self, uplink: Uplink, samples: np.ndarray, readings: tuple[Reading, ...] = ()) -> None:
        self.uplink, self.samples, self.readings = uplink, samples, readings
        receiver = UplinkSignal(uplink, 4).receiver(samples.shape[1], ReceiverSettings(refits=1, rounds=3))
        self.slots: list[ReceivedSlot] = receiver.receive(samples, DecodeOptions(keep_estimate=True))
        passes = Counter(each.rnti for slot in self.slots for each in slot.users if each.is_good)
        self.good = {rnti for rnti, count in passes.items() if count >= min(2, len(self.slots))}

    def then(self, readings: list[Reading]) -> "Attempt":
        other = with_readings(self.uplink, readings)
        return self if other is self.uplink else Attempt(other, self.samples, (*self.readings, *readings))

    def if_better(self, readings: list[Reading]) -> "Attempt":
        other = self.then(readings)
        return other if len(other.good) > len(self.good) else self

    def on_loudest(self, slots: int) -> "Attempt":
        """On so many slots' samples, with no readings so far."""
        length = round(slots * self.uplink.carrier.mean_length)
        level = np.abs(self.samples[: len(self.samples) // length * length, 0]).reshape(-1, length).sum(axis=1)
        return Attempt(
            self.uplink, self.samples[int(level.argmax()) * length :][:length] if len(level) else self.samples
        )

    @property
    def failing(self) -> list[Grant]:
        return [user for user in self.uplink.users if user.rnti not in self.good]


def mended(uplink: Uplink, samples: np.ndarray) -> Attempt:
    attempt = Attempt(uplink, samples)
    if not attempt.good:
        attempt = attempt.then(_of_the_dmrs(attempt.on_loudest(_TRIED_SLOTS), takes_any=not attempt.slots))
    # Under a wrong identity, a DM-RS that hops is right in some symbols, and one such slot would mislead.
    attempt = _with_identities(attempt, [user for user in attempt.failing if user.dmrs_hopping != "neither"])
    attempt = attempt.if_better(_from_the_grid(attempt))
    return _with_identities(attempt, attempt.failing)


def _with_identities(attempt: Attempt, users: list[Grant]) -> Attempt:
    for user in users[: trials.MOST_USERS]:
        if user in attempt.failing:
            attempt = attempt.if_better(_of_the_identity(attempt.on_loudest(_SLOTS_FOR_IDENTITY), user))
    return attempt


def _of_the_dmrs(attempt: Attempt, takes_any: bool) -> list[Reading]:
    """Those with which slots decode; or if it `takes_any`, with which they are at least clear."""
    uplink, clear = attempt.uplink, list[Reading]()
    users = [user for user in uplink.users if isinstance(user, Pusch) and not user.transform_precoding]
    if not users:
        return []
    widest = max(users, key=lambda user: len(user.subcarriers))
    for changes in (*other_identities(attempt.samples, uplink.carrier, widest), *trials.of_the_dmrs(widest)):
        if "first_crb" not in changes:  # all who share the widest one's value share its fault
            alike = [user for user in users if all(getattr(user, name) == getattr(widest, name) for name in changes)]
            found = [each for user in alike for each in trials.readings_of(user, changes)]
        elif changes["first_crb"] != uplink.carrier.first_crb:
            found = [Reading("first_crb", changes["first_crb"], True)]
        else:
            continue
        other = attempt.then(found)
        if other is attempt:
            continue
        if other.good:
            return found
        if takes_any and not clear and any(slot.is_foreign for slot in other.slots):
            clear = found
    return clear


def _from_the_grid(attempt: Attempt) -> list[Reading]:
    """Those with which users who always fail decode in the slot in which they are clearest."""
    good = attempt.good
    failing = [slot for slot in attempt.slots if any(each.rnti not in good for each in slot.users)]
    if not failing:
        return []
    clearest = max(failing, key=lambda slot: sum(each.snr_db for each in slot.users if each.rnti not in good))
    return [each for each in trials.read_from_grid(attempt.uplink.carrier, clearest) if each.rnti not in good]


def _of_the_identity(attempt: Attempt, user: Grant) -> list[Reading]:
    """Those with which a user decodes under another identity of its DM-RS. Others who fail may share the fault."""
    alike = [each for each in attempt.failing if type(each) is type(user) and each.dmrs_n_id == user.dmrs_n_id]
    for identity in identities_over_slots(attempt.samples, attempt.uplink.carrier, user):
        other = attempt.then([each for one in alike for each in trials.readings_of(one, {"dmrs_n_id": identity})])
        if other is attempt:
            return []
        other = other.if_better(_from_the_grid(other))
        if len(other.good) > len(attempt.good):
            still_failing = {each.rnti for each in other.failing}
            return [each for each in other.readings if each.rnti not in still_failing]
    return []
