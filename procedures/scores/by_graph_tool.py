"""The scores as graph-tool computes them, for `backend := 'graph_tool'`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from graphdb.api import BOTH_BACKENDS, Context, Floats, Graph, Ints, graph_tool, number_by_size
from graphdb.procedures.common.iteration import iterate
from graphdb.procedures.common.perron import Limits
from graphdb.procedures.common.spectrum import spectral_radius

BETWEENNESS_FAULTS = (
    "graph-tool's betweenness is wrong where two nodes have over 2⁶⁴ shortest paths, as on large grids, and where "
    "rounding splits a tie of lengths; the native backend has neither fault."
)
ITERATION_FAULTS = (
    "graph-tool's iteration fails, or stops early, where the two largest eigenvalues are close; "
    "the native backend does not."
)


def unless_weighted(arguments: Mapping[str, Any]) -> Sequence[str]:
    """Return both backends for a call without `weight`, and otherwise only the native one."""
    return ("native",) if arguments["weight"] else BOTH_BACKENDS


def degree(graph: Graph, direction: str) -> Floats:
    """Return each node's degree or, on a weighted graph, its strength."""
    converted, weight = graph_tool.convert(graph)
    if not graph.directed:
        kind = "out"
    elif direction == "all":
        kind = "total"
    else:
        kind = direction
    return np.array(converted.degree_property_map(kind, weight).a)


def components(graph: Graph, strong: bool) -> Ints:
    """Return each node's component, numbered from the largest."""
    converted, _ = graph_tool.convert(graph)
    labels, _ = graph_tool.module("topology").label_components(converted, directed=strong and graph.directed)
    return number_by_size(np.array(labels.a))


def kcore(graph: Graph) -> Floats:
    """Return each node's unweighted core number."""
    return np.array(graph_tool.module("topology").kcore_decomposition(graph_tool.convert(graph)[0]).a, float)


def clustering(graph: Graph) -> Floats:
    """Return each node's clustering coefficient, without directions or weights."""
    converted, _ = graph_tool.convert(graph.undirected())
    return np.array(graph_tool.module("clustering").local_clustering(converted).a)


def pagerank(
    graph: Graph, context: Context, damping: float, restart: Floats, tolerance: float, max_iterations: int
) -> Floats:
    """Return each node's PageRank, where the walk restarts by the distribution `restart`."""
    converted, weight = graph_tool.convert(graph)
    personal, ranks = (converted.new_vertex_property("double", vals=restart) for _ in range(2))

    def advance(steps: int) -> bool:
        run = graph_tool.module("centrality").pagerank
        before = ranks.a.copy()
        _, taken = run(converted, damping, personal, weight, ranks, tolerance, steps, ret_iter=True)
        return bool(taken < steps or np.abs(ranks.a - before).sum() < tolerance)

    iterate("pagerank", graph, context, max_iterations, advance)
    return np.array(ranks.a)


def katz_steps(graph: Graph, alpha: float) -> Callable[[Floats], Floats]:
    """Return a function that lengthens Katz's walks by two steps."""
    converted, weight = graph_tool.convert(graph)

    def two_steps(walks: Floats) -> Floats:
        values = converted.new_vertex_property("double", vals=walks)
        run = graph_tool.module("centrality").katz
        run(converted, alpha, weight=weight, vprop=values, epsilon=1e-300, max_iter=2, norm=False)
        return np.array(values.a)

    return two_steps


def leading_vector(graph: Graph, context: Context, limits: Limits) -> Floats:
    """Return the adjacency matrix's leading eigenvector, by power iteration."""
    context.note(ITERATION_FAULTS)
    n = graph.n
    # A loop at every node shifts the spectrum, which keeps the iteration from oscillating on bipartite graphs.
    # graph-tool counts an undirected loop twice.
    loops = np.full(n, spectral_radius(graph) / (2 if graph.directed else 8))
    source, target = (np.concatenate([end, np.arange(n)]) for end in (graph.source, graph.target))
    weights = np.concatenate([graph.weights_or_ones(), loops])
    converted, weight = graph_tool.build(n, source, target, graph.directed, weights)
    vector = converted.new_vertex_property("double", val=n**-0.5)

    def advance(steps: int) -> bool:
        before = vector.a.copy()
        graph_tool.module("centrality").eigenvector(converted, weight, vector, epsilon=1e-300, max_iter=steps)
        return bool(np.abs(vector.a - before).mean() < limits.tolerance * steps)

    iterate(f"graph-tool's {limits.name}", graph, context, limits.max_iterations, advance)
    return np.array(vector.a)


def dependencies(graph: Graph, pivots: Ints) -> Floats:
    """Return each node's shares of the shortest paths from the pivots, as `searches.dependencies` does."""
    converted, lengths = graph_tool.convert(graph)
    scores, _ = graph_tool.module("centrality").betweenness(converted, pivots=pivots, weight=lengths, norm=False)
    return np.array(scores.a)


def distance_sums(graph: Graph, backwards: bool, pivots: Ints) -> Floats:
    """Return each node's count, sum and inverse sum of distances from the pivots, as `searches.distance_sums` does."""
    converted, lengths = graph_tool.convert(graph)
    if backwards and graph.directed:
        converted = graph_tool.module().GraphView(converted, reversed=True)
    search = graph_tool.module("topology").shortest_distance
    unreached = graph.n if lengths is None else np.finfo(float).max
    sums = np.zeros((3, graph.n))
    for pivot in pivots:
        found = np.array(search(converted, converted.vertex(pivot), weights=lengths).a, float)
        is_reached = (found > 0) & (found < unreached)
        sums[0] += is_reached
        sums[1] += np.where(is_reached, found, 0)
        sums[2] += is_reached / np.where(is_reached, found, 1)
    return sums
