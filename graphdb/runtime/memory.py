"""What a run needs of memory, and how much there is."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
# A group's limit, its use, and the part of that which is only cached files: in cgroups version 2, then version 1.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache"),
}


@dataclass(frozen=True, init=False)
class Memory:
    """The bytes that a procedure needs beside its graph, on an undirected graph."""

    per_edge: float
    per_node: float
    thread_per_edge: float
    """The further bytes for each edge, in each thread."""
    thread_per_node: float
    advice: str
    """An argument that lowers the need, such as "use method := 'complete'"."""
    edge_rows: float
    """The further bytes for each edge, when a table that lists edges is made."""

    def __init__(
        self,
        shared: tuple[float, float] | None = None,
        each_thread: tuple[float, float] | None = None,
        advice: str = "",
        edge_rows: float = 0,
        *,
        per_edge: float = 16,
        per_node: float = 64,
        thread_per_edge: float = 0,
        thread_per_node: float = 0,
    ) -> None:
        """Take the figures by name, or as the pairs `shared` and `each_thread` of (per edge, per node)."""
        per_edge, per_node = shared or (per_edge, per_node)
        thread_per_edge, thread_per_node = each_thread or (thread_per_edge, thread_per_node)
        vars(self).update(
            per_edge=per_edge,
            per_node=per_node,
            thread_per_edge=thread_per_edge,
            thread_per_node=thread_per_node,
            advice=advice,
            edge_rows=edge_rows,
        )

    @property
    def shared(self) -> tuple[float, float]:
        """The bytes per edge and per node that all threads share."""
        return self.per_edge, self.per_node

    @property
    def each_thread(self) -> tuple[float, float]:
        """The bytes per edge and per node that each thread adds."""
        return self.thread_per_edge, self.thread_per_node

    def needed(self, edges: float, nodes: int, threads: int, with_edge_rows: bool = False) -> float:
        """Return the bytes needed for a graph of this size on this many threads."""
        per_edge = self.per_edge + threads * self.thread_per_edge
        if with_edge_rows:
            per_edge += self.edge_rows
        return per_edge * edges + (self.per_node + threads * self.thread_per_node) * nodes


class MemoryLimit(NamedTuple):
    """The memory of a machine or a worker, which a run must fit into."""

    size: float
    threads: int
    description: str
    """Words for the limit in a message, with {} in place of the size."""
    size_option: str
    threads_option: str = "--threads"
    loads: bool = True
    """Whether the graph is read from the database here."""
    takes_only_tasks: bool = False
    graph_copies: int = 1
    """How many processes hold the graph at once, as a server and its worker do."""


def free_memory() -> int:
    """Return the bytes that this process could still take, swap included."""
    import psutil

    free = int(psutil.virtual_memory().available + psutil.swap_memory().free)
    for folder, (*files, cached) in _control_groups():
        with suppress(OSError, ValueError, KeyError):
            limit, used = (int((folder / name).read_text()) for name in files)
            counters = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            free = min(free, limit - used + int(counters[cached]))
    return max(free, 0)


def _control_groups() -> Iterator[tuple[Path, tuple[str, ...]]]:
    """Yield the folder and file names of each control group that this process is in, as in a container or a batch
    system.

    Any of them may set a limit.
    """
    if not _MEMBERSHIP.exists():
        return
    for line in _MEMBERSHIP.read_text().splitlines():
        _, controller, group = line.split(":", 2)
        if controller in _CGROUP_FILES:
            own = Path(group.lstrip("/"))
            yield from ((_CGROUPS / controller / one, _CGROUP_FILES[controller]) for one in (own, *own.parents))


def in_words(size: float) -> str:
    """Return a number of bytes as text, in MB or GB."""
    return f"{size / 2**30:,.1f} GB" if size >= 2**30 else f"{size / 2**20:,.0f} MB"
