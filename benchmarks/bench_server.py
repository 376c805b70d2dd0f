"""A real server on loopback, under load."""

from __future__ import annotations

import http.client
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import duckdb
import numpy as np
import psutil

import graphdb
from harness import (
    DATA,
    SNAP,
    THREADS,
    Row,
    against_own,
    benchmark,
    cost,
    duration,
    equal,
    timed,
)

CLIENTS = 32
SECONDS = 60
MILLION = "SELECT node, score FROM million"
TOP = "SELECT node, score FROM g_pagerank ORDER BY score DESC LIMIT 10"


def _ask(address: str, token: str, route: str, body: dict[str, object], deadline: float) -> list[tuple[float, int]]:
    """Each answer's time and status. It asks at least once."""
    connection = http.client.HTTPConnection(address)
    answers = []
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    while not answers or time.monotonic() < deadline:
        start = time.perf_counter()
        connection.request("POST", route, json.dumps(body), headers)
        response = connection.getresponse()
        response.read()
        answers.append((time.perf_counter() - start, response.status))
    return answers


def _duckdb_rate(path: Path, seconds: float = 10) -> float:
    """What a server that cost nothing would reach."""

    def count_answers(cursor: duckdb.DuckDBPyConnection) -> int:
        answers = 0
        while time.monotonic() < deadline:
            answers += cursor.sql(TOP).to_arrow_table().num_rows == 10
        return answers

    with duckdb.connect(path, config={"threads": THREADS}) as connection, ThreadPoolExecutor(CLIENTS) as pool:
        deadline = time.monotonic() + seconds
        return sum(pool.map(count_answers, [connection.cursor() for _ in range(CLIENTS)])) / seconds


@benchmark
def server() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "bench.duckdb")
        with graphdb.connect(path, threads=THREADS) as db:
            db.ingest(DATA / SNAP["Enron"], graph="g")
            db.run("pagerank", "g")
            db.sql("CREATE TABLE million AS SELECT 'n' || range AS node, random() AS score FROM range(1000000)")
            embedded = timed(lambda: db.sql(MILLION).arrow(), 5)
        yield cost(
            "DuckDB alone gives a top ten as Arrow, with no server and no run", f"{_duckdb_rate(path):,.0f} a second"
        )
        command = [sys.executable, "-P", "-m", "graphdb.cli", "serve", "--port", "0", "--db", path]
        command += ["--threads", str(THREADS)]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                next(line for line in process.stderr if "Serving" in line)
                with graphdb.connect(path) as db:
                    db.run("degree", "g")
                    served = timed(lambda: db.sql(MILLION).arrow(), 5)
                results = equal(served.result, embedded.result, "tables")
                yield against_own(
                    "a million generated rows as Arrow, from a server", served, "embedded", embedded, results
                )
                yield from _under_load(json.loads(Path(f"{path}.server").read_text()), psutil.Process(process.pid))
            finally:
                process.terminate()


def _under_load(found: dict[str, str], process: psutil.Process) -> Iterator[Row]:
    server = found["url"].removeprefix("http://"), found["token"]
    endless = {"procedure": "influence", "graph": "g", "arguments": {"runs": 10**9}}
    assert _ask(*server, "/v1/runs", endless, 0)[0][1] == 202
    deadline = time.monotonic() + SECONDS
    memory = []
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(_ask, *server, "/v1/sql", {"query": TOP}, deadline) for _ in range(CLIENTS)]
        for _ in range(4):
            time.sleep(SECONDS / 4)
            memory.append(process.memory_info().rss / 1e6)
    times, statuses = np.array([answer for client in clients for answer in client.result()]).T
    errors = int((statuses != 200).sum())
    (p50, p99) = np.percentile(times, [50, 99])
    what = f"{CLIENTS} clients ask for a top ten for {SECONDS} s while `influence` runs"
    yield cost(what, f"{len(times) / SECONDS:,.0f} answers a second, {errors} errors")
    yield cost("their waits", f"p50 {duration(p50)}, p99 {duration(p99)}")
    yield cost("the server's memory, each quarter", f"{', '.join(f'{mb:.0f}' for mb in memory)} MB")
