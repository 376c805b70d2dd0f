"""What an ingest will do, settled from its flags and from what is stored, before any file is read."""

from __future__ import annotations

import enum
import re
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from graphdb.ingest.options import SHAPING, IngestOptions, flag
from graphdb.ingest.recipe import Recipe
from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.storage import catalog
from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.groups import local_time
from graphdb.storage.names import ALL, graph_table, literal
from graphdb.text.periods import Period, label_of, period_of


class Action(enum.Enum):
    CREATE = enum.auto()
    REPLACE_GRAPH = enum.auto()
    ADD_FIRST_EDGES = enum.auto()
    """To a graph that has only been given nodes."""
    APPEND = enum.auto()
    REPLACE_SNAPSHOT = enum.auto()
    SET_NODES = enum.auto()


@dataclass(frozen=True)
class Plan:
    graph: str
    action: Action
    exists: bool
    stored: Recipe
    """Empty for a graph that is new or replaced."""
    given: IngestOptions
    options: IngestOptions
    """With those that are taken over from the graph's first ingest."""

    @property
    def continues(self) -> bool:
        """Whether the rows join stored ones, and so must be treated as those were."""
        return self.action in (Action.APPEND, Action.REPLACE_SNAPSHOT)


def make_plan(cursor: Cursor, graph: str, given: IngestOptions) -> Plan:
    info = catalog.find_graph(cursor, graph)
    graph, stored = (info.name, Recipe.of(info)) if info else (graph, Recipe())
    action = _action(cursor, graph, stored if info else None, given)
    plan = Plan(graph, action, bool(info), Recipe() if action is Action.REPLACE_GRAPH else stored, given, given)
    if plan.continues:
        return replace(plan, options=_taken_over(graph, stored, given))
    if given.every and given.snapshot:
        _require_period(graph, given.snapshot, given.every)
    return plan


def _action(cursor: Cursor, graph: str, stored: Recipe | None, given: IngestOptions) -> Action:
    if given.nodes:
        return Action.SET_NODES
    if stored is None:
        return Action.CREATE
    if given.replace and not given.snapshot:
        return Action.REPLACE_GRAPH
    if stored.kind is None:
        return Action.ADD_FIRST_EDGES
    is_taken = given.snapshot is None or _has_snapshot(cursor, graph, stored, given.snapshot, given.append)
    if is_taken and not (given.append or given.replace):
        what = f"The snapshot {given.snapshot!r} of {graph}" if given.snapshot else f"The graph {graph}"
        raise GraphDBError(f"{what} exists; add to it with --append, or load it anew with --replace.")
    return Action.REPLACE_SNAPSHOT if given.replace else Action.APPEND


def _has_snapshot(cursor: Cursor, graph: str, stored: Recipe, label: str, appends: bool) -> bool:
    """Refuses a label that the graph cannot have."""
    records = graph_table(graph, "records")
    labels = snapshot_labels(cursor, graph, stored)
    if stored.every:
        # A graph of labelled files that was then cut by time takes further such files.
        if appends and not period_of(label) and "snapshot" in catalog.column_types(cursor, records):
            return False
        period = _require_period(graph, label, stored.every)
        has_rows = scalar(
            cursor,
            f"SELECT true FROM {records} WHERE {period.holds(local_time('time', stored.period_timezone))} LIMIT 1",
        )
        return bool(has_rows or (label in labels and not stored.is_windowed))
    if ALL in labels and label != ALL:
        raise GraphDBError(
            f"{graph} has no labelled snapshots, so it cannot take {label!r}; leave out --snapshot, and add to the whole "
            "graph with --append or load it anew with --replace."
        )
    if labels and ALL not in labels and label == ALL:
        raise UsageError(f"'{ALL}' stands for every snapshot of {graph}; name one, or leave out --snapshot.")
    return label in labels


def snapshot_labels(cursor: Cursor, graph: str, recipe: Recipe) -> set[str]:
    """A filter may have left a labelled snapshot with records only."""
    records = graph_table(graph, "records")
    query = f"SELECT snapshot FROM graphdb_snapshots WHERE graph = {literal(graph)}"
    if (
        recipe.keeps_records
        and recipe.drops_rows
        and not recipe.every
        and "snapshot" in catalog.column_types(cursor, records)
    ):
        query = f"SELECT DISTINCT coalesce(snapshot, '{ALL}') FROM {records}"
    return {label for (label,) in cursor.execute(query).fetchall()}


def _require_period(graph: str, label: str, every: str) -> Period:
    period = period_of(label)
    if period is None or period.every != every:
        raise UsageError(
            f"{graph} is cut by {every}, and {label!r} is no {every}; give --snapshot a label like "
            f"{label_of(datetime(2024, 3, 1), every)!r}, or leave it out."
        )
    return period


def _taken_over(graph: str, stored: Recipe, given: IngestOptions) -> IngestOptions:
    for name in ("directed", *SHAPING):
        value = getattr(given, name)
        if value is not None and (value or name == "directed") and value != getattr(stored, name):
            if name == "directed":
                kind, other = ("directed", "--undirected") if stored.directed else ("undirected", "--directed")
                raise UsageError(f"{graph} is {kind}; leave out {other}, or {load_anew(given)}.")
            raise UsageError(
                f"{graph} was not built with this {flag(name)}; leave it out, or change it with `graphdb recut`."
            )
    earlier = {
        name: value
        for name, value in stored.reading.items()
        if getattr(given, name) is None or (getattr(given, name) is False and name != "header")
    }
    if given.snapshot and "snapshot_column" in earlier:
        earlier["snapshot_column"] = _column_to_check(stored, given, earlier["snapshot_column"])
    return replace(given, directed=stored.directed, every=stored.every, **_shaping_for_readers(stored), **earlier)


def _shaping_for_readers(stored: Recipe) -> dict[str, Any]:
    return {"period_timezone": stored.period_timezone, "names": stored.names, "aliases": stored.aliases or None}


def _column_to_check(stored: Recipe, given: IngestOptions, column: str) -> str | None:
    """Under a label, the column of labels may be missing. Only its name can tell, as others then take its position."""
    if stored.every and period_of(given.snapshot):
        return None
    if given.replace or not column.isdecimal():
        return column
    names = (name for name, role in stored.file_names.items() if role == "snapshot")
    return next((name for name in names if not re.fullmatch(r"column\d+", name)), None)


def load_anew(given: IngestOptions) -> str:
    """The advice for a change that no append can make."""
    return "load the whole graph anew with --replace" + (" and no --snapshot" if given.snapshot else "")
