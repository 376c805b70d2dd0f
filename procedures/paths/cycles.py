"""The procedure `cycles`."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from graphdb.api import Context, Count, Graph, Ints, Memory, Nodes, Rows, UsageError, procedure
from graphdb.procedures.common.lengths import shown_weights, stored_weight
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


@procedure(
    "cycle: BIGINT, step: BIGINT, source, target, weight: DOUBLE",
    weights="any",
    reads=stored_weight,
    memory=Memory(per_edge=48, per_node=90),
)
def cycles(
    graph: Graph,
    context: Context,
    max_length: Length = 4,
    through: Nodes | None = None,
    max_cycles: Count = MAX_CYCLES,
    min_length: Length = 2,
) -> Rows:
    """The rings of edges that lead back to where they began, whatever their times.

    Each ring is listed once, repeats no node, and begins at its first node, or its first of `through`. Cycles and steps
    count from 1, shortest first. Directed cycles have at least 2 edges, undirected ones 3. `round_trips` respects time.

    Args:
        max_length: The most edges in a cycle.
        through: Only cycles through any of these nodes.
        max_cycles: Refuse once more are found.
        min_length: The fewest edges in a cycle.

    Example:
        SELECT count(DISTINCT cycle) AS triangles FROM cycles('karate', max_length := 3)
    """
    if min_length > max_length:
        raise UsageError(f"min_length is above max_length, which is {max_length}; raise that too.")
    batches = defaultdict(list)
    count = 0
    for nodes, edges in find_rings(graph, context, min_length, max_length, through, "cycles"):
        if (count := count + len(nodes)) > max_cycles:
            raise too_many(f"cycles of up to {max_length} edges", max_cycles, "lower max_length, give through")
        batches[nodes.shape[1]].append((nodes, edges))
    found = [_in_order(graph, batches[length], through) for length in sorted(batches)]
    weights = shown_weights(graph, in_one_row([edges for _, edges in found]))
    return cycle_columns([nodes for nodes, _ in found]) | {"weight": weights}


def _in_order(graph: Graph, batches: list[tuple[Ints, Ints]], through: Ints | None) -> tuple[Ints, Ints]:
    """Join batches of one length, rotate each cycle to its first node, and sort them."""
    nodes, edges = map(np.concatenate, zip(*batches, strict=True))
    first = np.argmin(nodes if through is None else np.where(np.isin(nodes, through), nodes, graph.n), axis=1)
    nodes = turned(nodes, first)
    edges = turned(edges, first)
    if not graph.directed:
        flip = nodes[:, 1] > nodes[:, -1]
        nodes[flip] = mirrored(nodes[flip])
        edges[flip] = edges[flip, ::-1]
    order = np.lexsort(nodes.T[::-1])
    return nodes[order], edges[order]
