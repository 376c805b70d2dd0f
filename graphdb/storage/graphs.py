"""From tables to the in-memory graph."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from graphdb.graph.graph import Graph, split_keys
from graphdb.runtime.errors import GraphDBError, LimitError, UsageError, closest, listing, suggest
from graphdb.storage.catalog import in_stored_order, require_graph
from graphdb.storage.connection import Cursor, registered, scalar
from graphdb.storage.edges import KEYS, merge_rules, with_shares
from graphdb.storage.names import ALL, literal, node_order, quote
from graphdb.storage.span import Span
from graphdb.storage.stored_graph import Inputs, StoredGraph
from graphdb.storage.tables import column_types, is_numeric

MAX_LAYERS = 1000
MAX_DEGREE = "max_degree"
_REDUCERS: dict[str, Any] = {"sum": np.add, "min": np.minimum, "max": np.maximum}


@dataclass(frozen=True)
class View:
    """How a procedure wants to see the stored edges."""

    directed: bool
    weight: str | None = None
    largest_component: bool = False
    columns: tuple[str, ...] = ()
    """Edge and node columns to load, in lower case; '*' is all of them."""
    layer: str | None = None
    merge_weights: str = "sum"
    """How the stored weights of one pair become one, as those of several snapshots or of opposite edges do."""

    def wants(self, column: str) -> bool:
        """Tell whether a column is to be loaded into the graph."""
        name = column.lower()
        return any(one in self.columns for one in ("*", name, f"source.{name}", f"target.{name}", f"same.{name}"))

    def reads(self, column: str) -> bool:
        """Tell whether an edge column is needed, as a column, as the weight or as the layer."""
        return self.wants(column) or column.lower() in ((self.weight or "").lower(), self.layer)

    def count_read(self, edge_columns: Iterable[str]) -> int:
        """Count the edge columns that are loaded, the weight among them."""
        attributes = {name.lower() for name in edge_columns} - set(KEYS)
        return sum(self.wants(name) or name == (self.weight or "").lower() for name in attributes)

    def rule_for(self, column: str) -> str | None:
        """Return how a column merges, or None if it is an attribute."""
        return (merge_rules(self.merge_weights) | {"share": "sum"}).get(column.lower())


def load_snapshot(
    cursor: Cursor, graph: str, snapshot: str, view: View, span: Span | None = None, labels: Iterable[str] = ()
) -> Graph:
    """Build a snapshot, all merged, or the part of either in a span. A span's layers are its parts in `labels`."""
    stored = require_graph(cursor, graph)
    view = replace(view, merge_weights=stored.recipe.merge_weights)
    with ExitStack() as stack:
        if span:
            edges = stack.enter_context(_computed_once(cursor, stored.span_edges(cursor, span, snapshot), view))
        elif snapshot == ALL:
            edges = stack.enter_context(_all_merged(cursor, stored, view))
        else:
            edges = stored.edges_in(snapshot)
        layered = edges
        if view.layer == "snapshot" and snapshot == ALL:
            layered = _by_snapshot(cursor, stored, span, labels)
        return load_graph(cursor, edges, view, stored.further_nodes(cursor, snapshot, span), stored.nodes, layered)


@contextmanager
def _all_merged(cursor: Cursor, graph: StoredGraph, view: View) -> Iterator[str]:
    """Yield rows in which each record counts once. A pair may have several, which the building of the graph merges."""
    columns = column_types(cursor, graph.edges)
    read = Inputs(tuple(name.lower() for name in columns if view.reads(name)))
    with ExitStack() as stack:
        edges = graph.edges
        if graph.merges_by_records(read, columns):
            edges = stack.enter_context(_computed_once(cursor, graph.summable_edges(cursor, view.weight), view))
        has_share = graph.recipe.has_share and "share" in columns and view.reads("share")
        if has_share and scalar(cursor, f"SELECT bool_or(snapshot <> '{ALL}') FROM {graph.edges}"):
            # Shares of single snapshots do not add up to shares of the whole, so a pair's first row gets that.
            shares = with_shares(graph.merged_edges(cursor, edges))
            share = "if(row_number() OVER (PARTITION BY source, target) = 1, s.share, 0 * s.share) AS share"
            edges = f"(SELECT e.* REPLACE ({share}) FROM {edges} e LEFT JOIN {shares} s USING (source, target))"
        yield edges


