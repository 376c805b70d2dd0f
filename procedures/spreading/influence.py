"""Every node's expected SIR outbreak, from samples that serve all nodes at once.

A node that is infectious for T steps passes the disease along each out-edge with probability 1 − (1 − β)^T. Draw T and
those edges once, and the outbreak from any node is the set that it reaches (Kenah and Robins 2007).
"""

from __future__ import annotations

import numpy as np

from graphdb.api import (
    Context,
    Count,
    Floats,
    Graph,
    Ints,
    Memory,
    NodesOrNone,
    PositiveProbability,
    Probability,
    Rows,
    kernel,
    procedure,
)
from graphdb.procedures.common.reach import condense, reach_totals, search_budget, strong_components
from graphdb.procedures.common.sampling import chunk_size, mean_and_error, sum_over_chunks
from graphdb.procedures.common.streams import Stream, exponential, failures, hazard, new_stream, uniform
from graphdb.procedures.spreading.rates import choose_beta, edge_hazards, with_default_beta, without_edges_at


@procedure(
    "node, score: DOUBLE, stderr: DOUBLE",
    memory=with_default_beta(Memory(per_edge=16, per_node=60, thread_per_edge=1, thread_per_node=80)),
)
def influence(
    graph: Graph,
    context: Context,
    beta: Probability | None = None,
    gamma: PositiveProbability = 0.8,
    runs: Count = 1000,
    immune: NodesOrNone | None = None,
) -> Rows:
    """Who spreads most: how many nodes an outbreak from each node reaches on average, itself included.

    The model and `weight` are as in `sir` with `contact := 'all'`. All nodes share the same samples, so strong
    spreaders' errors are correlated, and their order is steadier than `stderr` suggests.

    Args:
        beta: The probability that one try infects. Omitted: 2/λ₁, at most 0.5.
        gamma: The probability of recovery per step. 1 gives the independent cascade.
        runs: The number of samples.
        immune: Nodes never infected, which score 0. The default `beta` is unaffected.

    Example:
        SELECT node, score, stderr FROM influence('karate', beta := 0.1) ORDER BY score DESC LIMIT 3
    """
    beta = choose_beta(graph, context, beta, follows_weights=True)
    graph = without_edges_at(graph, immune)
    hazards = np.empty(0) if graph.weights is None else edge_hazards(graph.weights, beta)[graph.outgoing.edges]
    shared = (graph, hazards, beta, gamma, context.seed)
    sums = sum_over_chunks(context, "samples", _run_chunk, runs, chunk_size(graph, runs), *shared)
    if immune is not None:
        sums[:, immune] = 0
    score, stderr = mean_and_error(sums[0], sums[1], runs)
    return {"node": np.arange(graph.n), "score": score, "stderr": stderr}


def _run_chunk(graph: Graph, hazards: Floats, beta: float, gamma: float, seed: int, runs: tuple[int, int]) -> Floats:
    return _outbreak_sums(*graph.outgoing[:2], hazards, beta, gamma, search_budget(graph), seed, *runs)


@kernel
def _outbreak_sums(
    start: Ints,
    neighbors: Ints,
    hazards: Floats,
    beta: float,
    gamma: float,
    budget: int,
    seed: int,
    first_run: int,
    stop: int,
) -> Floats:
    """Return the sum, and the sum of squares, of each node's outbreak size over a range of runs."""
    n = len(start) - 1
    sums = np.zeros((2, n))
    live_start = np.zeros(n + 1, np.int64)
    live = np.empty(len(neighbors), np.int32)
    for run in range(first_run, stop):
        stream = new_stream(seed, run)
        _draw_live_edges(stream, start, neighbors, hazards, beta, gamma, live_start, live)
        component, first, members = strong_components(live_start, live)
        child_start, children = condense(live_start, live, component, first, members)
        reach = reach_totals(
            stream, child_start, children, first, (first[1:] - first[:-1]).astype(np.float64), budget, False
        )
        for node in range(n):
            sums[0, node] += reach[component[node]]
            sums[1, node] += reach[component[node]] ** 2
    return sums


@kernel
def _draw_live_edges(
    stream: Stream,
    start: Ints,
    neighbors: Ints,
    hazards: Floats,
    beta: float,
    gamma: float,
    live_start: Ints,
    live: Ints,
) -> None:
    """Fill `live_start` and `live` with the lists of one sample's live edges.

    Each edge uses up its hazard from an exponential draw, and the one that exhausts it is live.

    `hazards` holds one for each entry of the lists, or none if all edges are alike.
    """
    infection = hazard(beta)
    recovery = hazard(gamma)
    left = exponential(stream)
    size = 0
    for node in range(len(start) - 1):
        steps = 1 if uniform(stream) < gamma else 2 + failures(stream, recovery)
        rate = infection * steps
        slot = start[node]
        stop = start[node + 1]
        while len(hazards) and slot < stop:
            left -= hazards[slot] * steps
            if left < 0:
                live[size] = neighbors[slot]
                size = size + 1
                left = exponential(stream)
            slot += 1
        while left < rate * (stop - slot):
            slot = min(slot + int(left / rate), stop - 1)
            live[size] = neighbors[slot]
            size = size + 1
            slot = slot + 1
            left = exponential(stream)
        left -= rate * (stop - slot)
        live_start[node + 1] = size
