"""Remembers facts about the tables, such as their checksums, for as long as nothing can have changed them.

Whoever commits, DuckDB first lengthens the log or writes to the file. So facts hold while the sizes and times of those
two stay the same. They are carried over a write of our own that touches no graph, if nobody else could write meanwhile.
In any doubt they are forgotten.
"""

from __future__ import annotations

import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import duckdb

from graphdb.runtime.version import VERSION
from graphdb.storage.own_files import LOG_ENDINGS

FileState = list[int]
Facts = dict[str, Any]

_FACTS_LAYOUT = "2"  # raise it when a fact changes its form or its meaning
# Seconds within which two writes may leave the same time on a file.
_CLOCK_TICK = 0.025
_COARSE_TICK = 2.5


class Moment(NamedTuple):
    """The state of the file at one time, to compare with a later one."""

    epoch: int
    state: FileState


class Changes:
    """The remembered facts of one file, and the writers that could outdate them.

    A writer is any object that stands for a session.
    """

    def __init__(self, path: str, saved: Any = None) -> None:
        self.path = path
        self.epoch = 0
        """Counts the times that a session may have changed tables or settings."""
        self.is_exposed = False
        """Whether a user has been given a cursor, from which further ones can be made."""
        self._writers: weakref.WeakSet[Any] = weakref.WeakSet()
        self._arrivals = 0
        self._state: FileState | None = None
        self._facts: Facts = {}
        self._lock = threading.RLock()
        if saved and saved["versions"] == _versions():
            self._state = saved["state"]
            self._facts = saved["facts"]

    def as_saved(self) -> Any:
        """Return the facts as JSON, which a later program can pass as `saved`."""
        return {"versions": _versions(), "state": self._state, "facts": self._facts}

    def add_writer(self, writer: Any, is_harmless: bool = False) -> None:
        """Note a writer before its write, and forget all facts unless the write `is_harmless` to graphs."""
        with self._lock:
            self._writers.add(writer)
            self._arrivals += 1
            if not is_harmless:
                self.forget()

    def remove_writer(self, writer: Any) -> None:
        """Note that a writer's transaction has ended."""
        with self._lock:
            self._writers.discard(writer)

    def forget(self) -> None:
        """Forget every fact."""
        with self._lock:
            self.epoch += 1
            self._state = None
            self._facts = {}

    @property
    def are_facts_current(self) -> bool:
        """Whether there are facts, and the file has not changed since they were found."""
        with self._lock:
            return bool(self._facts) and self._state == self._file_state()

    def current_facts(self) -> Facts | None:
        """Return the facts if they hold now.

        If the very same dict is current before a transaction and after its first read, it holds for that transaction.
        """
        with self._lock:
            return self._facts if self.are_facts_current else None

    def moment(self, reader: Any) -> Moment | None:
        """Return the present moment, or None if a write could pass unseen.

        Take it before the transaction whose findings are to be remembered.
        """
        with self._lock:
            # A commit is in the log a little before it can be seen, so none may be under way.
            state = None if self._has_other_writers(reader) else self._file_state()
            return None if state is None or _seconds_until_settled(state) else Moment(self.epoch, state)

    def remember(self, key: str, fact: Any, since: Moment) -> None:
        """Keep a fact, unless the file has changed `since` the moment before it was found."""
        with self._lock:
            if since == (self.epoch, self._file_state()):
                if self._state != since.state:
                    self._state = since.state
                    self._facts = {}
                self._facts[key] = fact

    @contextmanager
    def carried_over(self, writer: Any, has_strangers: Callable[[], bool]) -> Iterator[None]:
        """Keep the facts valid across the block, which is a whole transaction or a checkpoint that changes no graph."""
        with self._lock:
            arrivals = self._arrivals
            is_alone = self.are_facts_current and not self._has_other_writers(writer)
        is_alone = is_alone and not has_strangers()
        yield
        if is_alone and (state := self._file_state()) is not None:
            if (wait := _seconds_until_settled(state)) > _CLOCK_TICK:
                return
            time.sleep(wait)
            if not has_strangers():
                with self._lock:
                    if self._arrivals == arrivals and self._facts:
                        self._state = state

    def _has_other_writers(self, own: Any) -> bool:
        return any(writer is not own for writer in self._writers)

    def _file_state(self) -> FileState | None:
        """Return the times and sizes of the file and its logs, which differ after any write.

        It is None where a write would not show.
        """
        if self.path == ":memory:":
            return None if self.is_exposed else []
        state = []
        for path in (self.path, *(self.path + ending for ending in LOG_ENDINGS)):
            try:
                status = os.stat(path)
            except OSError as error:
                if path == self.path or not isinstance(error, FileNotFoundError):
                    return None
            else:
                state += [status.st_ctime_ns, status.st_mtime_ns, status.st_size, status.st_ino]
        return state


def _seconds_until_settled(state: FileState) -> float:
    """Return how long it is until a further write is sure to give the file another time."""
    if not state:
        return 0
    tick = _CLOCK_TICK if state[0] % 10**7 else _COARSE_TICK
    return max(0, tick - (time.time_ns() - state[0]) / 1e9)


def _versions() -> list[str]:
    return [VERSION, duckdb.__version__, _FACTS_LAYOUT]
