"""The procedure `trace`."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from graphdb.api import Context, Memory, Nodes, Parts, Records, Rows, Until, procedure
from graphdb.procedures.paths.shortest import Hops
from graphdb.procedures.timed.arrivals import Steps, search, sweep
from graphdb.procedures.timed.span import amounts, microseconds, usable_records


@procedure(
    "node, time: TIMESTAMP, hops: BIGINT, previous: NODE",
    parts={"edges": "source, target, weight: DOUBLE, time: TIMESTAMP, hops: BIGINT"},
    weights="any",
    memory=lambda given: Memory(per_edge=16 if given["max_hops"] is given["max_wait"] is None else 120, per_node=140),
)
def trace(
    records: Records,
    context: Context,
    sources: Nodes,
    direction: Literal["out", "in"] = "out",
    max_hops: Hops | None = None,
    max_wait: timedelta | None = None,
    min_weight: float | None = None,
    same_time: bool = True,
    since: datetime | None = None,
    until: Until | None = None,
) -> Parts:
    """Where money or news from the sources can have gone, and when it first got there.

    It follows records in time order. `previous` is the node it came from, and `hops` counts the records on the way.
    Sources have no `time` or `previous`. Ties go to the fewest hops, then the first `previous`. The part `edges` holds
    these ways' records, as paid.

    Each way continues the row of `previous`, except with `max_hops` or `max_wait`: it may then pass that node later, or
    twice, since a later arrival can go on where the earliest cannot. (Wu et al. 2014)

    Args:
        sources: The starting nodes, which may pay at any time.
        direction: 'in' goes backwards: who can have reached the sources, and their latest time to pay.
        max_hops: The most records on a way.
        max_wait: The longest time between consecutive records.
        min_weight: Only records of this amount or more.
        same_time: Whether a record may follow one of the same time.
        since: Only records from this time on.
        until: Only records up to this time. A date, month or year counts whole.

    Example:
        SELECT hops, count(*) AS accounts, min(time) AS first FROM trace('payments', sources := ['C0934'],
            since := DATE '2024-03-01', max_wait := INTERVAL 7 DAY, max_hops := 3) GROUP BY hops ORDER BY hops
    """
    usable = usable_records(records, context, since, until, min_weight)
    backwards = direction == "in"
    if max_hops is None and max_wait is None:
        arrivals = steps = sweep(records, sources, usable, backwards, same_time)
    else:
        limits = (2 * records.m if max_hops is None else max_hops, microseconds(max_wait))
        arrivals, steps = search(records, sources, usable, backwards, same_time, *limits)
    arrivals = _in_order(arrivals, records.m, backwards)

    def edges() -> Rows:
        taken = _in_order(steps.take(steps.record >= 0), records.m, backwards)
        source, target = (taken.node, taken.previous) if backwards else (taken.previous, taken.node)
        weight = amounts(records, taken.record)
        time = records.times(taken.record)
        return {"source": source, "target": target, "weight": weight, "time": time, "hops": taken.hops}

    node, record, hops, previous = arrivals
    return Parts({"node": node, "time": records.times(record), "hops": hops, "previous": previous}, edges=edges)


def _in_order(steps: Steps, count: int, backwards: bool) -> Steps:
    """Sort the steps: the sources first, and then the others in the order in which the trace meets their records."""
    place = np.where(steps.record < 0, -1, count - steps.record) if backwards else steps.record
    return steps.take(np.argsort(place, kind="stable"))
