"""One cursor and its transaction: how that begins, fails and ends."""

from __future__ import annotations

import enum
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import duckdb

from graphdb.runtime.errors import GraphDBError, MisplacedError
from graphdb.runtime.events import log_event
from graphdb.session.fact_cache import FactCache
from graphdb.session.file import DatabaseFile
from graphdb.session.watchdog import Watch
from graphdb.storage.connection import Cursor, in_transaction, is_aborted, stop_query

ROLLED_BACK = "The transaction had an error in it, so all of it was rolled back; mend the error, and run it again."


class State(enum.StrEnum):
    """Whether a transaction is open."""

    IDLE = "idle"
    OPEN = "open"
    FAILED = "failed"
    """Only a rollback can end it."""


class TransactionalCursor:
    """The lower half of a `Session`. It sees to it that a transaction is committed whole or not at all."""

    def __init__(self, file: DatabaseFile, may_write: bool) -> None:
        self.file = file
        self.may_write = may_write
        self.frames: dict[str, int] = {}
        """The bytes of each registered frame, by its name in lower case. They go with the cursor."""
        self.fact_cache = FactCache(file)
        self._cursor: Cursor | None = None
        self._generation = file.generation
        self._begun = False
        self._is_in_own_transaction = False
        self._has_logged_writes = False
        self._blocks: list[int | None] = []
        """For each open `atomic` block: None if it began the transaction, else the number of writes before it."""
        self._watch = Watch(self.interrupt, self._percent_done)

    @property
    def has_begun(self) -> bool:
        """Whether BEGIN or a block has opened a transaction. Unlike `state`, any thread may ask."""
        return self._begun

    @property
    def cursor(self) -> Cursor:
        """The session's cursor, which is made on first use and again after the file was reopened."""
        if self._cursor is None or self._generation != self.file.generation or not self.file.is_open:
            self._generation = self.file.generation
            self._cursor = self.file.new_session_cursor()
            self.frames = {}
            if self._begun:  # it went with the old cursor, and what follows must not commit by itself
                self._cursor.execute("BEGIN")
                self._spoil()
        return self._cursor

    @property
    def state(self) -> State:
        """The state of the transaction. DuckDB is asked, since users may begin one on the cursor itself."""
        try:
            with self._watch.on(None):
                return State.OPEN if in_transaction(self.cursor) else State.IDLE
        except duckdb.TransactionException as error:
            if is_aborted(error):
                return State.FAILED
            raise

    def interrupt(self) -> None:
        """Stop the running query, from any thread."""
        if cursor := self._cursor:
            stop_query(cursor)

    def _percent_done(self) -> float:
        """Return how far the running query has come, or a negative number if DuckDB cannot tell. Any thread may ask."""
        with suppress(duckdb.ConnectionException):
            return self._cursor.query_progress() if self._cursor else -1
        return -1

    def log_write(self, action: str, message: str, **fields: Any) -> None:
        """Log a write that has worked. In an open transaction, a later entry says whether it was committed."""
        self._has_logged_writes = self._begun
        log_event("write", message, action=action, **fields, in_transaction=self._begun or None)

    def _log_end(self, action: str) -> None:
        if self._has_logged_writes:
            self._has_logged_writes = False
            log_event("write", f"The transaction ended in a {action}.", action=action)

    @contextmanager
    def failing_on_error(self) -> Iterator[None]:
        """Let any error in the block fail the open transaction. DuckDB alone would let a mistyped statement pass."""
        try:
            yield
        except (duckdb.Error, GraphDBError) as error:
            if self._begun and not isinstance(error, MisplacedError):
                with self._watch.on(None):
                    self._spoil()
            raise

    def require_idle(self) -> None:
        """Roll back and refuse a transaction that is still open at the end of a session that nobody can return to."""
        if self.state is not State.IDLE:
            self.roll_back()
            raise GraphDBError("The transaction was left open, and is rolled back; put BEGIN and COMMIT in one script.")

    def begin(self, statement: str = "BEGIN") -> None:
        """Open a transaction, which is read-only unless the session may write."""
        if self.state is not State.IDLE:
            raise MisplacedError("A transaction is open already; end it with COMMIT or ROLLBACK first.")
        self.cursor.execute(statement if self.may_write else "BEGIN TRANSACTION READ ONLY")
        self._begun = True

    def end(self, commit: bool) -> None:
        """Commit or roll back.

        The COMMIT of a failed transaction is an error, where DuckDB alone would answer as if it had worked.
        """
        if self._blocks:
            raise MisplacedError(
                "An atomic() block ends its own transaction; leave the block, or raise an error in it."
            )
        with self._watch.on(None):
            state = self.state
            self._begun = False
            if state is State.IDLE:
                raise GraphDBError("No transaction is open; start one with BEGIN.")
            if state is State.OPEN and commit:
                self._commit()
            else:
                self.roll_back()
        if state is State.FAILED and commit:
            raise GraphDBError(ROLLED_BACK)

    @contextmanager
    def _transaction(self, writes: bool = True) -> Iterator[None]:
        cursor = self.cursor
        self._is_in_own_transaction = True
        try:
            cursor.execute("BEGIN" if self.may_write else "BEGIN TRANSACTION READ ONLY")
            yield
            if cursor is not self.cursor or (writes and self._has_failed()):
                raise GraphDBError(ROLLED_BACK)
        except BaseException:
            self.roll_back()
            raise
        finally:
            self._is_in_own_transaction = False
        self._commit()

    def _has_failed(self) -> bool:
        try:
            self.cursor.execute("SELECT 1").fetchall()
        except duckdb.TransactionException as error:
            if is_aborted(error):
                return True
            raise
        return False

    @contextmanager
    def _joined(self) -> Iterator[None]:
        """Run the block inside the caller's transaction, and fail that on an error, so that it never commits half of the work."""
        try:
            yield
        except BaseException:
            self._spoil()
            raise

    def _spoil(self) -> None:
        """Fail the open transaction, as an error in SQL would."""
        try:
            self.cursor.execute("SELECT error('undone')").fetchall()
        except (duckdb.InvalidInputException, duckdb.TransactionException):
            pass
        except duckdb.Error:
            self._begun = True
            self._drop_cursor()

    def _commit(self) -> None:
        with self._watch.on(None):
            try:
                self.cursor.execute("COMMIT")
            except BaseException:
                self.roll_back()
                raise
        self._log_end("commit")

    def roll_back(self) -> None:
        """Roll back, and drop the cursor if that fails. Later writes would vanish in a transaction that stayed open."""
        self._begun = False
        self._log_end("rollback")
        with self._watch.on(None):
            try:
                self.cursor.execute("ROLLBACK")
            except duckdb.Error as error:
                if "no transaction is active" not in str(error):
                    logging.getLogger("graphdb").warning(
                        "A rollback failed (%s), so the session begins anew, without its temporary tables.",
                        str(error).splitlines()[0],
                    )
                    self._drop_cursor()
            except BaseException:
                self._drop_cursor()
                raise
            else:
                self.fact_cache.restore_settings(self.cursor)

    def _drop_cursor(self) -> None:
        cursor = self._cursor
        self._cursor = None
        if cursor is not None:
            self.file.close_session_cursor(cursor)
        self.fact_cache.reset()
