"""Large generated graphs through ingest and every family of procedures, as a user would run them."""

from __future__ import annotations

import ctypes
import gc
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

import graphdb
from graphdb.api.registry import find_procedure
from graphdb.engine.budget import Need
from graphdb.generate import generate
from graphdb.storage.sizes import Size
from harness import (
    THREADS,
    Row,
    benchmark,
    duration,
    in_new_process,
    status,
)

LARGEST = 300_000_000
TEN = [str(node) for node in range(1, 11)]
TEAMS = "SELECT node::INT // 100 AS community, node FROM g_nodes"
RUNS: list[tuple[str, dict[str, Any]]] = [
    ("graph_stats", {}),
    ("pagerank", {}),
    ("kcore", {}),
    ("katz", {}),
    ("perturb_combine", {"samples": 8}),
    ("sir", {"sources": TEN, "beta": 0.05, "runs": 16}),
    ("influence", {"beta": 0.05, "runs": 16}),
    ("select_seeds", {"k": 50, "epsilon": 0.3}),
    ("select_seeds", {"k": 50, "method": "voterank"}),
    ("dismantle", {"method": "cidr", "radius": 1}),
    ("audit_rank", {"k": 3}),
    ("cascade", {"prior": "risk", "probability": 0.05, "runs": 16}),
    ("cascade", {"prior": "risk", "probability": 0.05, "method": "message_passing"}),
    ("communities", {}),
    ("community_profile", {"communities": TEAMS}),
]
_SHOWN_BY_NAME = ("sources", "prior", "communities")


def write_graph(folder: str, edges: int, degree: int = 20) -> str:
    path = f"{folder}/{edges}.csv"
    generate("preferential_attachment", nodes=2 * edges // degree, degree=degree).write(path)
    return path


def measured(work: Callable[[], Any]) -> tuple[float, float]:
    """The seconds that it takes, and the most bytes that it adds to the process."""
    gc.collect()
    pa.default_memory_pool().release_unused()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    start = time.perf_counter()
    work()
    return time.perf_counter() - start, status("VmHWM") - before


def stored(path: str) -> tuple[Any, tuple[float, float]]:
    db = graphdb.connect(f"{path}.duckdb", threads=THREADS)
    ingest = measured(lambda: db.ingest(path, graph="g"))
    db.sql("ALTER TABLE g_nodes ADD risk DOUBLE; UPDATE g_nodes SET risk = hash(node) % 100 / 10000; CHECKPOINT")
    return db, ingest


def run_anew(db: Any, name: str, arguments: dict[str, Any]) -> tuple[float, float]:
    """From the stored table to the saved one."""
    db.cache.clear()
    db.cache.remove_graph("g")
    return measured(partial(db.run, name, "g", **arguments))


def estimate(name: str, arguments: dict[str, Any], edges: int) -> float:
    procedure = find_procedure(name)
    memory = procedure.memory({key: one.default for key, one in procedure.parameters.items()} | arguments)
    return Need(memory, Size(edges, edges, edges // 10), with_edge_rows=True).total(THREADS)


def label(name: str, arguments: dict[str, Any]) -> str:
    return ", ".join(
        [f"`{name}`", *(f"{key} {value}" for key, value in arguments.items() if key not in _SHOWN_BY_NAME)]
    )


@benchmark
def scale() -> Iterator[Row]:
    yield "what", "1 million edges", "10 million", "time grows by", "bytes per edge", "estimated"
    with tempfile.TemporaryDirectory() as folder:
        (warm, _), (small, first), (large, second) = (stored(write_graph(folder, 10**power)) for power in (4, 6, 7))

        def row(what: str, first: tuple[float, float], second: tuple[float, float], expected: str) -> Row:
            growth = f"{second[0] / first[0]:.1f}×"
            return what, duration(first[0]), duration(second[0]), growth, f"{second[1] / 1e7:.0f}", expected

        yield row("ingest from CSV", first, second, "")
        for name, arguments in [("degree", {}), *RUNS]:
            _, first, second = (run_anew(db, name, arguments) for db in (warm, small, large))
            large.cache.clear()
            yield row(label(name, arguments), first, second, f"{estimate(name, arguments, 10**7) / 1e7:.0f}")
        for db in (warm, small, large):
            db.close()


@benchmark
def largest() -> Iterator[Row]:
    yield f"{LARGEST // 10**6} million edges, {LARGEST // 10**7} million nodes", "time", "peak memory", "estimated"
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/edges.csv"
        # Each node picks ten earlier ones, the earliest most often, as under preferential attachment.
        rows = f"""SELECT i // 10 + 1 AS source, floor((i // 10 + 1) * (hash(i) / 2 ** 64) ** 2)::BIGINT AS target
                   FROM range({LARGEST}) t(i)"""
        statement = f"COPY ({rows}) TO '{path}'"
        in_new_process("import duckdb", f"duckdb.connect().execute({statement!r})")
        setup = f"import graphdb; db = graphdb.connect('{path}.duckdb', threads={THREADS})"
        elapsed, peak = in_new_process(setup, f"db.ingest('{path}', graph='g'); db.close()")
        yield "ingest from CSV", duration(elapsed), f"{peak:.1f} GB", ""
        for name, arguments in (("pagerank", {}), ("components", {}), ("kcore", {}), ("influence", {"runs": 16})):
            elapsed, peak = in_new_process(setup, f"db.run({name!r}, 'g', **{arguments}); db.close()")
            expected = estimate(name, arguments, LARGEST)
            yield label(name, arguments), duration(elapsed), f"{peak:.1f} GB", f"{expected / 1e9:.1f} GB"
