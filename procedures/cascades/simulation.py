"""Complete simulation and edge simulation (Bóta 2014, section 4.1.2).

Complete simulation draws the starters and follows one cascade. Edge simulation draws only the live arcs: given those,
a node is spared exactly when none of its ancestors starts, so the priors' hazards are summed over what it reaches
backwards. That sum shares its code, and its care for giant components, with `influence`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from graphdb.api import Context, Floats, Graph, Ints, inlined, kernel
from graphdb.procedures.common.arcs import Hazards, arcs_of, fire
from graphdb.procedures.common.reach import condense, reach_totals, search_budget, strong_components
from graphdb.procedures.common.sampling import chunk_size, mean_and_error, sum_over_chunks
from graphdb.procedures.common.streams import Stream, exponential, hazard, new_stream, uniform, uniform_at
from graphdb.procedures.spreading import by_graph_tool


class Estimate(NamedTuple):
    """Each node's probability of falling, its standard error, and that of the total.

    Errors are NaN unless simulated.
    """

    probability: Floats
    stderr: Floats
    total_stderr: float


def simulate(
    graph: Graph,
    context: Context,
    prior: Floats,
    probabilities: Floats,
    threshold: bool,
    by_edges: bool,
    runs: int,
    coupled: bool = False,
) -> Estimate:
    """Estimate each node's probability of falling from `runs` simulations.

    With `coupled`, each arc and run has a fixed random number, so that like probabilities give like cascades.
    """
    shared: tuple[Any, ...]
    work: Callable[..., Floats]
    if context.uses_graph_tool:
        arcs = arcs_of(graph)
        work = by_graph_tool.cascades
        shared = (Graph(graph.names, arcs.source, arcs.target, True, probabilities), prior)
    elif by_edges:
        lists = (*graph.incoming[:2], probabilities[arcs_of(graph).by_target])
        work = _edge_runs
        shared = (*lists, prior, threshold, search_budget(graph))
    else:
        starters = np.flatnonzero(prior).astype(np.int32)
        origin = Hazards.of(np.array([0, len(starters)]), starters, prior[starters])
        work = _complete_runs
        shared = (
            tuple(origin),
            tuple(Hazards.of(*graph.outgoing[:2], probabilities)),
            probabilities,
            threshold,
            coupled,
        )
    size = chunk_size(graph, runs, 2e7 if by_edges or coupled else 2e8)
    sums = sum_over_chunks(context, "cascades", work, runs, size, *shared, context.seed)
    mean, error = mean_and_error(sums[0], sums[1], runs)
    return Estimate(mean[:-1], error[:-1], float(error[-1]))


@kernel
def _complete_runs(
    origin: Any, hazards: Any, probabilities: Floats, threshold: bool, coupled: bool, seed: int, runs: tuple[int, int]
) -> Floats:
    """Simulate whole cascades.

    Return a row of sums and a row of sums of squares, with a column for each node and a last one for the cascade's
    size.
    """
    start, neighbors, _, _, _ = hazards
    n = len(start) - 1
    sums = np.zeros((2, n + 1))
    hit = np.zeros(n, np.bool_)
    queue = np.empty(n + 1, np.int32)
    pressure = np.zeros(n if threshold else 0)
    counts = np.zeros(n, np.int32)
    for run in range(runs[0], runs[1]):
        stream = new_stream(seed, run)
        left, size = fire(stream, origin, 0, exponential(stream), hit, queue, 0)
        head = 0
        while head < size:
            node = queue[head]
            head += 1
            if not threshold and not coupled:
                left, size = fire(stream, hazards, node, left, hit, queue, size)
                continue
            for slot in range(start[node], start[node + 1]):
                other = neighbors[slot]
                if threshold:
                    pressure[other] += probabilities[slot]
                    passes = uniform_at(stream, other) < pressure[other]
                else:
                    passes = uniform_at(stream, slot) < probabilities[slot]
                if passes and not hit[other]:
                    hit[other] = True
                    queue[size] = other
                    size += 1
        for i in range(size):
            hit[queue[i]] = False
            counts[queue[i]] += 1
            if threshold:
                for slot in range(start[queue[i]], start[queue[i] + 1]):
                    pressure[neighbors[slot]] = 0.0
        sums[0, n] += size
        sums[1, n] += size * size
    for node in range(n):
        sums[0, node] = sums[1, node] = counts[node]
    return sums


@inlined
def _draw_live(
    stream: Stream, start: Ints, neighbors: Ints, probabilities: Floats, threshold: bool, live_start: Ints, live: Ints
) -> None:
    """Fill `live_start` and `live` with the lists of the arcs that are live in one run.

    Under the threshold model, a node listens to at most one arc (Kempe, Kleinberg and Tardos 2003).
    """
    size = 0
    for node in range(len(start) - 1):
        left = uniform(stream) if threshold else 0.0
        for slot in range(start[node], start[node + 1]):
            live[size] = neighbors[slot]
            if threshold:
                size += 0 <= left < probabilities[slot]
                left -= probabilities[slot]
            else:
                size += uniform(stream) < probabilities[slot]
        live_start[node + 1] = size


@kernel
def _edge_runs(
    start: Ints,
    neighbors: Ints,
    probabilities: Floats,
    prior: Floats,
    threshold: bool,
    budget: int,
    seed: int,
    runs: tuple[int, int],
) -> Floats:
    """Simulate only the live arcs, and return sums as `_complete_runs` does."""
    n = len(prior)
    sums = np.zeros((2, n + 1))
    live_start = np.zeros(n + 1, np.int64)
    live = np.empty(len(neighbors) + 1, np.int32)
    own = np.empty(n)
    for node in range(n):
        own[node] = hazard(prior[node])
    for run in range(runs[0], runs[1]):
        stream = new_stream(seed, run)
        _draw_live(stream, start, neighbors, probabilities, threshold, live_start, live)
        component, first, members = strong_components(live_start, live)
        child_start, children = condense(live_start, live, component, first, members)
        weights = np.zeros(len(first) - 1)
        for node in range(n):
            weights[component[node]] += own[node]
        exposure = reach_totals(stream, child_start, children, first, weights, budget, True)
        total = 0.0
        for node in range(n):
            risk = prior[node] if exposure[component[node]] == own[node] else -np.expm1(-exposure[component[node]])
            sums[0, node] += risk
            sums[1, node] += risk * risk
            total += risk
        sums[0, n] += total
        sums[1, n] += total * total
    return sums
