"""What every block needs to live in GNU Radio's scheduler: buffers, errors, lifetime and setters."""

import contextlib
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, TypeVar, cast

import numpy as np

from gnuradio import gr

from ...support.terminal import printable
from .grc import note_failure
from .lifetime import adopt, flowgraph_of, is_locked
from .ports import Port, signature

_LARGEST_BUFFER = 4 << 30
DONE, CALLED_PRODUCE = -1, -2  # as plain integers: the scheduler does not take the enum's members from Python
_GRACE_SECONDS = 1  # for the blocks downstream to finish, before a flowgraph is stopped
_OFTEN_CALLED = (
    *("consume", "produce", "nitems_read", "nitems_written", "get_tags_in_range"),
    *("message_port_pub", "message_subscribers", "delete_head_nowait"),
)

Engine = TypeVar("Engine")


def _check_buffers(ports: Sequence[Port], batch: int) -> None:
    for port in ports:
        if (size := port.buffer_items(batch) * port.item_bytes) > _LARGEST_BUFFER:
            raise ValueError(
                f"items of {port.length} values need a buffer of {size >> 30} GiB, since it must hold whole pages; "
                f"the limit is {_LARGEST_BUFFER >> 30} GiB, and even numbers of antennas and users need far less"
            )


class Block(gr.basic_block, Generic[Engine]):
    """Subclasses write `run` and, if they have setters, `build`.

    Attributes:
        engine: what `build` has made of the present options. A setter replaces it whole, so `run` reads it once.
        error: the exception that ended this block, if any.
    """

    made_by_grc = False

    def __init__(self, inputs: Sequence[Port], outputs: Sequence[Port], batch: int, **options: object) -> None:
        """The buffers around the block get room for `batch` units of work in one call. `options` go to `build`."""
        _check_buffers([*inputs, *outputs], batch)
        super().__init__(f"bpic_{type(self).__name__}", signature(inputs), signature(outputs))
        self.inputs, self.outputs = inputs, outputs
        self.error: Exception | None = None
        self.log = gr.logger(self.alias())
        self.set_tag_propagation_policy(gr.TPP_DONT)  # the scheduler's own rounds to the wrong item
        if outputs:
            self.set_output_multiple(outputs[0].items)  # every unit gives this many, so no tail is lost
        self._detail: gr.block_detail | None = None  # the scheduler's state for the present run
        self._is_running = False
        self.make_room_for(batch)
        for name in _OFTEN_CALLED:
            setattr(self, name, getattr(self.gateway, name))  # spares each call the slow `__getattr__`
        self._options: dict[str, object] = {}
        self._setting = threading.Lock()
        self.configure(**options)

    def make_room_for(self, batch: int) -> None:
        """In the buffers around the block, from the next time that the scheduler makes them."""
        _check_buffers([*self.inputs, *self.outputs], batch)
        for number, port in enumerate(self.outputs):
            self.set_min_output_buffer(number, port.buffer_items(batch))
        self.input_buffer_items = max((port.buffer_items(batch) for port in self.inputs), default=2)
        if not self._is_running:
            self._claim_low_rate()

    def _claim_low_rate(self) -> None:
        """Upstream buffers, also those of stock blocks, are sized from the rate that a block claims before it starts.

        Unlike a large output multiple, the claim never makes the block wait for a batch or drop a tail.
        """
        self.set_relative_rate(2 / self.input_buffer_items * self.output_multiple())

    def build(self, *args: Any, **options: Any) -> Engine:
        """Make the array object that does the work, with its kernels ready. A block without options needs none."""
        return cast(Engine, None)

    @contextlib.contextmanager
    def refusals(self) -> Iterator[None]:
        """In a script that GRC has made, an exception from a slider would abort the process. There it is a warning."""
        try:
            yield
        except (ValueError, OSError) as error:
            if not self.made_by_grc:
                raise
            self.log.warn(f"the earlier value stays: {error}")

    def is_busy(self) -> bool:
        """Whether a transfer is under way here, which a receiver that has its own file must wait for."""
        return False

    def has_ended(self) -> bool:
        """In `stop`: whether the run is over, and not just paused by `lock`."""
        return not is_locked(flowgraph_of(self))

    def set_log_level(self, level: str) -> None:
        self.log.set_level(level)
        self.gateway.set_log_level(level)

    def configure(self, **changes: object) -> None:
        """Change options, also while running. A refused change raises and leaves everything as it was."""
        with self._setting, self.refusals():
            options = self._options | changes
            self.engine = self.build(**options)
            self._options = options

    def run(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        """As `general_work`. Every port is [items, length]."""
        raise NotImplementedError

    def restart(self, new_run: bool) -> None:
        """The buffers are empty: a new run begins, or `unlock` has dropped the items that were under way."""

    def forecast(self, outputs: int, inputs: int) -> list[int]:
        return [1] * inputs

    def handle_general_work(self, room: int, counts: list[int], inputs: list[object], outputs: list[object]) -> int:
        """What the scheduler calls. GNU Radio's own version defines a class for each port in each call."""
        return self.general_work(
            list(map(Port.view, self.inputs, inputs, counts)),
            [port.view(capsule, room) for port, capsule in zip(self.outputs, outputs)],
        )

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        try:
            return DONE if self.error else self.run(inputs, outputs)
        except Exception as error:
            self._fail(error)
            return DONE

    def _fail(self, error: Exception) -> None:
        """Left alone, an exception would kill this thread and hang the flowgraph."""
        self.error = error
        self.log.error(printable(f"{type(error).__name__}: {error}"))
        note_failure(self, printable(f"{self.alias()} failed: {error}"))
        self.end_flowgraph()

    def end_flowgraph(self, may_end: Callable[[gr.top_block], bool] = lambda flowgraph: True) -> None:
        """Stop this run in a second, or at the first later second at which it `may_end`.

        Blocks upstream notice that this one has ended only once their buffers are full. Behind a slow or idle
        source, that is never.
        """
        this_block, this_run = weakref.ref(self), weakref.ref(self._detail)  # the timer must not keep the buffers

        def end() -> None:
            block = this_block()
            if block is None or block.detail() is not this_run():
                return
            flowgraph = flowgraph_of(block)
            if flowgraph is None:
                return
            if may_end(flowgraph):
                flowgraph.stop()
            elif not block.detail().done():
                block.end_flowgraph(may_end)

        timer = threading.Timer(_GRACE_SECONDS, end)
        timer.daemon = True
        timer.start()

    def start(self) -> bool:
        self._is_running = True
        self.set_relative_rate(1.0)
        new_run = self.detail() is not self._detail  # `unlock` keeps the old buffers, but it empties them
        self._detail = self.detail()
        if new_run:
            self.error = None
        try:
            items_so_far = self.nitems_read if self.inputs else self.nitems_written
            if new_run or items_so_far(0) == 0:
                self.restart(new_run)
        except Exception as error:
            self._fail(error)
        return True

    def stop(self) -> bool:
        self._is_running = False
        self._claim_low_rate()
        for number in range(len(self.outputs)):
            # The scheduler has noted each buffer's size as its limit, and would ignore the least size in the next run.
            if self.max_output_buffer(number) >= self.min_output_buffer(number) and self.has_ended():
                self.set_max_output_buffer(number, -1)
        return True

    def to_basic_block(self) -> gr.basic_block:
        adopt(self)
        return super().to_basic_block()


def setter(name: str) -> Callable[[Block[Any], object], None]:
    """The method `set_<name>`."""

    def set_option(self: Block[Any], value: object) -> None:
        self.configure(**{name: value})

    set_option.__doc__ = f"Change `{name}`. It takes effect with the next batch."
    return set_option
