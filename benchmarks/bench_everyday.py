"""The procedures that people run first, through SQL, against NetworKit and igraph; and our backend against graph-tool."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import igraph
import networkit
import numpy as np
import pyarrow as pa

import graphdb
from graphdb.api import Context, Graph, number_by_size
from graphdb.api.registry import find_procedure
from graphdb.generate import generate
from graphdb.runtime.executor import ThreadExecutor
from graphdb.storage.graphs import View, load_snapshot
from harness import (
    SNAP,
    THREADS,
    Row,
    Timed,
    against_own,
    against_peer,
    agreed,
    at_its_best,
    benchmark,
    call,
    close,
    equal,
    fresh,
    graph_tool_threads,
    load,
    networkit_threads,
    timed,
)

LARGE_NODES = 1_000_000
Way = tuple[str, Callable[[], Any], Callable[[Any], Any]]
"""A peer's name, the work that is timed, and what turns its result into one value for each node."""


class Peers:
    """One graph, already loaded into both libraries."""

    def __init__(self, graph: Graph) -> None:
        self.n = graph.n
        self.igraph = igraph.Graph(graph.n, np.column_stack([graph.source, graph.target]), directed=graph.directed)
        self.networkit = networkit.Graph(graph.n, directed=graph.directed)
        self.networkit.addEdges((graph.source.astype(np.uint64), graph.target.astype(np.uint64)))

    def components(self) -> Iterator[Way]:
        def numbers(labels: Any) -> Any:
            return number_by_size(np.array(labels)) + 1

        def searched() -> Any:
            getattr(self.igraph, "__invalidate_cache")()  # or it would remember that the graph is connected
            return self.igraph.connected_components()

        yield "igraph", searched, lambda found: numbers(found.membership)
        for kind in (networkit.components.ConnectedComponents, networkit.components.ParallelConnectedComponents):
            yield "NetworKit", self._run(kind), lambda found: numbers(found.getPartition().getVector())

    def kcore(self) -> Iterator[Way]:
        yield "igraph", self.igraph.coreness, np.array
        yield "NetworKit", self._run(networkit.centrality.CoreDecomposition), _scores

    def clustering(self) -> Iterator[Way]:
        yield "igraph", partial(self.igraph.transitivity_local_undirected, mode="zero"), np.array
        yield "NetworKit", self._run(networkit.centrality.LocalClusteringCoefficient, turbo=True), _scores

    def pagerank(self) -> Iterator[Way]:
        def in_total(graph: Any) -> Any:
            sinks = networkit.centrality.SinkHandling.DistributeSinks
            algorithm = networkit.centrality.PageRank(graph, 0.85, 1e-10, distributeSinks=sinks)
            algorithm.norm = networkit.centrality.Norm.L1_NORM
            return algorithm

        yield "igraph", self.igraph.pagerank, np.array
        yield "NetworKit", self._run(in_total), _scores

    def eigenvector(self) -> Iterator[Way]:
        yield "igraph", self.igraph.eigenvector_centrality, lambda found: np.array(found) / np.linalg.norm(found)

    def betweenness(self) -> Iterator[Way]:
        pairs = (self.n - 1) * (self.n - 2)
        yield "igraph", self.igraph.betweenness, lambda found: 2 * np.array(found) / pairs
        yield "NetworKit", self._run(networkit.centrality.Betweenness), lambda found: _scores(found) / pairs

    def closeness(self) -> Iterator[Way]:
        yield "igraph", self.igraph.closeness, np.array
        variant = networkit.centrality.ClosenessVariant.GENERALIZED
        yield "NetworKit", self._run(networkit.centrality.Closeness, True, variant), _scores

    def _run(self, algorithm: Callable[..., Any], *arguments: Any, **options: Any) -> Callable[[], Any]:
        return lambda: algorithm(self.networkit, *arguments, **options).run()


def _scores(algorithm: Any) -> Any:
    return np.array(algorithm.scores())


def _against_fastest(db: Any, peers: Peers, name: str, about: str, repeats: int) -> Row:
    """A peer's time leaves out fetching its result into Python, where that is a step of its own."""
    ours = timed(lambda: db.sql(f"FROM {name}('g')").table, max(repeats, 5))
    values = ours.result.column(2).to_numpy()
    tries = []
    for peer, work, per_node in getattr(peers, name)():
        if peer == "NetworKit":
            theirs = at_its_best(networkit_threads, work, repeats, False)
        else:  # its PageRank alone has threads, and uses the machine's
            theirs = timed(work, repeats, False, THREADS if name == "pagerank" else 1)
        tries.append((peer, theirs._replace(result=None), close(values, per_node(theirs.result), 1e-6)))
    return against_peer(f"`{name}`, {about}", ours, *min(tries, key=lambda one: one[1].seconds))


def _against_remembered(db: Any, peers: Peers) -> Row:
    ours = timed(lambda: db.sql("FROM components('g')").table)
    theirs = timed(peers.igraph.connected_components, threads=1)
    results = equal(ours.result["component"].to_numpy() - 1, np.array(theirs.result.membership))
    return against_peer("`components`, large", ours, "igraph, once it knows the graph to be connected", theirs, results)


