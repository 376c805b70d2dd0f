"""Estimates how far the loss falls when a whole edge or node goes.

The derivative misses that a node's other edges take over the share of one that goes, which is far from linear where it
was most of the node's weight. Here the change to the matrix is exact, and only the scores' response to it is linear.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from graphdb.api import Floats, Ints, inlined, kernel
from graphdb.procedures.audit.losses import Loss
from graphdb.procedures.audit.ranker import Ranker


class Effects(NamedTuple):
    """The estimated fall in the loss for the removal of each edge, and of each node."""

    of_edges: Floats
    of_nodes: Floats


def effects(ranker: Ranker, loss: Loss) -> Effects:
    """Estimate the effect of each removal on the loss of the scores, scaled to sum to 1."""
    graph = ranker.graph
    x = np.asarray(ranker.x)
    slope = ranker.through_scaling(loss(ranker.normalized)[1])
    y = ranker.worth(slope)
    sending = (x * ranker.leaving, x * (y - slope), ranker.outward.totals, ranker.powers[0])
    receiving = (y * ranker.arriving, y * (x - ranker.restart), ranker.inward.totals, ranker.powers[1])
    edges = (graph.source, graph.target, ranker.weights, graph.directed)
    return Effects(*_effects(*edges, sending, receiving, x, ranker.restart, ranker.arriving))


@inlined
def _taken_over(side: Any, node: int, weight: float, carried: float) -> float:
    """Return how much more the node's other edges on this side carry once an edge of `weight` is gone."""
    _, carried_by_all, totals, power = side
    rest = totals[node] - weight
    if rest <= 1e-12 * weight:
        return 0.0
    return ((totals[node] / rest) ** power - 1) * (carried_by_all[node] - carried)


@kernel
def _effects(
    source: Ints,
    target: Ints,
    weights: Floats,
    directed: bool,
    sending: Any,
    receiving: Any,
    x: Floats,
    restart: Floats,
    arriving: Floats,
) -> tuple[Floats, Floats]:
    """Add up the effects edge by edge.

    `sending` and `receiving` describe the two ends of an arc. Each holds, by node, its factor in what the arc carries,
    what all its arcs carry and their total weight, and last the power of that total by which weights are divided.
    """
    sent, _, _, _ = sending
    worth, _, _, _ = receiving
    of_edges = np.zeros(len(source))
    of_nodes = np.zeros(len(x))
    for edge in range(len(source)):
        u = source[edge]
        v = target[edge]
        weight = weights[edge]
        if weight == 0:
            continue
        for _ in range(1 if directed else 2):
            carried = sent[u] * weight * worth[v]
            at_source = _taken_over(sending, u, weight, carried)
            at_target = _taken_over(receiving, v, weight, carried)
            # By then u has lost score itself: what came back along an undirected edge or, if u goes, all that came in.
            came_back = 0.0 if directed else sent[v] * weight * arriving[u]
            left, own = (1 - came_back / x[u], restart[u] / x[u]) if x[u] > 0 else (0.0, 0.0)
            of_edges[edge] += left * (carried - at_source) - at_target
            of_nodes[u] += own * carried - at_target
            of_nodes[v] += left * (carried - at_source)
            u, v = v, u
    return of_edges, of_nodes
