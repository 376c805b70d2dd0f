"""The list of graphs: finding, entering and dropping one."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

from graphdb.runtime.errors import NotFoundError, suggest
from graphdb.storage.connection import Cursor, now, scalar
from graphdb.storage.names import constants, literal
from graphdb.storage.recipe import Recipe
from graphdb.storage.stored_graph import StoredGraph
from graphdb.storage.tables import Table

ROWS_OF_A_GRAPH = ("graphdb_snapshots", "graphdb_isolated_nodes", "graphdb_sources", "graphdb_written_values")
"""The catalog's tables that hold parts of a graph, under its name in the column `graph`."""


def all_graphs(cursor: Cursor) -> list[StoredGraph]:
    """Return every graph, in the order of their names."""
    query = """SELECT graph, directed, period, settings, current_database(), created_at::VARCHAR
               FROM graphdb_graphs ORDER BY graph"""
    return [from_row(row) for row in cursor.execute(query).fetchall()]


def from_row(row: Sequence[Any]) -> StoredGraph:
    """Make a graph of the plain values that `as_row` gives."""
    name, directed, period, settings, database, created_at = row
    return StoredGraph(name, Recipe.of(directed, period, json.loads(settings)), database, created_at)


def as_row(graph: StoredGraph) -> list[Any]:
    """Return a graph as plain values, which JSON can hold."""
    recipe = graph.recipe
    return [graph.name, recipe.directed, recipe.every, json.dumps(recipe.settings()), graph.database, graph.created_at]


def find_graph(cursor: Cursor, name: str) -> StoredGraph | None:
    """Return the graph of that name in any letter case, as table names go."""
    return next((graph for graph in all_graphs(cursor) if graph.name.lower() == name.lower()), None)


def require_graph(cursor: Cursor, name: str) -> StoredGraph:
    """Return the graph of that name, or raise an error that suggests another."""
    if graph := find_graph(cursor, name):
        return graph
    names = [graph.name for graph in all_graphs(cursor)]
    advice = suggest(name, names) if names else "load one with `graphdb ingest`, or check --db."
    raise NotFoundError(f"There is no graph {name!r}; {advice}")


def save_graph(cursor: Cursor, graph: StoredGraph) -> None:
    """Add or update a graph's row, inside the caller's transaction."""
    time = now()
    created = scalar(cursor, f"DELETE FROM graphdb_graphs WHERE graph = {literal(graph.name)} RETURNING created_at")
    cursor.execute(f"INSERT INTO graphdb_graphs VALUES ({constants([*as_row(graph)[:4], created or time, time])})")


def in_stored_order(cursor: Cursor, graph: str | None, labels: Iterable[str]) -> list[str]:
    """Sort snapshot labels in the catalog's order. Labels that it lacks follow, with their numbers in numeric order."""
    query = f"SELECT snapshot, position FROM graphdb_snapshots WHERE graph = {literal(graph or '')}"
    position = dict(cursor.execute(query).fetchall())

    def key(label: str) -> tuple[float, list[Any], str]:
        pieces = [int(piece) if i % 2 else piece for i, piece in enumerate(re.split(r"([0-9]+)", label))]
        return position.get(label, float("inf")), pieces, label

    return sorted(labels, key=key)


def result_mark(table: str) -> str:
    """Return the mark of a result table. A user's table of the same name lacks it, and so is never overwritten."""
    return f"graphdb result {table.lower()}"


def drop_result(cursor: Cursor, table: Table) -> bool:
    """Forget a result table, and drop it if it is still ours. Return whether it was."""
    is_ours = table.has_mark(cursor, result_mark(table.name))
    if is_ours:
        cursor.execute(f"DROP TABLE {table}")
    cursor.execute(f"DELETE FROM graphdb_results WHERE lower(table_name) = lower({literal(table.name)})")
    return is_ours


def drop_graph(cursor: Cursor, name: str, *, keep_results: bool = False) -> list[str]:
    """Drop a graph in the caller's transaction, and return the names of the tables that went. The run log stays."""
    graph = require_graph(cursor, name)
    this_graph = f"graph = {literal(graph.name)}"
    dropped = []
    for table in graph.own_tables(cursor).values():
        cursor.execute(f"DROP TABLE {table}")
        dropped.append(table.name)
    if not keep_results:
        query = f"SELECT DISTINCT table_name FROM graphdb_results WHERE {this_graph} ORDER BY 1"
        results = [result for (result,) in cursor.execute(query).fetchall()]
        dropped += [result for result in results if drop_result(cursor, Table.in_main(cursor, result))]
    for listing in ("graphdb_graphs", *ROWS_OF_A_GRAPH):
        cursor.execute(f"DELETE FROM {listing} WHERE {this_graph}")
    return dropped
