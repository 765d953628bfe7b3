"""Putting off an interrupt, so that a decoder keeps what it has."""

import contextlib
import dataclasses
import threading
from collections.abc import Iterator


@dataclasses.dataclass
class _Deferral:
    is_open: bool = False
    has_work_to_keep: bool = False
    waiting: KeyboardInterrupt | None = None


_deferral = _Deferral()  # of the main thread, which alone is interrupted


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Within this, and after `keep_work`, `defer` takes one interrupt. It is raised at the end."""
    if _deferral.is_open or not _is_main_thread():
        yield
        return
    _deferral.is_open = True
    try:
        yield
    finally:
        waiting = _deferral.waiting
        _deferral.is_open, _deferral.has_work_to_keep, _deferral.waiting = False, False, None
        if waiting is not None:
            raise waiting


def defer(interrupt: KeyboardInterrupt) -> bool:
    """Returns whether it can wait. If not, the caller raises it."""
    can_wait = _deferral.has_work_to_keep and _deferral.waiting is None
    if _deferral.is_open:
        _deferral.waiting = interrupt
    return can_wait


@contextlib.contextmanager
def ending_early() -> Iterator[None]:
    """For a loop over input. An interrupt that can wait only ends it."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        if not defer(interrupt):
            raise


def keep_work() -> None:
    """From now on there is something to lose."""
    if _deferral.is_open and _is_main_thread():
        _deferral.has_work_to_keep = True


def is_stopping() -> bool:
    """Whether input is to be taken as ended."""
    return _deferral.waiting is not None and _is_main_thread()
