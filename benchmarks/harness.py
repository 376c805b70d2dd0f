"""Timing, peak memory, data, checks that two results agree, and the rows that the figures go into."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import graphdb
from graphdb.api import Context, Graph, graph_tool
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
"""Yields entries of the shared tables, or a table of its own (the header, then the rows), or both."""
SECTIONS: dict[str, dict[str, Section]] = {"benchmarks": {}, "papers": {}}
HEADERS = {
    "peers": ("what", "graphdb", "threads", "peer", "its time", "its threads", "ratio", "results"),
    "alternatives": ("what", "time", "threads", "alternative", "its time", "its threads", "ratio", "results"),
    "growth": ("what", "from", "to", "smaller", "larger", "size grows by", "time grows by", "threads"),
    "costs": ("what", "figure", "threads"),
}


class Entry(NamedTuple):
    """A row of one of the tables in HEADERS, which sections share."""

    table: str
    cells: Row


class Timed(NamedTuple):
    """One side of a comparison."""

    seconds: float
    threads: int | str = THREADS
    result: Any = None


class Disagreement(Exception):
    """Two sides gave different results, so their times say nothing."""


def benchmark(function: Section) -> Section:
    return SECTIONS["benchmarks"].setdefault(function.__name__, function)


def paper(function: Section) -> Section:
    return SECTIONS["papers"].setdefault(function.__name__, function)


def timed(work: Callable[[], Any], repeats: int = 3, warm: bool = True, threads: int | str = THREADS) -> Timed:
    """The best of some runs, after one that loads compiled code. `threads` only says how many the work uses."""
    if warm:
        work()
    times = []
    result = None
    for _ in range(repeats):
        result = None  # freeing the last result is no part of the next run
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return Timed(min(times), threads, result)


def seconds(work: Callable[[], Any], repeats: int = 3, warm: bool = True) -> float:
    return timed(work, repeats, warm).seconds


def at_its_best(
    setting: Callable[[int], AbstractContextManager[None]], work: Callable[[], Any], repeats: int = 3, warm: bool = True
) -> Timed:
    """A peer with one thread or two, whichever is faster. `setting` is one of the two functions below."""
    tries = []
    for threads in (1, THREADS):
        with setting(threads):
            tries.append(timed(work, repeats, warm and not tries, threads))
    return min(tries, key=lambda one: one.seconds)


@contextmanager
def graph_tool_threads(threads: int) -> Iterator[None]:
    root = graph_tool.module()
    root.openmp_set_num_threads(threads)
    try:
        # Every use of graphdb's bridge would set it back to one.
        with mock.patch.object(root, "openmp_set_num_threads", lambda _: None):
            yield
    finally:
        root.openmp_set_num_threads(1)


@contextmanager
def networkit_threads(threads: int) -> Iterator[None]:
    import networkit

    before = networkit.getMaxNumberOfThreads()
    networkit.setNumberOfThreads(threads)
    try:
        yield
    finally:
        networkit.setNumberOfThreads(before)


def agreed(holds: Any, how: str) -> str:
    """The words for the column "results", if they are true."""
    if not holds:
        raise Disagreement(f"This does not hold: {how}.")
    return how


def equal(ours: Any, theirs: Any, what: str = "") -> str:
    """For arrays, or anything else that has `==`."""
    arrays = isinstance(ours, np.ndarray) or isinstance(theirs, np.ndarray)
    return agreed(np.array_equal(ours, theirs) if arrays else ours == theirs, f"equal {what}".strip())


def close(ours: Any, theirs: Any, tolerance: float) -> str:
    """No two values differ by more than this share of the largest."""
    ours = np.asarray(ours, float)
    theirs = np.asarray(theirs, float)
    agreed(ours.shape == theirs.shape, f"shapes {ours.shape} and {theirs.shape} are equal")
    gap = np.abs(ours - theirs).max() / (np.abs(theirs).max() or 1)
    agreed(gap <= tolerance, f"a difference of {gap:.1e} is within {tolerance:g}")
    return f"differ by {gap:.0e} of the largest value" if gap else "equal"


def mean_and_error(samples: Any) -> tuple[float, float]:
    return float(np.mean(samples)), float(np.std(samples, ddof=1) / np.sqrt(len(samples)))


def over_seeds(estimate: Callable[[int], float]) -> tuple[float, float]:
    """The mean and error of a figure that sums over nodes, whose own errors are correlated and do not add up."""
    return mean_and_error([estimate(seed) for seed in range(1, 33)])


def within_error(what: str, ours: tuple[float, float], theirs: tuple[float, float]) -> str:
    """Two means, each with its standard error. Chance alone parts them by four errors once in 16,000 times."""
    error = float(np.hypot(ours[1], theirs[1]))
    digits = max(0, 1 - int(np.floor(np.log10(error)))) if error > 0 else 0
    first, second = (f"{mean:,.{digits}f} ± {own:,.{digits}f}" for mean, own in (ours, theirs))
    return agreed(abs(ours[0] - theirs[0]) <= 4 * error, f"within sampling error: {what} {first} and {second}")


def duration(value: float) -> str:
    if value >= 1000:
        return f"{value:,.0f} s"
    if value >= 0.1:
        return f"{value:.3g} s"
    return f"{value * 1000:.3g} ms"


def ratio(ours: float, theirs: float) -> str:
    """Always graphdb's time over the other's, so that below 1 is faster."""
    value = ours / theirs
    return f"{value:,.0f}" if value >= 10 else f"{value:#.2g}".rstrip(".")


def against_peer(what: str, ours: Timed, peer: str, theirs: Timed, results: str) -> Entry:
    """graphdb beside other software."""
    return Entry("peers", _compared(what, ours, peer, theirs, results))


def against_own(what: str, ours: Timed, alternative: str, theirs: Timed, results: str) -> Entry:
    """One way of using graphdb beside another."""
    return Entry("alternatives", _compared(what, ours, alternative, theirs, results))


def _compared(what: str, ours: Timed, other: str, theirs: Timed, results: str) -> Row:
    first, second = ((duration(side.seconds), side.threads) for side in (ours, theirs))
    return what, *first, other, *second, ratio(ours.seconds, theirs.seconds), results


def growth(what: str, unit: str, sizes: tuple[int, int], times: tuple[float, float]) -> Entry:
    """The same work at a smaller and a larger size."""
    factors = (f"{large / small:.1f}×" for small, large in (sizes, times))
    return Entry("growth", (what, *(f"{size:,} {unit}" for size in sizes), *map(duration, times), *factors, THREADS))


def cost(what: str, figure: str, threads: int | str = THREADS) -> Entry:
    """A figure that is compared with nothing."""
    return Entry("costs", (what, figure, threads))


def status(field: str, process: int | str = "self") -> int:
    """A process's memory in bytes: VmRSS now, or VmHWM at its peak."""
    lines = Path(f"/proc/{process}/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(field)).split()[1])


def in_new_process(setup: str, work: str, afterwards: str = "") -> tuple[float, float]:
    """The seconds that `work` takes, and the whole process's peak memory in GB. `afterwards` counts for neither."""
    script = f"""
import json, sys, time
sys.path.insert(0, {str(Path(__file__).parent)!r})
{setup}
start = time.perf_counter()
{work}
elapsed = time.perf_counter() - start
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
{afterwards}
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
