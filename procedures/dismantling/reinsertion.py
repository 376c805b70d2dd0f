"""The disjoint-set reinsertion frame (Zhu 2018): put removed nodes back in batches, lowest value first.

A rule is any function from `Adjacent` to a value for each waiting node, so a plug-in can bring its own.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from graphdb.api import Context, Graph, Ints, kernel, prefetch
from graphdb.procedures.common.arrays import CACHED_NODES
from graphdb.procedures.common.disjoint_set import add_nodes, root_of
from graphdb.procedures.common.sets import Sets


class Adjacent(NamedTuple):
    """For each waiting node, the components next to it: how many, their total size, and the largest size."""

    nodes: Ints
    components: Ints
    total: Ints
    largest: Ints


Rule = Callable[[Adjacent], Any]


def fewest_components(adjacent: Adjacent) -> Any:
    """Collective influence's original rule."""
    return adjacent.components


def smallest_component(adjacent: Adjacent) -> Any:
    """CIDR's rule."""
    return 1 + adjacent.total


def most_components(adjacent: Adjacent) -> Any:
    """The reciprocal of the number of components. Of equal numbers, the larger total comes first."""
    return 1 / (adjacent.components + (adjacent.total + 1) / (adjacent.total.max() + 2))


def reinsert(graph: Graph, context: Context, removed: Ints, rule: Rule, batch: int) -> Ints:
    """The removed nodes in the order of their return. Of equal values, the one later in `removed` comes first."""
    start, neighbors, _ = graph.undirected().incident
    forest, waiting = np.zeros(graph.n, np.int32), np.asarray(removed, np.int32)[::-1]
    add_nodes(forest, start, neighbors, np.setdiff1d(np.arange(graph.n), waiting).astype(np.int32), 0)
    # The waiting nodes' own copy of their lists is read in order, and remembers each neighbour's last known root.
    lists, places = Sets(start, neighbors).take(waiting), np.arange(len(waiting))
    stops, returned = lists.start[1:].copy(), [waiting[:0]]
    while len(places):
        context.check()
        nodes = waiting[places]
        values = np.asarray(rule(Adjacent(nodes, *_survey(forest, *lists, stops, places))))
        bound = np.partition(values, min(batch, len(values)) - 1)[min(batch, len(values)) - 1]
        chosen = np.concatenate([np.flatnonzero(values < bound), np.flatnonzero(values == bound)[:batch]])[:batch]
        returned.append(nodes[chosen[np.argsort(values[chosen], kind="stable")]])
        add_nodes(forest, start, neighbors, returned[-1], 0)
        places = np.delete(places, chosen)
        context.monitor.progress("reinsertions", len(waiting) - len(places), len(waiting))
    return np.concatenate(returned)


@kernel
def _survey(forest: Ints, start: Ints, roots: Ints, stops: Ints, places: Ints) -> tuple[Ints, Ints, Ints]:
    """Neighbours that turn out to share a component stay together for good, so their entries are merged."""
    count, total, largest = (
        np.empty(len(places), np.int32),
        np.empty(len(places), np.int32),
        np.empty(len(places), np.int32),
    )
    seen = np.zeros(len(forest), np.bool_)
    for i in range(len(places)):
        soon = places[min(i + 8, len(places) - 1)]
        for slot in range(start[soon], stops[soon] if len(forest) > CACHED_NODES else 0):
            prefetch(forest, roots[slot])
            prefetch(seen, roots[slot])
        first, kept, found, summed, most = start[places[i]], start[places[i]], 0, 0, 0
        for slot in range(first, stops[places[i]]):
            root = root_of(forest, roots[slot])
            size = 0 if seen[root] else -forest[root]
            roots[kept] = root
            kept += not seen[root]
            seen[root], found, summed, most = True, found + (size > 0), summed + size, max(most, size)
        for slot in range(first, kept):
            seen[roots[slot]] = False
        stops[places[i]], count[i], total[i], largest[i] = kept, found, summed, most
    return count, total, largest
