"""Embeds categorical attributes in a plain graph (Wang et al. 2020, section 3.3).

Every edge becomes a node between its ends. Every attribute value becomes a node, joined both ways to its holders.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphdb.api import Graph, Ints, UsageError, suggest
from graphdb.procedures.audit.network import AuditedGraph, Links, sorted_graph


def embed(graph: Graph, attributes: list[str]) -> AuditedGraph:
    """Return the graph to rank, whose nodes are the user's nodes, then the edges, then the attributes' values."""
    n = graph.n
    m = graph.m
    ends = graph.names.take(graph.source), graph.names.take(graph.target)
    names = [graph.names, pc.binary_join_element_wise(*ends, " → " if graph.directed else " – ")]
    kinds = ["node"] * n + ["edge"] * m
    holders = [np.zeros(0, int)]
    values = [np.zeros(0, int)]
    for name, column, of_edges in _columns(graph, attributes):
        labels, rows, codes = _categories(name, column)
        holders.append(rows + n if of_edges else rows)
        values.append(codes + len(kinds))
        names.append(labels)
        kinds += ["edge_attribute" if of_edges else "node_attribute"] * len(labels)
    holder = np.concatenate(holders)
    value = np.concatenate(values)
    middle = n + np.arange(m)
    held = m + np.arange(len(holder))
    parts = [(graph.source, middle, np.arange(m)), (middle, graph.target, np.arange(m)), (holder, value, held)]
    if graph.directed:
        parts.append((value, holder, held))
    source, target, link = map(np.concatenate, zip(*parts, strict=True))
    weights = np.concatenate([graph.weights_or_ones(), np.ones(len(holder))])[link]
    embedded, order = sorted_graph(len(kinds), source, target, weights, graph.directed)
    name_of = pa.concat_arrays(names)
    kind_of = pa.array(kinds)
    columns = {
        "kind": kind_of.take(np.concatenate([middle, value])),
        "source": name_of.take(np.concatenate([graph.source, holder])),
        "target": name_of.take(np.concatenate([graph.target, value])),
    }
    original = np.concatenate([np.arange(n), np.full(len(kinds) - n, -1)])
    return AuditedGraph(embedded, original, {"kind": kind_of, "node": name_of}, Links(columns, link[order]))


def _columns(graph: Graph, attributes: list[str]) -> Iterator[tuple[str, pa.Array, bool]]:
    """Yield the name and values of each wanted column, and whether it belongs to the edges."""
    wanted = {name.lower() for name in attributes}
    known = [*graph.node_columns, *graph.edge_columns]
    for name in sorted(wanted - {"*", *map(str.lower, known)}):
        raise UsageError(f"The graph has no node or edge column {name!r}; {suggest(name, known)}")
    yield from ((name, column, False) for name, column in graph.node_columns.items() if wanted & {"*", name.lower()})
    yield from ((name, column, True) for name, column in graph.edge_columns.items() if name.lower() in wanted)


def _categories(name: str, column: pa.Array) -> tuple[pa.Array, Ints, Ints]:
    """Return the names of a column's values, the rows that have a value, and each such row's value number.

    A column of 0 and 1 is one attribute, held by the 1s.
    """
    levels = column.drop_null().unique().sort()
    if pa.types.is_floating(levels.type) and set(levels.to_pylist()) <= {0, 1}:
        rows = np.flatnonzero(column.fill_null(0).to_numpy())
        return pa.array(([name] if len(rows) else []), pa.string()), rows, np.zeros(len(rows), int)
    codes = pc.index_in(column, value_set=levels).fill_null(-1).to_numpy()
    return (
        pc.binary_join_element_wise(name, levels.cast(pa.string()), " = "),
        np.flatnonzero(codes >= 0),
        codes[codes >= 0],
    )
