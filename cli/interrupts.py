"""Ctrl-C during a query. Left to itself, DuckDB notices the signal but then waits for its running tasks to finish."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def interruptible(db: Any) -> Iterator[None]:
    cursor = getattr(db, "cursor", None)  # a server's client has none

    def handle(*_: object) -> None:
        if cursor is not None:
            cursor.interrupt()
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
