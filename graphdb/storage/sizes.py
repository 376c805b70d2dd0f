"""How large a graph will be, found without building it."""

from __future__ import annotations

from typing import NamedTuple

from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.names import ALL, literal


class Size(NamedTuple):
    """The stored rows of a graph's edges, the distinct edges that they make, and its nodes."""

    rows: int
    edges: int
    nodes: int


def size_bound(cursor: Cursor, edges: str, nodes: str) -> Size:
    """Return a size that no snapshot exceeds. It takes no scan."""
    rows = scalar(cursor, f"SELECT count(*) FROM {edges}")
    return Size(rows, rows, scalar(cursor, f"SELECT count(*) FROM {nodes}"))


def largest_snapshot(cursor: Cursor, edges: str, labels: list[str], nodes: str | None = None) -> Size:
    """Return the size of the snapshot with most rows. Where pairs or nodes repeat, their number is estimated."""
    if labels != [ALL]:
        among = f"snapshot::VARCHAR IN ({', '.join(map(literal, labels))})"
        most = f"SELECT snapshot FROM {edges} WHERE {among} GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT 1"
        edges = f"(FROM {edges} WHERE snapshot = ({most}))"
        nodes = None
    rows = scalar(cursor, f"SELECT count(*) FROM {edges}")
    pairs = _about_distinct(cursor, f"(SELECT hash(source, target) AS key FROM {edges})", rows)
    ends = f"(SELECT hash(source::VARCHAR) AS key FROM {edges} UNION ALL SELECT hash(target::VARCHAR) FROM {edges})"
    count = scalar(cursor, f"SELECT count(*) FROM {nodes}") if nodes else _about_distinct(cursor, ends, rows)
    return Size(rows, rows if pairs > 0.98 * rows else pairs, count)


def _about_distinct(cursor: Cursor, keys: str, rows: int) -> int:
    """Estimate the distinct keys from a slice of their hashes. DuckDB's own approximate count can be a fifth off."""
    share = 1 + rows // 2_000_000
    return int(share * scalar(cursor, f"SELECT count(DISTINCT key) FROM {keys} WHERE hash(key) % {share} = 0"))
