"""Blocks whose ports move in fixed ratios, a slot or a frame at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pmt

from ...chain.link import Link, check_link
from .block import CALLED_PRODUCE, DONE, Block, Engine
from .messages import Pmt
from .ports import Port

_BATCH_BYTES = 28 << 20  # of channel matrices; waking a block takes up to 300 µs, so a call should carry far more work
_MOST_SLOTS = 1 << 15


class Tag(NamedTuple):
    unit: int  # within the batch
    key: Pmt
    value: Pmt
    source: Pmt = pmt.PMT_F


def batch_frames(link: Link) -> int:
    """Frames in one batch. All blocks of a link agree on it, so that none starves another."""
    slots = _BATCH_BYTES // (8 * link.antennas * link.users)
    return max(min(max(slots, 16), _MOST_SLOTS) // link.slots, 1)


def batch_slots(link: Link) -> int:
    return batch_frames(link) * link.slots


class FramedBlock(Block[Engine]):
    """Subclasses write `process`. Tags move to the first item of their unit on output 0.

    Attributes:
        position: units done in this run.
        tags: during `process`, the batch's tags; it may add to them.
        space: during `process`, the output buffers. A result that is built there is not copied.
        left_over: the items of an incomplete unit that wait on input 0.
    """

    def __init__(
        self, link: Link, inputs: Sequence[Port], outputs: Sequence[Port], batch: int = 0, **options: object
    ) -> None:
        """`batch` is in units of work, and 0 stands for frames."""
        self.link = check_link(link)
        self.tags: list[Tag] = []
        self.space: list[np.ndarray] = []
        self.position = self.left_over = 0
        self._unread = [0] * len(inputs)  # the items that the last call has left on each input
        super().__init__(inputs, outputs, batch or batch_frames(link), **options)

    def process(self, count: int, *inputs: np.ndarray) -> Sequence[np.ndarray]:
        """Do `count` units, and return the items for each output. The inputs belong to the scheduler."""
        raise NotImplementedError

    def remaining(self) -> float:
        """Units that the block will still do."""
        return np.inf

    def restart(self, new_run: bool) -> None:
        share = max(port.share for port in (*self.inputs, *self.outputs))
        self.position = 0 if new_run else -(-self.position // share) * share  # so that a new H begins everywhere
        self.left_over = 0
        self._unread = [0] * len(self.inputs)

    def _needed(self, port: Port, count: int) -> int:
        """The items of a port that the next `count` units touch."""
        return port.items_touched(self.position + count) - port.first_item(self.position)

    def forecast(self, outputs: int, inputs: int) -> list[int]:
        """One unit is enough. Any new item also earns a call, so that an incomplete last frame is seen."""
        return [min(self._needed(port, 1), waiting + 1) for port, waiting in zip(self.inputs, self._unread)]

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        position = self.position
        limits = [len(items) // port.items for port, items in zip(self.outputs, outputs)]
        for port, items in zip(self.inputs, inputs):
            limits.append((port.first_item(position) + len(items)) * port.share // port.items - position)
        if not self.remaining():
            return DONE
        count = int(min(*limits, self.remaining()))
        used = [port.first_item(position + count) - port.first_item(position) for port in self.inputs]
        self._unread = [len(items) - taken for items, taken in zip(inputs, used)]
        self.left_over = self._unread[0] % self.inputs[0].items if inputs else 0
        if not count:
            return 0
        self.tags, self.space = self._read_tags(count), outputs
        results = self.process(count, *(items[: self._needed(port, count)] for port, items in zip(self.inputs, inputs)))
        if outputs and self.tags:
            first = self.nitems_written(0)
            for tag in self.tags:
                self.add_item_tag(0, first + tag.unit * self.outputs[0].items, tag.key, tag.value, tag.source)
        for number, (items, result) in enumerate(zip(outputs, results)):
            result = result.reshape(-1, items.shape[1])
            items[: len(result)] = result
            self.produce(number, len(result))
        for number, taken in enumerate(used):
            self.consume(number, taken)
        self.position += count
        return CALLED_PRODUCE if outputs else count

    def _read_tags(self, count: int) -> list[Tag]:
        tags: list[Tag] = []
        for number, port in enumerate(self.inputs):
            earlier: dict[int, list[Tag]] = {}
            for tag in tags:
                earlier.setdefault(tag.unit, []).append(tag)
            read, first = self.nitems_read(number), port.first_item(self.position)
            for found in self.get_tags_in_range(number, read, read + self._needed(port, count)):
                unit = (first + found.offset - read) * port.share // port.items - self.position
                # A shared item may have begun in an earlier batch, and a tag may come in on several ports.
                repeated = any(
                    pmt.eqv(t.key, found.key) and pmt.equal(t.value, found.value) for t in earlier.get(unit, ())
                )
                if unit >= 0 and not repeated:
                    tags.append(Tag(unit, found.key, found.value, found.srcid))
        return tags

    def stop(self) -> bool:
        if self.left_over and self._detail and self._detail.done():
            self.log.warn(
                f"the stream ended inside a frame: {self.left_over} of its {self.inputs[0].items} items had arrived"
            )
        return super().stop()
