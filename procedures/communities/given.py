"""Communities that the user gives as a subquery."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphdb.api import Context, Graph, GraphDBError, Ints, UsageError
from graphdb.procedures.common.sets import Sets
from graphdb.procedures.communities.detection import Detector, note_if_most_are_left_out


class Cover(NamedTuple):
    """Communities over a graph's nodes, with their ids and a mask of the hubs."""

    sets: Sets
    ids: pa.Array
    is_hub: Any


def detected(graph: Graph, context: Context, detector: Detector, start: Ints | None = None) -> Cover:
    """Detect the graph's communities, and number them from 1."""
    found, is_hub = detector.detect(graph, context, start)
    note_if_most_are_left_out(found, graph.n, context)
    return Cover(found, pa.array(np.arange(1, found.total + 1)), is_hub)


def given(graph: Graph, context: Context, rows: pa.Table, argument: str) -> Cover:
    """Read communities from rows of (community, node), and `is_hub` if present. Messages name them as `argument`."""
    rows = rows.rename_columns([name.lower() for name in rows.column_names])
    if "node" not in rows.column_names or not ("community" in rows.column_names or rows.num_columns == 2):
        raise UsageError(
            f"{argument} needs the columns community and node, but has {rows.column_names}; rename them with AS."
        )
    labels = rows["community"] if "community" in rows.column_names else rows.drop_columns("node").column(0)
    nodes = graph.numbers(rows["node"].cast(pa.string()))
    if len(nodes) and nodes.max() < 0:
        raise GraphDBError(
            f"No node of {argument} is in the graph (such as {rows['node'][0].as_py()!r}); check its ids."
        )
    if np.any(nodes < 0):
        context.note(f"{argument} has nodes that are not in the graph; they are left out.")
    usable = (nodes >= 0) & np.array(labels.is_valid(), bool)
    labels = labels.filter(usable).combine_chunks()
    nodes = nodes[usable]
    ids = labels.unique().sort()
    is_hub = np.zeros(graph.n, bool)
    if "is_hub" in rows.column_names:
        is_hub[nodes] = np.array(rows["is_hub"].cast(pa.bool_()).fill_null(False), bool)[usable]
    return Cover(Sets.of_pairs(len(ids), pc.index_in(labels, value_set=ids).to_numpy(), nodes), ids, is_hub)


def given_or_default(graph: Graph, context: Context, rows: pa.Table | None) -> Cover:
    """Return the communities in `rows` or, without any, those that hub percolation finds by default."""
    return detected(graph, context, Detector()) if rows is None else given(graph, context, rows, "communities")
