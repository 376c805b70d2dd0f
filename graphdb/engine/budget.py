"""Estimates a run's memory before its graph is read, and refuses a run that cannot fit."""

from __future__ import annotations

import gc
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import pyarrow as pa

from graphdb.engine.subjects import Subject
from graphdb.errors import LimitError
from graphdb.memory import Memory, Room, in_words
from graphdb.progress import Monitor
from graphdb.storage.names import ALL
from graphdb.storage.sizes import Size

if TYPE_CHECKING:
    from graphdb.database import Database

# In bytes: the peak while rows are read, and the graph that remains. `make bench ONLY=scale` checks them.
_READ_ROW, _READ_VALUE, _READ_NODE = 45, 30, 150
_EDGE, _VALUE, _NODE = 8, 8, 12
_CACHED_ROW = 10  # what DuckDB keeps of the table
_DIRECTED_SHARE = 0.6  # most lists hold a directed edge once, and an undirected one twice
_SMALL, _WORTH_A_NOTE = 2**24, 2**31


@dataclass(frozen=True)
class Need:
    memory: Memory
    size: Size
    values: int = 0
    """The number of edge columns that are read, the weight among them."""
    directed: bool = False
    with_edge_rows: bool = False

    def total(self, threads: int, loads: bool = True) -> float:
        rows, edges, nodes = self.size
        reading = rows * (_READ_ROW + self.values * _READ_VALUE) + nodes * _READ_NODE
        graph = edges * (_EDGE + self.values * _VALUE) + nodes * _NODE
        work = self.memory.needed(
            edges * (_DIRECTED_SHARE if self.directed else 1), nodes, threads, self.with_edge_rows
        )
        return max(reading * loads, graph + work + rows * _CACHED_ROW * loads)

    def fits(self, room: Room, threads: int | None = None) -> bool:
        if room.takes_only_tasks and not any(self.memory.each_thread):
            return True
        return self.total(threads or room.threads, room.loads) <= room.size


def check_memory(name: str, need: Need, subject: Subject, labels: list[str], db: Database, monitor: Monitor) -> None:
    """`need` may rest on a bound of the size. The graph is scanned only if that is large, or would not fit."""
    if need.total(1) < _SMALL:
        return
    rooms = db.executor.rooms()
    if need.total(rooms[0].threads) < _WORTH_A_NOTE and all(map(need.fits, rooms)):
        return
    need = replace(need, size=subject.largest(labels))
    if not all(map(need.fits, rooms)):
        db.cache.clear()
        gc.collect()
        pa.default_memory_pool().release_unused()
        rooms = db.executor.rooms()
    for room in rooms:
        if not need.fits(room):
            merged = labels == [ALL] and len(subject.fingerprints) > 2
            raise LimitError(
                f"{name} needs about {in_words(need.total(room.threads, room.loads))} for {need.size.edges:,} edges "
                f"and {need.size.nodes:,} nodes, but {room.description.format(in_words(room.size))}; "
                f"{_advice(need, room, merged)}, or raise {room.size_option}."
            )
    if (total := need.total(rooms[0].threads)) >= _WORTH_A_NOTE:
        monitor.note(f"{name} needs about {in_words(total)} of memory.")


def _advice(need: Need, room: Room, merged: bool) -> str:
    if threads := max((count for count in range(1, room.threads) if need.fits(room, count)), default=0):
        return f"set {room.threads_option} {threads}"
    if need.memory.advice and replace(need, memory=Memory()).fits(room):
        return need.memory.advice
    if merged:
        return "choose one snapshot in place of 'all'"
    if need.values and replace(need, values=0).fits(room):
        return "leave out weight and other edge columns"
    return "give it a subquery of fewer edges" + " with undirected" * (not need.directed)
