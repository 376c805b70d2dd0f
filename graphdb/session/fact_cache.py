"""What one session knows without asking again: its settings, and facts about tables that nobody has changed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, TypeVar

import duckdb

from graphdb.session import settings
from graphdb.session.file import DatabaseFile
from graphdb.storage.changes import Facts, Moment
from graphdb.storage.connection import Cursor, scalar

T = TypeVar("T")


class FactCache:
    """One session's use of the file's remembered facts, and its knowledge of its own settings."""

    def __init__(self, file: DatabaseFile) -> None:
        self.file = file
        self.changes = file.changes
        self.is_exposed = False
        """Whether the user holds this session's cursor, and may do anything with it at any time."""
        self._surroundings: tuple[int, dict[str, str]] | None = None
        self._is_reading = self._has_read = self._has_usual_settings = False
        self._since: Moment | None = None
        self._facts: Facts | None = None
        self._to_restore: dict[str, str] = {}

    def expose(self, may_be_copied: bool) -> None:
        """Note that the user now holds the session's cursor, and perhaps can make further cursors from it."""
        self.changes.add_writer(self, is_harmless=True)
        self.is_exposed = True
        self.changes.is_exposed |= may_be_copied or self.file.path == ":memory:"

    def reset(self) -> None:
        """Start afresh, since the session's cursor has gone with its transaction and its settings."""
        self.changes.remove_writer(self)
        self.is_exposed = False
        self._surroundings = None
        self._to_restore = {}

    def forget_surroundings(self) -> None:
        """Look at the settings and temporary tables again before the next piece of work."""
        self._surroundings = None

    def end_writing(self) -> None:
        """Note that the session's writes are over, unless the user holds its cursor."""
        if not self.is_exposed:
            self.changes.remove_writer(self)

    def carried_over(self, cursor: Cursor) -> Any:
        """Return a context manager that keeps the facts valid across a transaction of ours that changes no graph."""
        if self.changes.is_exposed:
            return nullcontext()
        return self.changes.carried_over(self, lambda: self.file.has_strangers(cursor))

    @contextmanager
    def usual_settings(self, cursor: Cursor) -> Iterator[None]:
        """Give the session our settings for the block, and the user's back afterwards."""
        if self._has_usual_settings:
            yield
            return
        self.restore_settings(cursor)
        self._to_restore = dict(self._unusual_settings(cursor))
        self._has_usual_settings = True
        try:
            settings.make_usual(cursor, self._to_restore)
            yield
        finally:
            self._has_usual_settings = False
            self.restore_settings(cursor)

    @contextmanager
    def with_search_path(self, cursor: Cursor, path: str) -> Iterator[None]:
        """Look for tables in these schemas during the block."""
        with self.usual_settings(cursor):
            before = settings.search_path(cursor)
            if before != path:
                self._to_restore.setdefault(settings.SEARCH_PATH, before)  # also if the block fails its transaction
                settings.set_search_path(cursor, path)
            yield
            if before != path:
                settings.set_search_path(cursor, before)

    def restore_settings(self, cursor: Cursor) -> None:
        """Put the user's settings back, if ours are no longer needed."""
        if self._to_restore and not self._has_usual_settings:
            with suppress(duckdb.Error):  # a failed transaction refuses, and its end tries again
                settings.restore(cursor, self._to_restore)
                self._to_restore = {}

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Wrap a transaction of ours that only reads. Facts are recalled in no other."""
        self._since = self.changes.moment(self)
        self._has_read = False
        self._facts = self.changes.current_facts()
        # Under a search path, the graphs may be those of an attached database.
        self._is_reading = self._surroundings is not None and settings.SEARCH_PATH not in self._surroundings[1]
        try:
            yield
        finally:
            self._is_reading = False
            self._since = None

    def recall(self, cursor: Cursor, key: str, find: Callable[[], T], tables: list[str]) -> T:
        """Return what `find` gives, from memory if possible.

        It must be JSON, and depend only on these tables and the catalog.
        """
        if not self._is_reading:
            return find()
        if not self._has_read:  # a transaction's moment is that of its first read
            cursor.execute("SELECT txid_current()").fetchall()
            self._has_read = True
            if self.changes.current_facts() is not self._facts:
                self._facts = None
        if self._facts and key in self._facts:
            return self._facts[key]
        since = None if self._since is None or self.file.has_strangers(cursor) else self._since
        fact = find()
        if since and _are_plain(cursor, tables):
            self.changes.remember(key, fact, since)
        return fact

    def peek(self, key: str) -> Any:
        """Return a remembered fact if it holds just now, else None."""
        unusual = self._known_settings()
        if unusual is None or settings.SEARCH_PATH in unusual:
            return None
        facts = self.changes.current_facts()
        return facts.get(key) if facts else None

    def _known_settings(self) -> dict[str, str] | None:
        if self.is_exposed or self.changes.is_exposed or not self._surroundings:
            return None
        epoch, unusual = self._surroundings
        return unusual if epoch == self.changes.epoch else None

    def _unusual_settings(self, cursor: Cursor) -> dict[str, str]:
        unusual = self._known_settings()
        if unusual is None:
            epoch = self.changes.epoch
            unusual = settings.unusual_settings(cursor)
            self._surroundings = (epoch, unusual)
        return unusual


def _are_plain(cursor: Cursor, tables: list[str]) -> bool:
    """Tell whether these tables change only by writes that we see.

    A view may read a file, a generated column may read the clock, and a trigger may turn any write into one to a graph.
    """
    query = """SELECT view_name FROM duckdb_views() WHERE NOT internal AND NOT temporary
               UNION ALL SELECT table_name FROM duckdb_tables() WHERE contains(sql, 'GENERATED ALWAYS')"""
    changing = {name.lower() for (name,) in cursor.execute(query).fetchall()}
    if changing & {table.lower() for table in tables}:
        return False
    return not scalar(cursor, "SELECT count(*) FROM duckdb_triggers()")
