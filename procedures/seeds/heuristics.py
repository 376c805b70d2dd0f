"""Seeds that discourage their neighbours: VoteRank, WVoteRank and degree discount."""

from __future__ import annotations

import numpy as np

from graphdb.api import Floats, Graph, Ints, kernel
from graphdb.procedures.common.heap import full_heap, heap_holds, heap_peek, heap_pop, heap_set


def voterank(graph: Graph, k: int, weighted: bool) -> Ints:
    """Choose k seeds by VoteRank (Zhang et al. 2016) or, if `weighted`, WVoteRank (Sun et al. 2019).

    A node's voters are those that it can infect.
    """
    start, neighbors, edges = graph.outgoing
    return _vote(start, neighbors, graph.weights_or_ones()[edges] if weighted else np.ones(len(edges)), weighted, k)


def degree_discount(graph: Graph, k: int, probability: float) -> Ints:
    """Choose k seeds by degree, discounted for neighbours that are seeds already (Chen, Wang and Yang 2009)."""
    return _discount(*graph.outgoing[:2], probability, k)


@kernel
def _vote(start: Ints, neighbors: Ints, weights: Floats, weighted: bool, k: int) -> Ints:
    n = len(start) - 1
    # In units of 1/arcs, an ability is a whole number, and ties are exact.
    ability = np.full(n, float(len(neighbors)))
    seeds = np.empty(k, np.int64)
    chosen = 0
    heap = full_heap(np.full(n, -np.inf))
    while chosen < k:
        node, key = heap_peek(heap)
        votes = 0.0
        degree = start[node + 1] - start[node]
        for slot in range(start[node], start[node + 1]):
            votes += weights[slot] * ability[neighbors[slot]]
        if votes > 0:
            fresh_key = -np.sqrt(degree * votes) if weighted else -votes
        else:  # once nobody has votes, the degree decides
            fresh_key = 1 / (degree + 1)
        if fresh_key != key:  # votes only fall, so a stale count is mended when it comes up
            heap_set(heap, node, fresh_key)
            continue
        heap_pop(heap)
        seeds[chosen] = node
        ability[node] = 0.0
        chosen = chosen + 1
        for slot in range(start[node], start[node + 1]):
            ability[neighbors[slot]] = max(ability[neighbors[slot]] - n, 0.0)
    return seeds


@kernel
def _discount(start: Ints, neighbors: Ints, probability: float, k: int) -> Ints:
    degree = (start[1:] - start[:-1]).astype(np.float64)
    heap = full_heap(-degree)
    touched = np.zeros(len(degree))
    seeds = np.empty(k, np.int64)
    for chosen in range(k):
        seeds[chosen] = heap_pop(heap)[0]
        for slot in range(start[seeds[chosen]], start[seeds[chosen] + 1]):
            other = neighbors[slot]
            if heap_holds(heap, other):
                touched[other] += 1
                d = degree[other]
                t = touched[other]
                heap_set(heap, other, -(d - 2 * t - (d - t) * t * probability))
    return seeds
