"""What an ingest will do, settled from its flags and from what is stored, before any file is read."""

from __future__ import annotations

import enum
import re
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from graphdb.ingest.options import SHAPING, IngestOptions, flag
from graphdb.runtime.errors import GraphDBError, UsageError
from graphdb.storage import catalog
from graphdb.storage.connection import Cursor, scalar
from graphdb.storage.groups import local_time
from graphdb.storage.names import ALL
from graphdb.storage.recipe import Recipe
from graphdb.storage.stored_graph import StoredGraph
from graphdb.storage.tables import column_types
from graphdb.text.period_labels import Period, label_of, period_of


class Action(enum.Enum):
    """What an ingest does to the graph."""

    CREATE = enum.auto()
    REPLACE_GRAPH = enum.auto()
    ADD_FIRST_EDGES = enum.auto()
    """To a graph that has only been given nodes."""
    APPEND = enum.auto()
    REPLACE_SNAPSHOT = enum.auto()
    SET_NODES = enum.auto()


@dataclass(frozen=True)
class Plan:
    """An ingest's action, and the options by which its inputs are to be read."""

    graph: str
    action: Action
    exists: bool
    stored: Recipe
    """Empty for a graph that is new or replaced."""
    given: IngestOptions
    options: IngestOptions
    """With those that are taken over from the graph's first ingest."""
    existing: StoredGraph | None = field(default=None, compare=False)
    """The graph that the rows go into, unless it is new or replaced."""

    @property
    def continues(self) -> bool:
        """Whether the rows join stored ones, and so must be treated as those were."""
        return self.action in (Action.APPEND, Action.REPLACE_SNAPSHOT)


def make_plan(cursor: Cursor, graph: str, given: IngestOptions) -> Plan:
    """Settle what the flags mean for the graph as it is now."""
    existing = catalog.find_graph(cursor, graph)
    exists = existing is not None
    graph = existing.name if existing else graph
    action = _action(cursor, existing, given)
    if action is Action.REPLACE_GRAPH:
        existing = None
    stored = check_stored(existing.recipe) if existing else Recipe(plain_decimal_ids=True)
    plan = Plan(graph, action, exists, stored, given, given, existing)
    if plan.continues:
        return replace(plan, options=_taken_over(graph, stored, given))
    if given.every and given.snapshot:
        _require_period(graph, given.snapshot, given.every)
    return plan


def check_stored(recipe: Recipe) -> Recipe:
    """Refuse settings that no ingest can have stored. They go into SQL, and anyone who can write can edit the catalog."""
    IngestOptions.of(
        {name: getattr(recipe, name) for name in ("every", "window", "max_members", "names", "merge_weights")}
    )
    return recipe


def _action(cursor: Cursor, graph: StoredGraph | None, given: IngestOptions) -> Action:
    if given.nodes:
        return Action.SET_NODES
    if graph is None:
        return Action.CREATE
    if given.replace and not given.snapshot:
        return Action.REPLACE_GRAPH
    if graph.recipe.kind is None:
        return Action.ADD_FIRST_EDGES
    is_taken = given.snapshot is None or _has_snapshot(cursor, graph, given.snapshot, given.append)
    if is_taken and not (given.append or given.replace):
        what = f"The snapshot {given.snapshot!r} of {graph.name}" if given.snapshot else f"The graph {graph.name}"
        raise GraphDBError(f"{what} exists; add to it with --append, or load it anew with --replace.")
    return Action.REPLACE_SNAPSHOT if given.replace else Action.APPEND


def _has_snapshot(cursor: Cursor, existing: StoredGraph, label: str, appends: bool) -> bool:
    """Tell whether the graph has rows under the label. Refuse a label that it cannot have."""
    graph = existing.name
    stored = existing.recipe
    records = existing.records
    labels = snapshot_labels(cursor, existing)
    if stored.every:
        # A graph of labelled files that was then cut by time takes further such files.
        if appends and not period_of(label) and "snapshot" in column_types(cursor, records):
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


def snapshot_labels(cursor: Cursor, graph: StoredGraph) -> set[str]:
    """Return the graph's labels, with those that a filter has left with records only."""
    recipe = graph.recipe
    may_hide_labels = recipe.keeps_records and recipe.drops_rows and not recipe.every
    if may_hide_labels and "snapshot" in column_types(cursor, graph.records):
        query = f"SELECT DISTINCT coalesce(snapshot, '{ALL}') FROM {graph.records}"
        return {label for (label,) in cursor.execute(query).fetchall()}
    return set(graph.labels(cursor))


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
    """Return the column of labels that rows under `--snapshot` must agree with, if any.

    The file may lack that column. Only its name can tell, since another column then takes its position.
    """
    if stored.every and period_of(given.snapshot):
        return None
    if given.replace or not column.isdecimal():
        return column
    names = (name for name, role in stored.file_names.items() if role == "snapshot")
    return next((name for name in names if not re.fullmatch(r"column\d+", name)), None)


def load_anew(given: IngestOptions) -> str:
    """Return the advice for a change that no append can make."""
    return "load the whole graph anew with --replace" + (" and no --snapshot" if given.snapshot else "")
