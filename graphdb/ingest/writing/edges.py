"""Builds the edges to store: by the rules of `storage.edges`, put into periods and windows, and with notes on the way."""

from __future__ import annotations

from dataclasses import dataclass

from graphdb.ingest.summary import counted
from graphdb.ingest.workspace import Workspace
from graphdb.ingest.writing.conditions import chosen_edges
from graphdb.runtime.errors import LimitError
from graphdb.storage.edges import groups_of, merged, pairs_of_groups, single_edges, top_third, with_shares
from graphdb.storage.recipe import Recipe
from graphdb.storage.tables import column_types
from graphdb.text.period_labels import LABEL_PATTERNS, label_of

MAX_WINDOW_PERIODS = 10_000


@dataclass
class Built:
    """What some records make: edges, the members of groups, and periods."""

    edges: str
    """A relation of the edges, before shares and filters."""
    members: str | None
    """For groups, a relation of (snapshot, node) for everyone, with or without an edge."""
    periods: str | None
    """A table of (snapshot, starts_at, ends_at), in local time."""


def build_edges(work: Workspace, records: str, recipe: Recipe, notes: list[str]) -> Built:
    """Make the edges of these records, each in its snapshot or in every window that holds it."""
    columns = column_types(work.cursor, records)
    periods = _periods(work, records, recipe) if recipe.every else None
    members = None
    if recipe.kind == "groups":
        groups = _groups(work, groups_of(records, columns, recipe), recipe, notes)
        rows = pairs_of_groups(groups, recipe)
        members = f"(SELECT DISTINCT snapshot, unnest(members) AS node FROM {groups})"
    else:
        rows = single_edges(records, columns, recipe)
    edges = merged(work.cursor, rows, recipe)
    if periods:
        if recipe.is_windowed:
            inside = "e.snapshot >= p.starts_at AND e.snapshot < p.ends_at"
        else:
            inside = "e.snapshot = p.starts_at"
        edges = f"(SELECT e.* REPLACE (p.snapshot AS snapshot) FROM {edges} e JOIN {periods} p ON {inside})"
        edges = merged(work.cursor, edges, recipe) if recipe.is_windowed else edges
        members = members and f"(SELECT DISTINCT p.snapshot, node FROM {members} e JOIN {periods} p ON {inside})"
    return Built(edges, members, periods)


def snapshot_labels_in(work: Workspace, records: str, recipe: Recipe) -> list[str]:
    """Return the labels of the periods, or labelled snapshots, that these records lie in."""
    key = recipe.snapshot_key(column_types(work.cursor, records))
    found = [one for (one,) in work.rows(f"SELECT DISTINCT {key} FROM {records} ORDER BY 1") if one is not None]
    return [label_of(start, recipe.every) for start in found] if recipe.every else found


def finished(work: Workspace, edges: str, recipe: Recipe, notes: list[str]) -> str:
    """Return the edges with their shares, and then filtered by `--top-third` and `--where`."""
    if recipe.has_share:
        edges = with_shares(work.table(f"FROM {edges}"))
    if not recipe.is_filtered:
        return edges
    kept = every = work.table(f"FROM {edges}")
    if recipe.top_third:
        kept = top_third(kept)
    if recipe.where:
        kept = chosen_edges(work, kept, recipe.where, notes)
    kept = work.table(f"FROM {kept}")
    before, after = (work.value(f"SELECT count(*) FROM {table}") for table in (every, kept))
    notes.append(f"The filter keeps {after:,} of {counted(before, 'edge')}; all rows stay in the records.")
    return kept


def _groups(work: Workspace, query: str, recipe: Recipe, notes: list[str]) -> str:
    """Return a table of the groups, and count them in a note."""
    groups = work.table(query)
    ((total, empty, single, over, largest),) = work.rows(
        f"""SELECT count(*), count_if(n = 0), count_if(n = 1), count_if(n > {recipe.max_members}), max(n)
            FROM (SELECT len(members) AS n FROM {groups})"""
    )
    notes.append(
        f"{counted(total, 'group')} of up to {largest or 0:,} members: {single or 0:,} with one, {empty or 0:,} with none."
    )
    if over:
        notes.append(
            f"{counted(over, 'group')} of more than {recipe.max_members:,} members gave nodes but no edges; "
            "--max-members raises the cap."
        )
    return groups


def _periods(work: Workspace, records: str, recipe: Recipe) -> str:
    every = recipe.every
    step = f"INTERVAL 1 {every}"
    starts = f"(SELECT DISTINCT {recipe.snapshot_key(())} AS start FROM {records})"
    first = "start"
    if recipe.is_windowed:
        span = work.value(f"SELECT date_diff('{every}', min(start), max(start)) + 1 FROM {starts}") or 0
        if span > MAX_WINDOW_PERIODS:
            raise LimitError(
                f"The times span {span:,} {every}s, and windows allow {MAX_WINDOW_PERIODS:,}; use a longer --every."
            )
        starts = f"(SELECT unnest(generate_series(min(start), max(start), {step})) AS start FROM {starts})"
        reach = min(recipe.window or span, span) - 1
        first = f"greatest(start - {reach} * {step}, min(start) OVER ())"
    if every in LABEL_PATTERNS:
        label = f"strftime(start, '{LABEL_PATTERNS[every]}')"
    else:
        label = "year(start) || '-Q' || quarter(start)"
    return work.table(f"SELECT {label} AS snapshot, {first} AS starts_at, start + {step} AS ends_at FROM {starts}")
