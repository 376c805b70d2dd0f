"""Cascades that move only forward in time.

A run draws the starters and the live arcs as ever. Risk then crosses a live arc with its first record that is no
earlier than the fall of its source, so nodes are settled in order of time.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from graphdb.api import Context, Floats, Graph, Records, kernel
from graphdb.procedures.cascades.simulation import Estimate
from graphdb.procedures.common.arcs import arcs_of
from graphdb.procedures.common.heap import empty_heap, heap_pop, heap_set, heap_size
from graphdb.procedures.common.sampling import chunk_size, mean_and_error, sum_over_chunks
from graphdb.procedures.common.sets import Sets, first_above
from graphdb.procedures.common.streams import new_stream, uniform_at


def simulate_in_time(
    graph: Graph, records: Records, context: Context, prior: Floats, probabilities: Floats, threshold: bool, runs: int
) -> tuple[Estimate, Floats]:
    """Return the estimate and, for each arc, the probability that its source falls in time for one of its records."""
    below = np.zeros(len(probabilities))
    if threshold:  # a node listens to one arc: that whose stretch of [0, 1) holds its draw
        order = arcs_of(graph).by_target
        start = graph.incoming.start
        before = np.append(0, np.cumsum(probabilities[order]))
        below[order] = before[:-1] - np.repeat(before[start[:-1]], np.diff(start))
    lists = (*graph.outgoing[:2], *_moments(graph, records))
    shared = (lists, prior, below, below + probabilities, threshold, context.seed)
    sums = sum_over_chunks(context, "cascades", _runs, runs, chunk_size(graph, runs, 5e7), *shared)
    hits, (total, squares), in_time = np.split(sums, [graph.n, graph.n + 2])
    return Estimate(*mean_and_error(hits, hits, runs), float(mean_and_error(total, squares, runs)[1])), in_time / runs


def _moments(graph: Graph, records: Records) -> Sets:
    """Return, for each arc, the times of its records, as their ranks among all times."""
    arcs = arcs_of(graph)
    keys = np.append(arcs.source.astype(np.int64) << 32 | arcs.target, 2**62)
    source = records.source
    target = records.target
    moment = np.cumsum(np.diff(records.time, prepend=records.time[:1]) > 0)
    if not records.directed:
        source, target = np.append(source, target), np.append(target, source)
        moment = np.tile(moment, 2)
    wanted = source.astype(np.int64) << 32 | target
    arc = np.searchsorted(keys, wanted)
    has_edge = keys[arc] == wanted  # a filter on edges leaves their records
    return Sets.of_pairs(len(arcs.edge), arc[has_edge], moment[has_edge])


@kernel
def _runs(
    lists: Any, prior: Floats, low: Floats, high: Floats, threshold: bool, seed: int, runs: tuple[int, int]
) -> Floats:
    """Simulate cascades in time order. An arc is live if its draw lies from `low` to `high`.

    The one array returned holds each node's falls, the sum of the sizes and of their squares, and how often each arc's
    source fell in time.
    """
    start, neighbors, first_moment, moments = lists
    n = len(prior)
    starters = np.flatnonzero(prior)
    sums = np.zeros(n + 2 + len(neighbors))
    falls_at = np.full(n, np.inf)
    fallen = np.empty(n, np.int32)
    heap = empty_heap(n)
    for run in range(runs[0], runs[1]):
        stream = new_stream(seed, run)
        size = 0
        for node in starters:
            if uniform_at(stream, node) < prior[node]:
                falls_at[node] = 0.0
                heap_set(heap, node, 0.0)
        while heap_size(heap):
            node, now = heap_pop(heap)
            fallen[size] = node
            size = size + 1
            for arc in range(start[node], start[node + 1]):
                other = neighbors[arc]
                stop = first_moment[arc + 1]
                if stop == first_moment[arc] or moments[stop - 1] < now:
                    continue
                sums[n + 2 + arc] += 1
                if low[arc] <= uniform_at(stream, n + (other if threshold else arc)) < high[arc]:
                    then = moments[first_above(moments, first_moment[arc], stop, now - 1)]
                    if then < falls_at[other]:
                        falls_at[other] = then
                        heap_set(heap, other, then)
        for node in fallen[:size]:
            falls_at[node] = np.inf
            sums[node] += 1
        sums[n] += size
        sums[n + 1] += size * size
    return sums
