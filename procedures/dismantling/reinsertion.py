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


class Adjacent(NamedTuple):
    """For each waiting node, the components next to it: how many, their total size, and the largest size."""

    nodes: Ints
    components: Ints
    total: Ints
    largest: Ints


Rule = Callable[[Adjacent], Any]


def fewest_components(adjacent: Adjacent) -> Any:
    """Prefer the nodes that join the fewest components, which is collective influence's original rule."""
    return adjacent.components


def smallest_component(adjacent: Adjacent) -> Any:
    """Prefer the nodes that make the smallest component, which is CIDR's rule."""
    return 1 + adjacent.total


def most_components(adjacent: Adjacent) -> Any:
    """Prefer the nodes that join the most components and, among those, the largest total."""
    return 1 / (adjacent.components + (adjacent.total + 1) / (adjacent.total.max() + 2))


def reinsert(graph: Graph, context: Context, removed: Ints, rule: Rule, batch: int) -> Ints:
    """Return the removed nodes in the order in which they come back. Ties go to the one later in `removed`."""
    start, neighbors, _ = graph.undirected().incident
    forest = np.zeros(graph.n, np.int32)
    waiting = np.asarray(removed, np.int32)[::-1]
    places = np.arange(len(waiting))
    place_of = np.full(graph.n, -1, np.int32)
    place_of[waiting] = places
    # Each waiting node lists the last known roots of its present neighbours. The lists are read in order.
    first = np.concatenate([[0], np.cumsum(start[waiting + 1] - start[waiting])])
    lists = first, np.empty(first[-1], np.int32), first[:-1].copy()

    def put_back(nodes: Ints) -> None:
        place_of[nodes] = -1
        add_nodes(forest, start, neighbors, nodes, 0)
        _announce(start, neighbors, nodes, place_of, *lists[1:])

    put_back(np.flatnonzero(place_of < 0).astype(np.int32))
    returned = [waiting[:0]]
    while len(places):
        context.check()
        nodes = waiting[places]
        values = np.asarray(rule(Adjacent(nodes, *_survey(forest, *lists, places))))
        bound = np.partition(values, min(batch, len(values)) - 1)[min(batch, len(values)) - 1]
        chosen = np.concatenate([np.flatnonzero(values < bound), np.flatnonzero(values == bound)[:batch]])[:batch]
        returned.append(nodes[chosen[np.argsort(values[chosen], kind="stable")]])
        put_back(returned[-1])
        places = np.delete(places, chosen)
        context.monitor.progress("reinsertions", len(waiting) - len(places), len(waiting))
    return np.concatenate(returned)


@kernel
def _announce(start: Ints, neighbors: Ints, nodes: Ints, place_of: Ints, roots: Ints, stops: Ints) -> None:
    """Append each of `nodes` to the lists of its neighbours that are still waiting."""
    for node in nodes:
        for slot in range(start[node], start[node + 1]):
            place = place_of[neighbors[slot]]
            if place >= 0:
                roots[stops[place]] = node
                stops[place] += 1


@kernel
def _survey(forest: Ints, start: Ints, roots: Ints, stops: Ints, places: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the count, total size and largest size of the components next to each waiting node.

    Neighbours that turn out to share a component stay together for good, so their entries are merged.
    """
    count = np.empty(len(places), np.int32)
    total = np.empty(len(places), np.int32)
    largest = np.empty(len(places), np.int32)
    seen = np.zeros(len(forest), np.bool_)
    for i in range(len(places)):
        soon = places[min(i + 8, len(places) - 1)]
        if len(forest) > CACHED_NODES:
            for slot in range(start[soon], stops[soon]):
                prefetch(forest, roots[slot])
                prefetch(seen, roots[slot])
        first = start[places[i]]
        kept = start[places[i]]
        found = 0
        summed = 0
        most = 0
        for slot in range(first, stops[places[i]]):
            root = root_of(forest, roots[slot])
            size = 0 if seen[root] else -forest[root]
            roots[kept] = root
            kept += not seen[root]
            seen[root] = True
            found = found + (size > 0)
            summed = summed + size
            most = max(most, size)
        for slot in range(first, kept):
            seen[roots[slot]] = False
        stops[places[i]] = kept
        count[i] = found
        total[i] = summed
        largest[i] = most
    return count, total, largest
