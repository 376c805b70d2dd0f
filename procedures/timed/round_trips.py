"""The procedure `round_trips`.

The records are cut into overlapping windows, so that each trip lies whole in one. A window's records are merged into a
graph. For each cycle of that graph whose times may fit, the earliest records that follow are tried.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from graphdb.api import (
    Context,
    Count,
    Graph,
    Ints,
    Memory,
    Nodes,
    Records,
    Rows,
    Until,
    UsageError,
    inlined,
    kernel,
    procedure,
)
from graphdb.procedures.common.ring_times import RingTimes
from graphdb.procedures.common.rings import (
    MAX_CYCLES,
    Length,
    cycle_columns,
    find_rings,
    in_one_row,
    mirrored,
    too_many,
    turned,
)
from graphdb.procedures.timed.span import Usable, amounts, first_from, microseconds, usable_records
from graphdb.procedures.timed.trace import trace

_LEAST_WINDOW = 50_000  # records; or a quarter of the nodes, whose arrays each window needs anew
Trips = tuple[Ints, Ints]
"""For each trip of one length, a row of its nodes and a row of the records that leave them."""


@procedure(
    "cycle: BIGINT, step: BIGINT, source, target, weight: DOUBLE, time: TIMESTAMP",
    weights="any",
    help_from=trace,
    memory=Memory(per_edge=130, per_node=90),
)
def round_trips(
    records: Records,
    context: Context,
    max_length: Length = 4,
    within: timedelta | None = None,
    through: Nodes | None = None,
    min_weight: float | None = None,
    max_cycles: Count = MAX_CYCLES,
    min_length: Length = 2,
    same_time: bool = True,
    since: datetime | None = None,
    until: Until | None = None,
) -> Rows:
    """Money that came back: rings of payments in which each follows the one before in time.

    Each ring is listed once, with the earliest records that go round it. A trip may begin at any of its nodes, and
    repeats none. Trips and steps count from 1, shortest first, then earliest. Of records with equal ends and time, the
    largest is shown. An undirected ring has at least 3 nodes, and counts once for both ways.

    Args:
        max_length: The most records in a trip.
        within: The longest time from first record to last.
        through: Only rings through any of these nodes.
        max_cycles: Refuse once more rings are found.
        min_length: The fewest records in a trip.

    Example:
        SELECT cycle, list(source ORDER BY step) AS ring, min(weight) AS least FROM round_trips('payments',
            max_length := 3, within := INTERVAL 7 DAY) GROUP BY cycle ORDER BY least DESC LIMIT 3
    """
    if min_length > max_length:
        raise UsageError(f"min_length is above max_length, which is {max_length}; raise that too.")
    usable = usable_records(records, context, since, until, min_weight)
    longest = microseconds(within)
    least_wait = 0 if same_time else 1
    windows = [*_windows(records, usable, longest)]
    found: dict[int, list[Trips]] = defaultdict(list)
    count = 0
    for done, (low, high) in enumerate(windows):
        if len(windows) > 1:
            context.monitor.progress("windows", done, len(windows))
        graph, start, listed = _merged(records, usable, low, high)
        shortest = min_length if records.directed else max(min_length, 3)
        label = "rings" if len(windows) == 1 else None
        timing = RingTimes(start, records.time[listed], longest)
        for nodes, edges in find_rings(graph, context, shortest, max_length, through, label, timing):
            first, taken = _earliest_trips(edges, start, listed, records.time, longest, least_wait)
            found[nodes.shape[1]].append((turned(nodes[first >= 0], first[first >= 0]), taken[first >= 0]))
            # Rings repeat across windows, so they are sorted out before they are counted.
            if (count := count + len(found[nodes.shape[1]][-1][0])) > 2 * max_cycles:
                count = _keep_earliest(records, found, max_length, max_cycles)
    _keep_earliest(records, found, max_length, max_cycles)
    trips = [found[length][0] for length in sorted(found)]
    taken = in_one_row([rows for _, rows in trips])
    return cycle_columns([nodes for nodes, _ in trips]) | {
        "weight": amounts(records, taken),
        "time": records.times(taken),
    }


def _windows(records: Records, usable: Usable, longest: int) -> Iterator[tuple[int, int]]:
    """Yield ranges of records that overlap by `longest`, so that every trip lies whole in one."""

    def after(time: int) -> int:
        return min(int(np.searchsorted(records.time, time, "right")), usable.stop)

    low = usable.first
    while low < usable.stop:
        last_start = records.time[min(low + max(_LEAST_WINDOW, records.n // 4), usable.stop) - 1]
        last_start = max(last_start, records.time[low] + longest)
        yield low, (high := after(last_start + longest))
        low = high if high == usable.stop else after(last_start)


def _merged(records: Records, usable: Usable, low: int, high: int) -> tuple[Graph, Ints, Ints]:
    """Return the directed graph of a window, and each edge's records in time order, as CSR lists."""
    listed = np.arange(low, high, dtype=np.int32)
    listed = listed[usable.weights[low:high] >= usable.least] if len(usable.weights) else listed
    source, target = records.source[listed], records.target[listed]
    if not records.directed:
        source, target = np.append(source, target), np.append(target, source)
        listed = np.tile(listed, 2)
    pairs = source.astype(np.int64) << 32 | target
    order = np.argsort(pairs, kind="stable")
    start = np.flatnonzero(np.diff(pairs[order], prepend=-1, append=-2))[: len(order) + 1]
    firsts = order[start[:-1]]
    return Graph(records.names, source[firsts], target[firsts], True), start, listed[order]


