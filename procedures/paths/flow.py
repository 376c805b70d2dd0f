"""`max_flow`, by Dinitz's method (1970): each phase fills all the shortest paths that still have room.

Edge e has two arcs: 2e along it and 2e + 1 against it. `room` holds what each can still take.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import (
    BOTH_BACKENDS,
    Context,
    Floats,
    Graph,
    Ints,
    Memory,
    Nodes,
    Parts,
    UsageError,
    graph_tool,
    inlined,
    kernel,
    procedure,
)

_DUST = 1e-12  # of the total flow: what rounding may leave on an edge


@procedure(
    "source, target, flow: DOUBLE, in_cut: BOOLEAN",
    parts={"summary": "flow: DOUBLE, cut_edges: BIGINT"},
    memory=Memory(per_edge=72, per_node=40),
    backends=BOTH_BACKENDS,
)
def max_flow(graph: Graph, context: Context, sources: Nodes, targets: Nodes) -> Parts:
    """The most that can flow from some nodes to others, and where the bottleneck is.

    The bottleneck, or cut, is the lightest set of edges that separates them; of equals, the nearest the sources. An
    edge carries up to its `weight`, or 1 without that option. Only edges with flow or in the cut have rows; undirected
    ones point along their flow. `summary` gives the total, which is the cut's flow. Other flows may equal it. (Dinitz
    1970)

    Args:
        sources: Where the flow starts.
        targets: Where it ends.

    Example:
        SELECT source, target FROM max_flow('karate', sources := ['1'], targets := ['34']) WHERE in_cut
    """
    if len(both := np.intersect1d(sources, targets)):
        raise UsageError(f"{graph.name(both[0])!r} is among both sources and targets; leave it out of one.")
    if graph.weights is None:
        context.note("Each edge carries up to 1; with weight := 'weight', up to its amount.")
    capacity = graph.weights_or_ones()
    is_target = np.zeros(graph.n, bool)
    is_target[targets] = True
    flow = _by_graph_tool(graph, sources, targets) if context.uses_graph_tool else np.zeros(graph.m)
    room = np.column_stack([capacity - flow, flow if graph.directed else capacity + flow]).ravel()
    lists = tuple(graph.incident)
    sources = sources.astype(np.int32)
    arcs = _arcs(*lists, graph.source)
    while not context.uses_graph_tool:
        context.check()
        level, reaches_target = _levels(*lists[:2], arcs, room, sources, is_target, 0.0)
        if not reaches_target:
            break
        _fill(*lists[:2], arcs, room, flow, is_target, level)
    total = np.sum(flow[is_target[graph.target]]) - np.sum(flow[is_target[graph.source]])
    is_near = _levels(*lists[:2], arcs, room, sources, np.zeros(graph.n, bool), _DUST * total)[0] >= 0
    tail_is_near = is_near[graph.source]
    head_is_near = is_near[graph.target]
    in_cut = tail_is_near > head_is_near if graph.directed else tail_is_near != head_is_near
    edges = np.flatnonzero(in_cut | (np.abs(flow) > _DUST * np.minimum(capacity, total)))
    is_turned = flow[edges] < 0
    ends = (graph.source[edges], graph.target[edges])
    return Parts(
        {
            "source": np.where(is_turned, *ends[::-1]),
            "target": np.where(is_turned, *ends),
            "flow": np.abs(flow[edges]),
            "in_cut": in_cut[edges],
        },
        summary={"flow": total, "cut_edges": in_cut.sum()},
    )


def _by_graph_tool(graph: Graph, sources: Ints, targets: Ints) -> Floats:
    """Return each edge's flow. graph-tool takes one source, one target and directed edges, so those are added."""
    n = graph.n
    m = graph.m
    capacity = graph.weights_or_ones()
    ways = [(graph.source, graph.target)]
    if not graph.directed:
        ways.append((graph.target, graph.source))
    tails = np.concatenate([*(way[0] for way in ways), np.full(len(sources), n), targets])
    heads = np.concatenate([*(way[1] for way in ways), sources, np.full(len(targets), n + 1)])
    limits = np.append(np.tile(capacity, len(ways)), np.full(len(sources) + len(targets), 2 * capacity.sum() + 1))
    converted, weight = graph_tool.build(n + 2, tails, heads, True, limits)
    left = graph_tool.module("flow").boykov_kolmogorov_max_flow(converted, *map(converted.vertex, (n, n + 1)), weight)
    flows = np.maximum(limits - np.array(left.a[: len(limits)]), 0)  # opposite edges both show their net flow
    return flows[:m] if graph.directed else flows[:m] - flows[m : 2 * m]


@kernel
def _arcs(start: Ints, neighbors: Ints, edges: Ints, source: Ints) -> Ints:
    """Return, for each slot of the lists, the arc that leads from its node to the neighbour."""
    arcs = np.empty(len(edges), np.uint32)
    for slot in range(len(edges)):
        arcs[slot] = 2 * edges[slot] + (source[edges[slot]] == neighbors[slot])
    return arcs


@kernel
def _levels(start: Ints, neighbors: Ints, arcs: Ints, room: Floats, sources: Ints, is_target: Any, dust: float) -> Any:
    """Return each node's hops from the sources over arcs with room, or -1, and whether a target was reached.

    The search stops after the level of the nearest target.
    """
    level = np.full(len(start) - 1, -1, np.int32)
    queue = np.empty(len(start) - 1, np.int32)
    head = 0
    size = len(sources)
    level[sources] = 0
    queue[:size] = sources
    last = len(start)
    while head < size and level[queue[head]] < last:
        node = queue[head]
        head = head + 1
        for slot in range(start[node], start[node + 1]):
            other = neighbors[slot]
            if level[other] < 0 and room[arcs[slot]] > dust:
                level[other] = level[node] + 1
                queue[size] = other
                size = size + 1
                if is_target[other]:
                    last = level[other]
    return level, last < len(start)


@kernel
def _fill(start: Ints, neighbors: Ints, arcs: Ints, room: Floats, flow: Floats, is_target: Any, level: Ints) -> None:
    """Send flow along shortest paths until all are blocked.

    The search goes back from the targets, since every node with a level has a way to the sources, but few lead onwards.
    """
    upcoming = start[:-1].copy()
    path = np.empty(len(level), np.int32)
    for target in np.flatnonzero(is_target & (level > 0)):
        depth = 0
        path[0] = target
        while depth >= 0:
            node = path[depth]
            if level[node] == 0:
                depth = _push(arcs, room, flow, upcoming, path, depth)
                continue
            slot = upcoming[node]
            while slot < start[node + 1] and not (
                level[neighbors[slot]] == level[node] - 1 and room[arcs[slot] ^ 1] > 0
            ):
                slot += 1
            upcoming[node] = slot
            if slot < start[node + 1]:
                depth += 1
                path[depth] = neighbors[slot]
            else:
                level[node] = -1
                depth = depth - 1


@inlined
def _push(arcs: Ints, room: Floats, flow: Floats, upcoming: Ints, path: Ints, length: int) -> int:
    """Send what fits along the path, and give the depth of the first arc that is then full."""
    amount = np.inf
    full = 0
    for depth in range(length):
        if room[arcs[upcoming[path[depth]]] ^ 1] < amount:
            amount = room[arcs[upcoming[path[depth]]] ^ 1]
            full = depth
    for depth in range(length):
        arc = arcs[upcoming[path[depth]]] ^ 1
        room[arc] -= amount
        room[arc ^ 1] += amount
        flow[arc >> 1] += -amount if arc & 1 else amount
    return full
