"""A connection's transaction, by PostgreSQL's rules, on a session that has no savepoints."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from graphdb.server.postgres.client import Client
from graphdb.server.postgres.commands import Words
from graphdb.server.postgres.sqlstate import UNSUPPORTED, PgError
from graphdb.sql_frontend.scan import Statement

VERBS = {"BEGIN", "START", "COMMIT", "END", "ROLLBACK", "ABORT", "SAVEPOINT", "RELEASE"}
_ENDING = {"COMMIT", "END", "ROLLBACK", "ABORT"}
_LEVELS = ("READ UNCOMMITTED", "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE")
_MOST_SAVEPOINTS = 10_000


class _Savepoint(NamedTuple):
    name: str
    writes: int


def read_modes(words: Words) -> bool | None:
    """Read a transaction's modes, and return whether it is to be read-only, or None if they do not say.

    Every transaction sees one snapshot, which satisfies each isolation level but SERIALIZABLE.
    """
    read_only = None
    while words.next:
        mode = words.need("ISOLATION LEVEL", "READ ONLY", "READ WRITE", "DEFERRABLE", "NOT DEFERRABLE", ",")
        if mode == "ISOLATION LEVEL" and words.need(*_LEVELS) == "SERIALIZABLE":
            raise PgError(
                UNSUPPORTED, "A transaction sees one snapshot, and is not SERIALIZABLE; ask for REPEATABLE READ."
            )
        if mode.startswith("READ"):
            read_only = mode == "READ ONLY"
    return read_only


class Transaction:
    """The state of a connection's transaction.

    It is explicit after BEGIN, and implicit around statements that a client sent together.
    """

    def __init__(self, client: Client, on_end: Callable[[bool], None]) -> None:
        self.client = client
        self.on_end = on_end
        self.is_explicit = False
        self.is_open = False
        self.has_failed = False
        self._is_read_only = False
        self._could_not_return = False  # a ROLLBACK TO SAVEPOINT was refused
        self._savepoints: list[_Savepoint] = []
        self._writes = 0  # its statements that wrote, and did not fail

    @property
    def status(self) -> bytes:
        """The status for ReadyForQuery: E in a failed transaction, T in an explicit one, and I otherwise."""
        if self.has_failed:
            return b"E"
        return b"T" if self.is_explicit else b"I"

    def admit(self, statement: Statement) -> None:
        """Raise an error if the transaction has failed, unless the statement ends or rolls back the transaction."""
        if self.has_failed and statement.word(0) not in _ENDING:
            raise PgError("25P02", "An earlier error has failed this transaction; ROLLBACK, and begin again.")

    def before_work(self, more_follows: bool) -> None:
        """Begin an implicit transaction if more statements follow, or if transactions are read-only by default.

        A statement on its own needs no transaction, and can then wait for another writer instead of failing.
        """
        if not self.is_open and (more_follows or self._is_read_only_by_default):
            self._begin(self._is_read_only_by_default)

    def note_write(self) -> None:
        """Count a statement that wrote. No savepoint from before it can be returned to."""
        self._writes += 1

    def end_implicit(self) -> None:
        """Commit the transaction, unless it is explicit."""
        if not self.is_explicit:
            self._end(commit=True)

    def fail(self) -> None:
        """After an error, mark an explicit transaction as failed, or roll an implicit one back."""
        if self.is_explicit:
            self.has_failed = True
        else:
            self._end(commit=False)

    def run(self, statement: Statement) -> str:
        """Run a statement that controls the transaction, such as BEGIN or SAVEPOINT, and return its tag."""
        verb = statement.word(0)
        words = Words(statement)
        if verb in ("SAVEPOINT", "RELEASE"):
            if verb == "RELEASE":
                words.take("SAVEPOINT")
            return self._savepoint(verb, words)
        words.take("TRANSACTION", "WORK")
        if verb in ("BEGIN", "START"):
            self._begin_explicit(read_modes(words))
            return "BEGIN" if verb == "BEGIN" else "START TRANSACTION"
        if verb == "ROLLBACK" and words.take("TO SAVEPOINT", "TO"):
            return self._savepoint(verb, words)
        is_chained = words.take("AND CHAIN", "AND NO CHAIN") == "AND CHAIN" and self.is_explicit
        words.finish()
        if not self.is_explicit:
            self.client.notify("No transaction was open, so there was nothing to end.", "WARNING", "25P01")
        commits = verb in ("COMMIT", "END") and not self.has_failed
        commits_after_refusal = verb in ("COMMIT", "END") and self._could_not_return
        self._end(commits)
        if (
            commits_after_refusal
        ):  # a driver may have passed over that refusal, and would take a quiet ROLLBACK for success
            raise PgError(
                "40000",
                "The transaction could not return to a savepoint, so all of it is rolled back; run it again without one.",
            )
        if is_chained:
            self._begin_explicit(self._is_read_only)
        return "COMMIT" if commits else "ROLLBACK"

    def set_read_only(self, read_only: bool | None) -> None:
        """Change the mode of an open transaction that has not written, by beginning it again. None changes nothing."""
        if read_only is None or not self.is_open or read_only == self._is_read_only:
            return
        if self._writes:
            raise PgError("25001", "The transaction has written already; set its mode as it begins.")
        self._roll_back()
        self._begin(read_only)

    @property
    def _is_read_only_by_default(self) -> bool:
        return self.client.variables.values["default_transaction_read_only"] == "on"

    def _begin_explicit(self, read_only: bool | None) -> None:
        if self.is_explicit:
            self.client.notify("A transaction is open already.", "WARNING", "25001")
        elif self.is_open:
            self.set_read_only(read_only)
        else:
            self._begin(self._is_read_only_by_default if read_only is None else read_only)
        self.is_explicit = True

    def _begin(self, read_only: bool) -> None:
        statement = "BEGIN TRANSACTION READ ONLY" if read_only else "BEGIN"
        self.client.work("catalog", lambda session, _: session.begin(statement))
        self.is_open = True
        self._is_read_only = read_only
        self._writes = 0
        shown = "on" if read_only or not self.client.may_write else "off"
        self.client.variables.force("transaction_read_only", shown, is_local=True)

    def _end(self, commit: bool) -> None:
        is_committed = False
        try:
            if commit and self.is_open:
                self.client.work("catalog", lambda session, _: session.end(commit=True))
                self.is_open = False
            is_committed = commit
        finally:
            self.is_explicit = False
            self.has_failed = False
            self._could_not_return = False
            self._savepoints.clear()
            self.client.variables.end_transaction(is_committed)
            self.on_end(is_committed)
            if self.is_open:
                self._roll_back()

    def _roll_back(self) -> None:
        """Roll back directly and not as a task, since nothing may refuse or cancel a rollback."""
        self.is_open = False
        with self.client.tasks.sessions.use(self.client.key, self.client.holder) as session, session.working():
            session.roll_back()

    def _savepoint(self, verb: str, words: Words) -> str:
        name = words.value()
        words.finish()
        if not self.is_explicit:
            raise PgError("25P01", "Savepoints need a transaction; BEGIN first.")
        if verb == "SAVEPOINT":
            if len(self._savepoints) >= _MOST_SAVEPOINTS:
                raise PgError("54000", f"A transaction may hold {_MOST_SAVEPOINTS:,} savepoints; RELEASE some.")
            self._savepoints.append(_Savepoint(name, self._writes))
            return verb
        place = max((at for at, one in enumerate(self._savepoints) if one.name == name), default=None)
        if place is None:
            raise PgError("3B001", f"There is no savepoint {name!r}; check its name.")
        if verb == "ROLLBACK":
            self._return_to(self._savepoints[place])
            del self._savepoints[place + 1 :]
        else:
            del self._savepoints[place:]
        return verb

    def _return_to(self, savepoint: _Savepoint) -> None:
        """Roll back to a savepoint, which is possible only where no write has to be undone.

        An error ends DuckDB's transaction. If that had written nothing, a new transaction takes its place.
        """
        if self._writes != savepoint.writes or (self.has_failed and self._writes):
            self._could_not_return = True
            raise PgError(
                UNSUPPORTED, "A transaction that has written cannot return to a savepoint; ROLLBACK, and begin again."
            )
        if self.has_failed:
            self._roll_back()
            self._begin(self._is_read_only)
            self.has_failed = False
