"""Degree and components."""

from __future__ import annotations

from typing import Literal

import numpy as np

from graphdb.api import Graph, Memory, Rows, graph_tool, number_by_size, procedure


@procedure("node, score", weights="any", memory=Memory(per_edge=8, per_node=24))
def degree(graph: Graph, direction: Literal["all", "in", "out"] = "all") -> Rows:
    """The number of edges at each node or, with `weight`, their total weight.

    Args:
        direction: Which edges of a directed graph count.

    Example:
        SELECT node, score FROM degree('karate') ORDER BY score DESC LIMIT 3
    """
    return {"node": np.arange(graph.n), "score": graph.degrees(direction, weighted=True).astype(float)}


@procedure("node, component", weights="ignored", memory=Memory(per_edge=27, per_node=16))
def components(graph: Graph, strong: bool = False) -> Rows:
    """Connected components, numbered from 1 by falling size.

    Args:
        strong: Follow directions, so that every node of a component reaches every other.

    Example:
        SELECT component, count(*) AS nodes FROM components('karate') GROUP BY component
    """
    if graph_tool.suits(graph):
        converted, _ = graph_tool.convert(graph)
        labels, _ = graph_tool.module("topology").label_components(converted, directed=strong and graph.directed)
        numbers = number_by_size(np.array(labels.a))
    else:
        numbers = graph.components(strong)
    return {"node": np.arange(graph.n), "component": numbers + 1}
