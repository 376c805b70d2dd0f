"""Leiden from a given partition (Traag, Waltman and van Eck 2019), which NetworKit's cannot start from.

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
    """The graph is undirected, and has some weight."""
    weights = graph.weights_or_ones() / graph.weights_or_ones().sum()
    whole = graph.with_weights(weights)
    strength = whole.degrees(weighted=True)
    random = context.random()
    for _ in range(_ROUNDS):
        level = whole
        sizes = strength
        piece_of = np.arange(graph.n)
        while True:
            context.check()
            start, neighbors, edges = level.outgoing
            lists = (start, neighbors, level.weights_or_ones()[edges])
            order = random.permutation(level.n)
            labels = _move(lists, sizes, np.unique(labels, return_inverse=True)[1], resolution / 2, order)
            firsts, pieces = np.unique(_pieces(lists, sizes, labels, resolution / 2, order), return_inverse=True)
            if len(firsts) == level.n:
                break
            level = Graph.from_edges(len(firsts), pieces[level.source], pieces[level.target], level.weights)
            sizes = np.bincount(pieces, sizes)
            labels = labels[firsts]
            piece_of = pieces[piece_of]
        labels = labels[piece_of]
    return labels


@kernel
def _move(lists: Any, sizes: Floats, labels: Ints, price: float, order: Ints) -> Ints:
    n = len(labels)
    totals = np.zeros(n + 1)
    members = np.zeros(n + 1, np.int64)
    for node in range(n):
        totals[labels[node]] += sizes[node]
        members[labels[node]] += 1
    unused = list(np.flatnonzero(members == 0))
    links = np.zeros(n + 1)
    near = np.empty(n + 1, np.int64)
    queue = order.copy()
    is_queued = np.ones(n, np.bool_)
    head = 0
    waiting = n
    while waiting:
        node = queue[head]
        head = (head + 1) % n
        waiting = waiting - 1
        is_queued[node] = False
        own = labels[node]
        totals[own] -= sizes[node]
        count = _add_links(lists, node, labels, labels[:0], links, near)
        staying = links[own] - price * sizes[node] * totals[own]
        best, gain = _best(links, near, count, totals, price * sizes[node], unused[-1])
        if gain > staying + _LEAST_GAIN * sizes[node] and (members[own] > 1 or members[best]):
            if not members[best]:
                unused.pop()
            labels[node] = best
            members[own] -= 1
            members[best] += 1
            if not members[own]:
                totals[own] = 0.0
                unused.append(own)
            for other in lists[1][lists[0][node] : lists[0][node + 1]]:
                if labels[other] != best and not is_queued[other]:
                    queue[(head + waiting) % n] = other
                    is_queued[other] = True
                    waiting = waiting + 1
        totals[labels[node]] += sizes[node]
    return labels


@kernel
def _pieces(lists: Any, sizes: Floats, labels: Ints, price: float, order: Ints) -> Ints:
    """Each node that is still alone joins the best piece in its community. A piece is named by one of its nodes."""
    n = len(labels)
    pieces = np.arange(n)
    totals = sizes.copy()
    is_alone = np.ones(n, np.bool_)
    links = np.zeros(n)
    near = np.empty(n + 1, np.int64)
    for node in order:
        if is_alone[node]:
            count = _add_links(lists, node, pieces, labels, links, near)
            best, _ = _best(links, near, count, totals, price * sizes[node], node)
            if best != node:
                pieces[node] = best
                is_alone[best] = False
                totals[best] += sizes[node]
    return pieces


@inlined
def _add_links(lists: Any, node: int, groups: Ints, bounds: Ints, links: Floats, near: Ints) -> int:
    """Its weight to each group, in `links`, and those groups, in `near`. Given `bounds`, only within its own."""
    start, neighbors, weights = lists
    count = 0
    for slot in range(start[node], start[node + 1]):
        if weights[slot] > 0 and (not len(bounds) or bounds[neighbors[slot]] == bounds[node]):
            near[count] = groups[neighbors[slot]]
            count += links[near[count]] == 0
            links[groups[neighbors[slot]]] += weights[slot]
    return count


@inlined
def _best(links: Floats, near: Ints, count: int, totals: Floats, price: float, alone: int) -> tuple[int, float]:
    """The group that gains most, or `alone`. It clears `links`."""
    best = alone
    most = 0.0
    for i in range(count):
        gain = links[near[i]] - price * totals[near[i]]
        links[near[i]] = 0.0
        if gain > most:
            best = near[i]
            most = gain
    return best, most
