"""What a page must know of a graph before it can ask about it: its tables, their columns, and its saved results."""

from __future__ import annotations

import json
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import duckdb

from graphdb.api.registry import all_procedures
from graphdb.runtime.errors import GraphDBError
from graphdb.storage.connection import Cursor
from graphdb.storage.names import literal
from graphdb.storage.stored_graph import StoredGraph
from graphdb.storage.tables import MAIN

Columns = dict[str, str]
"""Maps the names of columns to their DuckDB types."""

_UNREMARKABLE = ("snapshot", "part", "save_as", "backend")


@dataclass(frozen=True)
class ResultOutline:
    """One saved table of a procedure's result. `part` is empty for the main table."""

    table: str
    procedure: str
    part: str
    columns: Columns
    snapshots: list[str]
    given: dict[str, Any]
    """The arguments of its latest run that differ from the defaults."""
    arguments: str
    """The arguments that differ from the defaults, in words, for all of its runs."""
    is_stale: bool
    """Whether the graph has changed since the result was saved, as far as the run log knows."""


@dataclass(frozen=True)
class Outline:
    """A graph's kind, snapshots, tables and saved results."""

    graph: str
    directed: bool
    weighted: bool
    overlaps: bool
    """Whether a record is in several snapshots, so that their amounts must not be added up."""
    snapshots: list[str]
    name_column: str | None
    tables: dict[str, Columns]
    """The columns of whichever of `nodes`, `edges`, `records` and `merged` the graph has."""
    results: list[ResultOutline]
    relations: dict[str, str]
    """SQL for each of `tables`, and under `summable` for the edges of all snapshots with each record counted once."""


def all_columns(cursor: Cursor) -> dict[tuple[str, str], Columns]:
    """Return the columns of every table, by its schema and its name in lower case."""
    found: dict[tuple[str, str], Columns] = defaultdict(dict)
    query = """SELECT schema_name, lower(table_name), column_name, data_type FROM duckdb_columns()
               WHERE database_name = current_database() ORDER BY 1, 2, column_index"""
    for schema, table, column, kind in cursor.execute(query).fetchall():
        found[schema, table][column] = kind
    return dict(found)


def outline_of(cursor: Cursor, stored: StoredGraph, columns: dict[tuple[str, str], Columns]) -> Outline:
    """Describe a graph. `columns` is what `all_columns` gave."""
    graph = literal(stored.name)
    places = {kind: stored.table(kind) for kind in ("nodes", "edges", "records", "merged") if stored.has(cursor, kind)}
    tables = {kind: columns[place.schema, place.name.lower()] for kind, place in places.items()}
    relations = {kind: str(stored.table(kind)) for kind in ("nodes", "edges", *places)}
    names = [one for wanted in ("name", "label") for one in tables.get("nodes", {}) if one.lower() == wanted]
    saved = cursor.execute(
        f"""SELECT table_name, r.procedure, coalesce(part, ''), list(snapshot ORDER BY position NULLS FIRST),
                   list(DISTINCT arguments ORDER BY arguments), arg_max(arguments, run_id), bool_or(input_changed)
            FROM graphdb_results r LEFT JOIN graphdb_snapshots USING (graph, snapshot) LEFT JOIN graphdb_runs USING (run_id)
            WHERE r.graph = {graph} GROUP BY ALL ORDER BY table_name"""
    ).fetchall()
    results = [
        ResultOutline(
            table,
            procedure,
            part,
            columns[MAIN, table.lower()],
            labels,
            _unusual(procedure, latest),
            _in_words([_unusual(procedure, one) for one in runs]),
            bool(is_stale),
        )
        for table, procedure, part, labels, runs, latest, is_stale in saved
        if (MAIN, table.lower()) in columns
    ]
    return Outline(
        stored.name,
        stored.recipe.directed,
        stored.recipe.weighted,
        stored.recipe.overlaps,
        stored.labels(cursor),
        names[0] if names else None,
        tables,
        results,
        relations | {"summable": _summable(cursor, stored)},
    )


def _summable(cursor: Cursor, graph: StoredGraph) -> str:
    """Return SQL for the summable edges, or SQL that fails when it is run if they cannot be had.

    One graph whose tables a user has dropped must not keep the others from being listed.
    """
    try:
        return graph.summable_edges(cursor)
    except (GraphDBError, duckdb.ProgrammingError) as error:
        return f"(FROM {graph.edges} WHERE error({literal(str(error).splitlines()[0])}))"


def _unusual(procedure: str, arguments: str | None) -> dict[str, Any]:
    """Return those of a run's arguments, given as JSON, that differ from the procedure's defaults."""
    known = all_procedures().get(procedure)
    usual = json.loads(
        json.dumps({name: one.default for name, one in known.options.items()} if known else {}, default=str)
    )
    given = json.loads(arguments or "{}")
    return {name: value for name, value in given.items() if name not in _UNREMARKABLE and value != usual.get(name)}


def _in_words(runs: list[dict[str, Any]]) -> str:
    def shown(value: Any) -> str:
        text = " ".join((value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)).split())
        return text if len(text) <= 40 else text[:39] + "…"

    texts = dict.fromkeys(", ".join(f"{name} = {shown(value)}" for name, value in run.items()) for run in runs)
    return " or ".join(text or "the defaults" for text in texts) if any(texts) else ""
