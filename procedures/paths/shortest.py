"""The procedures `shortest_paths` and `paths`."""

from __future__ import annotations

from itertools import islice
from typing import Annotated, Literal

import numpy as np

from graphdb.api import BOTH_BACKENDS, Between, Context, Graph, Memory, Nodes, Rows, procedure
from graphdb.procedures.common.lengths import WeightMeaning, shown_weights, stored_weight, with_lengths
from graphdb.procedures.common.spectrum import without_zero_weights
from graphdb.procedures.paths.deviations import in_order_of_length
from graphdb.procedures.paths.search import shortest_tree

Hops = Annotated[int, Between(0, 10**9)]
Direction = Literal["out", "in", "all"]


@procedure(
    "node, origin: NODE, hops: BIGINT, distance: DOUBLE, previous: NODE",
    memory=Memory(per_edge=24, per_node=130),
    backends=lambda given: ("native",) if given["weight"] and given["max_hops"] is not None else BOTH_BACKENDS,
)
def shortest_paths(
    graph: Graph,
    context: Context,
    sources: Nodes,
    direction: Direction = "out",
    max_hops: Hops | None = None,
    weight_as: WeightMeaning = "strength",
) -> Rows:
    """How far each node is from the sources, and by which way.

    Each reached node has its distance from the nearest source, its `origin`. `previous` precedes it on that path, and
    is NULL for a source. Ties go to the fewest hops, then the first `previous`. Without `weight`, `distance` is `hops`.

    Args:
        sources: The nodes to start from.
        direction: Follow edges forwards ('out'), backwards ('in') or either way ('all').
        max_hops: The most edges in a path. With `weight`, a path may then reach `previous` by a longer way than that
            node's row.
        weight_as: An edge's length: 1 / weight for 'strength', where 0 is no edge; the weight for 'distance'.

    Example:
        SELECT hops, count(*) AS nodes FROM shortest_paths('karate', sources := ['1']) GROUP BY hops ORDER BY hops
    """
    return shortest_tree(with_lengths(graph, weight_as), context, sources, direction, max_hops)._asdict()


@procedure(
    "path: BIGINT, step: BIGINT, source, target, weight: DOUBLE, distance: DOUBLE",
    help_from=shortest_paths,
    reads=stored_weight,
    memory=Memory(per_edge=24, per_node=90),
    backends=BOTH_BACKENDS,
)
def paths(
    graph: Graph,
    context: Context,
    sources: Nodes,
    targets: Nodes,
    k: Annotated[int, Between(1, 100_000)] = 1,
    weight_as: WeightMeaning = "strength",
) -> Rows:
    """How some nodes are linked to others: the k shortest paths from a source to a target.

    No path repeats a node. Paths and steps count from 1, shortest first. `distance` is the length so far. `weight` is
    the edge's, even in an unweighted search. (Yen 1971; Lawler 1972)

    Args:
        targets: The nodes to end at.
        k: The number of paths, in all.

    Example:
        SELECT path, list(target ORDER BY step) AS way FROM paths('karate', ['17'], ['26'], k := 3) GROUP BY path ORDER BY path
    """
    graph = without_zero_weights(graph) if weight_as == "strength" else graph
    measured = with_lengths(graph, weight_as)
    found = []
    for path in islice(in_order_of_length(measured, context, sources, targets), k):
        found.append(path)
        context.monitor.progress("paths", len(found), k)
    if not found:
        hint = "; undirected := true follows edges either way" if graph.directed else ""
        context.note(f"In a snapshot without rows, no path leads from a source to a target{hint}.")
    found.sort(key=lambda path: path.so_far[-1])  # rounding may have swapped two
    steps = [len(path.edges) for path in found]
    none = np.empty(0, np.int32)
    return {
        "path": np.repeat(np.arange(1, len(found) + 1), steps),
        "step": np.concatenate([none, *(np.arange(1, count + 1) for count in steps)]),
        "source": np.concatenate([none, *(path.nodes[:-1] for path in found)]),
        "target": np.concatenate([none, *(path.nodes[1:] for path in found)]),
        "weight": shown_weights(graph, np.concatenate([none, *(path.edges for path in found)])),
        "distance": np.concatenate([none, *(path.so_far[1:] for path in found)]),
    }
