"""What Leiden's events show on generated series with one planted merge and one planted split."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

import graphdb
from harness import THREADS, Row, benchmark

SNAPSHOTS = 10
SERIES = 5
DEGREE = 12
RENEWED = 0.1
LARGE = 100
MERGE_AT = 3
SPLIT_AT = 6


def _series(seed: int, size: int, mixing: float) -> pa.Table:
    """Nodes 0 to 199 are the two groups that merge, and 200 to 399 the one that splits. The other 3,600 stay as they are."""
    rng = np.random.default_rng(seed)
    n = 4000
    source = np.repeat(np.arange(n), DEGREE // 2)
    pieces = []
    target = np.empty_like(source)
    for step in range(SNAPSHOTS):
        width = np.full(n, size)
        width[: 2 * LARGE] = LARGE * (1 + (step >= MERGE_AT))
        width[2 * LARGE : 4 * LARGE] = LARGE * (1 + (step < SPLIT_AT))
        inside = (np.arange(n) // width * width)[source] + rng.integers(width[source])
        drawn = np.where(rng.random(len(source)) < mixing, rng.integers(n, size=len(source)), inside)
        changes = {0: source >= 0, MERGE_AT: source < 2 * LARGE, SPLIT_AT: source // (2 * LARGE) == 1}.get(step, False)
        target = np.where(changes | (rng.random(len(source)) < RENEWED), drawn, target)
        pieces.append(pa.table({"source": source, "target": target, "snapshot": np.full(len(source), f"t{step}")}))
    return pa.concat_tables(pieces)


def _figures(db: Any, warm_start: bool) -> list[float]:
    db.run("community_events", "g", method="leiden", warm_start=warm_start)
    found, other = db.sql(
        f"""WITH planted AS (
                SELECT snapshot, mode(community) AS community, if(snapshot = 't{MERGE_AT}', '%merge', '%split') AS kind
                FROM g_community_events_members
                WHERE (snapshot, node::INT // {2 * LARGE}) IN (('t{MERGE_AT}', 0), ('t{SPLIT_AT}', 1)) GROUP BY snapshot)
            SELECT count_if(is_planted), count_if(NOT is_planted) FROM (
                SELECT bool_or(coalesce(event LIKE kind, false)) AS is_planted FROM g_community_events LEFT JOIN planted
                USING (snapshot, community) WHERE event NOT IN ('unchanged', 'growth', 'contraction', 'turnover') GROUP BY event_id)"""
    ).fetchone()
    (modularity,) = db.sql(
        """WITH ends AS (
               SELECT snapshot, a.community AS one, b.community AS other FROM g_edges e
               JOIN g_community_events_members a USING (snapshot) JOIN g_community_events_members b USING (snapshot)
               WHERE a.node = source AND b.node = target AND source <> target),
           groups AS (
               SELECT snapshot, count_if(one = other) AS inside, count(*) AS volume, sum(count(*)) OVER (PARTITION BY snapshot) AS whole
               FROM (FROM ends UNION ALL SELECT snapshot, other, one FROM ends) GROUP BY snapshot, one)
           SELECT sum(inside / whole - (volume / whole) ** 2) / count(DISTINCT snapshot) FROM groups"""
    ).fetchone()
    return [found, other, modularity]


@benchmark
def warm_start() -> Iterator[Row]:
    yield "nodes in a group", "edges that leave it", "start", "planted events found", "other events", "mean modularity"
    for size, mixing in ((100, 0.2), (100, 0.5), (20, 0.2), (20, 0.5)):
        totals = np.zeros((2, 3))
        for seed in range(SERIES):
            with graphdb.connect(":memory:", threads=THREADS) as db:
                db.ingest(_series(seed, size, mixing), graph="g")
                totals += [_figures(db, False), _figures(db, True)]
        for start, (found, other, modularity) in zip(("afresh", "warm"), totals, strict=True):
            yield (
                size,
                f"{mixing:.0%}",
                start,
                f"{found:.0f} of {2 * SERIES}",
                f"{other:,.0f}",
                f"{modularity / SERIES:.3f}",
            )
