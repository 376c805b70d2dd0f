"""Improves a removal order by rebuilding the graph from its end (after Liu, Wang and Kurths 2018).

At each place, a few candidates are drawn from a window of the order, and the one that makes the smallest component for its
cost is added. A pass cuts the order into stretches. A stretch holds the same nodes however it is rebuilt, so each is judged
alone and undone if it got worse: the result is never worse than the start. Windows narrow as the passes go on.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, inlined, kernel, prefetch
from graphdb.procedures.common.arrays import CACHED_NODES
from graphdb.procedures.common.disjoint_set import add_node, add_nodes, prefetch_lists, root_of, undo
from graphdb.procedures.common.streams import below, new_stream, uniform_at

_WORK = 4e7
_CACHED_SIZE = 2e6
_FEWEST_PASSES = 4
_MOST_PASSES = 2000
_CHAINS = 2
_ROUNDS = 10
LEAST_COST = 1e-30
"""The share of the total cost that stands in for 0 in a division."""


def default_passes(graph: Graph) -> int:
    """Return the number of passes that a fixed budget of work allows on this graph."""
    size = graph.n + 2 * graph.m + 1
    cost = size * max(1, size / _CACHED_SIZE)  # beyond the cache, each step of a pass is slower too
    return int(np.clip(_WORK / cost, _FEWEST_PASSES, _MOST_PASSES))


def improve(graph: Graph, context: Context, order: Ints, passes: int, costs: Floats | None = None) -> Ints:
    """Return a removal order that is at least as good.

    Two chains of passes run side by side, and the better goes on after each round.
    """
    costs = np.empty(0) if costs is None else costs
    added: Ints = order[::-1].astype(np.int32)
    ends = np.unique(np.linspace(0, passes, _ROUNDS + 1).astype(int))
    for first, stop in pairwise(ends):
        context.monitor.progress("passes", first, passes)
        chains = [(chain, int(first), int(stop)) for chain in range(_CHAINS)]
        added, _ = min(
            context.map("chains", _run_chain, chains, graph, costs, added, passes, context.seed), key=lambda one: one[1]
        )
    context.monitor.progress("passes", passes, passes)
    return added[::-1]


def _run_chain(
    graph: Graph, costs: Floats, added: Ints, passes: int, seed: int, chain: tuple[int, int, int]
) -> tuple[Ints, float]:
    """Run a range of one chain's passes. Return the new order of additions and its score, of which lower is better."""
    start, neighbors, _ = graph.incident
    added = added.copy()
    largest = add_nodes(np.zeros(graph.n, np.int32), start, neighbors, added, 0)
    chain_number, first_pass, stop_pass = chain
    for number in range(first_pass, stop_pass):
        rng = Context(seed).random(chain_number, number)
        late = number / passes
        stretch = int(graph.n ** rng.uniform(0.5, 1.15)) + 2
        window = int(min(stretch, graph.n) * 10 ** -rng.uniform(0, 1 + late)) + 2
        samples = int(2 ** rng.uniform(1, 4 + 2 * late))
        _rebuild(
            new_stream(int(rng.integers(2**62)), 0), start, neighbors, costs, added, largest, stretch, window, samples
        )
    return added, (largest[:-1] * costs[added[1:]]).sum() if len(costs) else largest.sum()


@inlined
def _size_with(forest: Ints, start: Ints, neighbors: Ints, node: int, bound: float, seen: Ints, stamp: int) -> int:
    """Return the size of the component that a node would make. Counting stops once it reaches `bound`."""
    size = 1
    for slot in range(start[node], start[node + 1]):
        root = root_of(forest, neighbors[slot])
        if seen[root] != stamp:
            seen[root] = stamp
            size = size - forest[root]
            if size >= bound:
                break
    return size


@inlined
def _prefetch_candidates(forest: Ints, seen: Ints, start: Ints, neighbors: Ints, trial: Ints, places: Ints) -> None:
    """Prefetch the candidates' lists, each step for all of them before the next, so that their waits overlap."""
    for place in places:
        prefetch(start, trial[place])
    for place in places:
        prefetch(neighbors, start[trial[place]])
    for place in places:
        for slot in range(start[trial[place]], min(start[trial[place] + 1], start[trial[place]] + 8)):
            prefetch(forest, neighbors[slot])
            prefetch(seen, neighbors[slot])


@kernel
def _rebuild(
    stream: Any,
    start: Ints,
    neighbors: Ints,
    costs: Floats,
    added: Ints,
    largest: Ints,
    stretch: int,
    window: int,
    samples: int,
) -> None:
    """Make one pass. It updates `added`, the order of additions, and `largest`, the largest component after each."""
    n = len(added)
    has_costs = len(costs) > 0
    forest = np.zeros(n, np.int32)
    seen = np.zeros(n, np.int64)
    log = np.empty(6 * n, np.int32)
    trial = added.copy()
    sizes = np.empty(n, np.int64)
    no_log = np.empty(0, np.int32)
    drawn = np.empty(samples - 1, np.int64)
    first = 0
    stop = min(1 + below(stream, stretch), n)
    stamp = 0
    while first < n:
        most = largest[first - 1] if first else 0
        logged = 0
        gain = 0.0
        for i in range(first, stop):
            best = i
            least = np.inf
            for draw in range(samples):
                if n > CACHED_NODES and draw == 0:
                    prefetch_lists(forest, start, neighbors, trial, i)
                elif n > CACHED_NODES and draw == 1:
                    for ahead in range(samples - 1):
                        drawn[ahead] = i + int(uniform_at(stream, ahead) * min(window, stop - i))
                    _prefetch_candidates(forest, seen, start, neighbors, trial, drawn)
                place = i + below(stream, min(window, stop - i)) if draw else i
                stamp += 1
                price = max(costs[trial[place]], LEAST_COST) if has_costs else 1.0
                size = _size_with(forest, start, neighbors, trial[place], least * price, seen, stamp)
                if size < least * price:
                    best = place
                    least = size / price
                if least == 1 and not has_costs:
                    break
            trial[i], trial[best] = trial[best], trial[i]
            size, logged = add_node(forest, start, neighbors, trial[i], log, logged)
            if i:  # what is left once this node has gone
                gain += (
                    largest[i - 1] * costs[added[i]] - most * costs[trial[i]] if has_costs else largest[i - 1] - most
                )
            sizes[i] = most = max(most, size)
        if gain < 0:
            undo(forest, log, logged)
        for i in range(first, stop):
            if gain < 0:
                prefetch_lists(forest, start, neighbors, added, i)
                add_node(forest, start, neighbors, added[i], no_log, 0)
            else:
                added[i] = trial[i]
                largest[i] = sizes[i]
        first, stop = stop, min(stop + stretch, n)
