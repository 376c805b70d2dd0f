"""Strong components of a sampled graph in CSR form, and the total weight that each one reaches.

The largest component's descendants are walked once, and other searches stop where they enter them. Where there is no
giant and reach is long, searches would take quadratic time: past a budget, the remaining components get the unbiased
estimate of Cohen (1997), from the smallest random ranks that they reach.
"""

from __future__ import annotations

import numpy as np

from graphdb.api import Floats, Graph, Ints, kernel
from graphdb.procedures.common.streams import Stream, exponential

_RANKS = 16
_CERTAIN = 40.0


def search_budget(graph: Graph) -> int:
    """Return how many arcs one sample's searches may read before estimates take over."""
    return 2_000_000 + 10 * (graph.n + graph.m)


@kernel
def strong_components(start: Ints, neighbors: Ints) -> tuple[Ints, Ints, Ints]:
    """Return each node's strong component, and the components' members as (first, nodes) lists (Tarjan 1972).

    Edges lead only to components with the same or a lower number.
    """
    n = len(start) - 1
    component = np.full(n, -1, np.int32)
    low = np.zeros(n, np.int32)
    first = np.zeros(n + 1, np.int32)
    members = np.empty(n, np.int32)
    waiting = np.empty(n, np.int32)
    path = np.empty(n, np.int32)
    entered = np.empty(n, np.int32)
    slots = np.empty(n, np.int64)
    count = held = 0
    for root in range(n):
        if component[root] >= 0:
            continue
        depth = 0
        waiting[0] = root
        held = 1
        path[0] = root
        slots[0] = start[root]
        entered[0] = 1
        low[root] = 1
        while depth >= 0:
            node = path[depth]
            if slots[depth] < start[node + 1]:
                other = neighbors[slots[depth]]
                slots[depth] += 1
                if low[other] == 0:
                    waiting[held] = other
                    held = held + 1
                    depth = depth + 1
                    path[depth] = other
                    slots[depth] = start[other]
                    entered[depth] = held
                    low[other] = held
                elif component[other] < 0:
                    low[node] = min(low[node], low[other])
                continue
            if low[node] == entered[depth]:
                placed = first[count]
                while held >= entered[depth]:
                    held -= 1
                    component[waiting[held]] = count
                    members[placed] = waiting[held]
                    placed += 1
                count += 1
                first[count] = placed
            else:
                low[path[depth - 1]] = min(low[path[depth - 1]], low[node])
            depth -= 1
    return component, first[: count + 1], members


@kernel
def condense(start: Ints, neighbors: Ints, component: Ints, first: Ints, members: Ints) -> tuple[Ints, Ints]:
    """Return the acyclic graph of the components as CSR lists, without repeated edges."""
    count = len(first) - 1
    child_start = np.zeros(count + 1, np.int64)
    children = np.empty(start[-1], np.int32)
    parent = np.full(count, -1, np.int32)
    size = 0
    for one in range(count):
        parent[one] = one
        for i in range(first[one], first[one + 1]):
            for slot in range(start[members[i]], start[members[i] + 1]):
                child = component[neighbors[slot]]
                if parent[child] != one:
                    parent[child] = one
                    children[size] = child
                    size += 1
        child_start[one + 1] = size
    return child_start, children


@kernel
def reach_totals(
    stream: Stream, start: Ints, children: Ints, first: Ints, weights: Floats, budget: int, as_hazard: bool
) -> Floats:
    """Return, for each component, the weight of the components that it reaches, its own included.

    With `as_hazard`, it is 1 − exp(−total) that an estimate must get right on average, and large totals are all alike.
    """
    count = len(first) - 1
    giant = 0
    for one in range(count):
        if first[one + 1] - first[one] > first[giant + 1] - first[giant]:
            giant = one
    reach = np.zeros(count)
    reaches_giant = np.zeros(count, np.bool_)
    below_giant = np.zeros(count, np.bool_)
    reaches_giant[giant] = below_giant[giant] = True
    for one in range(giant, -1, -1):
        if below_giant[one]:
            reach[giant] += weights[one]
            for slot in range(start[one], start[one + 1]):
                below_giant[children[slot]] = True
    seen = np.full(count, -1, np.int32)
    queue = np.empty(count, np.int32)
    estimates = np.zeros(0)
    for one in range(count):
        if one == giant:
            continue
        for slot in range(start[one], start[one + 1]):
            reaches_giant[one] |= reaches_giant[children[slot]]
        if start[one + 1] - start[one] <= 1:
            further = reach[children[start[one]]] if start[one + 1] > start[one] else 0.0
            reach[one] = weights[one] + further
        elif budget < 0:
            if not len(estimates):
                estimates = _estimate_reach(stream, start, children, weights, as_hazard)
            reach[one] = estimates[one]
        else:
            total = reach[giant] if reaches_giant[one] else 0.0
            queue[0] = one
            head = 0
            tail = 1
            while head < tail and not (as_hazard and total > _CERTAIN):
                at = queue[head]
                head = head + 1
                total = total + weights[at]
                budget -= start[at + 1] - start[at]
                for slot in range(start[at], start[at + 1]):
                    child = children[slot]
                    if seen[child] != one and not (reaches_giant[one] and below_giant[child]):
                        seen[child] = one
                        queue[tail] = child
                        tail += 1
            reach[one] = total
    return reach


@kernel
def _estimate_reach(stream: Stream, start: Ints, children: Ints, weights: Floats, as_hazard: bool) -> Floats:
    """Estimate each component's total from the smallest random ranks that it reaches."""
    smallest = np.empty(len(weights))
    sums = np.zeros(len(weights))
    for _ in range(_RANKS):
        for one in range(len(weights)):
            smallest[one] = exponential(stream) / weights[one] if weights[one] else np.inf
            for slot in range(start[one], start[one + 1]):
                smallest[one] = min(smallest[one], smallest[children[slot]])
            sums[one] += smallest[one] >= 1 if as_hazard else smallest[one]
    for one in range(len(weights)):
        sums[one] = -np.log(sums[one] / _RANKS) if as_hazard else (_RANKS - 1) / sums[one]
    return sums
