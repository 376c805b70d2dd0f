"""PageRank (Page et al. 1999): a Krylov method gets close, and the walk's own steps finish and confirm it."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from graphdb.api import (
    BOTH_BACKENDS,
    Between,
    Context,
    Count,
    Floats,
    Graph,
    Ints,
    Memory,
    Nodes,
    Positive,
    Rows,
    kernel,
    prefetch_ahead,
    procedure,
)
from graphdb.procedures.common.iteration import iterate, no_convergence
from graphdb.procedures.common.krylov import FEW_EDGES, Product, sum_of_walks
from graphdb.procedures.common.spectrum import without_zero_weights
from graphdb.procedures.scores import by_graph_tool

Damping = Annotated[float, Between(0, 1, open_high=True)]
_SENT, _RECEIVED = range(2)  # the columns of `flow`


@procedure("node, score: DOUBLE", memory=Memory(per_edge=16, per_node=96), backends=BOTH_BACKENDS)
def pagerank(
    graph: Graph,
    context: Context,
    damping: Damping = 0.85,
    sources: Nodes | None = None,
    tolerance: Positive = 1e-10,
    max_iterations: Count = 10_000,
) -> Rows:
    """Where money or attention collects: a node ranks high if nodes that rank high point to it.

    The score is a random walk's share of time at the node, so scores sum to 1. With probability `damping`, the walk
    follows an outgoing edge, in proportion to weight. Otherwise, and at dead ends, it restarts at a random node. Weight
    0 is no edge. (Page et al. 1999)

    Args:
        damping: The probability of following an edge.
        sources: Restart only at these nodes: personalised PageRank.
        tolerance: Stop at this total change per step.
        max_iterations: Fail after this many steps.

    Example:
        SELECT node, score FROM pagerank('karate', sources := ['1']) ORDER BY score DESC LIMIT 3
    """
    graph = without_zero_weights(graph)
    restart = restart_distribution(graph.n, sources)
    if context.uses_graph_tool:
        solve = by_graph_tool.pagerank
    else:
        solve = _by_steps if graph.transient or graph.m < FEW_EDGES else _by_krylov
    return {"node": np.arange(graph.n), "score": solve(graph, context, damping, restart, tolerance, max_iterations)}


def _by_krylov(
    graph: Graph, context: Context, damping: float, restart: Floats, tolerance: float, max_iterations: int
) -> Floats:
    product = Product(graph, context)
    strength = graph.degrees("out", weighted=True)
    passed_on = damping / np.where(strength > 0, strength, 1)
    # What restarts only scales the result, so the walks are summed without it.
    scores, spent = sum_of_walks(product, passed_on, restart, tolerance, max_iterations)
    scores /= scores.sum()
    for _ in range(spent, max_iterations):
        before = scores
        scores = product(passed_on * scores)
        scores += restart * max(1 - scores.sum(), 0)
        if np.abs(scores - before).sum() < tolerance:
            return scores
    raise no_convergence("pagerank", max_iterations)


def _by_steps(
    graph: Graph, context: Context, damping: float, restart: Floats, tolerance: float, max_iterations: int
) -> Floats:
    scores = restart.copy()
    strength = graph.degrees("out", weighted=True).astype(float)
    edges = (graph.source, graph.target, np.zeros(0) if graph.weights is None else graph.weights, graph.directed)

    def advance(steps: int) -> bool:
        return bool(_power_steps(*edges, strength, restart, damping, tolerance, steps, scores))

    iterate("pagerank", graph, context, max_iterations, advance)
    return scores


def restart_distribution(n: int, sources: Ints | None) -> Floats:
    """Return equal shares for the sources or, without any, for all n nodes."""
    return np.full(n, 1 / n) if sources is None else np.bincount(sources, minlength=n) / len(sources)


@kernel
def _power_steps(
    source: Ints,
    target: Ints,
    weights: Floats,
    directed: bool,
    strength: Floats,
    restart: Floats,
    damping: float,
    tolerance: float,
    steps: int,
    scores: Floats,
) -> bool:
    """Advance `scores` by up to `steps` steps, and tell whether they converged. Empty `weights` stand for ones."""
    n = len(scores)
    flow = np.zeros((n, 2))  # sent and received, side by side so that one read from memory gets both
    for _ in range(steps):
        stranded = 0.0
        for node in range(n):
            flow[node, _RECEIVED] = 0.0
            if strength[node] > 0:
                flow[node, _SENT] = scores[node] / strength[node]
            else:
                stranded += scores[node]
        for edge in range(len(source)):
            prefetch_ahead(flow, target, edge)
            u = np.uint32(source[edge])
            v = np.uint32(target[edge])
            weight = weights[edge] if len(weights) else 1.0
            flow[v, _RECEIVED] += weight * flow[u, _SENT]
            if not directed:
                flow[u, _RECEIVED] += weight * flow[v, _SENT]
        change = 0.0
        for node in range(n):
            score = damping * (flow[node, _RECEIVED] + stranded * restart[node]) + (1 - damping) * restart[node]
            change += abs(score - scores[node])
            scores[node] = score
        if change < tolerance:
            return True
    return False
