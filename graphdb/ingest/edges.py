"""SQL that turns records into edges: pairs of members, periods, windows, shares and filters."""

from __future__ import annotations

from dataclasses import dataclass

from graphdb.ingest.conditions import chosen_edges
from graphdb.ingest.recipe import AS_GIVEN, Recipe
from graphdb.ingest.stage import RESERVED
from graphdb.ingest.summary import counted
from graphdb.ingest.workspace import Workspace
from graphdb.runtime.errors import LimitError
from graphdb.storage.catalog import column_types
from graphdb.storage.groups import groups_query, member_pairs, snapshot_key
from graphdb.storage.names import quote
from graphdb.text.periods import LABEL_PATTERNS, label_of

MAX_WINDOW_PERIODS = 10_000
_KEYS = ("snapshot", "source", "target")


@dataclass
class Built:
    edges: str
    """A relation of the edges, before shares and filters."""
    members: str | None
    """For groups, a relation of (snapshot, node) for everyone, with or without an edge."""
    periods: str | None
    """A table of (snapshot, starts_at, ends_at), in local time."""


def build_edges(work: Workspace, records: str, recipe: Recipe, notes: list[str]) -> Built:
    columns = column_types(work.cursor, records)
    periods = _periods(work, records, recipe) if recipe.every else None
    key = snapshot_key(recipe.every, columns, recipe.period_timezone)
    members = None
    if recipe.kind == "groups":
        groups = _groups(work, records, key, recipe, columns, notes)
        rows = member_pairs(groups, recipe.weighting, recipe.max_members, recipe.timed)
        members = f"(SELECT DISTINCT snapshot, unnest(members) AS node FROM {groups})"
    else:
        rows = _single_edges(records, key, recipe, columns)
    edges = merged(work, rows, recipe)
    if periods:
        inside = (
            "e.snapshot >= p.starts_at AND e.snapshot < p.ends_at" if recipe.is_windowed else "e.snapshot = p.starts_at"
        )
        edges = f"(SELECT e.* REPLACE (p.snapshot AS snapshot) FROM {edges} e JOIN {periods} p ON {inside})"
        edges = merged(work, edges, recipe) if recipe.is_windowed else edges
        members = members and f"(SELECT DISTINCT p.snapshot, node FROM {members} e JOIN {periods} p ON {inside})"
    return Built(edges, members, periods)


def snapshot_labels_in(work: Workspace, records: str, recipe: Recipe) -> list[str]:
    key = snapshot_key(recipe.every, column_types(work.cursor, records), recipe.period_timezone)
    found = [one for (one,) in work.rows(f"SELECT DISTINCT {key} FROM {records} ORDER BY 1") if one is not None]
    return [label_of(start, recipe.every) for start in found] if recipe.every else found


def merged(work: Workspace, rows: str, recipe: Recipe, lenient: frozenset[str] = frozenset()) -> str:
    """One edge for each pair and snapshot. An attribute keeps its value where all rows agree, and is NULL otherwise.

    In `lenient` columns, rows without a value do not count as disagreeing.
    """
    adds_up = recipe.weighted or recipe.timed or recipe.kind == "groups"
    rules = {
        "weight": "fsum(weight)" if adds_up else "max(weight)",
        "count": "sum(count)::BIGINT",
        "first_time": "min(first_time)",
        "last_time": "max(last_time)",
    }
    values = []
    for name in column_types(work.cursor, rows):
        column = quote(name)
        complete = "" if name in lenient else f" AND count({column}) = count(*)"
        agreed = f"CASE WHEN min({column}) = max({column}){complete} THEN min({column}) END"
        values.append(column if name in _KEYS else f"{rules.get(name, agreed)} AS {column}")
    return f"(SELECT {', '.join(values)} FROM {rows} GROUP BY snapshot, source, target)"


