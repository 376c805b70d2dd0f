"""Estimates a run's memory before its graph is read, and refuses a run that cannot fit."""

from __future__ import annotations

import gc
from dataclasses import dataclass, replace

import pyarrow as pa

from graphdb.engine.subjects import Subject
from graphdb.runtime.errors import LimitError
from graphdb.runtime.memory import Memory, MemoryLimit, in_words
from graphdb.runtime.progress import Monitor
from graphdb.session.file import DatabaseFile
from graphdb.storage.names import ALL
from graphdb.storage.sizes import Size

# In bytes: the peak while rows are read, and the graph that remains. `make bench ONLY=scale` checks them.
_READ_ROW = 45
_READ_VALUE = 30
_READ_NODE = 150
_EDGE = 8
_VALUE = 8
_NODE = 12
_CACHED_ROW = 10  # what DuckDB keeps of the table
_DIRECTED_SHARE = 0.6  # most lists hold a directed edge once, and an undirected one twice
_SMALL = 2**24
_WORTH_A_NOTE = 2**31


@dataclass(frozen=True)
class Need:
    """The memory that a procedure needs for a graph of some size."""

    memory: Memory
    size: Size
    values: int = 0
    """The number of edge columns that are read, the weight among them."""
    directed: bool = False
    with_edge_rows: bool = False

    def total(self, threads: int, loads: bool = True, graph_copies: int = 1) -> float:
        """Return the peak in bytes, for a process that `loads` the graph itself or is handed it."""
        rows, edges, nodes = self.size
        reading = rows * (_READ_ROW + self.values * _READ_VALUE) + nodes * _READ_NODE
        graph = edges * (_EDGE + self.values * _VALUE) + nodes * _NODE
        work = self.memory.needed(
            edges * (_DIRECTED_SHARE if self.directed else 1), nodes, threads, self.with_edge_rows
        )
        if not loads:
            return graph + work
        return max(reading, graph_copies * graph + work + rows * _CACHED_ROW)

    def fits(self, limit: MemoryLimit, threads: int | None = None) -> bool:
        """Tell whether the run stays within a limit, with the limit's own threads or with these."""
        if limit.takes_only_tasks and not any(self.memory.each_thread):
            return True
        return self.total(threads or limit.threads, limit.loads, limit.graph_copies) <= limit.size


def check_memory(
    name: str, need: Need, subject: Subject, labels: list[str], file: DatabaseFile, monitor: Monitor
) -> None:
    """Refuse a run that cannot fit, and note one that is large.

    `need` may rest on a bound of the size. The graph is scanned for its true size only if that bound is large.
    """
    if need.total(1) < _SMALL:
        return
    limits = file.executor.memory_limits()
    if need.total(limits[0].threads) < _WORTH_A_NOTE and all(map(need.fits, limits)):
        return
    need = replace(need, size=subject.largest(labels))
    if not all(map(need.fits, limits)):
        file.cache.clear()
        gc.collect()
        pa.default_memory_pool().release_unused()
        limits = file.executor.memory_limits()
    for limit in limits:
        if not need.fits(limit):
            merged = labels == [ALL] and len(subject.fingerprints) > 2
            raise LimitError(
                f"{name} needs about {in_words(need.total(limit.threads, limit.loads, limit.graph_copies))} for {need.size.edges:,} edges "
                f"and {need.size.nodes:,} nodes, but {limit.description.format(in_words(limit.size))}; "
                f"{_advice(need, limit, merged)}, or raise {limit.size_option}."
            )
    if (total := need.total(limits[0].threads)) >= _WORTH_A_NOTE:
        monitor.note(f"{name} needs about {in_words(total)} of memory.")


def _advice(need: Need, limit: MemoryLimit, merged: bool) -> str:
    if threads := max((count for count in range(1, limit.threads) if need.fits(limit, count)), default=0):
        return f"set {limit.threads_option} {threads}"
    if need.memory.advice and replace(need, memory=Memory()).fits(limit):
        return need.memory.advice
    if merged:
        return "choose one snapshot in place of 'all'"
    if need.values and replace(need, values=0).fits(limit):
        return "leave out weight and other edge columns"
    return "give it a subquery of fewer edges" + ("" if need.directed else " with undirected")
