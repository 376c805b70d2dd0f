"""What a connection keeps by name: prepared statements, and portals, of which a cursor is one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from graphdb.runtime.errors import LimitError
from graphdb.server.postgres.answers import Answer, Described
from graphdb.server.postgres.commands import Words
from graphdb.server.postgres.sqlstate import PgError
from graphdb.server.settings import Limits, megabytes_or_share
from graphdb.sql_frontend.length import STATEMENTS_PER_SCRIPT
from graphdb.sql_frontend.scan import Statement

MOST_BY_NAME = 1000
_ALL = 2**62


@dataclass
class Prepared:
    """A prepared statement, with what is known of its parameters and columns."""

    statement: Statement | None
    """The statement, or None for an empty query."""
    oids: list[int]
    """The parameters' types as the client gave them, with 0 for those that it left open."""
    inferred: dict[int, str] | None = None
    """DuckDB's type for each parameter. It is None until it is first needed."""
    described: Described | None = None


class CommandResult(NamedTuple):
    """What a statement gave: the tag for CommandComplete, and its rows if it has any."""

    tag: str
    answer: Answer | None = None


@dataclass
class Portal:
    """A prepared statement with values for its parameters and, once it has run, its rows and a position in them."""

    prepared: Prepared
    values: list[Any] = field(default_factory=list)
    formats: Sequence[int] = ()
    size: int = 0
    """The bytes that it holds."""
    described: Described | None = None
    outcome: CommandResult | None = None
    """The result, or None before the portal has run. It runs only once."""
    position: int = 0
    """The number of the row that was read last."""
    is_held: bool = False
    """Whether it was declared WITH HOLD, and so outlives its transaction if that commits."""
    is_committed: bool = False

    def move(self, direction: str, count: int) -> Answer:
        """Move the position as a FETCH does, and return the rows that the FETCH gives."""
        if not self.outcome or self.outcome.answer is None:
            raise PgError("55000", "The portal has no rows to fetch; execute a query in it first.")
        total = len(self.outcome.answer)
        start = self.position
        if direction == "BACKWARD":
            count = -count
        if direction == "ABSOLUTE":
            start = 0 if count >= 0 else total + 1
        self.position = end = min(max(start + count, 0), total + 1)
        if direction in ("ABSOLUTE", "RELATIVE") or not count:
            rows = range(end - 1, end) if 1 <= end <= total else range(0)
        elif count > 0:
            rows = range(min(start, total), min(end, total))
        else:
            rows = range(start - 2, max(end, 1) - 2, -1)
        return self.outcome.answer.only(rows)


def read_fetch(statement: Statement) -> tuple[str, str, int]:
    """Return the cursor's name, the direction and the count of a FETCH or MOVE."""
    words = Words(statement)
    shorthands = {"NEXT": ("FORWARD", 1), "PRIOR": ("BACKWARD", 1), "FIRST": ("ABSOLUTE", 1), "LAST": ("ABSOLUTE", -1)}
    word = words.take(*shorthands, "FORWARD", "BACKWARD", "ABSOLUTE", "RELATIVE") or "FORWARD"
    direction, count = shorthands.get(word, (word, 1))
    digits = statement.word(words.at + 1) if words.next in ("-", "+") else words.next
    if words.take("ALL"):
        count = _ALL
    elif digits.isdecimal() and len(digits) < 19:
        count = int(words.value())
    words.take("FROM", "IN")
    name = words.value()
    words.finish()
    return name, direction, count


class Named:
    """One connection's prepared statements and portals, within limits on their number and size."""

    def __init__(self, limits: Limits) -> None:
        self.statements: dict[str, Prepared] = {}
        self.portals: dict[str, Portal] = {}
        self._most_characters = limits.max_statement_kb * 1024 * STATEMENTS_PER_SCRIPT
        self._most_bytes = megabytes_or_share(limits.query_memory_mb)

    def statement(self, name: str) -> Prepared:
        """Return the prepared statement of this name, or raise an error."""
        if name not in self.statements:
            raise PgError("26000", f"There is no prepared statement {name!r}; prepare it first.")
        return self.statements[name]

    def portal(self, name: str) -> Portal:
        """Return the portal of this name, or raise an error."""
        if name not in self.portals:
            raise PgError(
                "34000", f"There is no cursor or portal {name!r}; one ends with its transaction, so open it again."
            )
        return self.portals[name]

    def add_statement(self, name: str, prepared: Prepared) -> None:
        """Keep a prepared statement. The unnamed one is replaced, and is never refused."""
        if name and name in self.statements:
            raise PgError("42P05", f"The prepared statement {name!r} exists; close it first.")
        characters = sum(len(one.statement.script) for one in self.statements.values() if one.statement) if name else 0
        if name and (len(self.statements) > MOST_BY_NAME or characters > self._most_characters):
            raise LimitError(
                f"The connection holds over {MOST_BY_NAME:,} prepared statements, or too long ones; close some."
            )
        self.statements[name] = prepared

    def add_portal(self, name: str, portal: Portal) -> None:
        """Keep a portal. The unnamed one is replaced, and is never refused."""
        self.check_place_for(name)
        self.portals[name] = portal

    def check_place_for(self, name: str) -> None:
        """Raise an error if a portal's name is taken, or if the connection has no room for another named portal."""
        if name and name in self.portals:
            raise PgError("42P03", f"The cursor or portal {name!r} exists; close it first.")
        if name and (
            len(self.portals) > MOST_BY_NAME or sum(one.size for one in self.portals.values()) > self._most_bytes
        ):
            raise LimitError(
                f"The connection holds over {MOST_BY_NAME:,} cursors, or too many rows in them; close some."
            )

    def keep_rows(self, portal: Portal) -> None:
        """Record the size of a portal's rows, and raise `LimitError` if the other portals hold too much already."""
        if portal.outcome and portal.outcome.answer is not None:
            portal.size = portal.outcome.answer.table.nbytes
        if sum(one.size for one in self.portals.values() if one is not portal) > self._most_bytes:
            raise LimitError("The connection's cursors hold too many rows; close some, or raise --query-memory-mb.")

    def end_transaction(self, is_committed: bool) -> None:
        """Drop the portals that end with the transaction.

        A cursor WITH HOLD stays if this or an earlier transaction committed it.
        """
        self.portals = {
            name: one for name, one in self.portals.items() if one.is_held and (is_committed or one.is_committed)
        }
        for one in self.portals.values():
            one.is_committed = True
