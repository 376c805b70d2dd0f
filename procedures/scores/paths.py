"""Scores from shortest paths, computed by graph-tool a few sources at a time."""

from __future__ import annotations

from typing import Literal

import numpy as np

from graphdb.api import Context, Count, Graph, Memory, Rows, graph_tool, procedure
from graphdb.procedures.common.sampling import chunk_size
from graphdb.procedures.common.spectrum import without_zero_weights

WeightMeaning = Literal["strength", "distance"]
_VISITS_PER_TASK = 5e6


@procedure("node, score", memory=Memory(per_edge=60, per_node=160, thread_per_edge=8, thread_per_node=75))
def betweenness(
    graph: Graph,
    context: Context,
    samples: Count | None = None,
    normalized: bool = True,
    weight_as: WeightMeaning = "strength",
) -> Rows:
    """The share of shortest paths between other nodes that pass through each node. Needs graph-tool.

    The exact score takes one search from every node. With `samples`, searches from that many random nodes give an
    unbiased estimate. (Brandes 2001; Brandes and Pich 2007)

    Args:
        samples: The number of nodes to search from. Omitted: all.
        normalized: Divide by the number of pairs of other nodes.
        weight_as: 'strength': an edge's length is 1 / weight, and weight 0 is no edge. 'distance': it is the weight.

    Example:
        SELECT node, score FROM betweenness('karate') ORDER BY score DESC LIMIT 3
    """
    graph_tool.module(purpose="betweenness")
    graph, n = _with_lengths(graph, weight_as), graph.n
    pivots = np.arange(n) if samples is None or samples >= n else np.sort(context.random().choice(n, samples, False))
    size = chunk_size(graph, len(pivots), _VISITS_PER_TASK)
    batches = [pivots[i : i + size] for i in range(0, len(pivots), size)]
    scores = sum(context.map("betweenness", _dependencies, batches, graph)) * (n / len(pivots))
    pairs = (n - 1) * (n - 2) / (1 if graph.directed else 2)
    return {"node": np.arange(n), "score": scores / pairs if normalized and pairs else scores}


@procedure("node, score", memory=Memory(per_edge=50, per_node=100, thread_per_node=24))
def closeness(
    graph: Graph,
    context: Context,
    variant: Literal["wasserman_faust", "reachable", "harmonic"] = "wasserman_faust",
    direction: Literal["out", "in"] = "out",
    weight_as: WeightMeaning = "strength",
) -> Rows:
    """How near each node is to the others. A node that reaches none scores 0. Needs graph-tool.

    Args:
        variant: 'reachable': 1 / the mean distance to the nodes reached. 'wasserman_faust': that, times the share of
            other nodes reached, so that small components do not win. 'harmonic': the mean of 1 / distance.
        direction: Distances from the node ('out') or to it ('in').
        weight_as: 'strength': an edge's length is 1 / weight, and weight 0 is no edge. 'distance': it is the weight.

    Example:
        SELECT node, score FROM closeness('karate', variant := 'harmonic') ORDER BY score DESC LIMIT 3
    """
    graph_tool.module(purpose="closeness")
    graph = _with_lengths(graph, weight_as)
    if direction == "in" and graph.directed:
        graph = Graph.from_edges(graph.names, graph.target, graph.source, graph.weights, directed=True)
    size = chunk_size(graph, graph.n, _VISITS_PER_TASK)
    reached, total, inverse = np.hstack(list(context.map_ranges("closeness", _distance_sums, graph.n, size, graph)))
    others = max(graph.n - 1, 1)
    scores = inverse / others if variant == "harmonic" else reached / np.where(reached, total, 1)
    return {"node": np.arange(graph.n), "score": scores * reached / others if variant == "wasserman_faust" else scores}


def _with_lengths(graph: Graph, weight_as: str) -> Graph:
    if graph.weights is None:
        return graph
    if weight_as == "distance":
        graph.refuse_weights(graph.weights == 0, "a distance must be above 0")
        return graph
    graph = without_zero_weights(graph)
    return graph.with_weights(1 / graph.weights_or_ones())


def _dependencies(graph: Graph, pivots: np.ndarray) -> np.ndarray:
    converted, lengths = graph_tool.convert(graph)
    scores, _ = graph_tool.module("centrality").betweenness(converted, pivots=pivots, weight=lengths, norm=False)
    return np.array(scores.a)


def _distance_sums(graph: Graph, nodes: tuple[int, int]) -> np.ndarray:
    converted, lengths = graph_tool.convert(graph)
    search = graph_tool.module("topology").shortest_distance
    unreached = graph.n if lengths is None else np.finfo(float).max
    sums = []
    for node in range(*nodes):
        found = search(converted, converted.vertex(node), weights=lengths)
        distances = found.a[(found.a > 0) & (found.a < unreached)].astype(float)
        sums.append((len(distances), distances.sum(), (1 / distances).sum()))
    return np.array(sums).T