def _by_snapshot(cursor: Cursor, graph: StoredGraph, span: Span | None, labels: Iterable[str]) -> str:
    if not span:
        return graph.edges
    parts = [f"FROM {graph.span_edges(cursor, span, label)}" for label in [*labels] or [ALL]]
    return f"({' UNION ALL '.join(parts)})"


@contextmanager
def _computed_once(cursor: Cursor, edges: str, view: View) -> Iterator[str]:
    """Yield the same edges from memory, since a build reads them several times. Columns that it does not need are NULL."""
    columns = column_types(cursor, edges)
    kept = [name for name in columns if name in (*KEYS, "weight") or view.reads(name)]
    rows = cursor.sql(f"SELECT {', '.join(map(quote, kept))} FROM {edges}").to_arrow_table()
    values = [f"{quote(name) if name in kept else 'NULL'}::{kind} AS {quote(name)}" for name, kind in columns.items()]
    with registered(cursor, rows) as name:
        yield f"(SELECT {', '.join(values)} FROM {name})"


def load_graph(
    cursor: Cursor,
    edges: str,
    view: View,
    further_nodes: str | None = None,
    node_table: str | None = None,
    layered: str | None = None,
) -> Graph:
    """Build a graph from a relation with `source` and `target`. Nothing in it depends on the order of the rows.

    Its layers come from `layered`, or else from the same edges.
    """
    names = node_names(cursor, edges, further_nodes)
    graph = _on_nodes(cursor, names, edges, view, node_table)
    if view.largest_component and graph.n:
        graph = graph.keep_nodes(graph.components() == 0)
    layers = {
        label: _weighted(_on_nodes(cursor, graph.names, rows, replace(view, columns=()), None), view)
        for label, rows in (_layers(cursor, layered or edges, view.layer) if view.layer else {}).items()
    }
    return replace(_weighted(graph, view), layers=layers)


def count_summed_edges(cursor: Cursor, edges: str, view: View, by_count: bool) -> int:
    """Count the pairs whose weight is a sum: of several rows here or, `by_count`, of several rows at ingest."""
    if not view.weight or view.weight.lower() == MAX_DEGREE:
        return 0
    pair = "source, target" if view.directed else "least(source, target), greatest(source, target)"
    rows = "sum(count)" if by_count and "count" in column_types(cursor, edges) else "count(*)"
    summed = f"SELECT 1 FROM {edges} WHERE source <> target GROUP BY {pair} HAVING {rows} > 1"
    return int(scalar(cursor, f"SELECT count(*) FROM ({summed})"))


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
    attributes = [name for name in types if name.lower() not in KEYS]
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
        name: _merge(given[name], firsts, view.rule_for(name)) if name in given and view.wants(name) else None
        for name in attributes
    }
    weights = None
    if weight:
        weights = np.array(_merge(given[weight], firsts, view.rule_for(weight) or "sum").to_numpy(zero_copy_only=False))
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
    """Return the column that the option `weight` names, or None if it names none. Refuse one that holds no numbers."""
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
    if guess:
        advice = f"did you mean {guess!r}?"
    else:
        advice = f"choose from {listing(choices)} (ingest stores amounts as 'weight')."
    raise UsageError(f"There is no edge column {weight!r} to weight by; {advice}")


def node_names(cursor: Cursor, edges: str, further_nodes: str | None) -> pa.Array:
    """Return the ids of the edges' ends and of the further nodes, in the order that numbers them."""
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
    """Return SQL for a column as procedures see it, which is as numbers or as text. A date is a number of years."""
    if kind == "DATE" or kind.startswith("TIMESTAMP"):
        return f"1970 + epoch({alias}.{quote(column)}) / 31556952"
    return f"{alias}.{quote(column)}::{'DOUBLE' if is_numeric(kind) else 'VARCHAR'}"


def _merge(values: pa.Array, firsts: Any, rule: str | None) -> pa.Array:
    """Give one value for each run of rows with the same pair. Without a rule, it is the mean, or the first of texts."""
    if firsts is None:
        return values
    if not pa.types.is_floating(values.type):
        return values.take(firsts)
    merged = _REDUCERS[rule or "sum"].reduceat(values.to_numpy(zero_copy_only=False), firsts)
    return pa.array(merged if rule else merged / np.diff(firsts, append=len(values)), from_pandas=True)
