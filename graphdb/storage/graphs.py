"""From tables to the in-memory graph."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from graphdb.graph.graph import Graph, split_keys
from graphdb.runtime.errors import GraphDBError, LimitError, UsageError, closest, listing, suggest
from graphdb.storage.catalog import column_types, in_stored_order, is_numeric, require_graph, snapshot_relations
from graphdb.storage.connection import Cursor, registered
from graphdb.storage.names import ALL, graph_table, literal, node_order, quote

MAX_LAYERS = 1000
MAX_DEGREE = "max_degree"
_SUMMED = ("weight", "count", "share")


@dataclass(frozen=True)
class View:
    """How a procedure wants to see the stored edges."""

    directed: bool
    weight: str | None = None
    largest_component: bool = False
    columns: tuple[str, ...] = ()
    """Edge and node columns to load, in lower case; '*' is all of them."""
    layer: str | None = None

    def wants(self, column: str) -> bool:
        name = column.lower()
        return any(one in self.columns for one in ("*", name, f"source.{name}", f"target.{name}", f"same.{name}"))

    def count_read(self, edge_columns: Iterable[str]) -> int:
        attributes = {name.lower() for name in edge_columns} - {"snapshot", "source", "target"}
        return sum(self.wants(name) or name == (self.weight or "").lower() for name in attributes)


def load_snapshot(cursor: Cursor, graph: str, snapshot: str, view: View) -> Graph:
    edges, further_nodes = snapshot_relations(graph, snapshot)
    info = require_graph(cursor, graph)
    wants_share = view.wants("share") or (view.weight or "").lower() == "share"
    if snapshot == ALL and wants_share and info.settings.get("has_share") and "share" in column_types(cursor, edges):
        # Shares of single snapshots do not add up to shares of the whole.
        several = f"(SELECT bool_or(snapshot <> '{ALL}') FROM {edges})"
        income = "CASE WHEN min(weight) OVER payee >= 0 THEN nullif(fsum(weight) OVER payee, 0) END"
        edges = f"(SELECT * REPLACE (if({several}, weight / {income}, share) AS share) FROM {edges} WINDOW payee AS (PARTITION BY target))"
    return load_graph(cursor, edges, view, further_nodes, graph_table(graph, "nodes"))


def load_graph(
    cursor: Cursor, edges: str, view: View, further_nodes: str | None = None, node_table: str | None = None
) -> Graph:
    """Build a graph from a relation with `source` and `target`. Nothing in it depends on the order of the rows."""
    names = node_names(cursor, edges, further_nodes)
    graph = _on_nodes(cursor, names, edges, view, node_table)
    if view.largest_component and graph.n:
        graph = graph.keep_nodes(graph.components() == 0)
    layers = {
        label: _weighted(_on_nodes(cursor, graph.names, rows, replace(view, columns=()), None), view)
        for label, rows in (_layers(cursor, edges, view.layer) if view.layer else {}).items()
    }
    return replace(_weighted(graph, view), layers=layers)


def _layers(cursor: Cursor, edges: str, column: str) -> dict[str, str]:
    known = column_types(cursor, edges)
    if column not in map(str.lower, known):
        raise UsageError(f"There is no edge column {column!r} to take layers from; {suggest(column, known)}")
    labels = [
        label
        for (label,) in cursor.execute(
            f"SELECT DISTINCT {quote(column)}::VARCHAR FROM {edges} LIMIT {MAX_LAYERS + 1}"
        ).fetchall()
    ]
    if len(labels) > MAX_LAYERS:
        raise LimitError(f"{column} makes over {MAX_LAYERS:,} layers; group its values first.")
    if None in labels:
        raise GraphDBError(
            f"Some edges have no {column}, as happens where a pair's rows differ in it; pass the records as a subquery, "
            "or use `graphdb ingest --snapshot-column`."
        )
    return {
        label: f"(FROM {edges} WHERE {quote(column)}::VARCHAR = {literal(label)})"
        for label in in_stored_order(cursor, None, labels)
    }


def _on_nodes(cursor: Cursor, names: pa.Array, edges: str, view: View, node_table: str | None) -> Graph:
    types = column_types(cursor, edges)
    attributes = [name for name in types if name.lower() not in ("snapshot", "source", "target")]
    weight = weight_column(view.weight, {name: types[name] for name in attributes})
    loaded = [name for name in attributes if name == weight or view.wants(name)]
    with registered(cursor, pa.table({"node": names, "id": np.arange(len(names))})) as ids:
        key = "s.id << 32 | t.id" if view.directed else "least(s.id, t.id) << 32 | greatest(s.id, t.id)"
        values = "".join(f", {_as_value('e', name, types[name])}" for name in loaded)
        rows = cursor.sql(
            f"""SELECT {key}{values} FROM {edges} e
                JOIN {ids} s ON s.node = e.source::VARCHAR JOIN {ids} t ON t.node = e.target::VARCHAR
                WHERE s.id <> t.id ORDER BY ALL"""
        ).to_arrow_table()
        node_columns = _node_columns(cursor, node_table, ids, view) if node_table else {}
    given = dict(zip(loaded, (column.combine_chunks() for column in rows.columns[1:]), strict=True))
    keys = rows.column(0).to_numpy()
    del rows
    repeats = keys[1:] == keys[:-1]
    firsts = np.flatnonzero(np.concatenate([[True], ~repeats])) if repeats.any() else None
    columns = {
        name: _merge(given[name], firsts, name.lower() in _SUMMED) if name in given and view.wants(name) else None
        for name in attributes
    }
    weights = np.array(_merge(given[weight], firsts, True).to_numpy(zero_copy_only=False)) if weight else None
    return Graph(
        names, *split_keys(keys if firsts is None else keys[firsts]), view.directed, weights, columns, node_columns
    )


def _weighted(graph: Graph, view: View) -> Graph:
    if view.weight and graph.weights is None:
        degrees = graph.degrees().astype(float)
        graph = replace(graph, weights=np.maximum(degrees[graph.source], degrees[graph.target]))
    if graph.weights is not None:
        graph.refuse_weights(~np.isfinite(graph.weights), "a weighted run needs a number on every edge")
    return graph


def weight_column(weight: str | None, types: dict[str, str]) -> str | None:
    if weight is None or weight.lower() == MAX_DEGREE:
        return None
    numeric = [name for name in types if is_numeric(types[name])]
    for name in types:
        if name.lower() == weight.lower():
            if name in numeric:
                return name
            raise UsageError(f"The edge column {name!r} holds {types[name]}, not numbers; weight by another column.")
    choices = [*numeric, MAX_DEGREE]
    guess = closest(weight, choices, cutoff=0.8)
    advice = (
        f"did you mean {guess!r}?" if guess else f"choose from {listing(choices)} (ingest stores amounts as 'weight')."
    )
    raise UsageError(f"There is no edge column {weight!r} to weight by; {advice}")


def node_names(cursor: Cursor, edges: str, further_nodes: str | None) -> pa.Array:
    ends = f"SELECT source::VARCHAR AS node FROM {edges} UNION SELECT target::VARCHAR FROM {edges}"
    further = f"UNION SELECT node FROM {further_nodes} WHERE node IS NOT NULL" if further_nodes else ""
    query = f"SELECT node FROM ({ends} {further}) ORDER BY {node_order('node')}"
    names = cursor.sql(query).to_arrow_table().column(0).combine_chunks()
    if names.null_count:
        raise GraphDBError("An edge has NULL as its source or target; delete such rows or filter them out.")
    return names


def _node_columns(cursor: Cursor, table: str, ids: str, view: View) -> dict[str, pa.Array | None]:
    types = {name: kind for name, kind in column_types(cursor, table).items() if name != "node"}
    columns: dict[str, pa.Array | None] = dict.fromkeys(types)
    if wanted := [name for name in types if view.wants(name)]:
        values = ", ".join(f"min({_as_value('n', name, types[name])})" for name in wanted)
        query = f"SELECT {values} FROM {ids} i LEFT JOIN {table} n USING (node) GROUP BY i.id ORDER BY i.id"
        rows = cursor.sql(query).to_arrow_table()
        columns.update(zip(wanted, (column.combine_chunks() for column in rows.columns), strict=True))
    return columns


def _as_value(alias: str, column: str, kind: str) -> str:
    """Procedures see two kinds of column: numbers and text. A date is a number of years."""
    if kind == "DATE" or kind.startswith("TIMESTAMP"):
        return f"1970 + epoch({alias}.{quote(column)}) / 31556952"
    return f"{alias}.{quote(column)}::{'DOUBLE' if is_numeric(kind) else 'VARCHAR'}"


def _merge(values: pa.Array, firsts: Any, summed: bool) -> pa.Array:
    """One value for each run of rows with the same pair: the sum or mean of numbers, the first of texts."""
    if firsts is None:
        return values
    if not pa.types.is_floating(values.type):
        return values.take(firsts)
    totals = np.add.reduceat(values.to_numpy(zero_copy_only=False), firsts)
    return pa.array(totals if summed else totals / np.diff(firsts, append=len(values)), from_pandas=True)
