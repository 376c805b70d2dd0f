"""Earliest arrivals over timed records or, backwards, latest departures (Wu et al. 2014).

Without limits, the earliest arrival at a node is also the best to go on from, and one sweep over the records finds all.
With a limit on hops or on waiting it is not, so a breadth-first search visits records in place of nodes, each once.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from graphdb.api import Ints, Records, inlined, kernel
from graphdb.procedures.common.arrays import grown
from graphdb.procedures.common.heap import empty_heap, heap_pop, heap_set, heap_size
from graphdb.procedures.common.sets import first_above
from graphdb.procedures.timed.span import Usable, end_of_moment, first_from, is_heavy_enough, start_of_moment

_UNREACHED = 0
_JUST_REACHED = 1
_REACHED = 2
_RECORD, _HOPS, _PREVIOUS = range(3)  # the columns of `found`
_RECORDS_PER_LIST = 100  # scanning this many takes as long as searching one node's list


class Steps(NamedTuple):
    """Records as they were followed: each led from `previous` to `node`. A source is a step with the record -1."""

    node: Ints
    record: Ints
    hops: Ints
    previous: Ints

    def take(self, which: Any) -> Steps:
        """Return the steps that a mask or an array of places selects."""
        return Steps(*(column[which] for column in self))


def sweep(records: Records, sources: Ints, usable: Usable, backwards: bool, same_time: bool) -> Steps:
    """Return the earliest step to each node that is reached, in the order of the nodes. Backwards, it is the latest."""
    ends = (records.target, records.source) if backwards else (records.source, records.target)
    lists = tuple(records.incoming if backwards else records.outgoing)
    settings = (tuple(usable), records.directed, backwards, same_time)
    state, found = _sweep(*ends, records.time, lists, sources.astype(np.int32), *settings)
    nodes = np.flatnonzero(state)
    return Steps(nodes, *found[nodes].T)


def search(
    records: Records, sources: Ints, usable: Usable, backwards: bool, same_time: bool, max_hops: int, max_wait: int
) -> tuple[Steps, Steps]:
    """Return the steps that `sweep` would, within limits on hops and waiting, and also every step that leads to them."""
    lists = tuple(records.incoming if backwards else records.outgoing)
    least_wait = 0 if same_time else 1
    waits = (-max_wait, -least_wait) if backwards else (least_wait, max_wait)
    found = _search(records.time, lists, sources.astype(np.int32), tuple(usable), *waits, max_hops, backwards)
    node, record, hops, parent, best, is_needed = found
    chosen = best[best >= 0], np.flatnonzero(is_needed)
    arrivals, needed = (
        Steps(node[rows], record[rows], hops[rows], np.where(parent[rows] < 0, -1, node[parent[rows]]))
        for rows in chosen
    )
    return arrivals, needed


@kernel
def _sweep(
    tails: Ints,
    heads: Ints,
    time: Ints,
    lists: Any,
    sources: Ints,
    usable: Any,
    directed: bool,
    backwards: bool,
    same_time: bool,
) -> tuple[Ints, Ints]:
    """Return each node's state, and its row of (record, hops, previous).

    A moment is the records of one time. `fresh` lists the nodes first reached in the current moment.
    """
    first, stop, _, _ = usable
    start, _, _ = lists
    n = len(start) - 1
    state = np.zeros(n, np.int8)
    found = np.empty((n, 3), np.int32)
    fresh = np.empty(n, np.int32)
    heap = empty_heap(n)
    for source in sources:
        state[source] = _REACHED
        found[source, _RECORD] = -1
        found[source, _HOPS] = 0
        found[source, _PREVIOUS] = -1
    ends = (tails, heads, directed)
    step = -1 if backwards else 1
    at, end = (stop - 1, first - 1) if backwards else (first, stop)
    at = _next_way_on(state, ends, _REACHED, at, end, step)
    while at != end:
        low, high = start_of_moment(time, at, first), end_of_moment(time, at, stop)
        count = _reach(state, found, fresh, usable, ends, low if backwards else at, at + 1 if backwards else high)
        if same_time and high - low > 1:
            _queue_fresh(state, found, fresh, count, heap, ends, low, high)
            count = _pass_on(state, found, fresh, count, usable, heap, lists, low, high)
        for i in range(count):
            state[fresh[i]] = _REACHED
        at = _next_way_on(state, ends, _REACHED, low - 1 if backwards else high, end, step)
    return state, found


@inlined
def _next_way_on(state: Ints, ends: Any, wanted: int, record: int, end: int, step: int) -> int:
    """Return the next record from a node in the wanted state to one that no earlier moment reached, or `end`."""
    tails, heads, directed = ends
    while record != end:
        tail = np.uint32(tails[np.uint64(record)])
        head = np.uint32(heads[np.uint64(record)])
        if (state[tail] == wanted) & (state[head] != _REACHED):
            break
        if not directed and state[head] == wanted and state[tail] != _REACHED:
            break
        record += step
    return record


@inlined
def _reach(state: Ints, found: Ints, fresh: Ints, usable: Any, ends: Any, low: int, high: int) -> int:
    """Follow one moment's records from the nodes reached before it. Gives the length of `fresh`."""
    tails, heads, _ = ends
    record = _next_way_on(state, ends, _REACHED, low, high, 1)
    count = 0
    while record != high:
        tail = tails[record]
        head = heads[record]
        if state[tail] != _REACHED:
            tail, head = head, tail
        count = _offer(state, found, fresh, count, usable, tail, head, record)
        record = _next_way_on(state, ends, _REACHED, record + 1, high, 1)
    return count


