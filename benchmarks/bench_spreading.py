"""Epidemics, influence and perturbation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from graphdb.api import Graph, graph_tool
from harness import RATIO_HEADER, SNAP, THREADS, Row, benchmark, call, faster, fresh, load, paper, seconds


def main_core(graph: Graph) -> np.ndarray:
    cores = call("kcore", graph)["score"]
    return np.flatnonzero(cores == cores.max())


@benchmark
def spreading() -> Iterator[Row]:
    yield RATIO_HEADER
    graph = load(SNAP["Enron"])
    core = main_core(graph)
    dynamics, topology = graph_tool.module("dynamics"), graph_tool.module("topology")
    converted, _ = graph_tool.convert(graph)

    def their_best(work: object) -> float:
        """With one thread or two, whichever suits graph-tool better."""
        times = []
        for threads in (1, THREADS):
            graph_tool.module().openmp_set_num_threads(threads)
            times.append(seconds(work, 1, warm=False))
        return min(times)

    def their_epidemics() -> None:
        for source in core:
            state = dynamics.SIRState(converted, beta=0.02, gamma=0.8, v0=converted.vertex(source))
            while (state.get_state().a == 1).any():
                state.iterate_sync()

    ours = seconds(lambda: call("sir", graph, sources=core, beta=0.02, separately=True, runs=1), 5)
    yield faster(
        "`sir`, an epidemic from each of Enron's 275 main-core nodes",
        ours,
        "graph-tool's `SIRState`",
        their_best(their_epidemics),
        50,
    )

    ours = seconds(lambda: call("influence", graph, beta=0.02, runs=500)) / 500
    every_node = seconds(lambda: call("sir", graph, sources=np.arange(graph.n), beta=0.02, separately=True, runs=1))
    yield faster("`influence` on Enron, β = 0.02, per sample", ours, "our `sir` from every node", every_node, 200)

    def their_samples() -> None:
        rng, edges, total = np.random.default_rng(0), np.column_stack([graph.source, graph.target]), 0
        for _ in range(64):
            added = np.sort(rng.integers(graph.n, size=(graph.m // 10, 2)), axis=1)
            added = added[(added[:, 0] != added[:, 1]) & ~np.isin(added[:, 0] << 32 | added[:, 1], keys)]
            both = np.concatenate([edges[rng.random(graph.m) >= 0.1], added])
            copy, _ = graph_tool.build(graph.n, both[:, 0], both[:, 1], False)
            total += topology.kcore_decomposition(copy).a

    keys = graph.source.astype(np.int64) << 32 | graph.target
    ours = seconds(lambda: call("perturb_combine", graph, samples=64))
    yield faster(
        "`perturb_combine` on Enron, k-core, 64 samples",
        ours,
        "a numpy and graph-tool loop",
        seconds(their_samples, 2, False),
        5,
    )

    theirs = seconds(lambda: graph_tool.convert(fresh(graph))[0].degree_property_map("total"))
    yield faster(
        "`degree` on Enron",
        seconds(lambda: call("degree", fresh(graph))),
        "graph-tool, with the copy into it",
        theirs,
        3,
    )


@paper
def main_core_epidemics() -> Iterator[Row]:
    yield "network", "β", "new cases at steps 2, 4, 6, 8, 10", "paper", "total", "paper", "difference"
    published = {
        "Enron": (0.02, "14, 77, 269, 401, 275", 2446),
        "Epinions": (0.01, "7, 30, 100, 224, 301", 2330),
        "WikiVote": (0.01, "3, 8, 16, 28, 37", 473),
    }
    for name, (beta, steps, total) in published.items():
        graph = load(SNAP[name])
        rows = call("sir", graph, sources=main_core(graph), beta=beta, separately=True, runs=100)
        ours = rows["total"][-1]
        yield (
            name,
            beta,
            ", ".join(f"{x:.0f}" for x in rows["infected"][2:11:2]),
            steps,
            f"{ours:,.0f}",
            f"{total:,}",
            f"{ours / total - 1:+.1%}",
        )
