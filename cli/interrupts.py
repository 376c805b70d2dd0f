"""Ctrl-C that cannot get lost.

Python drops an exception raised in a finalizer or a C callback, and libraries drop one raised in an optional import.
"""

from __future__ import annotations

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_REPEAT_SECONDS = 0.5


def _interrupt(*_: object) -> None:
    signal.setitimer(signal.ITIMER_REAL, _REPEAT_SECONDS, _REPEAT_SECONDS)
    raise KeyboardInterrupt


def _repeat(*_: object) -> None:
    if sys.exception() is None:  # otherwise the work is being wound up, which must not be cut short
        raise KeyboardInterrupt


def interrupt_arrived() -> None:
    signal.setitimer(signal.ITIMER_REAL, 0)


@contextmanager
def insistent_interrupts() -> Iterator[None]:
    """Ctrl-C is raised again and again, until it leaves the block or `interrupt_arrived` is called."""
    before = signal.signal(signal.SIGINT, _interrupt), signal.signal(signal.SIGALRM, _repeat)
    try:
        yield
    finally:
        interrupt_arrived()
        signal.signal(signal.SIGINT, before[0])
        signal.signal(signal.SIGALRM, before[1])
