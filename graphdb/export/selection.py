"""The nodes and edges to export, with chosen result columns as node attributes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from graphdb.runtime.errors import GraphDBError, NotFoundError, UsageError, listing, suggest
from graphdb.session.conditions import evaluating
from graphdb.session.session import Session
from graphdb.storage.catalog import require_graph
from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.fingerprints import snapshot_labels
from graphdb.storage.names import ALL, ISOLATED_IN, label_for, literal, node_order, quote
from graphdb.storage.stored_graph import table_name
from graphdb.storage.tables import Table, column_types


@dataclass(frozen=True)
class Selection:
    """The queries for the nodes and the edges to export, and whether the edges are directed."""

    directed: bool
    nodes: str
    edges: str


@contextmanager
def select(session: Session, name: str, snapshot: str | None, results: Sequence[str]) -> Iterator[Selection]:
    """Yield the queries to run in the block. Without a snapshot, all stand side by side, and 'all' merges them."""
    with session.read():
        cursor = session.cursor
        graph = require_graph(cursor, name)
        labels = snapshot_labels(cursor, graph)
        snapshot = label_for(snapshot, labels)
        if snapshot is not None and snapshot not in labels:
            raise NotFoundError(f"The graph {graph.name!r} has no snapshot {snapshot!r}; {suggest(snapshot, labels)}")
        stored = graph.edges_in(snapshot or ALL)
        further = graph.further_nodes(cursor, snapshot or ALL)
        ids = (
            f"(SELECT source AS node FROM {stored} UNION SELECT target FROM {stored} UNION SELECT node FROM {further})"
        )
        joins = [graph.nodes, *(_result(cursor, graph.name, snapshot, spec) for spec in results)]
        if snapshot is None and scalar(cursor, f"SELECT count(*) FROM {graph.isolated_nodes}"):
            labels_of_node = "to_json(list(snapshot ORDER BY snapshot))::VARCHAR"
            joins.append(f"(SELECT node, {labels_of_node} AS {ISOLATED_IN} FROM {graph.isolated_nodes} GROUP BY node)")
        joined = " ".join(f"LEFT JOIN {one} USING (node)" for one in joins)
        nodes = f"FROM (FROM {ids} {joined}) ORDER BY {node_order('node')}"
        position = f"list_position([{', '.join(map(literal, labels))}], snapshot)"
        order = f"{position}, {node_order('source')}, {node_order('target')}"
        inputs = graph.inputs(["*"], column_types(cursor, graph.edges), snapshot, None)
        with evaluating(session, graph, inputs, session.monitor):
            edges = graph.merged_edges(cursor) if snapshot == ALL and len(labels) > 1 else stored
            yield Selection(graph.recipe.directed, nodes, f"FROM {edges} ORDER BY {order}")


def _result(cursor: Cursor, graph: str, snapshot: str | None, spec: str) -> str:
    """Return SQL for a saved result with a row per node.

    `spec` is like `pagerank`, `influence.stderr` or a table's name.
    """
    name, _, column = spec.partition(".")
    places = (Table.in_main(cursor, one) for one in (table_name(graph, name), name))
    place = next((one for one in places if one.exists(cursor)), None)
    if place is None:
        raise NotFoundError(f"{graph} has no saved result {name!r}; make it with `graphdb run {name} {graph}`.")
    table = place.name
    rows = str(place)
    types = column_types(cursor, rows)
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
        value = quote(one)
        if repeats:  # a node in several communities gets them all, as text
            value = f"string_agg(DISTINCT {value}::VARCHAR, ';' ORDER BY {value}::VARCHAR)"
        picked.append(f"{value} AS {quote(name if one == values[0] else f'{name}_{one}')}")
    return f"(SELECT node, {', '.join(picked)} FROM {rows} {'GROUP BY node' if repeats else ''})"
