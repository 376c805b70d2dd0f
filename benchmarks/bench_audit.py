"""The ranking audit, and the grid search of perturb and combine."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pyarrow as pa

from graphdb.api import Context, Graph, graph_tool
from graphdb.procedures.scores.perturbation import Perturbation
from graphdb.procedures.scores.variants import ScoreVariant
from graphdb.procedures.spreading.tuning import RATES
from harness import (
    SNAP,
    THREADS,
    Row,
    Timed,
    against_peer,
    at_its_best,
    benchmark,
    call,
    close,
    context,
    cost,
    duration,
    fresh,
    graph_tool_threads,
    growth,
    in_new_process,
    load,
    paper,
    seconds,
    timed,
)

SCORES = ["kcore", "weighted_kcore", "pagerank"]
OPTIONS = {"pagerank": {"tolerance": 1e-4}}


def social(nodes: int, edges: int) -> Graph:
    """Generated and directed, with heavy-tailed degrees and four fifths of the edges among nearby nodes."""
    rng = np.random.default_rng(0)
    source = (nodes * rng.random(edges) ** 1.5).astype(np.int64)
    near, far = source + rng.integers(-2000, 2000, edges), (nodes * rng.random(edges) ** 2.5).astype(np.int64)
    graph = Graph.from_edges(nodes, source, np.where(rng.random(edges) < 0.8, near, far) % nodes, directed=True)
    return replace(graph, names=pa.nulls(nodes))


def their_pagerank(graph: Graph) -> Timed:
    converted, _ = graph_tool.convert(fresh(graph))
    run = graph_tool.module("centrality").pagerank
    small = graph.m < 10**7
    return at_its_best(graph_tool_threads, lambda: np.array(run(converted, epsilon=1e-10).a), 3 if small else 1, small)


def _beside_pagerank(what: str, ours: Timed, scores: np.ndarray, graph: Graph) -> Row:
    theirs = their_pagerank(graph)
    results = f"different work; the PageRank scores {close(scores, theirs.result, 1e-6)}"
    return against_peer(what, ours, "one graph-tool PageRank, equal tolerance", theirs, results)


@benchmark
def audit(nodes: int = 1_600_000, edges: int = 30_000_000) -> Iterator[Row]:
    enron = load(SNAP["Enron"])
    ten = timed(lambda: call("audit_rank", fresh(enron)))
    yield _beside_pagerank("edge audit of Enron, k = 10", ten, call("audit_rank", enron, "nodes")["score"], enron)
    hundred = seconds(lambda: call("audit_rank", fresh(enron), k=100), 1, False)
    yield growth("edge audit of Enron", "picks", (10, 100), (ten.seconds, hundred))
    tenth = social(nodes // 10, edges // 10)
    small = seconds(lambda: call("audit_rank", fresh(tenth)), 1, False)
    with tempfile.TemporaryDirectory() as folder:
        large, peak = in_new_process(
            "from bench_audit import *; from harness import find_procedure\n"
            f"call('audit_rank', social(1000, 5000)); graph = social({nodes}, {edges})",
            "parts = find_procedure('audit_rank')(graph, context()); parts.rows(None)",
            f"np.save('{folder}/scores.npy', parts.rows('nodes')['score'])",
        )
        scores = np.load(f"{folder}/scores.npy")
    what = f"edge audit, k = 10, generated, {nodes:,} nodes and {edges:,} edges"
    yield _beside_pagerank(what, Timed(large), scores, social(nodes, edges))
    yield growth("edge audit, k = 10, generated", "edges", (edges // 10, edges), (small, large))
    yield cost(f"peak memory of the {what}, with generating the graph", f"{peak:.2f} GB")


def _scoring_time(graph: Graph, setting: Perturbation) -> float:
    scorers, spent = [ScoreVariant(name, OPTIONS.get(name)).scorer(Context()) for name in SCORES], 0.0
    for number in range(4):
        copy = setting.sample(graph, 0, number)
        start = time.perf_counter()
        for scorer in scorers:
            scorer(copy, Context())
        spent += time.perf_counter() - start
    return spent


@benchmark
def tuning() -> Iterator[Row]:
    graph = load(SNAP["Enron"], "max_degree")
    grid = [Perturbation(*one) for one in product(RATES, RATES, ("er", "cl"), (False, True)) if one[0] or one[1]]
    call("tune_perturbation", graph, scores=SCORES, samples=[1], add_rates=[0.1], delete_rates=[0.1], runs=20)
    scoring = sum(context().map("", _scoring_time, grid, graph)) * 64 / 4 / THREADS
    ours = seconds(lambda: call("tune_perturbation", graph, scores=SCORES, options=OPTIONS, beta=0.02), 1, False)
    yield cost("`tune_perturbation`, the 120-setting grid on Enron, three scores", duration(ours))
    yield cost("its scoring calls alone, estimated from a sixteenth of them", duration(scoring))


@paper
def combined_scores() -> Iterator[Row]:
    yield "network", "score", "best setting", "original → combined", "gain", "paper"
    published = {
        "Enron": (0.02, "2,446 → 2,538", "2,628 → 2,724", "2,333 → 2,454"),
        "Epinions": (0.01, "2,330 → 2,436", "2,624 → 2,689", "2,545 → 2,598"),
        "WikiVote": (0.01, "473 → 490", "513 → 612", "582 → 596"),
    }
    for name, (beta, *figures) in published.items():
        rows = call(
            "tune_perturbation", load(SNAP[name], "max_degree"), scores=SCORES, options=OPTIONS, beta=beta, runs=4000
        )
        for row, theirs in zip(pa.table(rows).to_pylist(), figures, strict=True):
            setting = f"{row['model']}, {row['samples']}, +{row['add_rate']:g} −{row['delete_rate']:g}" + (
                ", aware" if row["weight_aware"] else ""
            )
            yield (
                name,
                f"`{row['score']}`",
                setting,
                f"{row['original']:,.0f} → {row['combined']:,.0f}",
                f"{row['gain']:.1f} ± {row['stderr']:.1f}",
                theirs,
            )


@paper
def audit_baselines() -> Iterator[Row]:
    methods = ["random", "degree", "pagerank", "hits"]
    rankings = ["unnormalized", "pagerank", "symmetric"]
    yield "`change` at k = 10, over the best baseline's", "element", *(f"`{one}`: aurora, search" for one in rankings)
    files = {
        "karate": "formats/karate.mtx",
        "dolphins": "formats/dolphins.net",
        "Les Misérables": "formats/lesmiserables.gexf",
        "GrQc": "snap/ca-GrQc.txt.gz",
    }
    graphs = {name: load(path, largest=False) for name, path in files.items()}
    graphs["WikiVote"] = load(SNAP["WikiVote"], largest=False, directed=True)
    graphs["airports"] = load("airports/flights-airport.csv", "weight", False, directed=True, weight="count")
    for (name, graph), element in product(graphs.items(), ("edge", "node", "subgraph")):
        cells = []
        for ranking in rankings:
            aurora, search, *others = (
                call("audit_rank", graph, element=element, ranking=ranking, method=method)["change"][-1]
                for method in ("aurora", "search", *methods)
            )
            cells.append(f"{aurora / max(others):.2f}, {search / max(others):.2f}")
        yield name, element, *cells
