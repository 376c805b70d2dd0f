"""Paths, neighbourhoods and traces against SQL, NetworKit and Raphtory; and our backend against graph-tool."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import networkit
import numpy as np

import graphdb
from graphdb.api import Context, Graph
from graphdb.api.registry import find_procedure
from graphdb.storage.graphs import View, load_snapshot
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
    cost,
    duration,
    equal,
    fresh,
    graph_tool_threads,
    growth,
    load,
    seconds,
    timed,
)

RAPHTORY = Path(sys.prefix) / "raphtory" / "bin" / "python"
ARRIVALS = """
    WITH RECURSIVE reached(node, time) USING KEY (node) AS (
        SELECT '{source}', '-infinity'::TIMESTAMP
        UNION ALL
        SELECT step.* FROM (
            SELECT target, min(r.time) AS time FROM reached JOIN g_records r ON source = node AND r.time >= reached.time GROUP BY 1
        ) step LEFT JOIN recurring.reached known ON known.node = target WHERE known.time IS NULL OR step.time < known.time)
    FROM reached"""
RANDOM_PAYMENTS = """
    SELECT hash(3 * i) % 300_000 AS source, hash(3 * i + 1) % 300_000 AS target,
           TIMESTAMP '2024-01-01' + to_seconds(hash(3 * i + 2) % 31_536_000) AS time FROM range(10_000_000) t(i)"""
RINGS = """
    WITH e AS MATERIALIZED (SELECT source::INT AS a, target::INT AS b FROM g_edges WHERE source <> target),
        two AS MATERIALIZED (SELECT x.a, x.b, y.b AS c FROM e x JOIN e y ON x.b = y.a WHERE x.a < x.b AND x.a <= y.b)
    SELECT a, b, NULL, NULL FROM two WHERE a = c
    UNION ALL SELECT two.a, two.b, c, NULL FROM two JOIN e ON e.a = c AND e.b = two.a
    UNION ALL SELECT two.a, two.b, c, back.d FROM two JOIN (
        SELECT x.a, x.b AS d, y.b AS home FROM e x JOIN e y ON x.b = y.a WHERE y.b < x.a AND y.b < x.b
    ) back ON back.a = c AND home = two.a AND back.d <> two.b"""


def _rows(db: Any, query: str, repeats: int = 5, warm: bool = True) -> Timed:
    return timed(lambda: db.sql(query).table, repeats, warm)


def _neighborhood(db: Any, about: str) -> Row:
    (node,) = db.sql(
        "SELECT node FROM degree('g', snapshot := 'all') QUALIFY score = median(score) OVER () ORDER BY hash(node)"
    ).fetchone()
    ours = _rows(db, f"FROM neighborhood('g', ['{node}'], snapshot := 'all')", 20)
    scan = _rows(db, f"SELECT source, target, weight FROM g_edges WHERE source = '{node}' OR target = '{node}'", 20)
    pairs = ({(row["source"], row["target"]) for row in side.result.to_pylist()} for side in (ours, scan))
    own = ({pair for pair in found if node in pair} for found in pairs)
    return against_peer(
        f"`neighborhood`, {about}", ours, "a SQL scan for the node's edges", scan, equal(*own, "edges at the node")
    )


def _searches(db: Any, source: str, about: str) -> Iterator[Row]:
    with db.file.new_cursor() as cursor:
        graph = load_snapshot(cursor, "g", "all", View(True, "weight"))
    ends = (graph.source.astype(np.uint64), graph.target.astype(np.uint64))
    start = graph.names.index(source).as_py()
    for is_weighted, search in ((False, networkit.distance.BFS), (True, networkit.distance.Dijkstra)):
        converted = networkit.Graph(graph.n, weighted=is_weighted, directed=True)
        converted.addEdges((graph.weights.copy(), ends) if is_weighted else ends)
        weight = ", weight := 'weight', weight_as := 'distance'" * is_weighted
        ours = _rows(db, f"FROM shortest_paths('g', ['{source}'], snapshot := 'all'{weight})")
        theirs = timed(search(converted, start, storePaths=False).run, 5, threads=1)
        distances = np.sort(theirs.result.getDistances())
        results = close(ours.result["distance"].to_numpy(), distances[distances < 1e300], 1e-12)
        what = f"`shortest_paths`{', weighted' * is_weighted}, {about}, {len(ours.result):,} reached"
        yield against_peer(what, ours, f"NetworKit's {search.__name__}, distances only", theirs, results)


def _trace_beside_sql(db: Any, source: str, about: str) -> tuple[Row, str, Timed]:
    ours = _rows(db, f"FROM trace('g', ['{source}'])")
    theirs = _rows(db, ARRIVALS.format(source=source), 2, False)
    what = f"`trace`, {about}, {len(ours.result):,} reached"
    arrivals = (
        side.result.select(["node", "time"]).sort_by([("time", "ascending"), ("node", "ascending")])
        for side in (ours, theirs)
    )
    found, expected = arrivals  # the source has NULL, which sorts last, or minus infinity
    results = equal(found[:-1], expected[1:], "arrivals")
    return against_peer(what, ours, "recursive SQL with `USING KEY`", theirs, results), what, ours


def _traces(db: Any, source: str, about: str, folder: str) -> Iterator[Row]:
    row, what, ours = _trace_beside_sql(db, source, about)
    yield row
    db.sql(f"COPY (SELECT source, target, epoch_ms(time) AS time FROM g_records) TO '{folder}/records.parquet'")
    script = [RAPHTORY, Path(__file__).with_name("raphtory_reach.py"), f"{folder}/records.parquet", source]
    time, count, version = json.loads(
        subprocess.run(script, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
    )
    yield against_peer(what, ours, f"Raphtory {version}".strip(), Timed(time), equal(len(ours.result), count, "counts"))


def _busy_payer(db: Any) -> str:
    return db.sql("SELECT source FROM g_records GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT 1").fetchone()[0]


def _amlsim(folder: str) -> Iterator[Row]:
    with graphdb.connect(f"{folder}/aml.duckdb", threads=THREADS) as db:
        rows = f"""SELECT sourceNodeId AS source, targetNodeId AS target, DATE '2017-01-01' + time::INT AS day
                   FROM '{DATA / "temporal/amlsim-transactions.csv.gz"}'"""
        db.ingest(graph="g", from_sql=rows, directed=True, time="day")
        yield from _traces(db, "216", "AMLSim", folder)
        ours = _rows(db, "FROM cycles('g', 4)")
        theirs = _rows(db, RINGS)
        results = equal(ours.result["cycle"][-1].as_py(), len(theirs.result), "counts")
        yield against_peer("`cycles` up to 4, AMLSim", ours, "SQL joins", theirs, results)


def _hubs() -> Iterator[Row]:
    def two_hubs(leaves: int) -> Graph:
        """One hub pays another through half the leaves, and is paid back through a single node."""
        first, second = np.split(np.arange(3, leaves + 3), 2)
        source = np.concatenate([0 * first, first, 0 * second + 1, [1, 2]])
        return Graph.from_edges(
            leaves + 3, source, np.concatenate([first, 0 * first + 1, second, [2, 0]]), directed=True
        )

    sizes = (100_000, 1_000_000)
    graphs = [*map(two_hubs, sizes)]
    for name, arguments in (("cycles", {}), ("similar", {"direction": "in", "top": 3})):
        small, large = (seconds(partial(call, name, graph, **arguments)) for graph in graphs)
        yield growth(f"`{name}` around two generated hubs", "leaves", sizes, (small, large))


@benchmark
def payment_paths() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _amlsim(folder)
        with graphdb.connect(f"{folder}/large.duckdb", threads=THREADS) as db:
            db.generate("payments", "g", nodes=1_000_000, rows=10_000_000)
            source = _busy_payer(db)
            about = "10 million payments"
            first = _rows(db, f"FROM trace('g', ['{source}'])", 1, False)
            yield cost(f"the first `trace` on {about}, which builds their arrays", duration(first.seconds))
            yield _neighborhood(db, about)
            yield from _searches(db, source, about)
            yield from _traces(db, source, about, folder)
            for what, query in {
                "`trace` with `max_wait` of 30 days": f"trace('g', ['{source}'], max_wait := '30 days')",
                "`trace_funds`": f"trace_funds('g', ['{source}'])",
                "`round_trips` up to 4 within 30 days": "round_trips('g', 4, '30 days')",
            }.items():
                yield cost(f"{what}, {about}", duration(_rows(db, f"FROM {query}", 1).seconds))
        with graphdb.connect(f"{folder}/dense.duckdb", threads=THREADS) as db:
            db.ingest(graph="g", from_sql=RANDOM_PAYMENTS, directed=True, time="time")
            yield _trace_beside_sql(db, _busy_payer(db), "10 million random payments")[0]
    yield from _hubs()


@benchmark
def own_path_routines() -> Iterator[Row]:
    graph = load(SNAP["Enron"])
    weighted = graph.with_weights(np.random.default_rng(0).uniform(1, 9, graph.m))
    hubs = np.argsort(-graph.degrees()).astype(np.int32)
    ends = {"sources": hubs[:1], "targets": hubs[1:2]}
    for what, name, on, arguments, part, column in (
        ("", "shortest_paths", graph, {"sources": hubs[:1]}, None, "distance"),
        (", weighted", "shortest_paths", weighted, {"sources": hubs[:1]}, None, "distance"),
        ("", "paths", graph, ends, None, "distance"),
        (", 1,000 sources", "similar", graph, {"sources": np.arange(1000)}, None, "score"),
        (", weighted", "max_flow", weighted, ends, "summary", "flow"),
    ):
        sides = (partial(_from_arrays, name, on, backend, part, arguments) for backend in ("native", "graph_tool"))
        ours = timed(next(sides), 7, threads=1)
        theirs = at_its_best(graph_tool_threads, next(sides))
        results = close(ours.result[column], theirs.result[column], 1e-9)
        yield against_peer(f"`{name}`, Enron{what}", ours, "graph-tool", theirs, results)


def _from_arrays(name: str, graph: Graph, backend: str, part: str | None, arguments: dict[str, Any]) -> Any:
    return find_procedure(name)(fresh(graph), Context(backend=backend), **arguments).rows(part)
