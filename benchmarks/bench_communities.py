"""Cliques, hub percolation and the matching of communities."""

from __future__ import annotations

from collections.abc import Iterator

import igraph
import networkit
import numpy as np
import pyarrow as pa

from graphdb.api import Graph, LimitError
from graphdb.procedures.communities.detection import Detector
from graphdb.procedures.communities.events import combine
from graphdb.procedures.communities.matching import match
from harness import (
    DATA,
    RATIO_HEADER,
    SNAP,
    THREADS,
    Row,
    benchmark,
    call,
    context,
    duration,
    fresh,
    in_new_process,
    load,
    paper,
    seconds,
    under,
    within,
)


def co_ownership(companies: int, changed: float = 0.0) -> Graph:
    """Generated: owners hold a heavy-tailed number of companies, mostly near each other. Some may be replaced."""
    rng, owners = np.random.default_rng(0), int(companies * 0.68)
    sizes = np.minimum(1 + rng.zipf(2.61, owners), 150)
    homes = rng.integers(companies, size=owners)
    spread = rng.normal(0, 1, sizes.sum()) * np.repeat(4 + 2 * sizes, sizes)
    held = (np.repeat(homes, sizes) + spread.astype(int)) % companies
    held = np.where(rng.random(len(held)) < 0.1, rng.integers(companies, size=len(held)), held)
    held = np.where(rng.random(len(held)) < changed, (held + rng.integers(1, 9, len(held))) % companies, held)
    owner = np.repeat(np.arange(owners), sizes)
    firsts = [np.flatnonzero(owner[gap:] == owner[:-gap]) for gap in range(1, 150)]
    seconds_ = [first + gap for gap, first in enumerate(firsts, start=1)]
    return Graph.from_edges(companies, held[np.concatenate(firsts)], held[np.concatenate(seconds_)])


def listing_times(graph: Graph) -> dict[str, float]:
    theirs = igraph.Graph(graph.n, np.column_stack([graph.source, graph.target]).tolist())
    other = networkit.Graph(graph.n)
    other.addEdges((graph.source.astype(np.uint64), graph.target.astype(np.uint64)))
    networkit.setNumberOfThreads(THREADS)
    return {
        "igraph": seconds(lambda: theirs.maximal_cliques(min=3), 2, False),
        "NetworKit": seconds(lambda: networkit.clique.MaximalCliques(other).run(), 2, False),
    }


@benchmark
def communities() -> Iterator[Row]:
    yield RATIO_HEADER
    for name, path in (("Enron", SNAP["Enron"]), ("AstroPh", "snap/ca-AstroPh-lcc.csv.gz")):
        graph = load(path, largest=False)
        peer, theirs = min(listing_times(graph).items(), key=lambda item: item[1])
        yield within(
            f"`cliques` on {name}",
            seconds(lambda g=graph: call("cliques", fresh(g))),
            f"{peer}, the faster peer",
            theirs,
            1,
        )
    graph = co_ownership(240_000)
    what = f"hub percolation, generated co-ownership, {graph.n:,} nodes and {graph.m:,} edges"
    yield within(
        what,
        seconds(lambda: call("communities", fresh(graph))),
        "igraph's cliques alone",
        listing_times(graph)["igraph"],
        5,
    )
    _, peak = in_new_process(
        "from bench_communities import *; graph = co_ownership(240_000)", "call('communities', graph)"
    )
    yield under("its peak memory", peak, 2)
    graph = load("snap/ca-HepPh.txt.gz")
    outcome = [""]
    for k in (2, 3, 4):

        def attempt(k: int = k) -> None:
            try:
                outcome[0] = f"{call('communities', graph, 'summary', k=k)['communities']:,} communities"
            except LimitError:
                outcome[0] = "refused at the default limit"

        elapsed = seconds(attempt, 1, False)
        yield f"hub percolation on HepPh, k = {k}: {outcome[0]}", duration(elapsed), "", "", "", "ends", "yes"
    matching = {}
    for companies in (33_000, 330_000):
        pair = [co_ownership(companies), co_ownership(companies, 0.1)]
        detect = lambda graph: Detector().detect(fresh(graph), context())[0]  # noqa: E731
        before, after, union = map(detect, [*pair, combine(pair[0].names, pair, [np.arange(companies)] * 2, True)])
        matching[before.total] = seconds(lambda sides=(before, after, companies, union): match(*sides))
    (few, small), (many, large) = matching.items()
    yield within(
        f"matching {many:,} communities a side",
        large,
        "detecting both sides",
        seconds(lambda: [*map(detect, pair)], 1, False),
        1,
    )
    yield within("the same, per 1,000 communities", large / many * 1000, f"at {few:,} a side", small / few * 1000, 2)


@paper
def hub_percolation() -> Iterator[Row]:
    yield "cond-mat-2005", "graphdb", "thesis"
    graph = load("collection:cond-mat-2005", largest=False)
    for k, published in ((2, 255), (4, 869)):
        yield (
            f"largest community, median hubs, k = {k}",
            call("communities", graph, "summary", k=k)["largest"],
            published,
        )
    share = call("communities", graph, "summary", hubs="mean", q=0.5)["hub_share"] / np.mean(graph.degrees() > 0)
    yield "hubs among nodes with edges, mean, q = 0.5", f"{share:.1%}", "35%"


@paper
def lfr_communities() -> Iterator[Row]:
    methods = {
        "hubs, default": {},
        "hubs, mean, q = 0.1, k = 4": {"hubs": "mean", "q": 0.1, "k": 4},
        "percolation, k = 4": {"method": "clique_percolation", "k": 4},
        "percolation, k = 5": {"method": "clique_percolation", "k": 5},
        "overlap, k = 5, 3 shared": {"method": "clique_overlap", "k": 5, "overlap": 3},
        "Leiden": {"method": "leiden"},
        "block model": {"method": "sbm"},
    }
    yield "generated LFR graph", "nodes in several", *methods
    for folder in sorted((DATA / "lfr").iterdir()):
        graph = load(str(next(folder.glob("network.dat*"))), largest=False)
        lines = [line.split() for line in (folder / "community.dat").read_text().splitlines()]
        truth = pa.Table.from_pylist([{"node": node, "community": one} for node, *several in lines for one in several])
        scores = []
        for arguments in methods.values():
            try:
                rows = call("communities", graph, **arguments)
            except LimitError:
                scores.append("refused")
                continue
            found = pa.table({"community": rows["community"], "node": graph.names.take(rows["node"])})
            scores.append(f"{call('compare_communities', graph, reference=truth, communities=found)['nmi']:.2f}")
        yield folder.name, f"{np.mean([len(line) > 2 for line in lines]):.0%}", *scores
