"""Evaluates once the WITH tables that both a procedure and something else read, so that all see the same rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import duckdb

from graphdb.runtime.errors import ForbiddenError, UsageError
from graphdb.runtime.progress import Monitor
from graphdb.session.guard import READ_ONLY
from graphdb.session.session import Session
from graphdb.sql_frontend.outline import Call, Definition, Outline, find_definition
from graphdb.sql_frontend.scan import Span, Statement
from graphdb.sql_frontend.statement import execute
from graphdb.storage.connection import scratch_name

_ALREADY_STORED = re.compile(r"\(FROM graphdb_scratch_\d+\)")


def shared_definitions(statement: Statement, outline: Outline, calls: Collection[Call]) -> set[Definition]:
    """Return the WITH tables that a call's argument reads, directly or not, and that are read twice or that write."""
    _refuse_recursion(statement, outline, calls)
    reads = dict(_reads(statement, outline, calls))
    counts = Counter(reads.values())
    reached: set[Definition] = set()
    spans = [call.span for call in calls]
    while spans:
        span = spans.pop()
        found = {one for at, one in reads.items() if _is_in(at, span)} - reached
        reached |= found
        spans += [one.span for one in found]
    return {
        one
        for one in reached
        if (counts[one] > 1 or is_write(statement, one))
        and not _ALREADY_STORED.fullmatch(statement.text(one.body, one.span[1]))
    }


def is_write(statement: Statement, definition: Definition) -> bool:
    """Tell whether a WITH table changes rows. DuckDB runs such a table even if nothing reads it."""
    index = definition.body + 1
    while index < definition.span[1]:
        if statement.word(index) == "RETURNING":
            return True
        index = statement.after(index)
    return statement.word(definition.body + 1) in ("INSERT", "UPDATE", "DELETE", "MERGE")


def _is_in(index: int, span: Span) -> bool:
    return span[0] <= index < span[1]


def _reads(statement: Statement, outline: Outline, calls: Collection[Call]) -> Iterator[tuple[int, Definition]]:
    places = [(one.start, one) for one in outline.tables if statement.word(one.start + 1) not in (".", "(")]
    for call in outline.calls:
        if call not in calls:  # query_table and macros take a table by its name
            places += [(start, call.table) for start, stop in call.arguments if stop == start + 1]
    for index, table in places:
        if definition := find_definition(statement.name(index), table.scopes):
            yield index, definition


def _refuse_recursion(statement: Statement, outline: Outline, calls: Collection[Call]) -> None:
    for table in outline.tables:
        name = statement.name(table.start)
        if name not in table.defining or find_definition(name, table.scopes):
            continue
        for call in calls:
            follows_union = any(token.word == "UNION" for token in statement.tokens[: call.span[0]])
            if name in call.table.defining and _is_in(table.start, call.span) and follows_union:
                raise UsageError(
                    f"{call.name} runs once, so it cannot read {name} while the recursion builds it; "
                    f"call it after {name} is complete."
                )


@contextmanager
def stored(session: Session, query: str, parameters: dict[str, Any], writes: bool, monitor: Monitor) -> Iterator[str]:
    """Keep a query's rows in a temporary table of the yielded name. Arrow would change some of their types."""
    name = scratch_name()
    create = f"CREATE TEMP TABLE {name} AS {query}"
    if writes and not session.may_write:
        raise ForbiddenError(READ_ONLY)
    try:
        with ExitStack() as stack:
            if writes:
                execute(session, create, parameters, monitor, stack, lazy=False).fetchall()
            else:
                # The table is ours and no write, so a reader may have it. The query is the user's: DESCRIBE takes
                # it past the guard and into a reader's read-only transaction, without running it.
                execute(session, f"DESCRIBE {query}", parameters, monitor, stack, lazy=False).fetchall()
                session.cursor.execute(create, parameters or None).fetchall()
        yield name
    finally:
        # A new monitor, since the old one may have run out. An aborted transaction takes the table with it.
        with session.working(Monitor()), suppress(duckdb.Error):
            session.cursor.execute(f"DROP TABLE IF EXISTS temp.main.{name}")
