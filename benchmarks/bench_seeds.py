"""Seed selection and dismantling."""

from __future__ import annotations

import heapq
import time
from collections.abc import Iterator
from functools import cache

import numpy as np

from graphdb.api import Context, Graph
from graphdb.procedures.cascades.simulation import _complete_runs
from graphdb.procedures.common.arcs import Hazards, arc_probabilities
from harness import (
    SNAP,
    Row,
    against_own,
    agreed,
    benchmark,
    call,
    context,
    cost,
    duration,
    fresh,
    generated,
    growth,
    in_new_process,
    load,
    paper,
    seconds,
    timed,
)


@cache
def random_graph(nodes: int, degree: int) -> Graph:
    """Without isolated nodes, as the paper counts."""
    graph = generated("er", nodes=nodes, degree=degree)
    return graph.keep_nodes(graph.degrees() > 0)


def robustness(graph: Graph, **arguments: object) -> float:
    return float(call("dismantle", fresh(graph), "summary", **arguments)["robustness"])


def lazy_greedy(graph: Graph, context: Context, k: int, runs: int, candidates: int) -> list[int]:
    """CELF (Leskovec et al. 2007) over our simulation kernel, under the weighted cascade."""
    probabilities = arc_probabilities(graph, "weighted_cascade")
    hazards = tuple(Hazards.of(*graph.outgoing[:2], probabilities))

    def reach(nodes: list[int]) -> float:
        origin = tuple(Hazards.of(np.array([0, len(nodes)]), np.array(nodes, np.int32), np.ones(len(nodes))))
        halves = context.map_ranges("", _complete_runs, runs, runs / 2, origin, hazards, probabilities, False, False, 0)
        return float(sum(half[0, -1] for half in halves) / runs)

    heap = sorted((-reach([node]), node, 0) for node in np.argsort(-graph.degrees())[:candidates].tolist())
    seeds = []
    reached = 0.0
    while len(seeds) < k:
        loss, node, known_at = heapq.heappop(heap)
        if known_at == len(seeds):
            seeds = [*seeds, node]
            reached = reached - loss
        else:
            heapq.heappush(heap, (reached - reach([*seeds, node]), node, len(seeds)))
    return seeds


