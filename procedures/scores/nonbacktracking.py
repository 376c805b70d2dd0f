"""Non-backtracking centrality (Martin, Zhang and Newman 2014), from the sparse matrix [[A, I − D], [I, 0]]."""

from __future__ import annotations

import numpy as np

from graphdb.api import Context, Floats, Graph, Memory, Rows, procedure
from graphdb.procedures.common.spectrum import leading_eigenpair


@procedure("node, score: DOUBLE", weights="ignored", memory=Memory(per_edge=72, per_node=530))
def nonbacktracking(graph: Graph, context: Context) -> Rows:
    """Who is central, in a network where one large hub would take most of the `eigenvector` score.

    This is eigenvector centrality over walks that never step straight back. Directions are dropped, and squared scores
    sum to 1. Components with the largest eigenvalue share the score equally; the others, and graphs without cycles, get
    0. (Martin, Zhang and Newman 2014)

    Example:
        SELECT node, score FROM nonbacktracking('karate') ORDER BY score DESC LIMIT 3
    """
    graph = graph.undirected().with_weights(None)
    component = graph.components()
    degree = graph.degrees()
    sizes = np.bincount(component)
    surplus = np.bincount(component[graph.source], minlength=len(sizes)) - sizes
    scores = np.zeros(graph.n)
    best = 0.0
    if surplus.max() < 0:
        context.note("The graph has no cycle, so no walk lasts without stepping back.")
    # The eigenvalue is at most the largest degree less 1, and below √(2m), which rules most components out unseen.
    highest = np.zeros(len(sizes))
    np.maximum.at(highest, component, degree - 1)
    bounds = np.where(surplus > 0, np.minimum(highest, np.sqrt(2 * (surplus + sizes))), 1.0)
    for one in np.flatnonzero(surplus >= 0):
        if bounds[one] >= best - 1e-8:
            context.check()
            inside = component == one
            value, vector = _leading(graph.keep_nodes(inside)) if surplus[one] else (1.0, np.ones(sizes[one]))
            if value > best + 1e-8:
                scores[:] = 0
                best = value
            if value >= best - 1e-8:
                scores[inside] = vector / np.linalg.norm(vector)
    return {"node": np.arange(graph.n), "score": scores / (np.linalg.norm(scores) or 1)}


def _leading(graph: Graph) -> tuple[float, Floats]:
    from scipy import sparse

    blocks = [[graph.matrix(), sparse.diags(1.0 - graph.degrees())], [sparse.identity(graph.n), None]]
    value, vector = leading_eigenpair(sparse.bmat(blocks, format="csr"), symmetric=False)
    return value, np.abs(vector[: graph.n])
