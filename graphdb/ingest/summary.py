"""What an ingest tells its user."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from graphdb.ingest.options import VOCABULARY
from graphdb.storage.names import ALL


@dataclass
class Summary:
    """How the inputs were read, and what became of their rows and of the graph."""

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
    removed: list[str] = field(default_factory=list)
    """What was replaced or dropped."""
    key: list[str] = field(default_factory=list)
    """The graph's key, if it has one. The loaded rows are then counted by what became of them."""
    rows_new: int = 0
    rows_changed: int = 0
    rows_equal: int = 0
    seal: str | None = field(default=None, compare=False, repr=False)
    """In a dry run, a digest of the request, the graph and the outcome. A later ingest can be held to it."""

    @property
    def rows_loaded(self) -> int:
        """The rows that were read and not rejected."""
        return self.rows_read - self.rows_rejected

    def respelled(self) -> Summary:
        """Return the summary with options named as the caller writes them."""
        reading, notes = ([*map(VOCABULARY.respell, lines)] for lines in (self.reading, self.notes))
        return replace(self, reading=reading, notes=notes)

    def outcome(self) -> list[str]:
        """Return what became of the rows and of the graph, a sentence a line."""
        lines = [*self.removed, *self.notes]
        if self.key:
            counts = f"{self.rows_new:,} new, {self.rows_changed:,} changed, {self.rows_equal:,} equal"
            lines.insert(0, f"By key ({', '.join(self.key)}): {counts}.")
        cut = f" in {counted(len(self.snapshots), 'snapshot')} ({some_labels(self.snapshots)})"
        if not self.edges and self.snapshots == [ALL]:  # it only stands in for those that are to come
            cut = ""
        if self.dry_run:
            state = "would hold"
        elif self.changed:
            state = "holds"
        else:
            state = "is unchanged:"
        edges = counted(self.edges, "directed edge" if self.directed else "undirected edge")
        loops = f" ({counted(self.self_loops, 'self-loop')}, which procedures leave out)" if self.self_loops else ""
        lines.append(f"Graph {self.graph} {state} {counted(self.nodes, 'node')} and {edges}{loops}{cut}.")
        return lines

    def __str__(self) -> str:
        lines = [*self.reading, *("  " + ", ".join(f"{k}={v}" for k, v in row.items()) for row in self.preview)]
        if self.rows_read:
            rejected = f", {self.rows_rejected:,} kept in {self.graph}_rejects" if self.rows_rejected else ""
            lines.append(f"{counted(self.rows_read, 'row')} read: {self.rows_loaded:,} loaded{rejected}.")
        lines += self.outcome()
        if self.dry_run:
            lines.append("Dry run: nothing was stored.")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        from graphdb.text.html import html_block, html_table

        counts = {"graph": self.graph, "rows read": self.rows_read, "rejected": self.rows_rejected}
        counts |= {"nodes": self.nodes, "edges": self.edges, "snapshots": len(self.snapshots)}
        tables = [html_table([*counts], [[*counts.values()]])]
        if self.preview:
            columns = [*dict.fromkeys(name for row in self.preview for name in row)]
            tables.append(html_table(columns, [[row.get(name) for name in columns] for row in self.preview]))
        return html_block(tables, str(replace(self, preview=[])).splitlines())


def some_labels(labels: list[str]) -> str:
    """Return labels as text, with the middle of a long list left out."""
    return ", ".join(labels if len(labels) <= 8 else [*labels[:2], "…", labels[-1]])


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in '1 row' and '2,000 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
