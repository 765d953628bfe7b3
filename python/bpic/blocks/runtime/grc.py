"""What a script that GRC has made needs. It owns its process, and nobody can put a `try` around its calls."""

import atexit
import functools
import logging
import os
import sys
from types import FrameType
from typing import TypeVar

from gnuradio import gr

from ...support.process import freeze_objects, keep_freed_memory
from .lifetime import flowgraph_of
from .preferences import ensure_writable

T = TypeVar("T")
_failures: list[str] = []


def in_grc(block: T) -> T:
    """Mark a block as made by GRC: a refused value is then only logged, and a failure sets the script's exit status."""
    vars(block)["made_by_grc"] = True
    ensure_writable()
    keep_freed_memory()
    _watch_exit()
    return block


@functools.cache
def _watch_exit() -> None:
    @atexit.register
    def leave() -> None:
        if _failures:  # GRC's `main` returns nothing, and this is the only way to change the status so late
            logging.shutdown()
            print(f"gr-bpic: {_failures[0]}", file=sys.stderr)
            for stream in (sys.stdout, sys.stderr):
                stream.flush()
            os._exit(1)


def _is_in_script(block: gr.basic_block) -> bool:
    """That GRC has made, and that is not merely imported."""
    return bool(vars(block).get("made_by_grc")) and type(flowgraph_of(block)).__module__ == "__main__"


def prepare_for_live(block: gr.basic_block) -> None:
    """Keep the script's garbage collector from stalling a receiver. Only a block's first call counts."""
    if not vars(block).get("_is_prepared_for_live"):
        vars(block)["_is_prepared_for_live"] = True
        if _is_in_script(block):
            freeze_objects()


def note_failure(block: gr.basic_block, reason: str) -> None:
    """Make the script end with status 1."""
    if _is_in_script(block):
        _failures.append(reason)


def cannot_change(owner: object, name: str, value: object) -> None:
    """GRC calls this when a variable changes on which the fixed field `name` of the block `owner` depends."""
    gr.logger("gr-bpic").warn(f"{name} cannot change while the flowgraph runs; start it again for {value!r} to count")


def sizes_no_pad() -> bool:
    """For the editor: whether the variable that is being checked is safe from a fault of GRC's hierarchical blocks.

    GRC writes their ports before their variables, so a pad that names a variable fails once the block is used.
    """
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and not hasattr(frame.f_locals.get("self"), "asserts"):
        frame = frame.f_back
    if frame is None:
        return True
    from gnuradio.grc.core.utils.expr_utils import get_variable_dependencies

    variable = frame.f_locals["self"]
    pads = [b for b in variable.parent_flowgraph.iter_enabled_blocks() if b.key in ("pad_source", "pad_sink")]
    sizes = [pad.params[key].value for pad in pads for key in ("vlen", "num_streams")]
    return not any(get_variable_dependencies(size, [variable.name]) for size in sizes)
