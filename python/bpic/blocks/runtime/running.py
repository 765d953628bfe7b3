"""Running a flowgraph from a script."""

import threading
from collections.abc import Callable

from gnuradio import gr

from .block import Block
from .lifetime import blocks_in


def run(flowgraph: gr.top_block, poll: Callable[[], object] | None = None) -> None:
    """Like `flowgraph.run()`, but an error inside one of this module's blocks, or Ctrl-C, is raised here.

    `poll` is called ten times a second, for progress; if it returns True, the flowgraph is stopped.
    """
    blocks = [block for block in blocks_in(flowgraph) if isinstance(block, Block)]
    for block in blocks:
        block.error = None
    finished = threading.Event()

    def wait() -> None:
        flowgraph.wait()
        finished.set()

    waiter = threading.Thread(target=wait, daemon=True)
    try:
        flowgraph.start()
        waiter.start()
        while not finished.wait(0.1) and not any(block.error for block in blocks):
            if poll is not None and poll() is True:
                break
    finally:
        if not finished.is_set():
            flowgraph.stop()
            if waiter.ident is None:  # Ctrl-C came while the blocks were starting
                wait()
            finished.wait()
    for block in blocks:
        if block.error is not None:
            raise block.error
