"""What an ingest tells its user."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Summary:
    graph: str
    reading: list[str] = field(default_factory=list)
    """How each input was read."""
    notes: list[str] = field(default_factory=list)
    """What was done to the rows."""
    rows_read: int = 0
    rows_rejected: int = 0
    nodes: int = 0
    """This and the following counts are of the whole graph, afterwards."""
    edges: int = 0
    self_loops: int = 0
    snapshots: list[str] = field(default_factory=list)
    directed: bool = False
    changed: bool = True
    dry_run: bool = False
    preview: list[dict[str, Any]] = field(default_factory=list)
    """In a dry run, the first rows as they were understood."""

    @property
    def rows_loaded(self) -> int:
        return self.rows_read - self.rows_rejected

    def __str__(self) -> str:
        lines = [*self.reading, *("  " + ", ".join(f"{k}={v}" for k, v in row.items()) for row in self.preview)]
        if self.rows_read:
            rejected = f", {self.rows_rejected:,} kept in {self.graph}_rejects" if self.rows_rejected else ""
            lines.append(f"{counted(self.rows_read, 'row')} read: {self.rows_loaded:,} loaded{rejected}.")
        labels = self.snapshots if len(self.snapshots) <= 8 else [*self.snapshots[:2], "…", self.snapshots[-1]]
        state = "would hold" if self.dry_run else "holds" if self.changed else "is unchanged:"
        edges = counted(self.edges, "directed edge" if self.directed else "undirected edge")
        loops = f" ({counted(self.self_loops, 'self-loop')}, which procedures leave out)" if self.self_loops else ""
        lines += self.notes
        lines.append(
            f"Graph {self.graph} {state} {counted(self.nodes, 'node')} and {edges}{loops} "
            f"in {counted(len(self.snapshots), 'snapshot')} ({', '.join(labels)})."
        )
        return "\n".join(lines + ["Dry run: nothing was stored."] * self.dry_run)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
