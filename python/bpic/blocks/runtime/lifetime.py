"""Keeps Python blocks alive for as long as the flowgraph that they are in.

GNU Radio's C++ side does not own a Python block, so one that no variable names is collected and the process then
crashes. Connecting a block calls its `to_basic_block`; that is where it is handed to the flowgraph that is asking.
"""

import functools
import sys
import weakref
from types import FrameType
from typing import TypeAlias

from gnuradio import gr

Owner: TypeAlias = "gr.top_block | gr.hier_block2"
Member: TypeAlias = "gr.basic_block | gr.hier_block2"

_unclaimed: dict[int, Member] = {}  # connected in some other way: kept for good, since a leak beats a crash


def adopt(block: Member) -> None:
    """Make the flowgraph or hierarchical block that is connecting `block` hold a reference to it."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        if frame.f_globals.get("__name__") == gr.hier_block2.__module__ and "self" in frame.f_locals:
            _hold(frame.f_locals["self"], block)
            return
        frame = frame.f_back
    _unclaimed[id(block)] = block


def _hold(owner: Owner, block: Member) -> None:
    """GNU Radio's classes forward unknown attributes to C++, so ours go straight into their dictionaries."""
    if owner is block:
        return
    vars(block)["_bpic_owner"] = weakref.ref(owner)
    if "_bpic_blocks" not in vars(owner):
        _become_owner(owner)
    vars(owner)["_bpic_blocks"][id(block)] = block


def _become_owner(owner: Owner) -> None:
    vars(owner)["_bpic_blocks"] = {}
    if isinstance(owner, gr.top_block):
        vars(owner)["unlock"] = functools.partial(_unlock, weakref.ref(owner))
        return
    # A hierarchical block may be unnamed too, so its own parent must adopt it in turn.
    original = owner.to_basic_block

    def to_basic_block() -> gr.basic_block:
        adopt(owner)
        return original()

    vars(owner)["to_basic_block"] = to_basic_block


def _unlock(reference: "weakref.ref[gr.top_block]") -> None:
    """`top_block.unlock`, during which `is_locked` holds."""
    flowgraph = reference()
    assert flowgraph is not None  # it is the caller
    vars(flowgraph)["_bpic_unlocking"] = True
    try:
        type(flowgraph).unlock(flowgraph)
    finally:
        vars(flowgraph)["_bpic_unlocking"] = False


def flowgraph_of(block: Member) -> "gr.top_block | None":
    """The top block that `block` is connected in, or None."""
    while block is not None and not isinstance(block, gr.top_block):
        owner = vars(block).get("_bpic_owner")
        block = owner() if owner else None
    return block


def blocks_in(owner: Owner) -> list[Member]:
    """Every block of this module that has been connected in `owner`, at any depth."""
    held = list(vars(owner).get("_bpic_blocks", {}).values())
    return held + [inner for block in held for inner in blocks_in(block)]


def is_locked(flowgraph: "gr.top_block | None") -> bool:
    """Whether `unlock` is stopping the blocks just to start them again."""
    return flowgraph is not None and vars(flowgraph).get("_bpic_unlocking", False)
