"""The queries behind `graphdb graphs` and `graphdb runs`. Sizes are counted now, so they reflect edits."""

from __future__ import annotations

import os

import duckdb

from graphdb.storage.catalog import all_graphs, require_graph
from graphdb.storage.connection import Cursor
from graphdb.storage.names import ALL, LATEST, constant, literal
from graphdb.storage.stored_graph import StoredGraph, table_name


def graphs_query(cursor: Cursor) -> str:
    """Return a query with a row for each graph, its sizes and its results."""

    def count(graph: StoredGraph, kind: str) -> str:
        return f"(SELECT count(*) FROM {graph.table(kind)})" if graph.has(cursor, kind) else "NULL"

    sizes = [f"({literal(one.name)}, {count(one, 'nodes')}, {count(one, 'edges')})" for one in all_graphs(cursor)]
    return f"""
        SELECT graph, directed, nodes, edges,
               (SELECT count(*) FROM graphdb_snapshots s WHERE s.graph = g.graph) AS snapshots, period,
               (SELECT string_agg(DISTINCT table_name, ', ' ORDER BY table_name) FROM graphdb_results r
                WHERE r.graph = g.graph AND part IS NULL) AS results
        FROM graphdb_graphs g JOIN (VALUES {", ".join(sizes) or "('', 0, 0)"}) AS sizes(graph, nodes, edges) USING (graph)
        ORDER BY graph"""


def _snapshot_sizes(graph: StoredGraph) -> str:
    """Return a query of (snapshot, nodes, edges)."""
    edges = graph.edges
    return f"""
        SELECT snapshot, count(DISTINCT node) AS nodes, sum(edge)::BIGINT AS edges FROM (
            SELECT snapshot, source AS node, 1 AS edge FROM {edges} UNION ALL SELECT snapshot, target, 0 FROM {edges}
            UNION ALL SELECT snapshot, node, 0 FROM {graph.isolated_nodes}
            UNION ALL SELECT '{ALL}', node, 0 FROM {graph.nodes}
            WHERE NOT EXISTS (FROM {edges} WHERE snapshot <> '{ALL}')
              AND NOT EXISTS (FROM {graph.isolated_nodes})
        ) GROUP BY snapshot"""


def snapshots_query(cursor: Cursor, graph: str) -> str:
    """Return a query with a row for each of a graph's snapshots, in their order."""
    stored = require_graph(cursor, graph)
    return f"""
        SELECT snapshot, now.nodes, now.edges, starts_at, ends_at FROM ({_snapshot_sizes(stored)}) now
        LEFT JOIN {stored.snapshots} USING (snapshot) ORDER BY position, snapshot"""


def runs_query(graph: str | None, limit: int) -> str:
    """Return a query of the latest runs, on one graph or on all."""
    return f"""
        SELECT run_id, procedure, graph, status, date_trunc('second', started_at) AS started_at,
               round(epoch(finished_at - started_at), 2) AS seconds, input_changed,
               array_to_string(tables, ', ') AS tables, error
        FROM graphdb_runs {f"WHERE lower(graph) = lower({literal(graph)})" if graph else ""}
        ORDER BY run_id DESC LIMIT {int(limit)}"""


def stale_results_query(graph: str, results: list[str], snapshot: str | None) -> str:
    """Return a query of those saved results, named with or without the graph, whose input has changed since."""
    names = [name.lower() for result in results for name in (result, table_name(graph, result))]
    chosen = f"AND snapshot = {literal(snapshot)}" if snapshot and snapshot != LATEST else ""
    return f"""SELECT DISTINCT table_name FROM graphdb_results JOIN graphdb_runs USING (run_id)
               WHERE input_changed AND list_contains({constant(names)}, lower(table_name)) {chosen} ORDER BY 1"""


def peek_at_graph_names(path: str) -> list[str]:
    """Return the graphs' names without creating, changing or waiting for the file.

    The list is empty if it cannot be read just now.
    """
    try:
        with duckdb.connect(
            os.path.expanduser(path), read_only=True, config={"autoinstall_known_extensions": False}
        ) as file:
            return [name for (name,) in file.execute("SELECT graph FROM graphdb_graphs ORDER BY graph").fetchall()]
    except duckdb.Error:
        return []
