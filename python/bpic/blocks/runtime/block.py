"""What every block needs to live in GNU Radio's scheduler: buffers, errors, lifetime and setters."""

import contextlib
import ctypes
import math
import mmap
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from gnuradio.gr.gateway import py_io_signature

from gnuradio import gr

from .grc import note_failure
from .lifetime import adopt, flowgraph_of, is_locked
from .preferences import ensure_writable

_TYPES = {kind: np.dtype(kind).str for kind in (np.uint8, np.float32, np.complex64)}
_LARGEST_BUFFER = 4 << 30
DONE, CALLED_PRODUCE = -1, -2  # as plain integers: the scheduler does not take the enum's members from Python


class Port(NamedTuple):
    """A stream of vectors. One unit of a block's work, a slot or a frame, takes `items / share` of them."""

    dtype: Any
    length: int = 1
    items: int = 1
    share: int = 1
    optional: bool = False

    @property
    def item_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * self.length

    def first_item(self, unit: int) -> int:
        """The item in which a unit begins."""
        return unit * self.items // self.share

    def buffer_items(self, units: int) -> int:
        """Room for two batches, and no less than the whole pages that the scheduler would round up to."""
        return max(2 * -(-units * self.items // self.share), mmap.PAGESIZE // math.gcd(mmap.PAGESIZE, self.item_bytes))


_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _view(port: Port, capsule: Any, count: int) -> np.ndarray:
    """The scheduler's buffer as an array [count, length]."""
    layout = {
        "data": (_address(capsule, None), False),
        "shape": (count, port.length),
        "typestr": _TYPES[port.dtype],
        "version": 3,
    }
    return np.asarray(SimpleNamespace(__array_interface__=layout))


def _signature(ports: Sequence[Port]) -> Any:
    types = [(port.dtype, (port.length,)) for port in ports]
    return py_io_signature(sum(not port.optional for port in ports), len(ports), types)


class Block(gr.basic_block):
    """Subclasses write `run` and, if they have setters, `build`.

    Attributes:
        error: the exception that ended this block, if any.
    """

    made_by_grc = False

    def __init__(self, inputs: Sequence[Port], outputs: Sequence[Port], batch: int, **options: Any) -> None:
        """`batch` is how many units of work the buffers around the block should let it do in one call."""
        for port in (*inputs, *outputs):
            if (size := port.buffer_items(batch) * port.item_bytes) > _LARGEST_BUFFER:
                raise ValueError(
                    f"items of {port.length} values need a buffer of {size >> 30} GiB, since it must hold whole pages; "
                    f"the limit is {_LARGEST_BUFFER >> 30} GiB, and even numbers of antennas and users need far less"
                )
        ensure_writable()
        super().__init__(f"bpic_{type(self).__name__}", _signature(inputs), _signature(outputs))
        self.inputs, self.outputs = inputs, outputs
        self.error: Exception | None = None
        self.log = gr.logger(self.alias())
        self.set_tag_propagation_policy(gr.TPP_DONT)  # the scheduler's own rounds to the wrong item
        if outputs:
            self.set_output_multiple(outputs[0].items)  # every unit gives this many, so no tail is lost
        for number, port in enumerate(outputs):
            self.set_min_output_buffer(number, port.buffer_items(batch))
        # Upstream buffers, also those of stock blocks, are sized from the rate that a block claims before it starts.
        # Unlike a large output multiple, the claim never makes the block wait for a batch or drop a tail.
        self._claimed_rate = 2 / max((port.buffer_items(batch) for port in inputs), default=2)
        self._claim()
        self._detail: Any = None
        for name in ("consume", "produce", "nitems_read", "nitems_written", "get_tags_in_range"):
            setattr(self, name, getattr(self.gateway, name))  # spares each call the slow `__getattr__`
        self._options: dict[str, Any] = {}
        self._setting = threading.Lock()
        self.configure(**options)

    def _claim(self) -> None:
        self.set_relative_rate(self._claimed_rate * self.output_multiple())

    def build(self, **options: Any) -> Any:
        """Make the array object that does the work, with its kernels ready."""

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

    def configure(self, **changes: Any) -> None:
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

    def handle_general_work(self, room: int, counts: list[int], inputs: list[Any], outputs: list[Any]) -> int:
        """What the scheduler calls. GNU Radio's own version defines a class for each port in each call."""
        return self.general_work(
            list(map(_view, self.inputs, inputs, counts)),
            [_view(port, capsule, room) for port, capsule in zip(self.outputs, outputs)],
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
        self.log.error(f"{type(error).__name__}: {error}")
        note_failure(self, f"{self.alias()} failed: {error}")
        self.end_flowgraph()

    def end_flowgraph(self, agreed: Callable[[Any], bool] = lambda flowgraph: True) -> None:
        """Stop this run in a second, which lets the blocks downstream finish, or at the first later one at which
        that is `agreed`.

        Blocks upstream notice that this one has ended only once their buffers are full. Behind a slow or idle
        source, that is never.
        """

        alive, run = weakref.ref(self), weakref.ref(self._detail)  # the timer must not keep the buffers

        def end() -> None:
            if (
                (block := alive()) is not None
                and (flowgraph := flowgraph_of(block)) is not None
                and block.detail() is run()
            ):
                if agreed(flowgraph):
                    flowgraph.stop()
                elif not block.detail().done():
                    block.end_flowgraph(agreed)

        timer = threading.Timer(1, end)
        timer.daemon = True
        timer.start()

    def start(self) -> bool:
        self.set_relative_rate(1.0)
        new_run = self.detail() is not self._detail  # `unlock` keeps the old buffers, but it empties them
        self._detail = self.detail()
        if new_run:
            self.error = None
        try:
            if new_run or not (self.nitems_read(0) if self.inputs else self.nitems_written(0)):
                self.restart(new_run)
        except Exception as error:
            self._fail(error)
        return True

    def stop(self) -> bool:
        self._claim()
        return True

    def to_basic_block(self) -> Any:
        adopt(self)
        return super().to_basic_block()


def setter(name: str) -> Callable[[Any, Any], None]:
    """The method `set_<name>`."""

    def set_option(self: Any, value: Any) -> None:
        self.configure(**{name: value})

    set_option.__doc__ = f"Change `{name}`. It takes effect with the next batch."
    return set_option
