"""Scores from the adjacency matrix's leading eigenvector or its walks, iterated by graph-tool."""

from __future__ import annotations

import numpy as np

from graphdb.api import Context, Count, Floats, Graph, GraphDBError, Memory, Positive, Rows, graph_tool, procedure
from graphdb.procedures.common.iteration import iterate
from graphdb.procedures.common.spectrum import spectral_radius


@procedure("node, score", memory=Memory(per_edge=100, per_node=140))
def eigenvector(graph: Graph, context: Context, tolerance: Positive = 1e-10, max_iterations: Count = 100_000) -> Rows:
    """Eigenvector centrality: a node scores in proportion to the nodes that point to it. Needs graph-tool.

    Scores are non-negative, and their squares sum to 1. Where several components share the largest eigenvalue, the
    result is the limit of iterating from equal scores, so like components score alike. Components with a smaller
    eigenvalue tend to 0. Without edges all nodes score the same. A directed graph needs a cycle. (Bonacich 1972)

    Args:
        tolerance: Stop when one step changes the scores by less than this on average.
        max_iterations: Fail if that takes more steps than this.

    Example:
        SELECT node, score FROM eigenvector('karate') ORDER BY score DESC LIMIT 3
    """
    graph_tool.module(purpose="eigenvector")
    if graph.directed and graph.weights_or_ones().any() and spectral_radius(graph) == 0:
        raise GraphDBError(
            "A graph without cycles has no eigenvector centrality; use katz or pagerank, or set undirected."
        )
    return {
        "node": np.arange(graph.n),
        "score": _leading_vector("eigenvector", graph, context, tolerance, max_iterations),
    }


@procedure("node, score, hub", memory=Memory(per_edge=130, per_node=130))
def hits(graph: Graph, context: Context, tolerance: Positive = 1e-10, max_iterations: Count = 100_000) -> Rows:
    """Authorities (`score`), which good hubs point to, and hubs, which point to good authorities. Needs graph-tool.

    The squares of each column sum to 1. Ties between components are settled as in `eigenvector`. (Kleinberg 1999)

    Args:
        tolerance: Stop when one step changes the scores by less than this on average.
        max_iterations: Fail if that takes more steps than this.

    Example:
        SELECT node, score, hub FROM hits('karate') ORDER BY score DESC LIMIT 3
    """
    graph_tool.module(purpose="hits")
    n, arcs = graph.n, graph.matrix().tocoo()
    # Hubs and authorities are the halves of one eigenvector, of the graph that joins hub u to authority n + v.
    cover = Graph.from_edges(2 * n, arcs.row, arcs.col + n, arcs.data) if graph.directed else graph
    vector = _leading_vector("hits", cover, context, tolerance, max_iterations)
    hub, authority = (half / np.linalg.norm(half) for half in (vector[:n], vector[-n:]))
    return {"node": np.arange(n), "score": authority, "hub": hub}


@procedure("node, score", memory=Memory(per_edge=44, per_node=210))
def katz(
    graph: Graph,
    context: Context,
    alpha: Positive | None = None,
    normalized: bool = True,
    tolerance: Positive = 1e-10,
    max_iterations: Count = 100_000,
) -> Rows:
    """The walks that end at each node, where a walk of length k counts alpha^k. Needs graph-tool. (Katz 1953)

    Args:
        alpha: Must be below 1/λ₁. Omitted: 0.5/λ₁ or, on a graph without cycles, 0.5 / the largest in-strength.
        normalized: Scale so that the squares of the scores sum to 1.
        tolerance: Stop when one step changes the scores by less than this share.
        max_iterations: Fail if that takes more steps than this.

    Example:
        SELECT node, score FROM katz('karate', alpha := 0.1) ORDER BY score DESC LIMIT 3
    """
    run, radius = graph_tool.module("centrality", "katz").katz, spectral_radius(graph)
    alpha = alpha or default_attenuation(graph)
    if alpha * radius >= 1:
        raise GraphDBError(f"Walks diverge at alpha = {alpha:g}; choose a value below 1/λ₁ = {1 / radius:.6g}.")
    converted, weight = graph_tool.convert(graph)
    walks = converted.new_vertex_property("double", val=1.0)

    def advance(steps: int) -> bool:
        before = walks.a.copy()
        run(converted, alpha, weight=weight, vprop=walks, epsilon=1e-300, max_iter=steps, norm=False)
        if not np.isfinite(np.linalg.norm(walks.a)):
            raise GraphDBError(f"The walk counts overflow at alpha = {alpha:g}; choose a smaller value.")
        return bool(np.abs(walks.a - before).sum() < tolerance * walks.a.sum())

    iterate("katz", graph, context, max_iterations, advance)
    return {"node": np.arange(graph.n), "score": walks.a / (np.linalg.norm(walks.a) if normalized else 1.0)}


def default_attenuation(graph: Graph) -> float:
    """Half the factor at which sums over walks diverge, with a like scale where they never do."""
    return 0.5 / float(spectral_radius(graph) or graph.degrees("in", weighted=True).max() or 1)


def _leading_vector(name: str, graph: Graph, context: Context, tolerance: float, max_iterations: int) -> Floats:
    n, weights = graph.n, graph.weights_or_ones()
    if not weights.any():
        return np.full(n, n**-0.5)
    # A loop at every node shifts the spectrum, which keeps the iteration from oscillating on bipartite graphs.
    # graph-tool counts an undirected loop twice.
    loops = np.full(n, spectral_radius(graph) / (2 if graph.directed else 8))
    ends = (np.concatenate([end, np.arange(n)]) for end in (graph.source, graph.target))
    converted, weight = graph_tool.build(n, next(ends), next(ends), graph.directed, np.concatenate([weights, loops]))
    vector = converted.new_vertex_property("double", val=n**-0.5)

    def advance(steps: int) -> bool:
        before = vector.a.copy()
        graph_tool.module("centrality").eigenvector(converted, weight, vector, epsilon=1e-300, max_iter=steps)
        return bool(np.abs(vector.a - before).mean() < tolerance * steps)

    iterate(name, graph, context, max_iterations, advance)
    return np.array(vector.a)