def _second_command(path: str, binary: str) -> Row:
    def command(*words: object) -> str:
        return subprocess.run([*map(str, words)], capture_output=True, text=True, check=True).stdout

    script = f"""import networkit as nk
graph = nk.graphio.NetworkitBinaryReader().read({binary!r})
print(nk.components.ConnectedComponents(graph).run().numberOfComponents())"""
    ours = timed(partial(command, Path(sys.executable).with_name("graphdb"), "run", "components", "g", "--db", path), 5)
    theirs = timed(partial(command, sys.executable, "-P", "-c", script), 5)
    with graphdb.connect(path) as db:
        (count,) = db.sql("SELECT max(component) FROM g_components").fetchone()
    what = "`graphdb run components` as a second command, large"
    peer = "Python, reading NetworKit's binary file"
    return against_peer(what, ours, peer, theirs, equal(count, int(theirs.result), "counts"))


def _peers_of(db: Any) -> Peers:
    with db.file.new_cursor() as cursor:
        return Peers(load_snapshot(cursor, "g", "all", View(directed=False)))


def write_large(path: str) -> None:
    """Generated and heavy-tailed, with text ids whose order says nothing of a node's place."""
    rows = generate("preferential_attachment", nodes=LARGE_NODES, degree=20).rows
    ids = pa.array([f"acct{number}" for number in np.random.default_rng(0).permutation(LARGE_NODES + 1)])
    with graphdb.connect(path, threads=THREADS) as db:
        db.ingest(pa.table({end: ids.take(rows[end]) for end in ("source", "target")}), graph="g")


@benchmark
def everyday() -> Iterator[Row]:
    warnings.filterwarnings("ignore", "Some eigenvector centralities are nearly zero")  # igraph, on several components
    with tempfile.TemporaryDirectory() as folder:
        write_large(path := f"{folder}/large.duckdb")
        with graphdb.connect(path, threads=THREADS) as db:
            peers = _peers_of(db)
            networkit.graphio.NetworkitBinaryWriter().write(peers.networkit, f"{folder}/large.nkb")
            for name in ("components", "kcore", "clustering", "pagerank"):
                yield _against_fastest(db, peers, name, "large", 2)
            yield _against_remembered(db, peers)
        del peers
        yield _second_command(path, f"{folder}/large.nkb")
        for about, names, repeats in (
            ("Enron", ("pagerank", "eigenvector"), 7),
            ("Epinions", ("pagerank", "eigenvector"), 7),
            ("WikiVote", ("betweenness", "closeness"), 1),
        ):
            graph = load(SNAP[about], largest=about == "WikiVote")
            with graphdb.connect(f"{folder}/{about}.duckdb", threads=THREADS) as db:
                db.ingest(
                    pa.table({end: graph.names.take(getattr(graph, end)) for end in ("source", "target")}), graph="g"
                )
                peers = _peers_of(db)
                for name in names:
                    yield _against_fastest(db, peers, name, about, repeats)


@benchmark
def warm_call() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, graphdb.connect(f"{folder}/db.duckdb", threads=THREADS) as db:
        db.ingest([("a", "b"), ("b", "c")], graph="g")
        ours, plain = (timed(partial(db.sql, query), 500) for query in ("FROM pagerank('g')", "SELECT 1"))
        results = agreed(len(ours.result) == 3, "three rows, and one")
        yield against_own("a warm `FROM pagerank('g')` on three nodes", ours, "`SELECT 1`", plain, results)


def _by_graph_tool(name: str, graph: Graph, threads: int, **arguments: Any) -> Any:
    context = Context(executor=ThreadExecutor(threads), backend="graph_tool")
    return find_procedure(name)(fresh(graph), context, **arguments).rows(None)


@benchmark
def own_routines() -> Iterator[Row]:
    """Each side starts from the edge arrays: ours builds its lists, and graph-tool its graph."""
    graph = load(SNAP["Enron"], largest=False)
    for name in ("degree", "components", "kcore", "clustering", "pagerank", "eigenvector", "hits", "katz"):
        ours = timed(lambda name=name: call(name, fresh(graph)), 7)
        theirs = at_its_best(graph_tool_threads, partial(_by_graph_tool, name, graph, 1), 3)
        yield _beside_graph_tool(f"`{name}`, Enron", ours, theirs)
    for name in ("betweenness", "closeness"):
        ours = timed(lambda name=name: call(name, fresh(graph), samples=256))
        tries = [
            at_its_best(graph_tool_threads, partial(_by_graph_tool, name, graph, 1, samples=256), 1, False),
            timed(partial(_by_graph_tool, name, graph, THREADS, samples=256), 1, False),
        ]
        yield _beside_graph_tool(f"`{name}`, Enron, 256 samples", ours, min(tries, key=lambda one: one.seconds))
    ours = timed(lambda: call("cliques", fresh(graph)))
    theirs = timed(partial(_by_graph_tool, "cliques", graph, 1), 1, False, threads=1)
    counts = (np.bincount(side.result["node"]) for side in (ours, theirs))
    yield against_peer("`cliques`, Enron", ours, "graph-tool", theirs, equal(*counts, "counts for each node"))


def _beside_graph_tool(what: str, ours: Timed, theirs: Timed) -> Row:
    column = [*ours.result][1]
    return against_peer(what, ours, "graph-tool", theirs, close(ours.result[column], theirs.result[column], 1e-5))