def _dismantling(nodes: int = 1_000_000) -> Iterator[Row]:
    small = random_graph(nodes // 10, 3)
    large = random_graph(nodes, 3)
    quick = seconds(lambda: robustness(small, method="cidr"), 2)
    cidr = timed(lambda: robustness(large, method="cidr"), 1, False)
    what = "CIDR, radius 2, a generated random graph of degree 3"
    yield growth(what, "nodes", (nodes // 10, nodes), (quick, cidr.seconds))
    setup = f"from bench_seeds import *; graph = random_graph({nodes}, 3)"
    _, peak = in_new_process(setup, "robustness(graph, method='cidr')")
    yield cost(f"peak memory of {what} and {nodes:,} nodes", f"{peak:.2f} GB")
    robustness(small, passes=1)
    search = timed(lambda: robustness(large), 1, False)
    results = f"different orders: R {search.result:.4f}, no higher than {cidr.result:.4f}"
    what = f"`dismantle` by `search`, a generated random graph of degree 3 and {nodes:,} nodes"
    yield against_own(what, search, "CIDR, radius 2", cidr, agreed(search.result <= cidr.result, results))
    enron = load(SNAP["Enron"])
    yield cost("CIDR, radius 2, Enron", duration(seconds(lambda: robustness(enron, method="cidr"), 1, False)))


def _seeds() -> Row:
    graph = load(SNAP["Epinions"])
    ours = timed(lambda: call("select_seeds", graph, k=50)["node"])
    theirs = timed(lambda: lazy_greedy(graph, context(), 50, 100, 200), 1, False)
    # Another seed, so that neither side is judged on the samples that it chose by.
    first, second = (
        call("cascade", graph, "summary", seed=1, sources=np.sort(side.result), runs=1000)["total"]
        for side in (ours, theirs)
    )
    results = agreed(
        abs(first / second - 1) < 0.2, f"different seeds: reach {first:,.0f} and {second:,.0f}, within 20%"
    )
    greedy = "lazy greedy, 100 runs, over only the 200 highest degrees"
    return against_own("`imm`, 50 seeds on Epinions, weighted cascade", ours, greedy, theirs, results)


@benchmark
def seeds_and_dismantling() -> Iterator[Row]:
    yield from _dismantling()
    yield _seeds()


@paper
def random_dismantling() -> Iterator[Row]:
    graphs = [(nodes, degree) for nodes in (100_000, 1_000_000) for degree in (2, 3)]
    yield "R (paper's)", *(f"{nodes:,} nodes, degree {degree}" for nodes, degree in graphs)
    published = {
        ("ci_reinsertion", 2): (0.0548, 0.1248, 0.0523, 0.1246),
        ("cidr", 0): (0.0492, 0.1234, 0.0480, 0.1237),
        ("cidr", 2): (0.0484, 0.1214, 0.0480, 0.1251),
    }
    for (method, radius), figures in published.items():
        ours = [robustness(random_graph(*graph), method=method, radius=radius) for graph in graphs]
        yield (
            f"`{method}`, radius {radius}",
            *(f"{own:.4f} ({theirs:.4f})" for own, theirs in zip(ours, figures, strict=True)),
        )


@paper
def real_dismantling() -> Iterator[Row]:
    yield (
        "R",
        "adaptive degree",
        "FINDER, as published",
        "`finder`",
        "CIDR, radius 0",
        "CIDR, radius 2",
        "`search`",
        "its time",
    )
    files = {
        "Crime": "benchmarks/Crime.txt",
        "HI-II-14": "benchmarks/HI-II-14.txt",
        "Enron": SNAP["Enron"],
        "Epinions": SNAP["Epinions"],
    }
    for (name, path), finder in zip(files.items(), (0.1099, 0.0554, 0.0430, 0.0499), strict=True):
        graph = load(path)
        plain, *cidr = (
            robustness(graph, method=method, radius=radius) for method, radius in (("ci", 0), ("cidr", 0), ("cidr", 2))
        )
        learned = robustness(graph, method="finder") + 1 / graph.n  # the published figures count no removal too
        start = time.perf_counter()
        found = robustness(graph)
        figures = [f"{value:.4f}" for value in (plain, finder, *cidr, found)]
        figures.insert(2, f"{learned:.4f} ({learned / finder - 1:+.1%})")
        yield name, *figures, duration(time.perf_counter() - start)


@paper
def dismantling_baselines() -> Iterator[Row]:
    scores = ["betweenness", "closeness", "pagerank", "eigenvector", "nonbacktracking"]
    yield "R", "cost", *(f"`{score}`" for score in scores), "CIDR, radius 2", "`search`"
    for name in ("Crime", "HI-II-14"):
        graph = load(f"benchmarks/{name}.txt")
        rankings = [np.asarray(call(score, graph)["score"], float) for score in scores]
        for costs in (None, "degree"):
            ranked = [call("robustness", graph, ranking=ranking, cost=costs)["robustness"] for ranking in rankings]
            own = [robustness(graph, method=method, cost=costs) for method in ("cidr", "search")]
            yield name, costs or "equal", *(f"{value:.4f}" for value in (*ranked, *own))


_COMPARED = [
    "spectral",
    "degree",
    "betweenness",
    "closeness",
    "cycle_ratio",
    "collective_influence",
    "wvoterank",
    "finder",
    "imm",
]


def _compare(graphs: dict[str, Graph], methods: list[str]) -> Iterator[Row]:
    yield "reach", *(f"`{method}`" for method in [*methods, "random"]), "largest stderr"
    for name, graph in graphs.items():
        rows = call("compare_seeds", graph, methods=methods, fractions=[0.05], runs=1000, epsilon=0.2)
        yield name, *(f"{reach:.3f}" for reach in rows["reach"]), f"{rows['stderr'].max():.3f}"


@paper
def spectral_seeds() -> Iterator[Row]:
    files = {
        "C. elegans": "celegansneural.gml",
        "Crime": "Crime.txt",
        "e-mail": "out.arenas-email",
        "Yeast": "YeastS.net",
        "HI-II-14": "HI-II-14.txt",
    }
    graphs = {name: load(f"benchmarks/{file}") for name, file in files.items()}
    graphs |= {f"generated LFR, mixing {mixing}": generated("lfr", nodes=1000, mixing=mixing) for mixing in (0.1, 0.4)}
    yield from _compare(graphs, _COMPARED)


@paper
def spectral_fractions() -> Iterator[Row]:
    fractions = [0.01, 0.03, 0.05, 0.07, 0.1]
    others = ["degree", "betweenness", "closeness", "cycle_ratio"]
    yield "`spectral` over the best of four centralities", *(f"{one:.0%} seeds" for one in fractions)
    for name, file in {
        "C. elegans": "celegansneural.gml",
        "Crime": "Crime.txt",
        "e-mail": "out.arenas-email",
        "Yeast": "YeastS.net",
    }.items():
        rows = call(
            "compare_seeds", load(f"benchmarks/{file}"), methods=["spectral", *others], fractions=fractions, runs=2000
        )
        reach = dict(zip(zip(rows["method"], rows["fraction"], strict=True), rows["reach"], strict=True))
        yield (
            name,
            *(f"{reach['spectral', one] / max(reach[other, one] for other in others) - 1:+.0%}" for one in fractions),
        )


@paper
def spectral_seeds_large() -> Iterator[Row]:
    graphs = {"HepPh": load("snap/ca-HepPh.txt.gz"), "AstroPh": load("snap/ca-AstroPh-lcc.csv.gz")}
    yield from _compare(graphs, [method for method in _COMPARED if method not in ("betweenness", "closeness")])
