"""The attributes of arcs, by the names that users give them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphdb.api import Context, Graph, UsageError, suggest
from graphdb.procedures.common.arcs import arcs_of, shares
from graphdb.procedures.common.sets import common_counts
from graphdb.procedures.communities.given import given_or_default

SAME_COMMUNITY = "same_community"


@dataclass(frozen=True)
class Attributes:
    graph: Graph
    context: Context
    communities: pa.Table | None

    def values(self, name: str) -> pa.Array:
        """A number or text for each arc. A node column without `source.`, `target.` or `same.` is the target's."""
        graph, arcs = self.graph, arcs_of(self.graph)
        of_edges, of_nodes = ({column.lower() for column in one} for one in (graph.edge_columns, graph.node_columns))
        end, _, column = name.partition(".")
        if name in of_edges:
            return graph.edge_column(name).take(arcs.edge)
        if name in of_nodes:
            return graph.node_column(name).take(arcs.target)
        if column and end in ("source", "target", "same"):
            first, second = (graph.node_column(column).take(nodes) for nodes in (arcs.source, arcs.target))
            return pc.equal(first, second).cast(pa.float64()) if end == "same" else first if end == "source" else second
        if name == "share":
            amounts = (
                graph.edge_column("weight").to_numpy(zero_copy_only=False) if "weight" in of_edges else np.ones(graph.m)
            )
            return pa.array(shares(graph, amounts), from_pandas=True)
        if name == SAME_COMMUNITY:
            memberships = given_or_default(graph.with_weights(None), self.context, self.communities).sets.transposed(
                graph.n
            )
            return pa.array((common_counts(*memberships, *memberships, arcs.source, arcs.target) > 0).astype(float))
        known = [*sorted(of_edges | {"share"}), SAME_COMMUNITY, *(f"target.{column}" for column in sorted(of_nodes))]
        raise UsageError(f"There is no feature {name!r}; {suggest(name, [*known, *of_nodes])}")
