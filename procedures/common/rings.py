"""Every simple cycle up to a length, each found once.

The search starts at hubs, and takes each start out of the graph once it is done, so no later search goes through a hub.
From a start it measures distances forwards for half the length. It then goes backwards, and keeps only the edges on
closed walks that are short enough, each node's in order of the way left. The depth-first search follows those alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from graphdb.api import Between, Context, Graph, Ints, LimitError, inlined, kernel
from graphdb.procedures.common.ring_times import STRETCHES, UNTIMED, RingTimes, may_be_in_time

Length = Annotated[int, Between(2, 100)]
MAX_CYCLES = 1_000_000

_STEPS_PER_CALL = 20_000_000
_ROOM = 1 << 18
_POSITION, _DEPTH, _FORWARD, _BACKWARD = range(4)  # the state between calls
_AHEAD, _BEHIND = range(2)  # the rows of `marks` and `queues`: the search from the root, and the one back to it
_FIRST, _LAST = range(2)  # the rows of `ends`


def find_rings(
    graph: Graph,
    context: Context,
    min_length: int,
    max_length: int,
    through: Ints | None,
    label: str | None,
    timing: RingTimes = UNTIMED,
) -> Iterator[tuple[Ints, Ints]]:
    """Yield batches of cycles of one length. Each cycle has a row of nodes, and a row of the edges that leave them."""
    starts = np.arange(graph.n) if through is None else through
    out = graph.outgoing
    back = graph.incoming
    degrees = [lists.start[starts + 1] - lists.start[starts] for lists in (out, back)]
    order = np.argsort(-sum(degrees), kind="stable")
    starts = starts[order[np.minimum(*degrees)[order] > 0]].astype(np.int32)
    min_length = max(min_length, 2 if graph.directed else 3)
    state = np.array([0, -1, 0, 0])
    path = np.empty((3, max_length), np.int64)
    marks = np.zeros((2, graph.n), np.int8)
    queues = np.empty((2, graph.n), np.int32)
    kept = (np.empty((2, graph.n), np.int64), np.empty(len(back.edges), np.int64), np.empty(len(back.edges), np.int32))
    clock = (tuple(timing), np.empty((max_length, STRETCHES, 2), np.int64))
    while state[_POSITION] < len(starts):
        context.check()
        if label:
            context.monitor.progress(label, int(state[_POSITION]), len(starts))
        nodes, edges, lengths = _go_on(
            tuple(out), tuple(back), graph.directed, starts, min_length, state, path, marks, queues, kept, clock
        )
        for length in np.unique(lengths):
            chosen = np.repeat(lengths == length, lengths)
            yield nodes[chosen].reshape(-1, length), edges[chosen].reshape(-1, length)


def too_many(what: str, limit: int, fixes: str) -> LimitError:
    """Return the error for more cycles than `max_cycles` allows."""
    return LimitError(f"There are over {limit:,} {what}; {fixes}, or raise max_cycles.")


def turned(rows: Ints, by: Ints) -> Ints:
    """Rotate each row so that it begins at its place in `by`."""
    return np.take_along_axis(rows, (by[:, None] + np.arange(rows.shape[1])) % rows.shape[1], axis=1)


def mirrored(nodes: Ints) -> Ints:
    """Reverse each ring, keeping its first node."""
    return np.roll(nodes[:, ::-1], 1, axis=1)


def cycle_columns(rings: list[Ints]) -> dict[str, Any]:
    """Return the columns cycle, step, source and target. `rings` has an array of rows of nodes for each length."""
    none = np.empty(0, np.int32)
    lengths = np.concatenate([none, *(np.full(len(nodes), nodes.shape[1]) for nodes in rings)])
    return {
        "cycle": np.repeat(np.arange(1, len(lengths) + 1), lengths),
        "step": np.concatenate([none, *(np.tile(np.arange(1, nodes.shape[1] + 1), len(nodes)) for nodes in rings)]),
        "source": in_one_row(rings),
        "target": in_one_row([np.roll(nodes, -1, axis=1) for nodes in rings]),
    }


def in_one_row(arrays: list[Ints]) -> Ints:
    """Flatten the arrays, and join them end to end."""
    return np.concatenate([np.empty(0, np.int32), *(array.ravel() for array in arrays)])


@kernel
def _go_on(
    out: Any,
    back: Any,
    directed: bool,
    starts: Ints,
    min_length: int,
    state: Ints,
    path: Ints,
    marks: Ints,
    queues: Ints,
    kept: Any,
    clock: Any,
) -> tuple[Ints, Ints, Ints]:
    """Go on searching until the output is full or enough steps are taken.

    Return the nodes, edges and lengths of the cycles found. A node's marks are its hops + 1, or -1 once it has been a
    root.
    """
    nodes = np.empty(_ROOM, np.int32)
    edges = np.empty(_ROOM, np.int32)
    lengths = np.empty(_ROOM // 2, np.int32)
    on_path = path[0]
    arrived_by = path[1]
    upcoming = path[2]
    ends, following, heads = kept
    timing, arrivals = clock
    time_start, _, _ = timing
    _, _, back_edges = back
    max_length = len(on_path)
    depth = state[_DEPTH]
    size = count = steps = 0
    while state[_POSITION] < len(starts) and steps < _STEPS_PER_CALL and size + max_length <= _ROOM:
        root = starts[state[_POSITION]]
        if depth < 0:
            steps += _look_ahead(out, root, max_length // 2, state, marks[_AHEAD], queues[_AHEAD])
            steps += _keep_useful_edges(back, root, max_length, state, marks, queues[_BEHIND], kept)
            depth = 0
            on_path[0] = root
            upcoming[0] = ends[_FIRST, root]
        slot = upcoming[depth]
        steps = steps + 1
        if slot < 0 or depth + marks[_BEHIND, heads[slot]] > max_length:
            depth -= 1
            if depth < 0:
                seen_ahead = queues[_AHEAD, : state[_FORWARD]]
                seen_behind = queues[_BEHIND, : state[_BACKWARD]]
                marks[_AHEAD][seen_ahead] = 0
                marks[_BEHIND][seen_behind] = 0
                marks[_AHEAD, root] = marks[_BEHIND, root] = -1
                state[_POSITION] += 1
            continue
        other = heads[slot]
        arrived_by[depth] = back_edges[slot]
        upcoming[depth] = following[slot]
        if len(time_start) and not may_be_in_time(timing, arrivals, depth, arrived_by[0], arrived_by[depth]):
            continue
        if other != root:
            if not _is_among(on_path, depth, other):
                depth += 1
                on_path[depth] = other
                upcoming[depth] = ends[_FIRST, other]
        elif depth + 1 >= min_length and (directed or on_path[1] < on_path[depth]):
            for step in range(depth + 1):
                nodes[size + step] = on_path[step]
                edges[size + step] = arrived_by[step]
            lengths[count] = depth + 1
            size = size + depth + 1
            count = count + 1
    state[_DEPTH] = depth
    return nodes[:size], edges[:size], lengths[:count]


@inlined
def _is_among(on_path: Ints, depth: int, node: int) -> bool:
    is_there = False
    for step in range(1, depth + 1):
        is_there |= on_path[step] == node
    return is_there


@inlined
def _look_ahead(out: Any, root: int, reach: int, state: Ints, ahead: Ints, queue: Ints) -> int:
    """Mark the nodes within `reach` hops of the root, and return the number of edges read."""
    start, neighbors, _ = out
    ahead[root] = 1
    queue[0] = root
    head = 0
    size = 1
    steps = 0
    while head < size and ahead[queue[head]] <= reach:
        node = queue[head]
        head = head + 1
        steps += start[node + 1] - start[node]
        for slot in range(start[node], start[node + 1]):
            if ahead[neighbors[slot]] == 0:
                ahead[neighbors[slot]] = ahead[node] + 1
                queue[size] = neighbors[slot]
                size += 1
    state[_FORWARD] = size
    return steps


@inlined
def _keep_useful_edges(back: Any, root: int, max_length: int, state: Ints, marks: Ints, queue: Ints, kept: Any) -> int:
    """Search back from the root, keep the edges on closed walks that are short enough, and return the number read.

    Each node's kept edges form a chain of slots in the lists of `back`: `ends` holds the first and last, and
    `following` the next.
    """
    start, neighbors, _ = back
    ends, following, heads = kept
    marks[_BEHIND, root] = 1
    ends[_FIRST, root] = -1
    queue[0] = root
    head = 0
    size = 1
    steps = 0
    while head < size:
        node = queue[head]
        head = head + 1
        steps += start[node + 1] - start[node]
        for slot in range(start[node], start[node + 1]):
            other = neighbors[slot]
            there = marks[_AHEAD, other] - 1 if marks[_AHEAD, other] else max_length // 2 + 1
            if there < 0 or there + marks[_BEHIND, node] > max_length:
                continue
            if marks[_BEHIND, other] == 0:
                marks[_BEHIND, other] = marks[_BEHIND, node] + 1
                ends[_FIRST, other] = -1
                queue[size] = other
                size += 1
            if ends[_FIRST, other] < 0:
                ends[_FIRST, other] = slot
            else:
                following[ends[_LAST, other]] = slot
            ends[_LAST, other] = slot
            following[slot] = -1
            heads[slot] = node
    state[_BACKWARD] = size
    return steps
