"""Degree and components."""

from __future__ import annotations

from typing import Literal

import numpy as np

from graphdb.api import BOTH_BACKENDS, Context, Graph, Memory, Rows, procedure
from graphdb.procedures.scores import by_graph_tool


@procedure("node, score: DOUBLE", weights="any", memory=Memory(per_edge=8, per_node=24), backends=BOTH_BACKENDS)
def degree(graph: Graph, context: Context, direction: Literal["all", "in", "out"] = "all") -> Rows:
    """Who has the most partners: the number of edges at each node or, with `weight`, their total weight.

    Args:
        direction: Which edges of a directed graph count.

    Example:
        SELECT node, score FROM degree('karate') ORDER BY score DESC LIMIT 3
    """
    if context.uses_graph_tool:
        totals = by_graph_tool.degree(graph, direction)
    else:
        totals = graph.degrees(direction, True)
    return {"node": np.arange(graph.n), "score": totals.astype(float)}


@procedure(
    "node, component: BIGINT", weights="ignored", memory=Memory(per_edge=27, per_node=16), backends=BOTH_BACKENDS
)
def components(graph: Graph, context: Context, strong: bool = False) -> Rows:
    """The separate pieces of the network, between which no edge runs.

    Each node gets the number of its piece, or component, from 1, largest first.

    Args:
        strong: Follow directions: every member must reach every other.

    Example:
        SELECT component, count(*) AS nodes FROM components('network') GROUP BY component ORDER BY component LIMIT 3
    """
    numbers = by_graph_tool.components(graph, strong) if context.uses_graph_tool else graph.components(strong)
    return {"node": np.arange(graph.n), "component": numbers + 1}
