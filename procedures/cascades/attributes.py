"""The attributes of arcs and nodes, by the names that users give them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphdb.api import Context, Graph, GraphDBError, UndefinedError, UsageError, suggest
from graphdb.procedures.common.arcs import arcs_of, shares
from graphdb.procedures.common.sets import common_counts
from graphdb.procedures.communities.given import given_or_default

SAME_COMMUNITY = "same_community"
_YEAR = 31_556_952e6  # microseconds


@dataclass(frozen=True)
class Attributes:
    """Looks up the features of a graph's arcs by name, and remembers them."""

    graph: Graph
    context: Context
    communities: pa.Table | None
    _known: dict[str, pa.Array] = field(default_factory=dict, init=False, repr=False)

    def values(self, name: str) -> pa.Array:
        """Return a number or text for each arc.

        A node column without `source.`, `target.` or `same.` is the target's.
        """
        if name not in self._known:
            self._known[name] = self._find(name)
        return self._known[name]

    def _find(self, name: str) -> pa.Array:
        graph = self.graph
        arcs = arcs_of(self.graph)
        of_edges, of_nodes = ({column.lower() for column in one} for one in (graph.edge_columns, graph.node_columns))
        end, _, column = name.partition(".")
        if name in of_edges:
            return graph.edge_column(name).take(arcs.edge)
        if name in of_nodes:
            return graph.node_column(name).take(arcs.target)
        if column and end in ("source", "target", "same"):
            first, second = (graph.node_column(column).take(nodes) for nodes in (arcs.source, arcs.target))
            if end == "same":
                return pc.equal(first, second).cast(pa.float64())
            return first if end == "source" else second
        if name == "share":
            if "weight" in of_edges:
                amounts = graph.edge_column("weight").to_numpy(zero_copy_only=False)
            else:
                amounts = np.ones(graph.m)
            return pa.array(shares(graph, amounts), from_pandas=True)
        if name == SAME_COMMUNITY:
            cover = given_or_default(graph.with_weights(None), self.context, self.communities)
            memberships = cover.sets.transposed(graph.n)
            return pa.array((common_counts(*memberships, *memberships, arcs.source, arcs.target) > 0).astype(float))
        known = [*sorted(of_edges | {"share"}), SAME_COMMUNITY, *(f"target.{column}" for column in sorted(of_nodes))]
        raise UsageError(f"There is no feature {name!r}; {suggest(name, [*known, *of_nodes])}")


def node_values(graph: Graph, name: str) -> pa.Array:
    """Return a node column that the prior needs, or raise a UsageError that says how to supply it."""
    known = [column.lower() for column in graph.node_columns]
    if name not in known:
        if known:
            advice = suggest(name, known)
        else:
            advice = "load node columns with `graphdb ingest --nodes`, or pass node_data."
        raise UsageError(f"The prior needs {name!r}, which is no column of the nodes or of node_data; {advice}")
    return graph.node_column(name)


def with_node_data(graph: Graph, table: pa.Table | None) -> Graph:
    """Return the graph with the table's columns as node columns, in place of any that have the same names."""
    if table is None:
        return graph
    columns = {
        name.lower(): column.combine_chunks() for name, column in zip(table.column_names, table.columns, strict=True)
    }
    if "node" not in columns or len(columns) < 2 or pa.types.is_nested(columns["node"].type):
        raise UsageError("node_data needs a column of ids named node, and one for each feature; name them with AS.")
    numbers = graph.numbers(columns.pop("node").cast(pa.string()))
    rows = np.flatnonzero(numbers >= 0)
    if not len(rows):
        raise UndefinedError("node_data has no row for any node here; check its ids and its snapshots.")
    if (counts := np.bincount(numbers[rows])).max() > 1:
        raise GraphDBError(
            f"node_data has several rows for node {graph.name(int(counts.argmax()))!r}; "
            "group its rows by node, or tell them apart with a column named snapshot."
        )
    row_of = np.full(graph.n, -1)
    row_of[numbers[rows]] = rows
    places = pa.array(row_of, mask=row_of < 0)
    kept = {name: values for name, values in graph.node_columns.items() if name.lower() not in columns}
    added = {name: _number_or_text(name, values).take(places) for name, values in columns.items()}
    return replace(graph, node_columns=kept | added)


def _number_or_text(name: str, values: pa.Array) -> pa.Array:
    """Convert a column as the engine converts a stored one, so that a date becomes a number of years."""
    kind = values.type
    types = pa.types
    if types.is_date(kind) or types.is_timestamp(kind):
        moments = values.cast(pa.timestamp("us"), safe=False).cast(pa.int64()).cast(pa.float64(), safe=False)
        return pc.add(pc.divide(moments, _YEAR), 1970.0)
    is_number = types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind) or types.is_boolean(kind)
    try:
        return values.cast(pa.float64() if is_number else pa.string(), safe=False)
    except pa.ArrowException:
        raise UsageError(f"The column {name} of node_data holds {kind}; cast it to a number or text.") from None
