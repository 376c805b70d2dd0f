"""Scores from a node's near surroundings, and LeaderRank."""

from __future__ import annotations

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, Memory, Rows, kernel, procedure
from graphdb.procedures.common.solver import solve


@procedure("node, score: DOUBLE", weights="ignored", memory=Memory(per_edge=45, per_node=30, thread_per_node=8))
def localrank(graph: Graph, context: Context) -> Rows:
    """A quick guess at who spreads most, from how many nodes lie within a few steps.

    Semi-local centrality sums, over the node's two-step walks to any w, the number of nodes within two steps of w.
    Steps follow directions. (Chen et al. 2012)

    Example:
        SELECT node, score FROM localrank('karate') ORDER BY score DESC LIMIT 3
    """
    adjacency = graph.with_weights(None).matrix()
    return {"node": np.arange(graph.n), "score": adjacency @ (adjacency @ _surroundings(graph, context)[0])}


@procedure("node, score: DOUBLE", weights="ignored", memory=Memory(per_edge=65, per_node=40, thread_per_node=8))
def clusterrank(graph: Graph, context: Context) -> Rows:
    """A quick guess at who spreads most: nodes with many busy partners that are not linked to each other.

    The score is 10^−c times the sum of out-degree + 1 over the out-neighbours, whose density is c. (Chen et al. 2013)

    Example:
        SELECT node, score FROM clusterrank('karate') ORDER BY score DESC LIMIT 3
    """
    degree = graph.degrees("out")
    density = _surroundings(graph, context)[1] / np.maximum(degree * (degree - 1), 1)
    return {"node": np.arange(graph.n), "score": 10**-density * (graph.with_weights(None).matrix() @ (degree + 1))}


@procedure("node, score: DOUBLE", memory=Memory(per_edge=24, per_node=40))
def leaderrank(graph: Graph, context: Context) -> Rows:
    """Who leads a directed network: a ranking like PageRank's, with no setting to choose.

    In place of damping, the random walk has an extra node, joined to all by weight 1, whose score is finally shared out
    evenly. The mean score is 1. (Lü et al. 2011)

    Example:
        SELECT node, score FROM leaderrank('karate') ORDER BY score DESC LIMIT 3
    """
    start, senders, edges = graph.incoming
    ones = np.ones(graph.n)
    leaving = 1 / (graph.degrees("out", weighted=True) + 1)
    if graph.directed:  # the added node holds n, so that each node gets 1 from it
        visits = solve(context, start, senders, graph.weights_or_ones()[edges], ones, scales=(ones, leaving))
    else:
        visits = 1 / leaving
    return {"node": np.arange(graph.n), "score": (visits + 1) / (visits + 1).mean()}


def _surroundings(graph: Graph, context: Context) -> Floats:
    size = -(-graph.n // (8 + graph.m // 100_000))
    return np.hstack([*context.map_ranges("neighbourhoods", _two_steps, graph.n, size, *graph.outgoing[:2])])


@kernel
def _two_steps(start: Ints, neighbors: Ints, nodes: tuple[int, int]) -> Floats:
    """Count, for each node, the others within two steps, and the arcs among its neighbours."""
    found = np.zeros((2, nodes[1] - nodes[0]))
    seen = np.full(len(start), -1, np.int64)
    for node in range(nodes[0], nodes[1]):
        near = 2 * node + 1
        far = 2 * node
        reached = start[node + 1] - start[node]
        links = 0
        seen[node] = far
        for slot in range(start[node], start[node + 1]):
            seen[neighbors[slot]] = near
        for slot in range(start[node], start[node + 1]):
            for further in range(start[neighbors[slot]], start[neighbors[slot] + 1]):
                mark = seen[neighbors[further]]
                links = links + (mark == near)
                reached = reached + (mark < far)
                seen[neighbors[further]] = max(mark, far)
        found[0, node - nodes[0]] = reached
        found[1, node - nodes[0]] = links
    return found
