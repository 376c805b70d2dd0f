"""The cycle ratio (Fan et al. 2021).

A search from a node labels everything by the neighbour through which it was reached. Where two labels first meet,
the two ways down close the node's shortest cycles. Such a cycle has no chord, so its set of nodes identifies it.
"""

from __future__ import annotations

import numpy as np

from graphdb.api import Context, Count, Graph, Ints, LimitError, Memory, Rows, inlined, kernel, procedure
from graphdb.procedures.common.sets import Sets, append_set
from graphdb.procedures.scores.kcore import peel


@procedure("node, score: DOUBLE", weights="ignored", memory=Memory(per_edge=32, per_node=60, thread_per_node=25))
def cycle_ratio(graph: Graph, context: Context, max_members: Count = 200_000_000) -> Rows:
    """Who lies on many short rings, which marks good spreaders that degree can miss.

    Node i scores Σ c_ij / c_jj over all j, itself included, where c_ij counts the cycles through i and j that are some
    node's shortest. Directions are dropped. (Fan et al. 2021)

    Args:
        max_members: Refuse if the shortest cycles have more members in all.

    Example:
        SELECT node, score FROM cycle_ratio('karate') ORDER BY score DESC LIMIT 3
    """
    graph = graph.undirected()
    in_core = peel(graph)[0] >= 2
    lists = graph.keep_edges(in_core[graph.source] & in_core[graph.target]).incident[:2]
    parts = []
    members = 0
    for start, nodes in context.map_ranges(
        "cycles", _shortest_cycles, graph.n, -(-graph.n // (8 + graph.m // 50_000)), *lists, max_members
    ):
        parts.append(Sets(start, nodes))
        if (members := members + len(nodes)) > max_members:
            raise LimitError(
                f"The shortest cycles have over {max_members:,} members; raise max_members, or thin out the graph."
            )
    cycles = Sets.joined(parts).distinct()
    owners = cycles.owners
    through = np.bincount(cycles.members, minlength=graph.n)
    worth = np.bincount(owners, 1 / through[cycles.members])
    return {"node": np.arange(graph.n), "score": np.bincount(cycles.members, worth[owners], graph.n).astype(float)}


@kernel
def _shortest_cycles(start: Ints, neighbors: Ints, limit: int, roots: tuple[int, int]) -> tuple[Ints, Ints]:
    """Return the shortest cycles through each root as CSR lists. It stops once they have over `limit` members."""
    n = len(start) - 1
    depth = np.full(n, -2, np.int32)
    label = np.empty(n, np.int32)
    queue = np.empty(n, np.int32)
    meets = np.zeros(n, np.bool_)  # reached under two labels
    path = np.empty(n + 2, np.int32)
    slots = np.empty(n + 2, np.int64)
    found_start = np.zeros(2, np.int64)
    found = np.empty(16, np.int32)
    count = 0
    size = 0
    for root in range(roots[0], roots[1]):
        tail, length = _girth(start, neighbors, root, depth, label, meets, queue)
        half = length // 2
        tops = tail if length else 0  # a root on no cycle has none to list
        for i in range(tops):
            top = queue[i]
            if depth[top] != half or (length == 3 and top < root):  # a triangle is listed by its first node alone
                continue
            if length % 2 == 0 and not meets[top]:
                continue
            # The path holds one way down from the top, then the other. An odd cycle has two tops, joined by an edge.
            path[0] = top
            slots[1] = start[top]
            at = 1
            while at:
                above = path[0] if at == half else path[at - 1]
                across = at == half and length % 2 == 1
                slot = slots[at]
                while slot < start[above + 1]:
                    other = neighbors[slot]
                    if depth[other] == depth[above] - (not across) and (
                        at != half or label[other] > label[path[half - 1]]
                    ):
                        break
                    slot += 1
                if slot == start[above + 1]:
                    at -= 1
                    continue
                path[at] = neighbors[slot]
                slots[at] = slot + 1
                if at < length - 2:
                    at += 1
                    slots[at] = start[path[0] if at == half else path[at - 1]]
                    continue
                path[length - 1] = root
                found_start, found = append_set(found_start, found, count, path, length)
                size = size + length
                count = count + 1
                if size > limit:
                    return found_start[: count + 1], found[:size]
        for i in range(tail):
            depth[queue[i]] = -2
            meets[queue[i]] = False
    return found_start[: count + 1].copy(), found[:size].copy()


@inlined
def _girth(
    start: Ints, neighbors: Ints, root: int, depth: Ints, label: Ints, meets: Ints, queue: Ints
) -> tuple[int, int]:
    """Return the number of nodes searched, and the length of the shortest cycle through the root, or 0."""
    queue[0] = root
    depth[root] = 0
    head = 0
    tail = 1
    length = 0
    while head < tail and (not length or 2 * depth[queue[head]] + 1 < length):
        node = queue[head]
        head += 1
        for slot in range(start[node], start[node + 1]):
            other = neighbors[slot]
            if depth[other] < 0:
                depth[other] = depth[node] + 1
                label[other] = label[node] if node != root else other
                queue[tail] = other
                tail += 1
            elif other != root and node != root and label[other] != label[node]:
                closed = depth[node] + depth[other] + 1
                length = min(length, closed) if length else closed
                meets[other] = True
    return tail, length
