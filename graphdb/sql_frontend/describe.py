"""The types of a statement's parameters and columns, found without running it or any procedure in it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from graphdb.api.columns import NODE, NODE_COLUMNS, Declared, schema_of
from graphdb.api.declaration import Procedure
from graphdb.api.registry import all_procedures
from graphdb.runtime.progress import Monitor
from graphdb.runtime.spelling import Spelling, spelled_as
from graphdb.session.session import Session
from graphdb.sql_frontend.arguments import named_arguments, plain_value
from graphdb.sql_frontend.outline import QUERY_STARTS, Call, alias_at, has_ordinality, outline_of
from graphdb.sql_frontend.parameter_types import numbered_parameters, planned_types
from graphdb.sql_frontend.scan import CHANGING_ROWS, Span, Statement, split_script
from graphdb.sql_frontend.script import execute_script
from graphdb.storage.names import quote

_FIXED = {"EXPLAIN": [("explain_key", "VARCHAR"), ("explain_value", "VARCHAR")]}
_SAVED = [("table_name", "VARCHAR"), ("rows", "BIGINT")]


class Shape(NamedTuple):
    """The columns that a statement would give."""

    columns: list[tuple[str, str]]
    """The name and the type of each column."""
    may_lack_columns: bool = False
    """Whether a procedure in it decides by its arguments which of its columns to give."""


def parameter_types(session: Session, statement: Statement) -> dict[int, str]:
    """Return the types of the parameters by their numbers, for those whose type the statement shows."""
    numbers = numbered_parameters(statement)
    calls = _calls(statement)
    found = {}
    for call in calls:
        for name, span in _arguments(statement, call).items():
            if span in numbers:
                found[numbers[span]] = "VARCHAR" if name == "graph" else _procedure(call).parameter(name).sql_type
            elif any(span[0] <= start < span[1] for start, _ in numbers):
                found |= parameter_types(session, _statement(_argument_query(statement, call, span)))
    if _is_saving(statement, calls):
        return found
    text = statement.edited(_stand_ins(statement, calls))
    _check(session, text)
    return found | planned_types(session.cursor, _statement(text))


def shape(session: Session, statement: Statement, types: Mapping[int, str], monitor: Monitor) -> Shape | None:
    """Return the columns that the statement would give, or None if it gives no rows.

    `types` are those of its parameters.
    """
    calls = _calls(statement)
    edits = _stand_ins(statement, calls)
    if _is_saving(statement, calls):
        return Shape(_SAVED)
    edits |= {
        span: f"(NULL::{types.get(number, 'VARCHAR')})" for span, number in numbered_parameters(statement).items()
    }
    text = statement.edited(edits)
    _check(session, text)
    if not statement.gives_rows:
        return None
    if statement.verb in _FIXED:
        return Shape(_FIXED[statement.verb])
    text = _as_query(_statement(text))
    is_open = any(schema_of(_declared(statement, call)) is None for call in calls)
    return Shape(columns_of(session, text, monitor), is_open)


def _as_query(statement: Statement) -> str:
    """Return a query with the statement's columns that changes nothing, not even inside a WITH."""
    word = statement.word
    edits = {}
    for at in statement.outermost():
        if word(at) == "(" and word(at - 1) in ("AS", "MATERIALIZED") and word(at + 1) in CHANGING_ROWS:
            span = (at + 1, statement.after(at) - 1)
            edits[span] = _as_query(Statement(statement.script, statement.tokens[slice(*span)]))
    if statement.verb in CHANGING_ROWS:
        end = len(statement.tokens)
        returning = next((at for at in statement.outermost() if word(at - 1) == "RETURNING"), None)
        selected = statement.text(returning, end) if returning else "NULL"
        edits[statement.verb_at, end] = f"SELECT {selected} FROM {_target(statement)}"
    return statement.edited(edits)


