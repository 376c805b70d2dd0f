"""An open database file, with all that its sessions share."""

from __future__ import annotations

import os
import re
import shutil
import tempfile
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress

import duckdb

from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.runtime.executor import Executor
from graphdb.session.bounds import Bounds
from graphdb.session.guard import risky_functions
from graphdb.session.turns import Turns
from graphdb.session.webhook_addresses import Addresses
from graphdb.storage import own_files
from graphdb.storage.cache import GraphCache
from graphdb.storage.cache_folder import CacheFolder, size_limit
from graphdb.storage.catalog import all_graphs
from graphdb.storage.changes import Changes
from graphdb.storage.connection import (
    Cursor,
    close_cursor,
    lock_down,
    new_cursor,
    open_database,
    plain_errors,
    scalar,
    stop_query,
)
from graphdb.storage.tables import current_database


class DatabaseFile:
    """The connection to a file, with its built graphs, its writers' queues and the limits of a server."""

    def __init__(self, path: str, executor: Executor, threads: int | None = None) -> None:
        self.path = path if path == ":memory:" else os.path.realpath(os.path.expanduser(path))
        exists = path != ":memory:" and os.path.exists(self.path)
        self.is_new = path != ":memory:" and not exists
        # Writing needs the folder too, for the log.
        self.read_only = exists and not all(os.access(one, os.W_OK) for one in (self.path, os.path.dirname(self.path)))
        self.executor = executor
        self.bounds = Bounds()
        self.turns = Turns.of(self.path)
        self.folders: list[str] | None = None
        """The only folders that jobs may touch, once the file is confined."""
        self.webhooks: Addresses | None = None
        """Where jobs may post. Until the program says, those in $GRAPHDB_ALLOW_WEBHOOK."""
        self.scratch: str | None = None
        """Once it is confined: a private folder for uploads and downloads."""
        self.sql_folder: str | None = None
        """The part of `scratch` that DuckDB may reach. Its files have no ending, so SQL cannot name one as a table."""
        self.risky: re.Pattern[str] | None = None
        self.generation = 0
        """Counts the times that the file was opened again, which ends every cursor."""
        self._cursors: weakref.WeakSet[Cursor] = weakref.WeakSet()
        self._session_cursors: weakref.WeakSet[Cursor] = weakref.WeakSet()
        self._threads = threads
        self._memory = 0
        self._reopening = threading.RLock()
        cache_bytes = size_limit()
        with plain_errors():
            self._connection: Cursor | None = open_database(self.path, read_only=self.read_only, threads=threads)
        self.name = current_database(self._connection)
        """What SQL calls the database."""
        own_files.protect(self.path)
        folder = None if path == ":memory:" else CacheFolder(self.path, cache_bytes, self.read_only)
        if folder and self.is_new:
            folder.clear()  # what a deleted database left
        self.cache = GraphCache(folder=folder)
        self.changes = Changes(self.path, folder and folder.read_state())

    @property
    def is_open(self) -> bool:
        """Whether the file has not been closed yet."""
        return self._connection is not None

    def new_cursor(self) -> Cursor:
        """Return a cursor that `interrupt` can stop and `close` closes."""
        with self._reopening:
            if self._connection is None:
                raise GraphDBError("The database is closed; connect again.")
            cursor = new_cursor(self._connection)
            self._cursors.add(cursor)
            return cursor

    def new_session_cursor(self) -> Cursor:
        """Return a cursor for a session, which must report its writes to `changes`."""
        with self._reopening:
            self._session_cursors.add(cursor := self.new_cursor())
            return cursor

    def close_session_cursor(self, cursor: Cursor) -> None:
        """Close a cursor that `new_session_cursor` gave."""
        with self._reopening:
            self._session_cursors.discard(cursor)
        close_cursor(cursor)

    def has_strangers(self, cursor: Cursor) -> bool:
        """Tell whether DuckDB has a connection that is no session's, and so could write without our hearing of it."""
        with self._reopening:
            return bool(scalar(cursor, "FROM duckdb_connection_count()") > 1 + len(self._session_cursors))

    def interrupt(self) -> None:
        """Stop every running query."""
        for cursor in [*self._cursors]:
            stop_query(cursor)

    def confine(self, folders: Sequence[str], memory: int = 0) -> None:
        """For good, keep SQL from files, extensions and settings, and jobs to these folders."""
        for folder in folders:
            if not os.path.isdir(folder):
                raise UsageError(f"There is no folder {folder}; make it, or correct --allow-folder.")
        self.scratch = self._make_scratch()
        self.sql_folder = os.path.join(self.scratch, "sql")
        self.folders = [os.path.realpath(folder) for folder in folders]
        self._memory = memory
        with plain_errors(), self.new_cursor() as cursor:
            self.risky = risky_functions(cursor)
            lock_down(cursor, self.sql_folder, memory)

    def address_of(self, webhook: str) -> str:
        """Return the address of a job's webhook, or refuse one to which jobs may not post."""
        allowed = self.webhooks or Addresses.of(os.environ.get("GRAPHDB_ALLOW_WEBHOOK", "").split())
        return allowed.resolve(webhook, is_confined=self.folders is not None)

    def _make_scratch(self) -> str:
        scratch = f"{self.path}.scratch"
        try:
            if self.read_only:
                scratch = tempfile.mkdtemp(prefix="graphdb-")
            else:
                shutil.rmtree(scratch, ignore_errors=True)  # what a killed server left
                os.mkdir(scratch, 0o700)
            os.mkdir(os.path.join(scratch, "sql"))
        except OSError as error:
            raise GraphDBError(
                f"Cannot make {scratch} ({error.strerror}); check the folder's permissions and the disk."
            ) from None
        return scratch

    def reopen(self) -> bool:
        """Open the file again if a fatal error has left DuckDB refusing every statement, and say whether it had."""
        with self._reopening, plain_errors():
            if self._connection is None or self.path == ":memory:":
                return False
            with suppress(duckdb.Error):
                self._connection.execute("SELECT 1").fetchall()
                return False
            with suppress(duckdb.Error):  # it has nothing left to write
                self._connection.close()
            connection = open_database(self.path, read_only=self.read_only, threads=self._threads)
            if self.sql_folder:
                lock_down(connection, self.sql_folder, self._memory)
            self._connection = connection
            self.generation += 1
            self._session_cursors.clear()
            self.changes.forget()
            return True

    def close(self) -> None:
        """Close the executor, every cursor and the file. A second call does nothing more."""
        self.executor.close()
        with self._reopening:  # another thread may be opening a cursor, and DuckDB refuses a connection that is busy
            connection = self._connection
            self._connection = None
        if connection is not None:
            try:
                with plain_errors(), connection:
                    self._leave_cache_in_order(connection)
                    for cursor in [*self._cursors]:
                        close_cursor(cursor)
            finally:
                own_files.unprotect(self.path)
                if self.scratch:
                    shutil.rmtree(self.scratch, ignore_errors=True)

    def _leave_cache_in_order(self, connection: Cursor) -> None:
        """Save the remembered facts for the next program, while this one still holds the lock."""
        folder = self.cache.folder
        if self.read_only or not folder or not folder.is_usable:
            return
        with suppress(duckdb.Error):  # what was committed is in the log, and the next opening reads that
            folder.keep_graphs(info.name for info in all_graphs(connection))
            if self.changes.are_facts_current and not self.has_strangers(connection):
                with self.changes.carried_over(self, lambda: self.has_strangers(connection)):
                    connection.execute("CHECKPOINT")
                folder.write_state(self.changes.as_saved())
