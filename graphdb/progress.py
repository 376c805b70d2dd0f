"""How long work talks to whoever waits for it: notes, progress and cancellation."""

from __future__ import annotations

import threading

from graphdb.errors import CancelledError


class Monitor:
    """Keeps notes and the latest progress. The CLI draws them; the server reports them."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.state: tuple[str, int, int] | None = None
        self.cancelled = threading.Event()

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            self.show_note(message)

    def show_note(self, message: str) -> None:
        """Called once for each distinct note."""

    def progress(self, label: str, done: int, total: int) -> None:
        self.state = (label, done, total)

    def check(self) -> None:
        if self.cancelled.is_set():
            raise CancelledError("The run was cancelled.")
