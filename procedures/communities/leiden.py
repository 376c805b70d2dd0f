"""Leiden from a given partition (Traag, Waltman and van Eck 2019). NetworKit's Leiden cannot start from one.

A round moves nodes while modularity rises, splits each community into connected pieces, and goes on with the pieces as
nodes. A move must gain, so where the graph gives no reason to change, the given partition stays.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, inlined, kernel

_ROUNDS = 3
_LEAST_GAIN = 1e-10


def improved(graph: Graph, context: Context, labels: Ints, resolution: float) -> Ints:
    """Return each node's community after improving on `labels`. The graph must be undirected, and have some weight."""
    weights = graph.weights_or_ones() / graph.weights_or_ones().sum()
    whole = graph.with_weights(weights)
    node_strengths = whole.degrees(weighted=True)
    random = context.random()
    for _ in range(_ROUNDS):
        level = whole
        strengths = node_strengths
        piece_of = np.arange(graph.n)
        while True:
            context.check()
            start, neighbors, edges = level.outgoing
            lists = (start, neighbors, level.weights_or_ones()[edges])
            order = random.permutation(level.n)
            labels = _move(lists, strengths, np.unique(labels, return_inverse=True)[1], resolution / 2, order)
            firsts, pieces = np.unique(_pieces(lists, strengths, labels, resolution / 2, order), return_inverse=True)
            if len(firsts) == level.n:
                break
            level = Graph.from_edges(len(firsts), pieces[level.source], pieces[level.target], level.weights)
            strengths = np.bincount(pieces, strengths)
            labels = labels[firsts]
            piece_of = pieces[piece_of]
        labels = labels[piece_of]
    return labels


@kernel
def _move(lists: Any, strengths: Floats, labels: Ints, price: float, order: Ints) -> Ints:
    """Move nodes to the community that gains most until none gains, and return the changed `labels`.

    `lists` is (start, neighbors, weights). Joining a community gains the node's weight to it, less `price` times the
    node's strength times the community's total strength. When a node moves, its neighbours outside its new community
    are queued again.
    """
    start, neighbors, _ = lists
    n = len(labels)
    totals = np.zeros(n + 1)
    member_counts = np.zeros(n + 1, np.int64)
    for node in range(n):
        totals[labels[node]] += strengths[node]
        member_counts[labels[node]] += 1
    empty_labels = list(np.flatnonzero(member_counts == 0))
    weight_to = np.zeros(n + 1)
    near_groups = np.empty(n + 1, np.int64)
    queue = order.copy()
    is_queued = np.ones(n, np.bool_)
    head = 0
    waiting = n
    while waiting:
        node = queue[head]
        head = (head + 1) % n
        waiting -= 1
        is_queued[node] = False
        own = labels[node]
        totals[own] -= strengths[node]
        # The empty array lets links into any community count.
        count = _add_links(lists, node, labels, labels[:0], weight_to, near_groups)
        staying = weight_to[own] - price * strengths[node] * totals[own]
        best, gain = _best(weight_to, near_groups, count, totals, price * strengths[node], empty_labels[-1])
        if gain > staying + _LEAST_GAIN * strengths[node] and (member_counts[own] > 1 or member_counts[best]):
            if not member_counts[best]:
                empty_labels.pop()
            labels[node] = best
            member_counts[own] -= 1
            member_counts[best] += 1
            if not member_counts[own]:
                totals[own] = 0.0
                empty_labels.append(own)
            for other in neighbors[start[node] : start[node + 1]]:
                if labels[other] != best and not is_queued[other]:
                    queue[(head + waiting) % n] = other
                    is_queued[other] = True
                    waiting += 1
        totals[labels[node]] += strengths[node]
    return labels


@kernel
def _pieces(lists: Any, strengths: Floats, labels: Ints, price: float, order: Ints) -> Ints:
    """Split the communities into connected pieces, and return each node's piece, named by one of its nodes.

    Each node that is still alone joins the best piece in its community.
    """
    n = len(labels)
    pieces = np.arange(n)
    totals = strengths.copy()
    is_alone = np.ones(n, np.bool_)
    weight_to = np.zeros(n)
    near_groups = np.empty(n + 1, np.int64)
    for node in order:
        if is_alone[node]:
            count = _add_links(lists, node, pieces, labels, weight_to, near_groups)
            best, _ = _best(weight_to, near_groups, count, totals, price * strengths[node], node)
            if best != node:
                pieces[node] = best
                is_alone[best] = False
                totals[best] += strengths[node]
    return pieces


@inlined
def _add_links(lists: Any, node: int, groups: Ints, communities: Ints, weight_to: Floats, near_groups: Ints) -> int:
    """Add up the node's weight to each group in `weight_to`, list those in `near_groups`, and return their number.

    Unless `communities` is empty, only neighbours in the node's own community count.
    """
    start, neighbors, weights = lists
    count = 0
    for slot in range(start[node], start[node + 1]):
        if weights[slot] > 0 and (not len(communities) or communities[neighbors[slot]] == communities[node]):
            near_groups[count] = groups[neighbors[slot]]
            count += weight_to[near_groups[count]] == 0
            weight_to[groups[neighbors[slot]]] += weights[slot]
    return count


@inlined
def _best(
    weight_to: Floats, near_groups: Ints, count: int, totals: Floats, node_price: float, alone: int
) -> tuple[int, float]:
    """Return the group that gains most and its gain, or `alone` if none gains. Clear `weight_to` for the next node."""
    best = alone
    most = 0.0
    for i in range(count):
        gain = weight_to[near_groups[i]] - node_price * totals[near_groups[i]]
        weight_to[near_groups[i]] = 0.0
        if gain > most:
            best = near_groups[i]
            most = gain
    return best, most
