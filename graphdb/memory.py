"""What a run needs of memory, and how much there is."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# A group's limit, its use, and the part of that which is only cached files: in cgroups version 2, then version 1.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache"),
}


@dataclass(frozen=True)
class Memory:
    """The bytes that a procedure needs beside its graph, as (for each edge, for each node), on an undirected graph."""

    shared: tuple[float, float] = (16, 64)
    each_thread: tuple[float, float] = (0, 0)
    advice: str = ""
    """An argument that lowers the need, such as "use method := 'complete'"."""
    edge_rows: float = 0
    """More for each edge, where the part `edges` is made."""

    def needed(self, edges: float, nodes: int, threads: int, with_edge_rows: bool = False) -> float:
        per_edge, per_node = (one + threads * each for one, each in zip(self.shared, self.each_thread, strict=True))
        return (per_edge + self.edge_rows * with_edge_rows) * edges + per_node * nodes


class Room(NamedTuple):
    """A place that a run must fit into."""

    size: float
    threads: int
    description: str
    """With {} for the size."""
    size_option: str
    threads_option: str = "--threads"
    loads: bool = True
    """Whether the graph is read from the database here."""
    takes_only_tasks: bool = False


def free_memory() -> int:
    """Bytes that this process could still take, swap included."""
    import psutil

    free = int(psutil.virtual_memory().available + psutil.swap_memory().free)
    for folder, (*files, cached) in _control_groups():
        with suppress(OSError, ValueError, KeyError):
            limit, used = (int((folder / name).read_text()) for name in files)
            counters = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            free = min(free, limit - used + int(counters[cached]))
    return max(free, 0)


def _control_groups() -> Iterator[tuple[Path, tuple[str, ...]]]:
    """Those of a container or a batch system that this process is in. Any of them may set a limit."""
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else []:
        _, controller, group = line.split(":", 2)
        if controller in _CGROUP_FILES:
            own = Path(group.lstrip("/"))
            yield from ((_CGROUPS / controller / one, _CGROUP_FILES[controller]) for one in (own, *own.parents))


def in_words(size: float) -> str:
    return f"{size / 2**30:,.1f} GB" if size >= 2**30 else f"{size / 2**20:,.0f} MB"
