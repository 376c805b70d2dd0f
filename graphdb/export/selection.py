"""The nodes and edges to export, with chosen result columns as node attributes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from graphdb.runtime.errors import GraphDBError, NotFoundError, UsageError, listing, suggest
from graphdb.storage.catalog import column_types, isolated_nodes, require_graph, snapshot_relations, table_exists
from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.fingerprints import fingerprints
from graphdb.storage.names import ALL, ISOLATED_IN, graph_table, label_for, literal, node_order, quote


@dataclass(frozen=True)
class Selection:
    directed: bool
    nodes: str
    edges: str


def select(cursor: Cursor, graph: str, snapshot: str | None, results: Sequence[str]) -> Selection:
    """Without a snapshot, every snapshot's edges stand side by side. 'all' merges them."""
    info = require_graph(cursor, graph)
    graph, labels = info.name, [*fingerprints(cursor, info.name)]
    snapshot = label_for(snapshot, labels)
    if snapshot is not None and snapshot not in labels:
        raise NotFoundError(f"The graph {graph!r} has no snapshot {snapshot!r}; {suggest(snapshot, labels)}")
    edges, further = snapshot_relations(graph, snapshot or ALL)
    if snapshot == ALL and len(labels) > 1:
        times = (
            ", min(first_time) AS first_time, max(last_time) AS last_time"
            if "first_time" in column_types(cursor, edges)
            else ""
        )
        edges = f"""(SELECT '{ALL}' AS snapshot, source, target, fsum(weight) AS weight, sum(count)::BIGINT AS count {times}
                     FROM {edges} GROUP BY source, target)"""
    ids = f"(SELECT source AS node FROM {edges} UNION SELECT target FROM {edges} UNION SELECT node FROM {further})"
    joins = [graph_table(graph, "nodes"), *(_result(cursor, graph, snapshot, spec) for spec in results)]
    if snapshot is None and scalar(cursor, f"SELECT count(*) FROM {isolated_nodes(graph)}"):
        labels_of_node = "to_json(list(snapshot ORDER BY snapshot))::VARCHAR"
        joins.append(f"(SELECT node, {labels_of_node} AS {ISOLATED_IN} FROM {isolated_nodes(graph)} GROUP BY node)")
    nodes = (
        f"FROM (FROM {ids} {' '.join(f'LEFT JOIN {one} USING (node)' for one in joins)}) ORDER BY {node_order('node')}"
    )
    position = f"list_position([{', '.join(map(literal, labels))}], snapshot)"
    return Selection(
        info.directed, nodes, f"FROM {edges} ORDER BY {position}, {node_order('source')}, {node_order('target')}"
    )


def _result(cursor: Cursor, graph: str, snapshot: str | None, spec: str) -> str:
    """A relation with a row per node, from `pagerank`, `influence.stderr` or a table's full name."""
    name, _, column = spec.partition(".")
    table = next((one for one in (f"{graph}_{name}", name) if table_exists(cursor, one)), None)
    if table is None:
        raise NotFoundError(f"{graph} has no saved result {name!r}; make it with `graphdb run {name} {graph}`.")
    rows, types = quote(table), column_types(cursor, quote(table))
    values = [one for one in types if one not in ("snapshot", "node")]
    if "node" not in types or not values:
        raise UsageError(f"{table} has no values by node; choose a result with a node column.")
    if column and column not in values:
        raise UsageError(f"{table} has no column {column!r}; {suggest(column, values)}")
    if "snapshot" in types:
        held = [label for (label,) in cursor.execute(f"SELECT DISTINCT snapshot FROM {rows} ORDER BY 1").fetchall()]
        if (snapshot or ALL) in held:
            rows = f"(FROM {rows} WHERE snapshot = {literal(snapshot or ALL)})"
        elif held and (snapshot or len(held) > 1):
            raise GraphDBError(f"{table} holds the snapshots {listing(held)}; choose one of them with --snapshot.")
    repeats = scalar(cursor, f"SELECT count(*) > count(DISTINCT node) FROM {rows}")
    picked = []
    for one in [column] if column else values:
        # A node in several communities gets them all, as text.
        value = (
            f"string_agg(DISTINCT {quote(one)}::VARCHAR, ';' ORDER BY {quote(one)}::VARCHAR)" if repeats else quote(one)
        )
        picked.append(f"{value} AS {quote(name if one == values[0] else f'{name}_{one}')}")
    return f"(SELECT node, {', '.join(picked)} FROM {rows} {'GROUP BY node' if repeats else ''})"
