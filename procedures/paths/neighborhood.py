"""`neighborhood`. It reads only the lists of the nodes that it gives."""

from __future__ import annotations

import numpy as np

from graphdb.api import Adjacency, Context, Count, Graph, Ints, Memory, Nodes, Parts, procedure
from graphdb.procedures.common.lengths import shown_weights, stored_weight
from graphdb.procedures.paths.shortest import Direction, Hops


@procedure(
    "source, target, weight: DOUBLE, hops: BIGINT",
    parts={"nodes": "node, hops: BIGINT"},
    weights="any",
    reads=stored_weight,
    memory=Memory(per_edge=24, per_node=24),
)
def neighborhood(
    graph: Graph,
    context: Context,
    sources: Nodes,
    hops: Hops = 1,
    direction: Direction = "all",
    max_nodes: Count | None = None,
) -> Parts:
    """Who is around some nodes: every edge among the nodes within reach.

    An edge's `hops` is its farther end's. The part `nodes` includes nodes without an edge.

    Args:
        sources: The nodes in the middle.
        hops: How far to go. 0 gives the edges among the sources.
        direction: Follow edges forwards ('out'), backwards ('in') or either way ('all').
        max_nodes: Keep the sources and nearest others, up to this many in all. Ties go to the heaviest edges. Omitted:
            all.

    Example:
        SELECT source, target, hops FROM neighborhood('karate', sources := ['17'], hops := 2)
    """
    followed = [graph.incoming] if direction == "in" else [graph.outgoing]
    if direction == "all" and graph.directed:
        followed.append(graph.incoming)
    level = np.zeros(graph.n, np.int32)  # a node's level is its hops + 1
    rings = [sources]
    total = len(sources)
    level[sources] = 1
    while len(rings) <= hops and len(rings[-1]):
        context.check()
        others, edges = map(np.concatenate, zip(*(_entries(lists, rings[-1]) for lists in followed), strict=True))
        is_new = level[others] == 0
        ring = np.unique(others[is_new])
        if max_nodes is not None and len(ring) > (room := max(max_nodes - total, 0)):
            context.note(f"max_nodes leaves out {len(ring) - room:,} node(s) at {len(rings)} hop(s), and any beyond.")
            ring = _heaviest(graph, others[is_new], edges[is_new], room)
            hops = 0
        rings.append(ring)
        level[ring] = len(rings)
        total = total + len(ring)
    nodes = np.concatenate(rings)
    others, edges = _entries(graph.outgoing, nodes)
    edges = np.unique(edges[level[others] > 0])
    farther = np.maximum(level[graph.source[edges]], level[graph.target[edges]]) - 1
    order = np.argsort(farther, kind="stable")
    edges = edges[order]
    weight = shown_weights(graph, edges)
    return Parts(
        {"source": graph.source[edges], "target": graph.target[edges], "weight": weight, "hops": farther[order]},
        nodes={"node": nodes, "hops": level[nodes] - 1},
    )


def _entries(lists: Adjacency, nodes: Ints) -> tuple[Ints, Ints]:
    """Return the neighbours and edges in these nodes' lists."""
    stops = lists.start[nodes + 1]
    sizes = stops - lists.start[nodes]
    slots = np.repeat(stops - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
    return lists.neighbors[slots], lists.edges[slots]


def _heaviest(graph: Graph, others: Ints, edges: Ints, count: int) -> Ints:
    """Return the `count` distinct nodes among `others` that the heaviest edges reach."""
    ranked = others[np.lexsort((others, -shown_weights(graph, edges)))]
    firsts = np.sort(np.unique(ranked, return_index=True)[1])
    return np.sort(ranked[firsts[:count]])
