"""Two Dask workers of one thread each, against two threads."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import graphdb
from harness import DATA, RATIO_HEADER, SNAP, THREADS, Row, benchmark, seconds, status, within

sys.path.append(str(Path(__file__).parents[1] / "tests"))

LONG_RUNS = {
    "`influence` on Enron, 20,000 samples": "influence('g', beta := 0.02, runs := 20000)",
    "`perturb_combine` on Enron, 2,000 samples": "perturb_combine('g', samples := 2000)",
    "`cascade` on Enron, 150,000 runs": "cascade('g', sources := ['195'], probability := 0.02, runs := 150000)",
    "`influence` on 12 months of generated payments": "influence('pay', beta := 0.1, runs := 2000)",
}


@benchmark
def cluster() -> Iterator[Row]:
    from clusters import Cluster

    yield RATIO_HEADER
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/db.duckdb"
        with graphdb.connect(path) as db:
            db.ingest(DATA / SNAP["Enron"], graph="g")
            db.generate("payments", "pay", nodes=30_000, rows=1_000_000)
            db.generate("preferential_attachment", "large", nodes=1_000_000, degree=20)
        for what, call in LONG_RUNS.items():
            # The cluster is down while the threads run, or its idle work would slow them.
            with Cluster(Path(folder), THREADS) as own, graphdb.connect(path, cluster=own.address) as db:
                spread = seconds(partial(db.sql, f"FROM {call}"), 1)
            with graphdb.connect(path, threads=THREADS) as db:
                threads = seconds(partial(db.sql, f"FROM {call}"), 1)
            yield within(f"{what}, two workers", spread, "two threads", threads, 1.25)
        for call in ("influence('{}', beta := 0.05, runs := 16)", "perturb_combine('{}', samples := 4)"):
            with Cluster(Path(folder), THREADS) as own, graphdb.connect(path, cluster=own.address) as db:
                db.sql(f"FROM {call.format('g')}")
                before = [status("VmRSS", worker.pid) for worker in own.workers]
                db.sql(f"FROM {call.format('large')}")
                most = max(status("VmHWM", one.pid) - held for one, held in zip(own.workers, before, strict=True))
                what = f"a worker's memory, `{call.partition('(')[0]}` on 10 million generated edges"
                yield what, f"{most / 1e7:.0f} bytes per edge", "", "", "", "", ""
