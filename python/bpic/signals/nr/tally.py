"""Counting what each user of an uplink has delivered."""

import collections
import dataclasses
import math

from .results import PuschResult, Reading, ReceivedSlot

_MOST_ERRORS = 20  # different ones that are kept


@dataclasses.dataclass
class UserCounts:
    """Of transmissions, unless it says blocks."""

    passed: int = 0
    failed: int = 0
    repeated: int = 0
    silent: int = 0
    refused: int = 0
    uncoded: int = 0
    unreadable: int = 0  #: of the uncoded
    hurried: int = 0  #: of the failed: a live receiver had no time for their later steps
    lost_blocks: int = 0  #: that no retransmission has saved
    bytes: int = 0
    control: int = 0  #: messages of control information, of which a PUSCH may have three
    lost_control: int = 0
    _sums: tuple[float, float, float, int] = (0.0, 0.0, 0.0, 0)  # of the three measures, and their number

    @property
    def bler(self) -> float:
        return self.failed / (self.passed + self.failed) if self.passed + self.failed else math.nan

    @property
    def measures(self) -> tuple[float, ...]:
        """The means of `snr_db`, `timing` and `carrier_offset`."""
        return tuple(total / self._sums[-1] if self._sums[-1] else math.nan for total in self._sums[:-1])

    def take_over(self, other: "UserCounts") -> None:
        for name, value in vars(other).items():
            own = getattr(self, name)
            setattr(self, name, tuple(map(sum, zip(own, value))) if name == "_sums" else own + value)

    def add(self, result: PuschResult) -> None:
        status = result.status
        if result.user.has_block or status not in ("passed", "failed"):
            setattr(self, status, getattr(self, status) + 1)
        if not result.silent:
            self.control += len(result.control)
            self.lost_control += len(result.user.control_bits) - len(result.control)
        self.unreadable += status == "uncoded" and not result.is_good
        self.hurried += result.is_hurried and status == "failed"
        self.bytes += 0 if result.repeated else len(result.data)
        if not result.silent and math.isfinite(result.snr_db):
            snr_db, timing, offset, count = self._sums
            self._sums = snr_db + result.snr_db, timing + result.timing, offset + result.carrier_offset, count + 1


class UplinkTally:
    """Of a stream's slots, in their order.

    Attributes:
        users: by RNTI.
        readings, errors: how often each has come.
    """

    def __init__(self, slots_a_frame: int) -> None:
        self.users = collections.defaultdict[int, UserCounts](UserCounts)
        self.readings, self.errors = collections.Counter[Reading](), collections.Counter[str]()
        self._slots_a_frame, self._open = slots_a_frame, set[tuple[int, int]]()
        self._good_numbers: set[int] = set()
        self._foreign = collections.defaultdict[int, dict[int, UserCounts]](
            lambda: collections.defaultdict(UserCounts)
        )  # by number
        self._gaps, self._received = collections.Counter[int](), set[int]()  # likewise
        self._last: int | None = None

    def add(self, slot: ReceivedSlot) -> None:
        if not slot.is_granted:
            self._note_gap(slot.count)
        if slot.is_foreign:
            for each in slot.users:
                self._foreign[slot.slot_number][each.rnti].add(each)
                self.readings.update(each.readings)
            return
        for result in slot.users:
            self._add_user(result)
            if slot.slot_number not in self._good_numbers and result.is_good:
                self._good_numbers.add(slot.slot_number)

    def _note_gap(self, count: int) -> None:
        if self._last is not None:
            frames, more = divmod(max(count - self._last - 1, 0), self._slots_a_frame)
            for after in range(1, 1 + (self._slots_a_frame if frames else more)):
                self._gaps[(self._last + after) % self._slots_a_frame] += frames + (after <= more)
        self._last = count
        self._received.add(count % self._slots_a_frame)

    def _add_user(self, result: PuschResult) -> None:
        counts, process = self.users[result.rnti], (result.rnti, result.user.harq_process)
        counts.add(result)
        for reading in result.readings:
            self.readings[reading] += 1
        if result.error and (len(self.errors) < _MOST_ERRORS or f"RNTI {result.rnti}: {result.error}" in self.errors):
            self.errors[f"RNTI {result.rnti}: {result.error}"] += 1
        if not result.user.has_block:
            return
        if result.status == "failed" and (result.transmissions == 1 or process not in self._open):
            counts.lost_blocks += 1
            self._open.add(process)
        elif result.status == "passed" and process in self._open:
            counts.lost_blocks -= result.transmissions > 1
            self._open.remove(process)

    def downlink_numbers(self) -> set[int]:
        """Of the slots that were never the users' own, while others were. A single one is rather a damaged slot."""
        numbers = set(self._foreign) - self._good_numbers
        return numbers if self._good_numbers and len(numbers) > 1 else set()

    def finish(self) -> None:
        """Slots that are clear but no codewords, and are not the downlink's, have failed."""
        for number in set(self._foreign) - self.downlink_numbers():
            for rnti, counts in self._foreign.pop(number).items():
                counts.lost_blocks = counts.failed
                self.users[rnti].take_over(counts)

    def missing_slots(self, pattern: str) -> int:
        """In which no standing user was heard, between the first and the last in which one was.

        Those that a TDD `pattern` excuses do not count, nor those of a pattern that has shown twice.
        """
        gaps = {
            number: count for number, count in self._gaps.items() if count and pattern[number % len(pattern)] == "U"
        }
        periods = [period for period in range(2, self._slots_a_frame + 1) if self._slots_a_frame % period == 0]
        missing = [sum(gaps.values())]
        for period in periods:
            heard = {number % period for number in self._received}
            by_place = collections.Counter[int]()
            for number, count in gaps.items():
                by_place[number % period] += count
            missing.append(sum(count for place, count in by_place.items() if place in heard or count == 1))
        return min(missing)

    def tdd_pattern(self) -> str:
        """The shortest that fits the downlink's slots, with a U wherever the users were heard."""
        for period in range(1, self._slots_a_frame + 1):
            own = {number % period for number in self._good_numbers}
            if self._slots_a_frame % period == 0 and not own & {number % period for number in self.downlink_numbers()}:
                break
        return "".join("U" if number in own else "D" for number in range(period))
