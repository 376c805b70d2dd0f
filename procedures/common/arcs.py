"""Arcs with probabilities, and the step of an independent cascade over them.

An undirected edge is two arcs. Arcs are numbered by their place in `graph.outgoing`. Each node's list carries running
sums of hazards, so one exponential draw skips straight to the next arc that fires, within a node or across many.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from graphdb.api import Floats, Graph, GraphDBError, Ints, UsageError, build_adjacency, inlined, kernel
from graphdb.procedures.common.sets import first_above
from graphdb.procedures.common.streams import Stream, exponential, hazard

WEIGHTED_CASCADE = "weighted_cascade"


class Arcs(NamedTuple):
    """Each arc's ends, and the edge that it comes from."""

    source: Ints
    target: Ints
    edge: Ints
    by_target: Ints
    """The arcs in the order of `graph.incoming`."""


def arcs_of(graph: Graph) -> Arcs:
    """Return the graph's arcs, which are built once and kept with the graph."""
    if "arcs" not in graph.memo:
        start, target, edge = graph.outgoing
        source = np.repeat(np.arange(graph.n, dtype=np.int32), np.diff(start))
        graph.memo["arcs"] = Arcs(source, target, edge, build_adjacency(graph.n, source, target, False, True)[2])
    return graph.memo["arcs"]


def arc_probabilities(graph: Graph, probability: float | str) -> Floats:
    """Return each arc's probability, from one number, an edge column, or its share of its target's weight in."""
    arcs = arcs_of(graph)
    if isinstance(probability, float):
        if not 0 <= probability <= 1:
            raise UsageError(f"probability must be from 0 to 1, not {probability:g}.")
        return np.full(len(arcs.edge), probability)
    if probability.lower() == WEIGHTED_CASCADE:
        return shares(graph, graph.weights_or_ones())
    column = graph.edge_column(probability)
    if column.type != "double":
        raise UsageError(f"The edge column {probability!r} holds text; give a column of probabilities.")
    values = np.array(column.to_numpy(zero_copy_only=False))
    if (bad := ~((values >= 0) & (values <= 1))).any():
        edge = int(np.argmax(bad))
        shown = "NULL" if np.isnan(values[edge]) else f"{values[edge]:g}"
        raise GraphDBError(
            f"Edge {graph.edge_name(edge)} has {probability} {shown}; a probability must be from 0 to 1."
        )
    return values[arcs.edge]


def shares(graph: Graph, amounts: Floats) -> Floats:
    """Return each arc's share of all the amounts that its target receives."""
    arcs = arcs_of(graph)
    totals = np.bincount(arcs.target, amounts[arcs.edge], graph.n)
    return amounts[arcs.edge] / np.where(totals > 0, totals, 1)[arcs.target]


class Hazards(NamedTuple):
    """Adjacency lists with the `running` sum of hazards along each, and each node's `total`.

    Where all of a node's arcs are alike, `common` holds their hazard, and otherwise 0.
    """

    start: Ints
    neighbors: Ints
    running: Floats
    total: Floats
    common: Floats

    @classmethod
    def of(cls, start: Ints, neighbors: Ints, probabilities: Floats) -> Hazards:
        """Compute the hazards of lists whose entries have these probabilities."""
        return cls(start, neighbors, *_running_hazards(start, probabilities))


@inlined
def fire(stream: Stream, hazards: Any, node: int, left: float, hit: Any, queue: Ints, size: int) -> tuple[float, int]:
    """Try a node's arcs, and queue the nodes newly hit.

    `left` is what remains of the last exponential draw. Return what remains of it afterwards, and the queue's new size.
    """
    start, neighbors, running, total, common = hazards
    slot = start[node]
    stop = start[node + 1]
    while left < total[node] and slot < stop:
        if common[node] > 0:
            slot = min(max(slot, start[node] + int(left / common[node])), stop - 1)
            left = (slot + 1 - start[node]) * common[node]
        else:
            slot = first_above(running, slot, stop - 1, left)
            left = running[slot]
        other = neighbors[slot]
        queue[size] = other
        size += not hit[other]
        hit[other] = True
        slot = slot + 1
        left = left + exponential(stream)
    return max(left - total[node], 0.0), size


@kernel
def _running_hazards(start: Ints, probabilities: Floats) -> tuple[Floats, Floats, Floats]:
    running = np.empty(len(probabilities))
    total = np.zeros(len(start) - 1)
    common = np.zeros(len(start) - 1)
    for node in range(len(total)):
        alike = start[node + 1] > start[node]
        for slot in range(start[node], start[node + 1]):
            total[node] += hazard(probabilities[slot])
            running[slot] = total[node]
            alike &= probabilities[slot] == probabilities[start[node]]
        if alike:
            common[node] = hazard(probabilities[start[node]])
            total[node] = common[node] * (start[node + 1] - start[node])
    return running, total, common
