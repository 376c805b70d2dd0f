"""What the database holds: graphs, their snapshots and their tables."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from graphdb.runtime.errors import NotFoundError, suggest
from graphdb.storage.connection import Cursor, now, scalar
from graphdb.storage.names import ALL, GRAPH_TABLES, graph_table, literal, quote


@dataclass(frozen=True)
class GraphInfo:
    """A row of `graphdb_graphs`."""

    name: str
    directed: bool
    period: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)


def all_graphs(cursor: Cursor) -> list[GraphInfo]:
    rows = cursor.execute("SELECT graph, directed, period, settings FROM graphdb_graphs ORDER BY graph").fetchall()
    return [GraphInfo(name, directed, period, json.loads(settings)) for name, directed, period, settings in rows]


def find_graph(cursor: Cursor, name: str) -> GraphInfo | None:
    """The graph of that name in any letter case, as table names go."""
    return next((info for info in all_graphs(cursor) if info.name.lower() == name.lower()), None)


def require_graph(cursor: Cursor, name: str) -> GraphInfo:
    if info := find_graph(cursor, name):
        return info
    names = [info.name for info in all_graphs(cursor)]
    advice = suggest(name, names) if names else "load one with `graphdb ingest`, or check --db."
    raise NotFoundError(f"There is no graph {name!r}; {advice}")


def save_graph(cursor: Cursor, info: GraphInfo) -> None:
    """Add or update a graph's row, inside the caller's transaction."""
    values = f"{info.directed}, {literal(info.period) if info.period else 'NULL'}, {literal(json.dumps(info.settings))}"
    name, time = literal(info.name), literal(now().isoformat())
    created = scalar(cursor, f"DELETE FROM graphdb_graphs WHERE graph = {name} RETURNING created_at::VARCHAR")
    cursor.execute(
        f"INSERT INTO graphdb_graphs VALUES ({name}, {values}, {literal(created) if created else time}, {time})"
    )


def in_stored_order(cursor: Cursor, graph: str | None, labels: Iterable[str]) -> list[str]:
    """Snapshot labels in the catalog's order. Labels that it lacks follow, with their numbers in numeric order."""
    query = f"SELECT snapshot, position FROM graphdb_snapshots WHERE graph = {literal(graph or '')}"
    position = dict(cursor.execute(query).fetchall())

    def key(label: str) -> tuple[float, list[Any], str]:
        pieces = [int(piece) if i % 2 else piece for i, piece in enumerate(re.split(r"([0-9]+)", label))]
        return position.get(label, float("inf")), pieces, label

    return sorted(labels, key=key)


def isolated_nodes(graph: str) -> str:
    """A relation of (snapshot, node): nodes that are in a snapshot without an edge in it."""
    return f"""(SELECT snapshot, node FROM graphdb_isolated_nodes
                WHERE graph = {literal(graph)} AND node IN (SELECT node FROM {graph_table(graph, "nodes")}))"""


def snapshot_relations(graph: str, snapshot: str) -> tuple[str, str]:
    """A snapshot's edges, and the nodes that it has beside their ends. 'all' has every edge and every node."""
    if snapshot == ALL:
        return graph_table(graph, "edges"), graph_table(graph, "nodes")
    where = f"WHERE snapshot = {literal(snapshot)}"
    return f"(FROM {graph_table(graph, 'edges')} {where})", f"(SELECT node FROM {isolated_nodes(graph)} {where})"


def table_comment(cursor: Cursor, table: str) -> str | None:
    """A table's or view's comment: '' if it has none, None if there is no such table."""
    where = "database_name = current_database() AND schema_name = 'main'"
    comment: str | None = scalar(
        cursor,
        f"""SELECT coalesce(comment, '') FROM duckdb_tables() WHERE {where} AND lower(table_name) = lower({literal(table)})
            UNION ALL
            SELECT '' FROM duckdb_views() WHERE {where} AND NOT internal AND lower(view_name) = lower({literal(table)})""",
    )
    return comment


def table_exists(cursor: Cursor, table: str) -> bool:
    return table_comment(cursor, table) is not None


def column_types(cursor: Cursor, relation: str) -> dict[str, str]:
    """The columns of a quoted table name or a bracketed query, with their SQL types."""
    return {column[0]: str(column[1]) for column in cursor.execute(f"SELECT * FROM {relation} LIMIT 0").description}


def is_numeric(kind: str) -> bool:
    return bool(re.fullmatch(r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|BIGNUM|FLOAT|DOUBLE|BOOLEAN|DECIMAL\(.*\)", kind))


def result_marker(table: str) -> str:
    """The comment on a result table. A user's table of the same name lacks it, and so is never overwritten."""
    return f"graphdb result {table.lower()}"


def merged_marker(graph: str) -> str:
    """The comment on `<graph>_merged`, which a graph has only under a rule for names."""
    return f"graphdb merged names of {graph.lower()}"


def planted_marker(graph: str) -> str:
    """The comment on `<graph>_planted`, a generated graph's true communities."""
    return f"graphdb planted communities of {graph.lower()}"


def drop_result(cursor: Cursor, table: str) -> bool:
    """Forget a result table, and drop it if it is still ours."""
    ours = table_comment(cursor, table) == result_marker(table)
    if ours:
        cursor.execute(f"DROP TABLE {quote(table)}")
    cursor.execute(f"DELETE FROM graphdb_results WHERE lower(table_name) = lower({literal(table)})")
    return ours


def drop_graph(cursor: Cursor, name: str, *, keep_results: bool = False) -> list[str]:
    """Drop a graph in the caller's transaction, and return the names of the tables that went. The run log stays."""
    graph = require_graph(cursor, name).name
    dropped = [f"{graph}_{kind}" for kind in GRAPH_TABLES if table_exists(cursor, f"{graph}_{kind}")]
    dropped += [f"{graph}_merged"] * (table_comment(cursor, f"{graph}_merged") == merged_marker(graph))
    dropped += [f"{graph}_planted"] * (table_comment(cursor, f"{graph}_planted") == planted_marker(graph))
    for table in dropped:
        cursor.execute(f"DROP TABLE {quote(table)}")
    if not keep_results:
        query = f"SELECT DISTINCT table_name FROM graphdb_results WHERE graph = {literal(graph)} ORDER BY 1"
        dropped += [table for (table,) in cursor.execute(query).fetchall() if drop_result(cursor, table)]
    for table in ("graphdb_graphs", "graphdb_snapshots", "graphdb_isolated_nodes", "graphdb_sources"):
        cursor.execute(f"DELETE FROM {table} WHERE graph = {literal(graph)}")
    return dropped
