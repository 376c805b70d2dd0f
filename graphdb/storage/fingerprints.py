"""Fingerprints of what a result depends on. They notice an edit whichever client made it.

Built graphs, the run log and the reuse of saved rows all compare these, and nothing else.
"""

from __future__ import annotations

from collections.abc import Callable

from graphdb.storage.catalog import in_stored_order
from graphdb.storage.checksums import checksum, digest, with_former_names
from graphdb.storage.conditions import sees_only_its_row
from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.names import ALL, constant
from graphdb.storage.span import Span
from graphdb.storage.stored_graph import RECORDS, Inputs, StoredGraph
from graphdb.storage.tables import column_types

_ENDS = ["source", "target"]


def fingerprints(cursor: Cursor, graph: StoredGraph, inputs: Inputs) -> dict[str, str]:
    """Return a fingerprint for each snapshot in stored order, and last one under 'all' for the whole graph.

    If the inputs have `conditions`, it evaluates those, so the caller must have checked them.
    """
    return with_former_names(cursor, graph.name, own_fingerprints(cursor, graph, inputs))


def own_fingerprints(cursor: Cursor, graph: StoredGraph, inputs: Inputs) -> dict[str, str]:
    """Do as `fingerprints` does, without regard to earlier formats."""
    if inputs.span:
        return _of_span(cursor, graph, inputs, inputs.span)
    found = _of_edges(cursor, graph, inputs)
    if RECORDS not in inputs.columns:
        return found
    of_records = _of_records(cursor, graph, None)
    bounds = cursor.execute(f"SELECT snapshot, starts_at, ends_at FROM {graph.snapshots} ORDER BY ALL").fetchall()
    return {label: digest(value, of_records, bounds) for label, value in found.items()}


def snapshot_labels(cursor: Cursor, graph: StoredGraph) -> list[str]:
    """Return the labels that the edges and isolated nodes have now, in stored order, and last 'all'."""
    query = f"SELECT snapshot FROM {graph.edges} UNION SELECT snapshot FROM {graph.isolated_nodes}"
    found = {label for (label,) in cursor.execute(query).fetchall()} - {None, ALL}
    return [*in_stored_order(cursor, graph.name, found), ALL]


def _of_edges(cursor: Cursor, graph: StoredGraph, inputs: Inputs) -> dict[str, str]:
    edge_columns = _columns_read(cursor, graph.edges, _ENDS, inputs.among)
    node_columns = _columns_read(cursor, graph.nodes, ["node"], inputs.among)
    query = f"SELECT coalesce(snapshot, '{ALL}'), {checksum(edge_columns)} FROM {graph.edges} GROUP BY 1"
    of_edges = dict(cursor.execute(query).fetchall())
    query = f"SELECT snapshot, {checksum({'node': 'VARCHAR'})} FROM {graph.isolated_nodes} GROUP BY 1"
    of_isolated = dict(cursor.execute(query).fetchall())
    of_nodes = [node_columns, scalar(cursor, f"SELECT {checksum(node_columns)} FROM {graph.nodes}")]
    # A snapshot has the ends of its edges as nodes, so the table of nodes matters to it only for their columns.
    shared = [edge_columns, graph.recipe.directed, graph.recipe.merge_weights, len(node_columns) > 1 and of_nodes]
    found = {
        label: digest(of_edges.get(label), of_isolated.get(label), shared)
        for label in in_stored_order(cursor, graph.name, {*of_edges, *of_isolated})
    }
    whole = digest(of_nodes, shared, graph.recipe.has_share, found)
    return {label: value for label, value in found.items() if label != ALL} | {ALL: whole}


def _of_span(cursor: Cursor, graph: StoredGraph, inputs: Inputs, span: Span) -> dict[str, str]:
    """Later records, and edits to the stored edges, change nothing in a span."""
    pieces: list[object] = [_of_records(cursor, graph, span)]
    node_columns = _columns_read(cursor, graph.nodes, ["node"], inputs.among)
    if len(node_columns) > 1:
        pieces += [node_columns, scalar(cursor, f"SELECT {checksum(node_columns)} FROM {graph.nodes}")]
    labels = [*_labels_in_span(cursor, graph, span), ALL]
    if graph.recipe.where and not sees_only_its_row(graph.recipe.where):
        ends = checksum(dict.fromkeys(_ENDS, "VARCHAR"))
        pieces += [scalar(cursor, f"SELECT {ends} FROM {graph.span_edges(cursor, span, label)}") for label in labels]
    return {label: digest(label, pieces) for label in labels}


def _labels_in_span(cursor: Cursor, graph: StoredGraph, span: Span) -> list[str]:
    records = graph.counted_records(cursor, ALL, span)
    key = graph.recipe.snapshot_key(column_types(cursor, graph.records))
    periods = f"(SELECT {key} AS key, min(time) AS time FROM {records} GROUP BY 1)"
    holds = "p.time >= s.starts_at AND p.time < s.ends_at" if graph.recipe.every else "p.key = s.snapshot"
    query = f"SELECT snapshot FROM {graph.snapshots} s SEMI JOIN {periods} p ON {holds} WHERE snapshot <> '{ALL}'"
    if graph.recipe.every and span.until:  # later windows hold its records too, but lie in its future
        last_end = f"SELECT min(ends_at) FROM {graph.snapshots} WHERE ends_at > {constant(span.until)}"
        query += f" AND ends_at <= coalesce(({last_end}), ends_at)"
    return [label for (label,) in cursor.execute(f"{query} ORDER BY position").fetchall()]


def _of_records(cursor: Cursor, graph: StoredGraph, span: Span | None) -> list[object]:
    if not graph.has(cursor, "records"):
        return []
    columns = column_types(cursor, graph.records)
    of_rows = scalar(cursor, f"SELECT {checksum(columns)} FROM {graph.counted_records(cursor, ALL, span)}")
    return [columns, of_rows, graph.recipe.shape()]


def _columns_read(
    cursor: Cursor, table: str, keys: list[str], among: Callable[[list[str]], list[str]]
) -> dict[str, str]:
    types = {name.lower(): kind for name, kind in column_types(cursor, table).items()}
    return {name: types.get(name, "VARCHAR") for name in [*keys, *among([*types])]}
