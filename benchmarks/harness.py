"""Timing, peak memory, data, and the tables that the results go into."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import graphdb
from graphdb.api import Context, Graph
from graphdb.api.registry import find_procedure
from graphdb.runtime.executor import ThreadExecutor
from graphdb.storage.graphs import View, load_snapshot

THREADS = 2
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SNAP = {
    "Enron": "snap/email-Enron.txt.gz",
    "Epinions": "snap/soc-Epinions1-undirected.txt.gz",
    "WikiVote": "snap/wiki-Vote.txt.gz",
}

Row = Sequence[Any]
Section = Callable[[], Iterable[Row]]
"""Yields a table: its header, then its rows."""
SECTIONS: dict[str, dict[str, Section]] = {"benchmarks": {}, "papers": {}}
RATIO_HEADER = ("what", "graphdb", "compared with", "its figure", "ratio", "aim", "met")


def benchmark(function: Section) -> Section:
    return SECTIONS["benchmarks"].setdefault(function.__name__, function)


def paper(function: Section) -> Section:
    return SECTIONS["papers"].setdefault(function.__name__, function)


def seconds(work: Callable[[], Any], repeats: int = 3, warm: bool = True) -> float:
    """The best of some runs, after one that loads compiled code."""
    if warm:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def duration(value: float) -> str:
    return f"{value:.3g} s" if 0.1 <= value < 1000 else f"{value:,.0f} s" if value >= 1000 else f"{value * 1000:.3g} ms"


def faster(what: str, ours: float, peer: str, theirs: float, aim: float) -> Row:
    ratio = theirs / ours
    return what, duration(ours), peer, duration(theirs), f"{ratio:,.1f}× faster", f"≥ {aim:g}×", _met(ratio >= aim)


def within(what: str, ours: float, peer: str, theirs: float, aim: float) -> Row:
    ratio = ours / theirs
    return what, duration(ours), peer, duration(theirs), f"{ratio:,.2f}× its time", f"≤ {aim:g}×", _met(ratio <= aim)


def under(what: str, gigabytes: float, aim: float) -> Row:
    return what, f"{gigabytes:.2f} GB", "", "", "", f"< {aim:g} GB", _met(gigabytes < aim)


def _met(holds: bool) -> str:
    return "yes" if holds else "**no**"


def status(field: str, process: int | str = "self") -> int:
    """A process's memory in bytes: VmRSS now, or VmHWM at its peak."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(field)).split()[1])


def in_new_process(setup: str, work: str) -> tuple[float, float]:
    """The seconds that `work` takes, and the whole process's peak memory in GB."""
    script = f"""
import json, sys, time
sys.path.insert(0, {str(Path(__file__).parent)!r})
{setup}
start = time.perf_counter()
{work}
elapsed = time.perf_counter() - start
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([elapsed, int(peak.split()[1]) * 1024 / 1e9]))
"""
    output = subprocess.run([sys.executable, "-P", "-c", script], stdout=subprocess.PIPE, text=True, check=True).stdout
    elapsed, peak = json.loads(output.splitlines()[-1])
    return elapsed, peak


def load(path: str, weight_by: str | None = None, largest: bool = True, **options: Any) -> Graph:
    """A data set's largest component."""
    with graphdb.connect(":memory:", threads=THREADS) as db:
        directed = db.ingest(path if path.startswith("collection:") else DATA / path, graph="g", **options).directed
        return load_snapshot(db.cursor, "g", "all", View(directed, weight_by, largest))


def generated(model: str, **options: Any) -> Graph:
    from graphdb.generate import generate

    sample = generate(model, **options)
    source, target = (sample.rows[end].to_numpy() - 1 for end in ("source", "target"))
    return Graph.from_edges(options["nodes"], source, target, directed=sample.options["directed"])


def context(seed: int = 0) -> Context:
    return Context(seed, ThreadExecutor(THREADS))


def call(procedure: str, graph: Any, /, part: str | None = None, seed: int = 0, **arguments: Any) -> Any:
    """A procedure's rows, on a graph that is already in memory."""
    return find_procedure(procedure)(graph, context(seed), **arguments).rows(part)


def fresh(graph: Graph) -> Graph:
    """The same graph with nothing derived from it yet."""
    return Graph(graph.names, graph.source, graph.target, graph.directed, graph.weights)
