"""Scores from the adjacency matrix's leading eigenvector or its walks."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from graphdb.api import BOTH_BACKENDS, Context, Count, Floats, Graph, Memory, Positive, Rows, UndefinedError, procedure
from graphdb.procedures.common.iteration import iterate
from graphdb.procedures.common.krylov import Product, sum_of_walks
from graphdb.procedures.common.perron import Limits
from graphdb.procedures.common.spectrum import spectral_radius, without_zero_weights
from graphdb.procedures.scores import by_graph_tool
from graphdb.procedures.scores.leading import leading_vector


@procedure("node, score: DOUBLE", memory=Memory(per_edge=60, per_node=260), backends=BOTH_BACKENDS)
def eigenvector(graph: Graph, context: Context, tolerance: Positive = 1e-10, max_iterations: Count = 100_000) -> Rows:
    """Who has well-connected partners.

    A node scores in proportion to the total score of those pointing to it. Scores are non-negative, and their squares
    sum to 1. If components share the largest eigenvalue, within one part in 10¹¹, the result is the limit of iterating
    from equal scores, so like components score alike. Other components get 0, unless edges lead there. Without edges,
    all score the same. A directed graph needs a cycle. (Bonacich 1972)

    Args:
        tolerance: Stop at this relative change per step.
        max_iterations: Fail after this many steps.

    Example:
        SELECT node, score FROM eigenvector('karate') ORDER BY score DESC LIMIT 3
    """
    scores = _leading_vector(graph, context, Limits("eigenvector", tolerance, max_iterations))
    return {"node": np.arange(graph.n), "score": scores}


@procedure("node, score: DOUBLE, hub: DOUBLE", memory=Memory(per_edge=80, per_node=520), backends=BOTH_BACKENDS)
def hits(graph: Graph, context: Context, tolerance: Positive = 1e-10, max_iterations: Count = 100_000) -> Rows:
    """The main receivers of a directed network, and the senders that point to them.

    Good hubs (`hub`) point to good authorities (`score`). Each column's squares sum to 1. Of equally good answers, it
    gives the limit of iterating both from equal scores, so like components score alike. (Kleinberg 1999)

    Args:
        tolerance: Stop at this relative change per step.
        max_iterations: Fail after this many steps.

    Example:
        SELECT node, score, hub FROM hits('payments', snapshot := 'all') ORDER BY score DESC LIMIT 3
    """
    n = graph.n
    cover = graph
    if graph.directed:
        # Hubs and authorities are the halves of one eigenvector, of the graph that joins hub u to authority n + v.
        cover = Graph(pa.nulls(2 * n), graph.source, graph.target + np.int32(n), False, graph.weights)
    vector = _leading_vector(cover, context, Limits("hits", tolerance, max_iterations))
    hub, authority = (half / np.linalg.norm(half) for half in (vector[:n], vector[-n:]))
    return {"node": np.arange(n), "score": authority, "hub": hub}


@procedure("node, score: DOUBLE", memory=Memory(per_edge=44, per_node=210), backends=BOTH_BACKENDS)
def katz(
    graph: Graph,
    context: Context,
    alpha: Positive | None = None,
    normalized: bool = True,
    tolerance: Positive = 1e-10,
    max_iterations: Count = 100_000,
) -> Rows:
    """Who is reached by the most chains of edges, where short chains count most.

    Each walk of length k that ends at the node counts alpha^k. Unlike `eigenvector`, it works on directed graphs
    without cycles. (Katz 1953)

    Args:
        alpha: Below 1/λ₁. Omitted: 0.5/λ₁ or, without cycles, 0.5 / the largest in-strength.
        normalized: Make the squared scores sum to 1.
        tolerance: Stop at this relative change per step.
        max_iterations: Fail after this many steps.

    Example:
        SELECT node, score FROM katz('karate', alpha := 0.1) ORDER BY score DESC LIMIT 3
    """
    radius = spectral_radius(graph, context)
    alpha = alpha or default_attenuation(graph)
    if alpha * radius >= 1:
        raise UndefinedError(f"Walks diverge at alpha = {alpha:g}; choose a value below 1/λ₁ = {1 / radius:.6g}.")
    walks = np.ones(graph.n)
    spent = 0
    if context.uses_graph_tool:
        two_steps = by_graph_tool.katz_steps(graph, alpha)
    else:
        product = Product(graph, context)
        walks, spent = sum_of_walks(product, np.full(graph.n, alpha), walks, tolerance, max_iterations)

        def two_steps(walks: Floats) -> Floats:
            return 1 + product(alpha * (1 + product(alpha * walks)))

    def advance(steps: int) -> bool:
        nonlocal walks
        for _ in range(0, steps, 2):
            with np.errstate(over="ignore", invalid="ignore"):
                before = walks
                walks = two_steps(walks)
                if not np.isfinite(np.linalg.norm(walks)):
                    raise UndefinedError(f"The walk counts overflow at alpha = {alpha:g}; choose a smaller value.")
            if np.abs(walks - before).sum() < tolerance * walks.sum():
                return True
        return False

    iterate("katz", graph, context, max_iterations, advance, spent)
    return {"node": np.arange(graph.n), "score": walks / (np.linalg.norm(walks) if normalized else 1.0)}


def default_attenuation(graph: Graph) -> float:
    """Half the factor at which sums over walks diverge, with a like scale where they never do."""
    return 0.5 / float(spectral_radius(graph) or graph.degrees("in", weighted=True).max() or 1)


def _leading_vector(graph: Graph, context: Context, limits: Limits) -> Floats:
    graph = without_zero_weights(graph)
    if not graph.m:
        return np.full(graph.n, graph.n**-0.5)
    component = graph.components(strong=True)
    if component.max() == graph.n - 1:
        raise UndefinedError(
            "A graph without cycles has no eigenvector centrality; use katz or pagerank, or set undirected."
        )
    if context.uses_graph_tool:
        return by_graph_tool.leading_vector(graph, context, limits)
    return leading_vector(graph, component, context, limits)
