"""A dry run's seal, by which a later ingest does just what the dry run showed, or nothing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from graphdb.ingest.plan import Plan
from graphdb.ingest.sources.digests import sha256
from graphdb.ingest.staging.inputs import Input
from graphdb.ingest.summary import Summary
from graphdb.runtime.errors import ConflictError
from graphdb.storage.connection import Cursor

# The notes are left out, since the examples in them may differ between two readings of the same rows.
_OUTCOME = (
    "rows_read",
    "rows_rejected",
    "rows_new",
    "rows_changed",
    "rows_equal",
    "nodes",
    "edges",
    "self_loops",
    "snapshots",
    "directed",
    "changed",
    "removed",
)


def graph_state(cursor: Cursor, graph: str) -> list[Any]:
    """Return when the graph was made and last loaded into, or an empty list if there is no such graph."""
    return cursor.execute("SELECT created_at, updated_at FROM graphdb_graphs WHERE graph = ?", [graph]).fetchall()


def seal_of(state_before: list[Any], plan: Plan, inputs: Sequence[Input], summary: Summary) -> str:
    """Return a digest of what was asked, of the graph that it met, and of what came of it."""
    request = (plan.graph, replace(plan.given, dry_run=False), [one.digest for one in inputs])
    outcome = [getattr(summary, name) for name in _OUTCOME]
    return sha256((request, state_before, outcome))


def require_seal(expected: str, found: str, graph: str) -> None:
    """Refuse an ingest whose seal is not that of its dry run."""
    if found != expected:
        raise ConflictError(
            f"The graph {graph} or the request has changed since it was checked, so nothing was stored; check it again."
        )
