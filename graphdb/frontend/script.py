"""Executes a script statement by statement. Plain SQL takes a short way that imports little."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, cast

import duckdb

from graphdb.errors import NotFoundError, UsageError, closest
from graphdb.frontend.guard import current_guard
from graphdb.progress import Monitor
from graphdb.storage.connection import Cursor
from graphdb.storage.runs import refresh_input_changed

if TYPE_CHECKING:
    from graphdb.database import Database
    from graphdb.frontend.scan import Span, Statement

Parameters = Sequence[Any] | Mapping[str, Any] | None


@contextmanager
def execute_script(db: Database, script: str, parameters: Parameters, monitor: Monitor) -> Iterator[Cursor]:
    """Yield the cursor with the last statement's rows waiting in it. An error stops the script where it occurs."""
    statements = None
    if "(" in script or ";" in script.rstrip("; \n"):
        from graphdb.frontend.scan import split_script

        statements = split_script(script)
    if not statements:
        yield _execute(db, script, parameters)
        return
    bound = _bind(statements, parameters)
    for statement, values in zip(statements, bound, strict=True):
        with ExitStack() as cleanup:
            cursor = _execute(db, *_translate(db, statement, values, cleanup, monitor))
            if statement is statements[-1]:
                yield cursor
            else:
                while cursor.description and cursor.fetchmany(10_000):
                    pass  # results are lazy, and a statement must finish before the next begins


def _translate(
    db: Database, statement: Statement, values: dict[Span, Any], cleanup: ExitStack, monitor: Monitor
) -> tuple[str, Parameters]:
    if statement.calls():
        from graphdb.frontend.rewrite import Rewriter

        rewriter = Rewriter(db, statement, values, cleanup, monitor)
        if rewriter.calls:
            return rewriter.rewrite()
    text = statement.text(0, len(statement.tokens))
    named = {name: values[span] for span, name in statement.parameters() if name and span in values}
    return text, named or list(values.values())


def _bind(statements: list[Statement], parameters: Parameters) -> list[dict[Span, Any]]:
    """Each statement's parameter values. The `?` marks of a script are counted from its start."""
    given = parameters or {}
    known = dict(given) if isinstance(given, Mapping) else {str(i): value for i, value in enumerate(given, start=1)}
    known = {str(name).lower(): value for name, value in known.items()}
    bound, marks, used = [], 0, set()
    for statement in statements:
        values = {}
        for span, name in statement.parameters() if statement.word(0) != "PREPARE" else ():
            marks += name is None
            key = (name or str(marks)).lower()
            if key not in known:
                raise UsageError(
                    f"The query has a parameter {f'${name}' if name else f'? (number {marks})'} without a value; pass one."
                )
            values[span] = known[key]
            used.add(key)
        bound.append(values)
    if unused := sorted(known.keys() - used):
        raise UsageError(f"The query has no place for the parameter {unused[0]}; leave it out.")
    return bound


def _execute(db: Database, text: str, parameters: Parameters) -> Cursor:
    cursor = db.cursor
    guard = current_guard.get()
    if guard:
        guard.check_statement(cursor, text)
    if "graphdb_runs" in text.lower() and not db.read_only:
        if guard and not guard.may_write:  # its transaction is read-only, so it begins anew after the update
            cursor.execute("ROLLBACK")
            try:
                refresh_input_changed(cursor)
            finally:
                cursor.execute("BEGIN TRANSACTION READ ONLY")
        else:
            refresh_input_changed(cursor)
    try:
        if guard and [one.type.name for one in cursor.extract_statements(text)] == ["SELECT"]:
            # Only a relation gives Arrow batches lazily, which lets a server refuse an endless answer early.
            return cast(Cursor, cursor.sql(text, params=parameters or None))
        cursor.execute(text, parameters or None)
    except duckdb.CatalogException as error:
        _explain_unknown_function(str(error))
        if db.is_new and "Table with name" in str(error) and _is_empty(cursor):
            raise NotFoundError(
                f"{db.path} is a new, empty database; check --db, or load data with `graphdb ingest`."
            ) from None
        raise
    except (duckdb.BinderException, duckdb.ConversionException) as error:
        if re.search(r"\b(node|source|target)\s*[<>=]+\s*\d", text, re.IGNORECASE) and re.search(
            "VARCHAR|string", str(error)
        ):
            raise UsageError(
                "Node ids are text; compare them with '7' in quotes, or cast them as in node::INT."
            ) from None
        raise
    return cursor


def _is_empty(cursor: Cursor) -> bool:
    with cursor.cursor() as other:  # the error may have ended this one's transaction
        return not other.execute("FROM duckdb_tables() WHERE NOT starts_with(table_name, 'graphdb_')").fetchall()


def _explain_unknown_function(message: str) -> None:
    if unknown := re.search(r'(Table|Scalar) Function with name "?(\w+)"? does not exist', message):
        from graphdb.api.registry import all_procedures

        kind, name = unknown.groups()
        if name.lower() in all_procedures():
            raise UsageError(f"{name} is a procedure, and gives a table; write SELECT * FROM {name}(...).") from None
        if kind == "Table" and (guess := closest(name, all_procedures(), cutoff=0.7)):
            raise UsageError(f"There is no procedure {name!r}; did you mean {guess!r}?") from None
