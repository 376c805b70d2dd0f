"""The user's SQL conditions: `--rows-where` on records, and `--where` on edges."""

from __future__ import annotations

import re

import duckdb

from graphdb.ingest.summary import counted
from graphdb.ingest.workspace import Workspace
from graphdb.runtime.errors import UsageError
from graphdb.storage.groups import with_file_names
from graphdb.storage.names import quote
from graphdb.storage.recipe import Recipe
from graphdb.storage.tables import column_types

_NEVER_DISAGREE = ("snapshot", "source", "target", "weight", "count", "first_time", "last_time", "share")


def chosen_rows(work: Workspace, rows: str, recipe: Recipe, stored: str, notes: list[str] | None = None) -> str:
    """Return the rows that meet `--rows-where`, which may name columns as the file did, or any column of the `stored` records."""
    if not recipe.rows_where:
        return rows
    whole = rows if rows == stored else f"(FROM {rows} UNION ALL BY NAME (FROM {stored} LIMIT 0))"
    named = with_file_names(whole, column_types(work.cursor, whole), recipe.file_names)
    condition = _parsed(work, recipe.rows_where, named, "--rows-where", "")
    own = ", ".join(map(quote, column_types(work.cursor, rows)))
    kept = _evaluated(work, f"SELECT {own} FROM {named} WHERE {condition}", "--rows-where")
    if notes is not None:
        before, after = (work.value(f"SELECT count(*) FROM {one}") for one in (rows, kept))
        notes.append(f"--rows-where keeps {after:,} of {counted(before, 'row')}; all stay in the records.")
    return kept


def chosen_edges(work: Workspace, edges: str, where: str, notes: list[str]) -> str:
    """Return a table of the edges that meet `--where`, and warn if it names an attribute that merging has made NULL."""
    condition = _parsed(work, where, edges, "--where", "; --rows-where takes the rows' own columns")
    mentioned = {word.lower() for word in re.findall(r"\w+", re.sub(r"'[^']*'", "", condition))}
    for name in column_types(work.cursor, edges):
        if name not in mentioned or name in _NEVER_DISAGREE:
            continue
        if mixed := work.value(f"SELECT count(*) FROM {edges} WHERE count > 1 AND {quote(name)} IS NULL"):
            notes.append(
                f"Warning: {name} is NULL on {counted(mixed, 'edge')} whose rows differ in it or lack it, and "
                "--where sees only that; --rows-where filters the rows before they are merged."
            )
    return _evaluated(work, f"FROM {edges} WHERE {condition}", "--where")


def _parsed(work: Workspace, text: str, rows: str, option: str, hint: str) -> str:
    if guard := work.session.guard:
        guard.check_text(text)
    columns = ", ".join(column_types(work.cursor, rows))
    try:
        condition = str(duckdb.SQLExpression(text))  # parsed, so that it is one expression and nothing more
        work.rows(f"FROM {rows} WHERE {condition} LIMIT 0")
    except (duckdb.ProgrammingError, duckdb.DataError) as error:
        reason = str(error).splitlines()[0]
        raise UsageError(
            f"{option} must be a SQL condition on {columns}, and {text!r} is not ({reason}){hint}."
        ) from None
    return condition


def _evaluated(work: Workspace, query: str, option: str) -> str:
    """Return a table of the query's rows. A condition may hold any subquery, so a server's time limit holds for it."""
    with work.session.working(work.session.within_query_limit(work.monitor)):
        try:
            return work.table(query)
        except (duckdb.DataError, duckdb.InvalidInputException) as error:
            reason = str(error).splitlines()[0].partition("Error: ")[2]
            raise UsageError(
                f"{option} fails on a value ({reason}); put text in single quotes, or convert the column with try_cast."
            ) from None
