"""Cliques, hub percolation and the matching of communities."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import igraph
import networkit
import numpy as np
import pyarrow as pa

from graphdb.api import Graph, LimitError
from graphdb.generate import generate
from graphdb.procedures.communities.detection import Detector
from graphdb.procedures.communities.events import combine
from graphdb.procedures.communities.matching import match
from harness import (
    DATA,
    SNAP,
    Row,
    Timed,
    against_peer,
    at_its_best,
    benchmark,
    call,
    context,
    cost,
    duration,
    equal,
    fresh,
    growth,
    in_new_process,
    load,
    networkit_threads,
    paper,
    seconds,
    timed,
)


def co_ownership(companies: int, changed: float = 0.0) -> Graph:
    """Generated: owners hold a heavy-tailed number of companies, mostly near each other. Some may be replaced."""
    rng = np.random.default_rng(0)
    owners = int(companies * 0.68)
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


def _in_order(cliques: Iterable[Iterable[int]]) -> list[tuple[int, ...]]:
    """Without single edges and nodes, which NetworKit cannot be told to leave out."""
    return sorted(clique for one in cliques if len(clique := tuple(sorted(one))) >= 3)


def _their_cliques(graph: Graph, rows: Any) -> Iterator[tuple[str, Timed, str]]:
    """Each peer, its time, and how its cliques agree with these rows of ours."""
    ours = _in_order(one.tolist() for one in np.split(rows["node"], np.flatnonzero(np.diff(rows["clique"])) + 1))
    same = f"sets of {len(ours):,} cliques"
    first = igraph.Graph(graph.n, np.column_stack([graph.source, graph.target]).tolist())
    theirs = timed(lambda: first.maximal_cliques(min=3), 2, False, threads=1)
    yield "igraph", theirs._replace(result=None), equal(ours, _in_order(theirs.result), same)
    second = networkit.Graph(graph.n)
    second.addEdges((graph.source.astype(np.uint64), graph.target.astype(np.uint64)))
    theirs = at_its_best(networkit_threads, lambda: networkit.clique.MaximalCliques(second).run(), 2, False)
    yield "NetworKit", theirs._replace(result=None), equal(ours, _in_order(theirs.result.getCliques()), same)


def _cliques() -> Iterator[Row]:
    for name, path in (("Enron", SNAP["Enron"]), ("AstroPh", "snap/ca-AstroPh-lcc.csv.gz")):
        graph = load(path, largest=False)
        ours = timed(lambda graph=graph: call("cliques", fresh(graph)))
        for peer, theirs, results in _their_cliques(graph, ours.result):
            yield against_peer(f"`cliques` on {name}", ours, peer, theirs, results)


def _percolation(companies: int = 240_000) -> Iterator[Row]:
    graph = co_ownership(companies)
    what = f"hub percolation, generated co-ownership, {graph.n:,} nodes and {graph.m:,} edges"
    ours = timed(lambda: call("communities", fresh(graph)))
    for peer, theirs, results in _their_cliques(graph, call("cliques", graph)):
        yield against_peer(what, ours, f"{peer}'s cliques alone", theirs, f"different work; {results}")
    setup = f"from bench_communities import *; graph = co_ownership({companies})"
    _, peak = in_new_process(setup, "call('communities', graph)")
    yield cost(f"peak memory of {what}", f"{peak:.2f} GB")


def _interlocking_cliques() -> Iterator[Row]:
    graph = load("snap/ca-HepPh.txt.gz")

    def attempt(k: int) -> str:
        try:
            return f"{call('communities', graph, 'summary', k=k)['communities']:,} communities"
        except LimitError:
            return "refused at the default limit"

    for k in (2, 3, 4):
        run = timed(partial(attempt, k), 1, False)
        yield cost(f"hub percolation on HepPh, k = {k}: {run.result}", duration(run.seconds))


def _matching(sizes: tuple[int, int] = (33_000, 330_000)) -> Iterator[Row]:
    def detect(graph: Graph) -> Any:
        return Detector().detect(fresh(graph), context())[0]

    times = {}
    for companies in sizes:
        pair = [co_ownership(companies), co_ownership(companies, 0.1)]
        detection = timed(lambda pair=pair: [*map(detect, pair)], 1, False)
        before, after = detection.result
        union = detect(combine(pair[0].names, pair, [np.arange(companies)] * 2, True))
        times[before.total] = seconds(partial(match, before, after, companies, union))
    (few, small), (many, large) = times.items()
    yield growth("matching two generated snapshots' communities", "a side", (few, many), (small, large))
    yield cost(f"detecting two generated snapshots' communities, {many:,} a side", duration(detection.seconds))


@benchmark
def communities() -> Iterator[Row]:
    yield from _cliques()
    yield from _percolation()
    yield from _interlocking_cliques()
    yield from _matching()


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
    median = call("communities", graph, "summary")["hub_share"] / np.mean(graph.degrees() > 0)
    yield "hubs among nodes with edges, median", f"{median:.1%}", "about a third"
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


@paper
def overlap_sweep(graphs: int = 10) -> Iterator[Row]:
    methods = {
        "hubs, mean, q = 0.1, k = 4": {"hubs": "mean", "q": 0.1, "k": 4},
        "hubs, default": {},
        "percolation, k = 4": {"method": "clique_percolation", "k": 4},
    }
    yield "mixing", "nodes in two", "mean degree", *methods
    shape = {"nodes": 1000, "degree": 15, "max_degree": 50, "min_community": 3, "max_community": 25}
    for mixing in (0.1, 0.2):
        for overlapping in (300, 500, 700, 900):
            figures = []
            for seed in range(graphs):
                sample = generate("lfr", seed, mixing=mixing, overlapping_nodes=overlapping, **shape)
                graph = Graph.from_edges(1000, *(sample.rows[end].to_numpy() - 1 for end in ("source", "target")))
                truth = sample.planted.set_column(
                    1, "node", graph.names.take(sample.planted["node"].cast(pa.int64()).to_numpy() - 1)
                )
                figures.append([2 * graph.m / graph.n])
                for arguments in methods.values():
                    rows = call("communities", graph, **arguments)
                    found = pa.table({"community": rows["community"], "node": graph.names.take(rows["node"])})
                    figures[-1].append(call("compare_communities", graph, reference=truth, communities=found)["nmi"])
            degree, *scores = np.mean(figures, axis=0)
            yield mixing, f"{overlapping / 1000:.0%}", f"{degree:.1f}", *(f"{score:.2f}" for score in scores)