def columns_of(session: Session, query: str, monitor: Monitor) -> list[tuple[str, str]]:
    """Return the name and type of each of a query's columns, as DESCRIBE gives them."""
    with execute_script(session, f"DESCRIBE {query}", None, monitor) as cursor:
        return [(name, kind) for name, kind, *_ in cursor.fetchall()]


def _check(session: Session, text: str) -> None:
    statements = session.cursor.extract_statements(text)
    if guard := session.guard:
        guard.check_statement(session.cursor, text, statements)


def _statement(text: str) -> Statement:
    return (split_script(text) or [Statement(text, [])])[0]


def _procedure(call: Call) -> Procedure:
    return all_procedures()[call.name]


def _calls(statement: Statement) -> list[Call]:
    return [call for call in outline_of(statement).calls if call.name in all_procedures()]


def _is_saving(statement: Statement, calls: list[Call]) -> bool:
    return statement.word(0) == "CALL" and bool(calls) and calls[0].span[0] == 1


def _arguments(statement: Statement, call: Call) -> dict[str, Span]:
    with spelled_as(Spelling.SQL), _procedure(call).vocabulary.in_errors():
        spans = dict(named_arguments(statement, call))
        for name in spans.keys() - {"graph"}:
            _procedure(call).parameter(name)
    return spans


def _argument_query(statement: Statement, call: Call, span: Span) -> str:
    definitions = [statement.text(*one.span) for scope in call.table.scopes for one in scope.definitions]
    is_query = statement.word(span[0]) == "(" and statement.word(span[0] + 1) in QUERY_STARTS
    query = f"{'FROM' if is_query else 'SELECT'} {statement.text(*span)}"
    return f"WITH {', '.join(definitions)} {query}" if definitions else query


def _declared(statement: Statement, call: Call) -> Declared:
    span = _arguments(statement, call).get("part")
    types = _procedure(call).types
    part = plain_value(statement, span) if span else None
    return types.get(part.lower() if isinstance(part, str) else None) or types[None]


def _stand_ins(statement: Statement, calls: list[Call]) -> dict[Span, str]:
    """Return edits that replace each call by an empty table of its declared columns.

    A column without a type is a plain NULL, which suits any expression.
    """
    edits = {}
    for call in calls:
        kinds = column_types(_declared(statement, call))
        (start, stop) = call.span
        if has_ordinality(statement, stop):
            kinds["ordinality"] = "BIGINT"
            stop = stop + 2
        columns = ", ".join(f"NULL{f'::{kind}' if kind else ''} AS {quote(name)}" for name, kind in kinds.items())
        is_bare = alias_at(statement, *call.span) is not None or statement.word(start - 1) in ("DESCRIBE", "SHOW")
        edits[start, stop] = f"(SELECT {columns} LIMIT 0)" + ("" if is_bare else f" AS {quote(call.name)}")
    return edits


def column_types(declared: Declared) -> dict[str, str | None]:
    """Return the DuckDB type of `snapshot` and of each declared column, or None where only a run would tell."""
    usual = {**dict.fromkeys([*NODE_COLUMNS, "snapshot"], "VARCHAR"), "score": "DOUBLE"}
    kinds = {name: "VARCHAR" if kind == NODE else kind or usual.get(name) for name, kind in declared.items()}
    return kinds if "snapshot" in kinds else {"snapshot": "VARCHAR", **kinds}


def _target(statement: Statement) -> str:
    """Return the table that an INSERT, UPDATE, DELETE or MERGE changes, with its alias."""
    start = statement.verb_at + 1
    while statement.word(start) in ("OR", "REPLACE", "IGNORE", "INTO", "FROM"):
        start += 1
    stop = start + 1
    while statement.word(stop) == ".":
        stop += 2
    alias = None
    if statement.verb != "INSERT" or statement.word(stop) == "AS":
        alias = alias_at(statement, start, stop)
    return statement.text(start, min(stop if alias is None else alias + 1, len(statement.tokens)))
