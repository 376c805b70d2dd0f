"""Ctrl-C for a query that DuckDB works at on the calling thread, where it may not look for signals for minutes."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE_SECONDS = 0.3


@contextmanager
def interruptible(db: Any) -> Iterator[None]:
    """If Python's handler does not get its turn soon after the signal, another thread interrupts the query."""
    cursor = getattr(db, "cursor", None)
    if cursor is None:  # a server's client
        yield
        return
    handled, (reading, writing) = threading.Event(), os.pipe()

    def handle(*_: object) -> None:
        handled.set()
        raise KeyboardInterrupt

    def watch() -> None:
        with open(reading, "rb", buffering=0) as signals:
            while number := signals.read(1):
                while number[0] == signal.SIGINT and not handled.wait(_PATIENCE_SECONDS):
                    cursor.interrupt()

    os.set_blocking(writing, False)
    threading.Thread(target=watch, daemon=True).start()
    handler, wakeup = signal.signal(signal.SIGINT, handle), signal.set_wakeup_fd(writing)
    try:
        yield
    finally:
        handled.set()
        signal.set_wakeup_fd(wakeup)
        signal.signal(signal.SIGINT, handler)
        os.close(writing)
