"""Refuses arguments that use a column of another table: a procedure runs once, and not for each row."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import duckdb

from graphdb.api.arguments import Kind
from graphdb.api.registry import all_procedures
from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.runtime.progress import Monitor
from graphdb.sql_frontend.arguments import is_bare_word, named_arguments
from graphdb.sql_frontend.columns import UNKNOWN, Columns, stored_columns
from graphdb.sql_frontend.outline import Call, Table
from graphdb.sql_frontend.scan import Span
from graphdb.storage.names import literal

_UNBOUND = re.compile(r'Referenced (?:column|table) "?([^"]+?)"? (?:was )?not found')
_NAMING_A_COLUMN = {Kind.COLUMN, Kind.LAYER, Kind.NODE_VALUES, Kind.NODE_MEANS}


@contextmanager
def without_outer_columns(columns: Columns, calls: Iterable[Call], monitor: Monitor) -> Iterator[None]:
    """Refuse calls that take a column of a table around them. The block is where the calls run.

    Bare words are checked beforehand. In an expression DuckDB finds the stray name, and its error is reworded.
    """
    outer: dict[str, Call] = {}
    for call in calls:
        if tables := columns.in_reach(call):
            outer |= dict.fromkeys(_check(columns, call, tables, monitor), call)
    try:
        yield
    except (GraphDBError, duckdb.BinderException) as error:
        unbound = _UNBOUND.search(str(error))
        if unbound and (user := outer.get(unbound[1].lower())):
            raise UsageError(f"{_cause(user, unbound[1])}; give it a subquery that reads that table itself.") from None
        raise


def _cause(call: Call, name: str) -> str:
    return f"{call.name} runs once, not for each row, so it cannot take {name} from a table around it"


def _check(columns: Columns, call: Call, tables: list[Table], monitor: Monitor) -> set[str]:
    """Refuse bare words that name outer columns, and return the outer names that the call's expressions might use.

    The names are gathered beforehand, since the catalog may be out of reach once an expression has failed.
    """
    statement = columns.statement
    names = set()
    arguments = dict(named_arguments(statement, call))
    for argument, span in arguments.items():
        if not any(map(statement.is_name, range(*span))):
            continue
        in_reach = {name for table in tables for name in columns.of(table)}
        if not is_bare_word(statement, span):
            names |= in_reach | {columns.name_of(table) for table in tables}
            continue
        word = statement.name(span[0])
        text = statement.tokens[span[0]].value
        if word in in_reach and not _is_meant_as_text(columns, call, arguments, argument):
            takes_number = argument != "graph" and all_procedures()[call.name].parameter(argument).is_number
            as_text = "" if takes_number else f", or {literal(text)} in quotes if you mean the text"
            raise UsageError(
                f"{_cause(call, text)}; write {argument} := (SELECT {statement.text(*span)} FROM ...){as_text}."
            )
        if UNKNOWN in in_reach and argument != "graph" and Kind.NODES in _kinds(call, argument):
            monitor.note(f"{call.name} takes {text} as a node's name; for a column of that name, give a subquery.")
    return names


def _kinds(call: Call, argument: str) -> set[Kind]:
    return all_procedures()[call.name].parameter(argument).kinds


def _is_meant_as_text(columns: Columns, call: Call, arguments: dict[str, Span], argument: str) -> bool:
    """Tell whether the word is one of the argument's choices, or a column of the graph where it asks for one."""
    statement = columns.statement
    procedure = all_procedures()[call.name]
    word = statement.name(arguments[argument][0])
    if argument == "graph":
        return False
    if word in (procedure.parts if argument == "part" else procedure.parameter(argument).choices):
        return True
    if argument != "weight" and not _kinds(call, argument) & _NAMING_A_COLUMN:
        return False
    start, stop = arguments.get("graph", (0, 0))
    stored = []
    if stop == start + 1:
        for kind in ("edges", "nodes"):
            stored += stored_columns(columns.cursor, f"{statement.name(start)}_{kind}")
    return not stored or word in stored or word == "max_degree"  # a subquery's columns are checked when it has run