def finished(work: Workspace, edges: str, recipe: Recipe, notes: list[str]) -> str:
    """With each edge's share of its target's income, and then filtered."""
    if recipe.has_share:
        edges = work.table(f"FROM {edges}")
        income = f"(SELECT snapshot, target, fsum(weight) AS income FROM {edges} GROUP BY ALL HAVING min(weight) >= 0)"
        share = "e.weight / nullif(i.income, 0) AS share"
        edges = f"(SELECT e.*, {share} FROM {edges} e LEFT JOIN {income} i USING (snapshot, target))"
    if not recipe.is_filtered:
        return edges
    kept = every = work.table(f"FROM {edges}")
    if recipe.top_third:
        kept = f"(FROM {kept} QUALIFY {' AND '.join(map(_in_top_third, ('count', 'weight', 'share')))})"
    if recipe.where:
        kept = chosen_edges(work, kept, recipe.where, notes)
    kept = work.table(f"FROM {kept}")
    before, after = (work.value(f"SELECT count(*) FROM {table}") for table in (every, kept))
    notes.append(f"The filter keeps {after:,} of {counted(before, 'edge')}; all rows stay in the records.")
    return kept


def _in_top_third(column: str) -> str:
    """Equal values go together: they pass if their middle lies in the top third, or if they are the highest."""
    order = f"OVER (PARTITION BY snapshot ORDER BY {column} NULLS FIRST)"
    below, up_to, total = f"rank() {order} - 1", f"count(*) {order}", "count(*) OVER (PARTITION BY snapshot)"
    return f"(3 * ({below} + {up_to}) > 4 * {total} OR {up_to} = {total})"


def _single_edges(records: str, key: str, recipe: Recipe, columns: dict[str, str]) -> str:
    keeps_order = recipe.directed or recipe.sides
    ends = "source, target" if keeps_order else "least(source, target) AS source, greatest(source, target) AS target"
    weight = "weight" if "weight" in columns else "1::DOUBLE"
    count = "coalesce(count, 1)" if "count" in columns else "1"
    times = ", time AS first_time, time AS last_time" if recipe.timed else ""
    spellings = ("source" + AS_GIVEN, "target" + AS_GIVEN) if recipe.joins_names else ()
    attributes = "".join(
        f", {quote(name)}"
        for name in columns
        if name not in (*RESERVED, *spellings) and not (name == "share" and recipe.has_share)
    )
    return (
        f"(SELECT {key} AS snapshot, {ends}, {weight} AS weight, {count} AS count {times} {attributes} FROM {records})"
    )


def _groups(work: Workspace, records: str, key: str, recipe: Recipe, columns: dict[str, str], notes: list[str]) -> str:
    """A table with each group's distinct members in order."""
    weight, time = "weight" if recipe.weighted else "1::DOUBLE", "time" if recipe.timed else "NULL"
    groups = work.table(groups_query(records, key, weight, time, "group_id" in columns))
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
    starts = f"(SELECT DISTINCT {snapshot_key(every, (), recipe.period_timezone)} AS start FROM {records})"
    first = "start"
    if recipe.is_windowed:
        span = work.value(f"SELECT date_diff('{every}', min(time), max(time)) + 1 FROM {records}") or 0
        if span > MAX_WINDOW_PERIODS:
            raise LimitError(
                f"The times span {span:,} {every}s, and windows allow {MAX_WINDOW_PERIODS:,}; use a longer --every."
            )
        starts = f"(SELECT unnest(generate_series(min(start), max(start), {step})) AS start FROM {starts})"
        reach = min(recipe.window or span, span) - 1
        first = f"greatest(start - {reach} * {step}, min(start) OVER ())"
    label = (
        f"strftime(start, '{LABEL_PATTERNS[every]}')"
        if every in LABEL_PATTERNS
        else "year(start) || '-Q' || quarter(start)"
    )
    return work.table(f"SELECT {label} AS snapshot, {first} AS starts_at, start + {step} AS ends_at FROM {starts}")
