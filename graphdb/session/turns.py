"""The queues in which a file's writers wait."""

from __future__ import annotations

import threading
import weakref
from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import ClassVar

from graphdb.runtime.progress import Monitor

_POLL_SECONDS = 0.1


class Turn:
    """A lock that is handed on in order of arrival, that its owner may take again, and whose wait can be cancelled."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: deque[object] = deque()
        self._owner: Hashable = None
        self._depth = 0

    def take(self, owner: Hashable, monitor: Monitor) -> None:
        """Wait for the turn, unless the owner has it already."""
        with self._changed:
            must_wait = self._owner != owner if self._depth else bool(self._waiting)
            if must_wait:
                self._wait(monitor)
            self._owner = owner
            self._depth = self._depth + 1

    def _wait(self, monitor: Monitor) -> None:
        ticket = object()
        self._waiting.append(ticket)
        try:
            with monitor.waiting_for_worker():
                while self._depth or self._waiting[0] is not ticket:
                    monitor.check()
                    self._changed.wait(_POLL_SECONDS)
        finally:
            self._waiting.remove(ticket)
            self._changed.notify_all()

    def give_back(self) -> None:
        """Undo one `take`."""
        with self._changed:
            self._depth -= 1
            self._changed.notify_all()

    @contextmanager
    def held(self, owner: Hashable, monitor: Monitor) -> Iterator[None]:
        """Hold the turn for the block."""
        self.take(owner, monitor)
        try:
            yield
        finally:
            self.give_back()


class Turns:
    """A file's two turns, of which `block` is taken first.

    With only one, an `atomic` block that is left open would hold up plain statements.
    """

    _of_file: ClassVar[weakref.WeakValueDictionary[str, Turns]] = weakref.WeakValueDictionary()
    _lock = threading.Lock()

    def __init__(self) -> None:
        self.block = Turn()
        """Held through an `atomic` block, and by graphdb's own writes."""
        self.statement = Turn()
        """Held by a statement that changes rows, and by graphdb's own writes."""

    @classmethod
    def of(cls, path: str) -> Turns:
        """Return the turns that all who open this file in this process share."""
        with cls._lock:
            return cls() if path == ":memory:" else cls._of_file.setdefault(path, cls())