@inlined
def _queue_fresh(state: Ints, found: Ints, fresh: Ints, count: int, heap: Any, ends: Any, low: int, high: int) -> None:
    """Queue the nodes just reached, which may go on within this moment.

    If they are few, all are queued. Otherwise a scan of the moment finds those that have a record to go on by.
    """
    if count * _RECORDS_PER_LIST < high - low:
        for i in range(count):
            heap_set(heap, fresh[i], found[fresh[i], _HOPS])
        return
    tails, heads, _ = ends
    record = _next_way_on(state, ends, _JUST_REACHED, low, high, 1)
    while record != high:
        for node in (tails[record], heads[record]):
            if state[node] == _JUST_REACHED:
                heap_set(heap, node, found[node, _HOPS])
        record = _next_way_on(state, ends, _JUST_REACHED, record + 1, high, 1)


@inlined
def _offer(state: Ints, found: Ints, fresh: Ints, count: int, usable: Any, tail: int, head: int, record: int) -> int:
    """Take the record if it is the best yet to reach `head` at this moment. Gives the new length of `fresh`."""
    _, _, weights, least = usable
    if not is_heavy_enough(weights, least, record):
        return count
    hops = found[tail, _HOPS] + 1
    if state[head] == _UNREACHED:
        state[head] = _JUST_REACHED
        fresh[count] = head
        count = count + 1
    elif hops > found[head, _HOPS] or (hops == found[head, _HOPS] and tail >= found[head, _PREVIOUS]):
        return count
    found[head, _RECORD] = record
    found[head, _HOPS] = hops
    found[head, _PREVIOUS] = tail
    return count


@inlined
def _pass_on(
    state: Ints, found: Ints, fresh: Ints, count: int, usable: Any, heap: Any, lists: Any, low: int, high: int
) -> int:
    """Follow chains of records within one moment, from the nodes with the fewest hops."""
    start, neighbors, listed = lists
    while heap_size(heap):
        tail = heap_pop(heap)[0]
        slot = first_above(listed, start[tail], start[tail + 1], low - 1)
        while slot < start[tail + 1] and listed[slot] < high:
            head = neighbors[slot]
            record = listed[slot]
            slot = slot + 1
            if state[head] != _REACHED:
                count = _offer(state, found, fresh, count, usable, tail, head, record)
                if state[head] == _JUST_REACHED and found[head, _RECORD] == record and found[head, _PREVIOUS] == tail:
                    heap_set(heap, head, found[head, _HOPS])
    return count


@kernel
def _search(
    time: Ints, lists: Any, sources: Ints, usable: Any, soonest: int, latest: int, max_hops: int, backwards: bool
) -> Any:
    """Search breadth first over records, each from `soonest` to `latest` after the one before.

    Return the columns of all steps in the order of their hops, each node's best step or -1, and a mask of the steps
    that lead to those.
    """
    start, neighbors, listed = lists
    first, stop, weights, least = usable
    size = len(sources)
    head = 0
    node = sources.copy()
    record = np.full(size, -1, np.int32)
    hops = np.zeros(size, np.int32)
    parent = np.full(size, -1, np.int64)
    best = np.full(len(start) - 1, -1, np.int64)
    skip = np.zeros(len(listed) + 1, np.uint32)
    best[sources] = np.arange(size)
    while head < size and hops[head] < max_hops:
        low, high = start[node[head]], start[node[head] + 1]
        low, high = first_above(listed, low, high, first - 1), first_above(listed, low, high, stop - 1)
        if record[head] >= 0:
            low = first_from(time, listed, low, high, time[record[head]] + soonest)
            high = first_from(time, listed, low, high, time[record[head]] + latest + 1)
        if size + high - low > len(node):
            room = size + high - low
            node = grown(node, room)
            record = grown(record, room)
            hops = grown(hops, room)
            parent = grown(parent, room)
        slot = _next_unvisited(skip, low)
        while slot < high:
            other = neighbors[slot]
            skip[slot] = 1
            if is_heavy_enough(weights, least, listed[slot]) and not 0 <= best[other] < len(sources):
                node[size] = other
                record[size] = listed[slot]
                hops[size] = hops[head] + 1
                parent[size] = head
                rival = best[other]
                if rival < 0:
                    gain = 1
                elif backwards:
                    gain = time[record[size]] - time[record[rival]]
                else:
                    gain = time[record[rival]] - time[record[size]]
                is_tie = gain == 0 and hops[rival] == hops[size]
                if gain > 0 or (is_tie and node[head] < node[parent[rival]]):
                    best[other] = size
                size += 1
            slot = _next_unvisited(skip, slot)
        head += 1
    is_needed = np.zeros(size, np.bool_)
    for row in best:
        while row >= 0 and not is_needed[row]:
            is_needed[row] = True
            row = parent[row]
    return node, record, hops, parent, best, is_needed


@inlined
def _next_unvisited(skip: Ints, slot: int) -> int:
    """Return the first slot from this one on that has not been visited.

    A visited slot holds how many to skip, and each jump also lengthens the one before it.
    """
    while skip[slot]:
        skip[slot] += skip[slot + skip[slot]]
        slot += skip[slot]
    return slot
