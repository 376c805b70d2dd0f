"""Edges' weights as lengths, and as they are shown in results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from graphdb.api import Graph, Ints
from graphdb.procedures.common.spectrum import without_zero_weights

WeightMeaning = Literal["strength", "distance"]
_LONGEST = 1e280  # so that no sum of lengths overflows


def with_lengths(graph: Graph, weight_as: str) -> Graph:
    """Return the graph with lengths as its weights. An edge of strength 0 is left out."""
    if graph.weights is None:
        return graph
    if weight_as == "distance":
        graph.refuse_weights(graph.weights > _LONGEST, f"a distance must be below {_LONGEST:g}")
        return graph
    if "lengths" in graph.memo:
        return graph.memo["lengths"]
    is_faint = (graph.weights > 0) & (graph.weights < 1 / _LONGEST)
    graph.refuse_weights(is_faint, f"a strength must be 0 or above {1 / _LONGEST:g}")
    linked = without_zero_weights(graph)
    return graph.memo.setdefault("lengths", linked.with_weights(1 / linked.weights_or_ones()))


def stored_weight(arguments: Mapping[str, Any]) -> list[str]:
    """Return the further columns that `shown_weights` needs. Pass it as `reads` to a procedure that calls that."""
    return [] if arguments["weight"] else ["weight"]


def shown_weights(graph: Graph, edges: Ints) -> Any:
    """Return the edges' weights for a result: those that the `weight` option chose, else the stored ones, else 1."""
    if graph.weights is not None:
        return graph.weights[edges]
    stored = graph.edge_columns.get("weight")
    if stored is None or stored.type != "double":
        return np.ones(len(edges))
    if stored.null_count:
        return stored.take(edges).to_numpy(zero_copy_only=False)
    return np.frombuffer(stored.buffers()[1], np.float64, len(stored), 8 * stored.offset)[edges]
