"""Methods that put each node in one community, from NetworKit and graph-tool."""

from __future__ import annotations

import numpy as np

from graphdb.api import Context, Graph, Ints, graph_tool, seeded_networkit

_QUICK_EDGES = 1000
_POLISHING_ROUNDS = 20


def leiden(graph: Graph, context: Context, resolution: float) -> Ints:
    if not graph.weights_or_ones().any():
        return np.arange(graph.n)
    with seeded_networkit(context.derive_seed()) as networkit:
        converted = networkit.Graph(graph.n, weighted=True)
        converted.addEdges(
            (graph.weights_or_ones().copy(), (graph.source.astype(np.uint64), graph.target.astype(np.uint64)))
        )
        found = networkit.community.ParallelLeiden(converted, iterations=3, randomize=True, gamma=resolution).run()
        labels = np.array(found.getPartition().getVector())
    # Leiden promises connected communities, and cutting one at a gap can only raise modularity.
    return graph.keep_edges(labels[graph.source] == labels[graph.target]).components()


def block_model(graph: Graph, context: Context) -> Ints:
    graph_tool.module(purpose="method := 'sbm'")
    if not graph.m:
        return np.arange(graph.n)
    if graph.weights is not None:
        context.note("The block model ignores weights.")
    arguments = (graph.n, graph.source, graph.target, graph.directed, context.derive_seed())
    # graph-tool keeps the interpreter's lock throughout, so only another process can be interrupted.
    return _fit_blocks(*arguments) if graph.m < _QUICK_EDGES else context.in_subprocess(_fit_blocks, *arguments)


def _fit_blocks(n: int, source: Ints, target: Ints, directed: bool, seed: int) -> Ints:
    converted, _ = graph_tool.build(n, source, target, directed)
    with graph_tool.RANDOM_LOCK:
        graph_tool.module().seed_rng(seed)
        state = graph_tool.module("inference").minimize_blockmodel_dl(converted)
        for _ in range(_POLISHING_ROUNDS):  # the first fit often leaves a true block cut in two
            state.multiflip_mcmc_sweep(beta=np.inf, niter=10)
        return np.array(state.get_blocks().a)
