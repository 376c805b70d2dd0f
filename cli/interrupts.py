"""Ctrl-C during a query. Left to itself, DuckDB notices the signal but then waits for its running tasks to finish."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from graphdb import Database


@contextmanager
def interruptible(db: Database) -> Iterator[None]:
    """During the block, let Ctrl-C stop the database's queries before it raises `KeyboardInterrupt`."""

    def handle(*_: object) -> None:
        db.interrupt()
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