def _keep_earliest(records: Records, found: dict[int, list[Trips]], max_length: int, limit: int) -> int:
    """Leave one batch of each length, in order, with one trip for each ring. Gives their number."""
    for length, batches in found.items():
        nodes, taken = map(np.concatenate, zip(*batches, strict=True))
        order = np.lexsort([*taken.T[::-1], *records.time[taken].T[::-1]])
        rings = turned(nodes[order], np.argmin(nodes[order], axis=1))
        if not records.directed:
            rings = np.where(rings[:, 1:2] > rings[:, -1:], mirrored(rings), rings)
        by_ring = np.lexsort(rings.T)
        is_first = np.diff(rings[by_ring], axis=0, prepend=-1).any(axis=1)
        kept = order[np.sort(by_ring[is_first])]
        found[length] = [(nodes[kept], taken[kept])]
    if (count := sum(len(batches[0][0]) for batches in found.values())) > limit:
        fixes = "lower max_length or within, give through or min_weight"
        raise too_many(f"round trips of up to {max_length} records", limit, fixes)
    return count


@kernel
def _earliest_trips(rings: Ints, start: Ints, listed: Ints, time: Ints, longest: int, gap: int) -> Any:
    """Return, for each row of edges, the place at which its earliest trip begins, or -1, and that trip's records."""
    count, length = rings.shape
    firsts = np.full(count, -1)
    taken = np.empty((count, length), np.int32)
    tried = np.empty(length, np.int32)
    for ring in range(count):
        for first in range(length):
            has_trip = _first_trip(rings[ring], first, start, listed, time, longest, gap, tried)
            if has_trip and (firsts[ring] < 0 or _is_earlier(time, tried, taken[ring])):
                firsts[ring] = first
                taken[ring] = tried
    return firsts, taken


@inlined
def _first_trip(
    edges: Ints, first: int, start: Ints, listed: Ints, time: Ints, longest: int, gap: int, tried: Ints
) -> bool:
    """Tell whether a trip begins with the edge at place `first`, and leave the earliest one's records in `tried`.

    A trip that takes too long shows how much later the next must begin, since that can end no sooner.
    """
    slot = start[edges[first]]
    stop = start[edges[first] + 1]
    while slot < stop:
        tried[0] = listed[slot]
        for step in range(1, len(edges)):
            edge = edges[(first + step) % len(edges)]
            place = first_from(time, listed, start[edge], start[edge + 1], time[tried[step - 1]] + gap)
            if place == start[edge + 1]:
                return False
            tried[step] = listed[place]
        if time[tried[-1]] - time[tried[0]] <= longest:
            return True
        slot = first_from(time, listed, slot + 1, stop, time[tried[-1]] - longest)
    return False


@inlined
def _is_earlier(time: Ints, one: Ints, other: Ints) -> bool:
    for step in range(len(one)):
        if time[one[step]] != time[other[step]]:
            return time[one[step]] < time[other[step]]
    return one[0] < other[0]
