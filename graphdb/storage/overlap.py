"""SQL that counts each record once where snapshots overlap, as windows and cumulative snapshots do.

The stored edges say which pairs there are, and the records say which of their rows two snapshots share. Each period's
rows count for the first stored edge that holds them. So a pair that a filter or a DELETE took away stays away.

An edge that does not add up to its records was edited, or inserted, in SQL. The same edit may have been made to several
snapshots, so the edits of only one lane count: of snapshots that do not overlap, those that change the pair's total most.
"""

from __future__ import annotations

from collections.abc import Mapping

from graphdb.storage.edges import stored_ends
from graphdb.storage.groups import local_time
from graphdb.storage.names import literal
from graphdb.storage.recipe import Recipe

_ROUNDING = 1e-9
"""A sum that differs from the stored weight by less than this part of it was not edited."""


def each_record_once(edges: str, columns: Mapping[str, str], periods: str, snapshots: str, recipe: Recipe) -> str:
    """Return the stored edges, each with only the weight and count that no earlier edge of its pair holds.

    `periods` has the records merged by pair and period, and `snapshots` the graph's rows of `graphdb_snapshots`.
    """
    changed = []
    if recipe.merge_weights == "sum":  # the least or the greatest is the same however often it is met
        # NaN stands for a missing weight, since a sum would pass over NULL.
        weight = "nullif(coalesce(own_weight, 0) + coalesce(added_weight, 0), 'nan')"
        changed.append(f'if("#copy" = 1, {weight}, 0) AS weight')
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
            SELECT e.*, {_lane(recipe)} AS lane, p.weight AS period_weight, p.count AS period_count,
                   s.ends_at = min(s.ends_at) OVER (PARTITION BY e.source, e.target, p.snapshot) AS is_first
            FROM totals e LEFT JOIN {snapshots} s USING (snapshot) LEFT JOIN {periods} p
            ON p.source = e.source AND p.target = e.target AND p.first_time >= s.starts_at AND p.first_time < s.ends_at
        ), compared AS NOT MATERIALIZED (
            SELECT snapshot, source, target, lane,
                   fsum(period_weight) FILTER (is_first) AS own_weight, sum(period_count) FILTER (is_first) AS own_count,
                   weight - coalesce(fsum(period_weight), 0) AS weight_gap, count - coalesce(sum(period_count), 0) AS count_gap,
                   abs(weight_gap) > {_ROUNDING} * coalesce(sum(abs(period_weight)), 0) OR count_gap <> 0
                       OR count(period_count) = 0 AS is_edited
            FROM held GROUP BY snapshot, source, target, lane, weight, count
        ), lanes AS NOT MATERIALIZED (
            SELECT *, abs(fsum(weight_gap) FILTER (is_edited) OVER same_lane) AS lane_weight,
                      abs(sum(count_gap) FILTER (is_edited) OVER same_lane) AS lane_count
            FROM compared WINDOW same_lane AS (PARTITION BY source, target, lane)
        ), counted AS NOT MATERIALIZED (
            SELECT snapshot, source, target, own_weight, own_count,
                   is_edited AND (lane IS NULL OR lane = first(lane) OVER (
                       PARTITION BY source, target ORDER BY lane IS NULL, lane_weight DESC NULLS LAST, lane_count DESC, lane
                   )) AS edit_counts,
                   CASE WHEN edit_counts THEN weight_gap END AS added_weight, CASE WHEN edit_counts THEN count_gap END AS added_count
            FROM lanes
        )
        SELECT stored.* EXCLUDE ("#copy") {replaced}
        FROM stored JOIN counted USING (snapshot, source, target) WHERE own_count IS NOT NULL OR edit_counts
    )"""


def _lane(recipe: Recipe) -> str:
    """Snapshots with the same number do not overlap. One that the catalog does not list has none."""
    end = local_time("s.ends_at", recipe.period_timezone)
    periods = f"date_diff({literal(str(recipe.every))}, TIMESTAMP '0001-01-01', {end})"
    return f"{periods} % {int(recipe.window)}" if recipe.window else periods
