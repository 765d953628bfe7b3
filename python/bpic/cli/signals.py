"""Ctrl-C and SIGTERM. In a command they always arrive, and as an exception, so no draft is left behind."""

import _thread
import contextlib
import signal
import threading
import traceback
from collections.abc import Iterator
from types import FrameType

from ..support.interrupts import defer

_USUAL_HANDLERS = (signal.default_int_handler, signal.SIG_DFL)


class Terminated(KeyboardInterrupt):
    """SIGTERM, as `kill`, `timeout` and job schedulers send it."""


def _interrupt(number: int, frame: FrameType | None) -> None:
    """LLVM calls back into Python, where an exception is printed and then ignored. So there, try again shortly."""
    interrupt = Terminated() if number == signal.SIGTERM else KeyboardInterrupt()
    if defer(interrupt):
        return
    callers = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
    if not any(module.startswith("llvmlite.binding") for module in callers):
        raise interrupt
    timer = threading.Timer(0.01, _thread.interrupt_main, [number])
    timer.daemon = True
    timer.start()


@contextlib.contextmanager
def as_interrupts() -> Iterator[None]:
    """A signal that is ignored, or that has a program's own handler, is left alone."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.getsignal(number) for number in numbers if signal.getsignal(number) in _USUAL_HANDLERS}
    try:
        for number in before:
            signal.signal(number, _interrupt)
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
