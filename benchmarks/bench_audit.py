"""The ranking audit, and the grid search of perturb and combine."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

import graphdb
from graphdb.api import Context, Graph, graph_tool
from graphdb.procedures.scores.perturbation import Perturbation
from graphdb.procedures.scores.variants import ScoreVariant
from graphdb.procedures.spreading.tuning import RATES
from harness import (
    DATA,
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
    near = source + rng.integers(-2000, 2000, edges)
    far = (nodes * rng.random(edges) ** 2.5).astype(np.int64)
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
    scorers = [ScoreVariant(name, OPTIONS.get(name)).scorer(Context()) for name in SCORES]
    spent = 0.0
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


RANKINGS = ("unnormalized", "pagerank", "symmetric")
METHODS = ("aurora", "removal", "search")
BASELINES = ("random", "degree", "pagerank", "hits")


def _over_baselines(change: Callable[..., float]) -> Iterator[str]:
    """For each ranking, the methods' changes over the best baseline's."""
    for ranking in RANKINGS:
        best = max(change(ranking=ranking, method=method) for method in BASELINES)
        own = [change(ranking=ranking, method=method) for method in METHODS]
        is_rounding = best < 1e-6 * min(own)
        yield "no baseline changes it" if is_rounding else ", ".join(f"{one / best:.2f}" for one in own)


def _last_change(graph: Graph, **arguments: Any) -> float:
    return float([0, *call("audit_rank", graph, **arguments)["change"]][-1])


def _plain_graphs() -> dict[str, Graph]:
    files = {
        "karate": "formats/karate.mtx",
        "dolphins": "formats/dolphins.net",
        "Les Misérables": "formats/lesmiserables.gexf",
        "GrQc": "snap/ca-GrQc.txt.gz",
    }
    graphs = {name: load(path, largest=False) for name, path in files.items()}
    graphs["WikiVote"] = load(SNAP["WikiVote"], largest=False, directed=True)
    graphs["airports"] = load("airports/flights-airport.csv", "weight", False, directed=True, weight="count")
    return graphs


@paper
def audit_baselines() -> Iterator[Row]:
    yield "graph", "element", *(f"`{one}`" for one in RANKINGS)
    for (name, graph), element in product(_plain_graphs().items(), ("edge", "node", "subgraph")):
        yield name, element, *_over_baselines(partial(_last_change, graph, element=element))


@paper
def audit_layers_and_attributes() -> Iterator[Row]:
    yield "graph", "element", *(f"`{one}`" for one in RANKINGS)
    with graphdb.connect(":memory:", threads=THREADS) as db:
        papers = DATA / "coauthorship/ieee-vis-papers-1990-2015.csv.gz"
        db.ingest(papers, graph="vis", members="Deduped author names", snapshot_column="Conference", skip_bad_rows=True)
        db.ingest(DATA / "cora/cora.cites", graph="cora", directed=True, source=2, target=1)
        db.ingest(DATA / "cora/cora.content.gz", graph="cora", nodes=True)
        db.generate("payments", "pay", nodes=2000, rows=20_000, periods=6)
        cases = {
            "IEEE VIS authors, a layer for each conference": ("vis", {"layer": "snapshot", "weight": "weight"}),
            "generated payments, a layer for each month": ("pay", {"layer": "snapshot"}),
            "Cora citations, with words and classes": ("cora", {"attributes": ["*"]}),
            "generated payments, with sectors": ("pay", {"attributes": ["sector"], "snapshot": "all"}),
        }

        def change(graph: str, **arguments: Any) -> float:
            return float([0, *db.run("audit_rank", graph, **arguments).table["change"].to_pylist()][-1])

        for (name, (graph, options)), element in product(cases.items(), ("edge", "node", "subgraph")):
            yield name, element, *_over_baselines(partial(change, graph, element=element, **options))


@paper
def audit_targets() -> Iterator[Row]:
    """The truth comes from removing every edge in turn."""
    yield "graph", "edges", "`aurora` finds it", "its mean share of the fall", "`removal` finds it", "its mean share"
    graphs = {
        "dolphins": load("formats/dolphins.net"),
        "airports": load("airports/flights-airport.csv", "weight", False, directed=True, weight="count"),
        "C. elegans": load("benchmarks/celegansneural.gml", directed=True),
        "Cora": load("cora/cora.cites", directed=True, source=2, target=1),
    }
    for name, graph in graphs.items():
        receivers = np.flatnonzero(graph.degrees("in"))
        targets = np.random.default_rng(0).choice(receivers, 50, replace=False)
        before = call("pagerank", graph)["score"][targets]
        without = (replace(graph.keep_edges(np.arange(graph.m) != edge), transient=True) for edge in range(graph.m))
        most = before - np.min([call("pagerank", one)["score"][targets] for one in without], axis=0)
        cells = []
        for method in ("aurora", "removal"):
            first = partial(_last_change, graph, k=1, direction="raise", method=method)
            shares = np.array([first(target=np.array([target])) for target in targets]) / most
            cells += [f"{(shares > 0.999).sum()} of {len(targets)}", f"{shares.mean():.0%}"]
        yield name, f"{graph.m:,}", *cells
