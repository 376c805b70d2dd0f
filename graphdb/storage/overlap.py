"""SQL that counts each record once where snapshots overlap, as windows and cumulative snapshots do.

The stored edges say which pairs there are, and the records say which of their rows two snapshots share. Each period's
rows count for the first stored edge that holds them. So a pair that a filter or a DELETE took away stays away.

An edge that does not add up to its records was edited, or inserted, in SQL. The same edit may have been made to several
snapshots, and must count once too. So of a pair's edits, that of the last edited snapshot counts, and those of the
earlier snapshots that tile the time before it: every third under a window of 3, and none where snapshots are cumulative.
Snapshots that tile the time in this way are called a lane.
"""

from __future__ import annotations

from collections.abc import Mapping

from graphdb.storage.edges import stored_ends
from graphdb.storage.groups import local_time
from graphdb.storage.names import literal, quote
from graphdb.storage.recipe import Recipe

_ROUNDING = 1e-9
"""A sum that differs from the stored weight by less than this part of it was not edited."""


def each_record_once(
    edges: str, columns: Mapping[str, str], periods: str, snapshots: str, recipe: Recipe, divided: str | None
) -> str:
    """Return the stored edges, each with only the weight and count that no earlier edge of its pair holds.

    `periods` has the records merged by pair and period, and `snapshots` the graph's rows of `graphdb_snapshots`.
    `divided` names a column that only the edges have. Each edge keeps as much of it as it keeps of its weight.
    """
    changed = []
    if recipe.merge_weights == "sum":  # the least or the greatest is the same however often it is met
        # NaN stands for a missing weight, since a sum would pass over NULL.
        weight = "nullif(coalesce(own_weight, 0) + coalesce(added_weight, 0), 'nan')"
        changed.append(f'if("#copy" = 1, {weight}, 0) AS weight')
        if divided:
            changed.append(
                f'{quote(divided)} * coalesce(if("#copy" = 1, {weight}, 0) / nullif(whole_weight, 0), 1) AS {quote(divided)}'
            )
    if "count" in columns:
        changed.append('if("#copy" = 1, coalesce(own_count, 0) + coalesce(added_count, 0), 0)::BIGINT AS count')
    replaced = f"REPLACE ({', '.join(changed)})" if changed else ""
    count = "coalesce(count, 0)" if "count" in columns else "0"
    return f"""(
        WITH stored AS NOT MATERIALIZED (
            SELECT *, row_number() OVER (PARTITION BY source, target, snapshot ORDER BY weight) AS "#copy"
            FROM (SELECT * REPLACE ({stored_ends(recipe)}, coalesce(snapshot, 'all') AS snapshot) FROM {edges})
        ), totals AS NOT MATERIALIZED (
            SELECT snapshot, source, target, fsum(coalesce(weight::DOUBLE, 'nan')) AS weight, sum({count}) AS count
            FROM stored GROUP BY ALL
        ), held AS NOT MATERIALIZED (
            SELECT e.*, s.ends_at, {_lane(recipe)} AS lane, p.weight AS period_weight, p.count AS period_count,
                   s.ends_at = min(s.ends_at) OVER (PARTITION BY e.source, e.target, p.snapshot) AS is_first
            FROM totals e LEFT JOIN {snapshots} s USING (snapshot) LEFT JOIN {periods} p
            ON p.source = e.source AND p.target = e.target AND p.first_time >= s.starts_at AND p.first_time < s.ends_at
        ), compared AS NOT MATERIALIZED (
            SELECT snapshot, source, target, ends_at, lane, weight AS whole_weight,
                   fsum(period_weight) FILTER (is_first) AS own_weight, sum(period_count) FILTER (is_first) AS own_count,
                   weight - coalesce(fsum(period_weight), 0) AS weight_gap, count - coalesce(sum(period_count), 0) AS count_gap,
                   abs(weight_gap) > {_ROUNDING} * coalesce(sum(abs(period_weight)), 0) OR count_gap <> 0
                       OR count(period_count) = 0 AS is_edited
            FROM held GROUP BY snapshot, source, target, ends_at, lane, weight, count
        ), counted AS NOT MATERIALIZED (
            SELECT snapshot, source, target, own_weight, own_count, whole_weight,
                   is_edited AND (lane IS NULL OR lane = arg_max(lane, ends_at) FILTER (is_edited) OVER (PARTITION BY source, target))
                       AS edit_counts,
                   CASE WHEN edit_counts THEN weight_gap END AS added_weight, CASE WHEN edit_counts THEN count_gap END AS added_count
            FROM compared
        )
        SELECT stored.* EXCLUDE ("#copy") {replaced}
        FROM stored JOIN counted USING (snapshot, source, target) WHERE own_count IS NOT NULL OR edit_counts
    )"""


def _lane(recipe: Recipe) -> str:
    """Snapshots with the same number do not overlap. One that the catalog does not list has none."""
    end = local_time("s.ends_at", recipe.period_timezone)
    periods = f"date_diff({literal(str(recipe.every))}, TIMESTAMP '0001-01-01', {end})"
    return f"{periods} % {int(recipe.window)}" if recipe.window else periods
