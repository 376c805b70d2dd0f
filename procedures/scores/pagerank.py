"""PageRank (Page et al. 1999) by power iteration: graph-tool's, or the same steps over our edge arrays."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from graphdb.api import (
    Between,
    Context,
    Count,
    Floats,
    Graph,
    Ints,
    Nodes,
    Positive,
    Rows,
    graph_tool,
    kernel,
    procedure,
)
from graphdb.procedures.common.iteration import iterate
from graphdb.procedures.common.spectrum import without_zero_weights

Damping = Annotated[float, Between(0, 1, open_high=True)]


@procedure("node, score")
def pagerank(
    graph: Graph,
    context: Context,
    damping: Damping = 0.85,
    sources: Nodes | None = None,
    tolerance: Positive = 1e-10,
    max_iterations: Count = 10_000,
) -> Rows:
    """The share of its time that a random walk spends at each node. Scores sum to 1.

    The walk follows an outgoing edge, chosen in proportion to weight, with probability `damping`. Otherwise, and
    wherever no edge leads on, it restarts at a random node. An edge of weight 0 carries nothing. (Page et al. 1999)

    Args:
        damping: The probability of following an edge.
        sources: Restart only at these nodes: personalised PageRank.
        tolerance: Stop when one step changes the scores by less than this in total.
        max_iterations: Fail if that takes more steps than this.

    Example:
        SELECT node, score FROM pagerank('karate', sources := ['1']) ORDER BY score DESC LIMIT 3
    """
    graph = without_zero_weights(graph)
    restart = restart_distribution(graph.n, sources)
    if graph_tool.suits(graph):
        converted, weight = graph_tool.convert(graph)
        personal, ranks = (converted.new_vertex_property("double", vals=restart) for _ in range(2))
        scores = ranks.a

        def advance(steps: int) -> bool:
            run = graph_tool.module("centrality").pagerank
            before = scores.copy()
            _, taken = run(converted, damping, personal, weight, ranks, tolerance, steps, ret_iter=True)
            return bool(taken < steps or np.abs(scores - before).sum() < tolerance)

    else:
        scores, weights = restart.copy(), graph.weights_or_ones()

        def advance(steps: int) -> bool:
            edges = (graph.source, graph.target, weights, graph.directed)
            return bool(_power_steps(*edges, restart, damping, tolerance, steps, scores))

    iterate("pagerank", graph, context, max_iterations, advance)
    return {"node": np.arange(graph.n), "score": np.array(scores)}


def restart_distribution(n: int, sources: Ints | None) -> Floats:
    return np.full(n, 1 / n) if sources is None else np.bincount(sources, minlength=n) / len(sources)


@kernel
def _power_steps(
    source: Ints,
    target: Ints,
    weights: Floats,
    directed: bool,
    restart: Floats,
    damping: float,
    tolerance: float,
    steps: int,
    scores: Floats,
) -> bool:
    n = len(scores)
    strength, sent, received = np.zeros(n), np.zeros(n), np.zeros(n)
    for edge in range(len(source)):
        strength[source[edge]] += weights[edge]
        if not directed:
            strength[target[edge]] += weights[edge]
    for _ in range(steps):
        stranded = 0.0
        for node in range(n):
            received[node] = 0.0
            if strength[node] > 0:
                sent[node] = scores[node] / strength[node]
            else:
                stranded += scores[node]
        for edge in range(len(source)):
            received[target[edge]] += weights[edge] * sent[source[edge]]
            if not directed:
                received[source[edge]] += weights[edge] * sent[target[edge]]
        change = 0.0
        for node in range(n):
            score = damping * (received[node] + stranded * restart[node]) + (1 - damping) * restart[node]
            change += abs(score - scores[node])
            scores[node] = score
        if change < tolerance:
            return True
    return False
