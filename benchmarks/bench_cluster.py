"""Two Dask workers of one thread each, against one such worker and against two threads."""

from __future__ import annotations

import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import graphdb
from harness import (
    DATA,
    SNAP,
    THREADS,
    Row,
    Timed,
    against_own,
    benchmark,
    cost,
    equal,
    status,
    timed,
)

sys.path.append(str(Path(__file__).parents[1] / "tests"))

LONG_RUNS = {
    "`influence` on Enron, {:,} samples": ("FROM influence('g', beta := 0.02, runs := ?)", 12_000),
    "`perturb_combine` on Enron, {:,} samples": ("FROM perturb_combine('g', samples := ?)", 2000),
    "`cascade` on Enron, {:,} runs": ("FROM cascade('g', sources := ['195'], probability := 0.02, runs := ?)", 150_000),
    "`influence` on 12 generated snapshots, {:,} samples": ("FROM influence('pay', beta := 0.1, runs := ?)", 1500),
}
LARGE_RUNS = {"influence": {"beta": 0.05, "runs": 16}, "perturb_combine": {"samples": 4}}


def _timed(db: Any, query: str, count: int) -> Timed:
    run = timed(lambda: db.sql(query, [count]).arrow(), 1, warm=False)
    return run._replace(result=run.result.sort_by([(name, "ascending") for name in run.result.column_names]))


def _mean(runs: list[Timed], threads: int | str) -> Timed:
    return Timed(sum(run.seconds for run in runs) / len(runs), threads, runs[0].result)


@contextmanager
def _on_workers(path: str, count: int) -> Iterator[tuple[Any, list[int]]]:
    """A connection, and its workers' process ids. No workers means no cluster."""
    from clusters import Cluster

    if not count:
        with graphdb.connect(path, threads=THREADS) as db:
            yield db, []
        return
    with Cluster(Path(path).parent, count, nanny=True) as own, graphdb.connect(path, cluster=own.address) as db:
        yield db, own.on_workers(lambda _: os.getpid())


def _long_runs(path: str) -> Iterator[Row]:
    runs = defaultdict(list)
    # There and back, so that a steady drift in the machine's speed cancels out. A cluster lasts only for its turn,
    # since even an idle one takes time from the others.
    for workers in (2, 0, 1, 0, 2):
        with _on_workers(path, workers) as (db, _):
            for what, (query, count) in LONG_RUNS.items():
                db.sql(query, [16])
                runs[what.format(count), workers].append(_timed(db, query, count))
    for workers, other, threads in ((1, "one worker", 1), (0, "no cluster", THREADS)):
        for what in (what.format(count) for what, (_, count) in LONG_RUNS.items()):
            ours = _mean(runs[what, 2], "2 × 1")
            theirs = _mean(runs[what, workers], threads)
            yield against_own(f"{what}, two workers", ours, other, theirs, equal(ours.result, theirs.result, "tables"))


@benchmark
def cluster() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/db.duckdb"
        with graphdb.connect(path) as db:
            db.ingest(DATA / SNAP["Enron"], graph="g")
            db.generate("payments", "pay", nodes=30_000, rows=1_000_000)
            db.generate("preferential_attachment", "large", nodes=1_000_000, degree=20)
        yield from _long_runs(path)
        for name, arguments in LARGE_RUNS.items():
            with _on_workers(path, 2) as (db, workers):
                db.run(name, "g", **arguments)
                before = {worker: status("VmRSS", worker) for worker in workers}
                db.run(name, "large", **arguments)
                most = max(status("VmHWM", worker) - held for worker, held in before.items())
            what = f"a worker's memory, `{name}` on 10 million generated edges"
            yield cost(what, f"{most / 1e7:.0f} bytes per edge", "2 × 1")
