"""How long work talks to whoever waits for it: notes, progress and cancellation."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from graphdb.runtime.errors import CancelledError, TimeLimitError


class Monitor:
    """Collects notes and hears of progress. Set `cancelled`, from any thread, to stop the work."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.cancelled = threading.Event()
        self.computing = False  # while another process has the work, or it waits for its turn

    def note(self, message: str) -> None:
        """Record a note and show it, unless the same note was made before."""
        if message not in self.notes:
            self.notes.append(message)
            self.show_note(message)

    def show_note(self, message: str) -> None:
        """Called once for each distinct note."""

    def progress(self, label: str, done: int, total: int) -> None:
        """Called as `done` of `total` pieces of the named work are finished."""

    def check(self) -> None:
        """Raise `CancelledError` if the work has been cancelled."""
        if self.cancelled.is_set():
            raise CancelledError("The run was cancelled.")

    @contextmanager
    def waiting_for_worker(self) -> Iterator[None]:
        """Set `computing` for the block, in which another process has the work, or the work waits for its turn."""
        before = self.computing
        self.computing = True
        try:
            yield
        finally:
            self.computing = before


class TimeLimit(Monitor):
    """Wraps another monitor, and stops the work after some seconds.

    Time spent waiting for a worker counts only with `counts_waiting`.
    """

    def __init__(self, outer: Monitor, seconds: float, message: str, counts_waiting: bool = True) -> None:
        super().__init__()
        self.outer = outer
        self.message = message
        self.counts_waiting = counts_waiting
        self.notes = outer.notes
        self.cancelled = outer.cancelled
        self.deadline = time.monotonic() + seconds

    def note(self, message: str) -> None:
        """Pass the note to the outer monitor."""
        self.outer.note(message)

    def progress(self, label: str, done: int, total: int) -> None:
        """Pass the progress to the outer monitor."""
        self.outer.progress(label, done, total)

    def check(self) -> None:
        """Check the outer monitor, and raise `TimeLimitError` once the time is up."""
        self.outer.check()
        if time.monotonic() > self.deadline and (self.counts_waiting or not self.computing):
            raise TimeLimitError(self.message)

    @contextmanager
    def waiting_for_worker(self) -> Iterator[None]:
        """Mark both monitors as waiting, and stop the clock meanwhile unless waiting counts."""
        since = time.monotonic()
        stops_clock = not (self.counts_waiting or self.computing)
        with self.outer.waiting_for_worker(), super().waiting_for_worker():
            try:
                yield
            finally:
                if stops_clock:
                    self.deadline += time.monotonic() - since


class PieceMonitor(Monitor):
    """A monitor for one piece of a run. It reports nothing, but stops when the run does."""

    def check(self) -> None:
        """Raise an error if this piece, or the run that it belongs to, is to stop."""
        super().check()
        if (run := current_monitor.get()) and run is not self:
            run.check()


current_monitor: ContextVar[Monitor | None] = ContextVar("current_monitor", default=None)
