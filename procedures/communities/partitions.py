"""Methods that put each node in one community, and the modularity of such a partition."""

from __future__ import annotations

import numpy as np

from graphdb.api import Context, Graph, Ints, graph_tool, seeded_networkit
from graphdb.procedures.communities.leiden import improved

_QUICK_EDGES = 1000
_POLISHING_ROUNDS = 20


def leiden(graph: Graph, context: Context, resolution: float, start: Ints | None = None) -> Ints:
    """Return each node's community by Leiden, which begins from the labels `start` if they are given."""
    if not graph.weights_or_ones().any():
        return np.arange(graph.n)
    if start is None:
        labels = _by_networkit(graph, context, resolution)
    else:
        labels = improved(graph, context, start, resolution)
    # Leiden promises connected communities, and cutting one at a gap can only raise modularity.
    return graph.keep_edges(labels[graph.source] == labels[graph.target]).components()


def modularity(graph: Graph, labels: Ints) -> float:
    """Return the modularity of a partition of an undirected graph, or NaN if the graph weighs nothing."""
    weights = graph.weights_or_ones() / (graph.weights_or_ones().sum() or np.nan)
    first = labels[graph.source]
    second = labels[graph.target]
    volumes = np.bincount(np.append(first, second), np.tile(weights, 2)) / 2
    return float(weights[first == second].sum() - np.sum(volumes**2)) if graph.m else np.nan


def _by_networkit(graph: Graph, context: Context, resolution: float) -> Ints:
    with seeded_networkit(context.derive_seed()) as networkit:
        converted = networkit.Graph(graph.n, weighted=True)
        converted.addEdges(
            (graph.weights_or_ones().copy(), (graph.source.astype(np.uint64), graph.target.astype(np.uint64)))
        )
        found = networkit.community.ParallelLeiden(converted, iterations=3, randomize=True, gamma=resolution).run()
        return np.array(found.getPartition().getVector())


def block_model(graph: Graph, context: Context, level: int | None = None) -> Ints:
    """Return each node's block in the flat block model or, given a `level`, at that level of the nested one."""
    graph_tool.module(purpose="method := 'sbm'" if level is None else "method := 'nested_sbm'")
    if not graph.m:
        return np.arange(graph.n)
    if graph.weights is not None:
        context.note("The block model ignores weights.")
    arguments = (graph.n, graph.source, graph.target, graph.directed, context.derive_seed(), level is not None)
    # graph-tool keeps the interpreter's lock throughout, so only another process can be interrupted.
    if graph.m < _QUICK_EDGES:
        levels = _fit_blocks(*arguments)
    else:
        levels = context.in_subprocess(_fit_blocks, *arguments)
    if level is not None:
        counts = ", ".join(f"{len(np.unique(blocks)):,}" for blocks in levels)
        context.note(f"From level 1 up, the nested model has {counts} block(s).")
    return levels[min(level or 1, len(levels)) - 1]


def _fit_blocks(n: int, source: Ints, target: Ints, directed: bool, seed: int, nested: bool) -> list[Ints]:
    """Return each node's block at each level, the finest first."""
    converted, _ = graph_tool.build(n, source, target, directed)
    with graph_tool.RANDOM_LOCK:
        graph_tool.module().seed_rng(seed)
        inference = graph_tool.module("inference")
        state = (inference.minimize_nested_blockmodel_dl if nested else inference.minimize_blockmodel_dl)(converted)
        for _ in range(_POLISHING_ROUNDS):  # the first fit often leaves a true block cut in two
            state.multiflip_mcmc_sweep(beta=np.inf, niter=10)
        finest, *higher = map(np.array, state.get_bs()) if nested else [np.array(state.get_blocks().a)]
    levels = [finest]
    blocks = finest
    for parents in higher:
        blocks = parents[blocks]
        if len(np.unique(blocks)) < len(np.unique(levels[-1])):
            levels.append(blocks)
    return levels
