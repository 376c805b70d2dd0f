"""How long work talks to whoever waits for it: notes, progress and cancellation."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from graphdb.errors import CancelledError


class Monitor:
    """Collects notes and hears of progress. Set `cancelled`, from any thread, to stop the work."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.cancelled = threading.Event()
        self.computing = False  # while another process has the work

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            self.show_note(message)

    def show_note(self, message: str) -> None:
        """Called once for each distinct note."""

    def progress(self, label: str, done: int, total: int) -> None:
        """Called as `done` of `total` pieces of the named work are finished."""

    def check(self) -> None:
        if self.cancelled.is_set():
            raise CancelledError("The run was cancelled.")

    @contextmanager
    def waiting_for_worker(self) -> Iterator[None]:
        self.computing = True
        try:
            yield
        finally:
            self.computing = False


class PieceMonitor(Monitor):
    """For a piece of a run: it tells nobody anything, but stops when the run does."""

    def check(self) -> None:
        super().check()
        if (run := current_monitor.get()) and run is not self:
            run.check()


current_monitor: ContextVar[Monitor | None] = ContextVar("current_monitor", default=None)
