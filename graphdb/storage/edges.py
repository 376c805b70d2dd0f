"""SQL that makes edges of records: pairs, their merging, shares, and the top third.

Ingest stores what it gives. A span of time, and all snapshots merged, are built by the same rules when they are asked for.
"""

from __future__ import annotations

from collections.abc import Mapping

from graphdb.storage.connection import Cursor
from graphdb.storage.groups import groups_query, member_pairs
from graphdb.storage.names import RESERVED, quote
from graphdb.storage.recipe import AS_GIVEN, Recipe
from graphdb.storage.tables import column_types

KEYS = ("snapshot", "source", "target")
_SQL_AGGREGATES = {"sum": "fsum", "min": "min", "max": "max"}


def merge_rules(merge_weights: str) -> dict[str, str]:
    """Return how each of an edge's own columns merges: by 'sum', 'min' or 'max'."""
    return {"weight": merge_weights, "count": "sum", "first_time": "min", "last_time": "max"}


def groups_of(records: str, columns: Mapping[str, str], recipe: Recipe) -> str:
    """Return a query of each group's snapshot key, distinct members, weight and times."""
    weight = "weight" if recipe.weighted else "1::DOUBLE"
    time = "time" if recipe.timed else "NULL"
    return groups_query(records, recipe.snapshot_key(columns), weight, time, "group_id" in columns)


def pairs_of_groups(groups: str, recipe: Recipe) -> str:
    """Return a relation with a row of an edge for each two members of a group."""
    return member_pairs(groups, recipe.weighting, recipe.max_members, recipe.timed)


def single_edges(records: str, columns: Mapping[str, str], recipe: Recipe) -> str:
    """Return a relation with a row of an edge for each record or pair of members. Its snapshot is the snapshot key."""
    if recipe.kind == "groups":
        return pairs_of_groups(f"({groups_of(records, columns, recipe)})", recipe)
    weight = "weight" if "weight" in columns else "1::DOUBLE"
    count = "coalesce(count, 1)" if "count" in columns else "1"
    values = [
        f"{recipe.snapshot_key(columns)} AS snapshot",
        stored_ends(recipe),
        f"{weight} AS weight",
        f"{count} AS count",
    ]
    if recipe.timed:
        values += ["time AS first_time", "time AS last_time"]
    no_attributes = [*RESERVED]
    if recipe.joins_names:
        no_attributes += ["source" + AS_GIVEN, "target" + AS_GIVEN]
    if recipe.has_share:
        no_attributes.append("share")
    values += [quote(name) for name in columns if name not in no_attributes]
    return f"(SELECT {', '.join(values)} FROM {records})"


def stored_ends(recipe: Recipe) -> str:
    """Return the two ends as an edge stores them: without a direction, the id that sorts first is the source."""
    if recipe.directed or recipe.sides:
        return "source AS source, target AS target"
    return "least(source, target) AS source, greatest(source, target) AS target"


def merged(cursor: Cursor, rows: str, recipe: Recipe, lenient: frozenset[str] = frozenset()) -> str:
    """Return one edge for each pair and snapshot. An attribute keeps its value where all rows agree, else it is NULL.

    In `lenient` columns, rows without a value do not count as disagreeing.
    """
    rules = merge_rules(recipe.merge_weights if recipe.counts_repeats else "max")
    return merged_by(rules, rows, column_types(cursor, rows), lenient)


def merged_by(
    rules: Mapping[str, str], rows: str, columns: Mapping[str, str], lenient: frozenset[str] = frozenset()
) -> str:
    """Do as `merged` does, for these columns and by these rules."""
    values = []
    for name in columns:
        column = quote(name)
        if name in KEYS:
            value = column
        elif name == "count":
            value = "sum(count)::BIGINT"
        elif name in rules:
            value = f"{_SQL_AGGREGATES[rules[name]]}({column})"
        else:
            complete = "" if name in lenient else f" AND count({column}) = count(*)"
            value = f"CASE WHEN min({column}) = max({column}){complete} THEN min({column}) END"
        values.append(f"{value} AS {column}")
    return f"(SELECT {', '.join(values)} FROM {rows} GROUP BY snapshot, source, target)"


def with_shares(edges: str) -> str:
    """Add each edge's part of its target's income. A self-loop is no income and has no share, as procedures omit it."""
    incomes = f"""(SELECT snapshot, target, fsum(weight) AS income FROM {edges} WHERE source <> target
                   GROUP BY ALL HAVING min(weight) >= 0)"""
    share = "CASE WHEN e.source <> e.target THEN e.weight / nullif(i.income, 0) END AS share"
    return f"(SELECT e.*, {share} FROM {edges} e LEFT JOIN {incomes} i USING (snapshot, target))"


def top_third(edges: str) -> str:
    """Keep the edges that are in their snapshot's top third by count, by weight and by share."""
    return f"(FROM {edges} QUALIFY {' AND '.join(map(_in_top_third, ('count', 'weight', 'share')))})"


def _in_top_third(column: str) -> str:
    """Equal values go together: they pass if their middle lies in the top third, or if they are the highest."""
    order = f"OVER (PARTITION BY snapshot ORDER BY {column} NULLS FIRST)"
    below = f"rank() {order} - 1"
    up_to = f"count(*) {order}"
    total = "count(*) OVER (PARTITION BY snapshot)"
    return f"(3 * ({below} + {up_to}) > 4 * {total} OR {up_to} = {total})"
